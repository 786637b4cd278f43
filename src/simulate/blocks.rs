//! Planted blocks whose nodes use their block's words, made in time linear in the edges.

use super::{Design, Simulation, Truth};
use crate::error::{Error, Result};
use crate::linalg::{Matrix, Sparse};
use crate::network::{Covariates, Graph, Labels, Network};
use crate::random::{Purpose, stream, subset};
use rand::RngExt;
use rand::seq::SliceRandom;

const TOPICS: [(&str, &str); 4] = [
    ("astronomy", "galaxy telescope orbit quasar nebula redshift comet supernova"),
    ("genetics", "genome allele mutation enzyme chromosome protein ribosome phenotype"),
    ("economics", "market inflation tariff wage auction credit monopoly pension"),
    ("ecology", "habitat predator wetland canopy pollinator migration biomass estuary"),
];
const COMMON_WORDS: &str = "method result study model data analysis effect evidence sample theory review approach estimate measure survey trend \
    framework comparison limit source pattern rate scale system test value error factor process structure change case";
pub const VOCABULARY: usize = 64;

pub fn simulate(simulation: &Simulation) -> Result<(Network, Truth)> {
    let &Simulation { nodes: n, covariates: p, blocks, edges: m, .. } = simulation;
    let rng = &mut stream(simulation.seed, Purpose::Simulation, 0);
    let mut block: Vec<usize> = (0..n).map(|i| i % blocks).collect();
    block.shuffle(rng);
    let mut members = vec![Vec::new(); blocks];
    block.iter().zip(0u32..).for_each(|(&b, i)| members[b].push(i));

    // Half the room keeps repeats rare enough that topping up ends soon.
    let between = if blocks > 1 { (simulation.mixing * m as f64).round() as usize } else { 0 };
    let room: usize = members.iter().map(|own| own.len() * (own.len() - 1) / 2).sum();
    if 2 * (m - between) > room || 2 * between > n * (n - 1) / 2 - room {
        return Err(Error::invalid(format!(
            "{m} edges would fill over half the pairs within or between {blocks} blocks of {n} nodes; lower --edges"
        )));
    }
    let mut pairs = Vec::with_capacity(m);
    for (within, total) in [(true, m - between), (false, m)] {
        while pairs.len() < total {
            while pairs.len() < total {
                let i = rng.random_range(0..n as u32);
                let own = &members[block[i as usize]];
                let j = if within {
                    own[rng.random_range(0..own.len())]
                } else {
                    rng.random_range(0..n as u32)
                };
                if i != j && within == (block[i as usize] == block[j as usize]) {
                    pairs.push((i.min(j), i.max(j)));
                }
            }
            // A stable sort merges the few new pairs into the sorted rest.
            pairs.sort();
            pairs.dedup();
        }
    }

    // The first half of the columns is shared out among the blocks, and the rest belongs to none.
    let mismatched = subset(n, (simulation.mismatch * n as f64).round() as usize, rng);
    let mismatched: Vec<bool> = (0..n).map(|i| mismatched.binary_search(&i).is_ok()).collect();
    let (own_words, mut z, mut row) = (p / 2 / blocks, Sparse::empty(0, p), Vec::new());
    for i in 0..n {
        let topic = if mismatched[i] && blocks > 1 {
            (block[i] + rng.random_range(1..blocks)) % blocks
        } else {
            block[i]
        };
        while p > 0 && row.len() < simulation.words {
            let word = if rng.random_bool(0.4) {
                topic * own_words + rng.random_range(0..own_words)
            } else {
                rng.random_range(0..p)
            };
            if let Err(at) = row.binary_search(&word) {
                row.insert(at, word);
            }
        }
        z.push_row(row.drain(..).map(|word| (word, 1.0)));
    }

    let (mut network, mut covariates) = (Network::new(Graph::new(n, pairs)?), Covariates::new(z));
    let mut names: Vec<String> = (1..=blocks).map(|b| format!("block{b}")).collect();
    if simulation.design == Design::Papers {
        let words = TOPICS
            .iter()
            .map(|topic| topic.1)
            .chain([COMMON_WORDS])
            .flat_map(str::split_whitespace);
        covariates = covariates.with_names(words.map(str::to_owned).collect())?;
        network = network.with_ids((1..=n).map(|i| format!("paper-{i:03}")).collect())?;
        names = TOPICS.iter().map(|topic| topic.0.to_owned()).collect();
    }
    let truth = Truth {
        intercept: 0.0,
        positions: Matrix::zeros(n, 0),
        mismatched,
        active: (0..p).map(|k| k < own_words * blocks).collect(),
    };
    Ok((
        network
            .with_covariates(covariates)?
            .with_labels(Labels::new(block.iter().map(|&b| Some(&names[b]))))?,
        truth,
    ))
}
