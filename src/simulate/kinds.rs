//! Planted blocks with directions, weights, sides, layers, gaps, or links that run across.

use super::Simulation;
use crate::error::{Error, Result};
use crate::network::{Kind, Network, Pair, Sides, Ties};
use crate::random::{Purpose, normal, stream};
use crate::updated;
use rand::RngExt;
use rand::distr::{Distribution, weighted::WeightedIndex};
use serde::{Deserialize, Serialize};

/// The standard deviation of a node's log propensity to send, and to receive.
const EFFECT_SD: f32 = 0.6;
/// A log weight is this much higher between blocks that favour each other, and has this much noise.
const WEIGHT_GAP: f32 = 1.5;
const WEIGHT_SD: f32 = 0.5;

/// How planted blocks differ from the paper's kind of network. They can be combined.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(
    feature = "cli",
    derive(clap::Args),
    command(next_help_heading = "Kinds of planted blocks")
)]
#[non_exhaustive]
pub struct SimulatedKind {
    /// Give edges directions, and nodes their own propensities to send and to receive
    #[cfg_attr(feature = "cli", arg(long))]
    pub directed: bool,
    /// Give edges log-normal weights, in the column `weight`
    #[cfg_attr(feature = "cli", arg(long))]
    pub weighted: bool,
    /// Put a third of each block on a second side, in the column `side`
    #[cfg_attr(feature = "cli", arg(long))]
    pub two_mode: bool,
    /// Layers, in the column `layer`, each with half the edges of the one before
    #[cfg_attr(feature = "cli", arg(long, value_name = "L", default_value_t = 1))]
    pub layers: usize,
    /// Pair the blocks off, and link each to its partner in place of itself
    #[cfg_attr(feature = "cli", arg(long))]
    pub across: bool,
    /// Unobserved pairs for each edge, in unobserved.csv
    #[cfg_attr(feature = "cli", arg(long, value_name = "RATIO", default_value_t = 0.0))]
    pub unobserved: f64,
}

impl Default for SimulatedKind {
    fn default() -> Self {
        Self {
            directed: false,
            weighted: false,
            two_mode: false,
            layers: 1,
            across: false,
            unobserved: 0.0,
        }
    }
}

/// Nodes, to be drawn by their propensities.
struct Urn {
    nodes: Vec<u32>,
    chances: WeightedIndex<f32>,
}

impl Urn {
    fn new(nodes: Vec<u32>, effects: &[f32]) -> Result<Self> {
        let chances = WeightedIndex::new(nodes.iter().map(|&i| effects[i as usize].exp()));
        Ok(Self {
            chances: chances.map_err(|_| {
                Error::invalid("each block needs three nodes or more; lower --blocks")
            })?,
            nodes,
        })
    }
}

/// New edges among the blocks of `network`, which are its labels. Repeated draws are one edge.
pub fn redraw(simulation: &Simulation, network: &Network) -> Result<Ties> {
    let &Simulation { nodes: n, blocks, edges: m, mixing, kind, .. } = simulation;
    let rng = &mut stream(simulation.seed, Purpose::Simulation, 12);
    let block: Vec<usize> = network
        .labels
        .iter()
        .flat_map(|labels| labels.codes.iter().flatten())
        .map(|&code| code as usize)
        .collect();
    let mut seen = vec![0; blocks];
    let side = |&b: &usize| {
        seen[b] += 1;
        kind.two_mode && seen[b] % 3 == 0
    };
    let is_second: Vec<bool> = block.iter().map(side).collect();
    let mut effects = || (0..n).map(|_| EFFECT_SD * normal(rng)).collect::<Vec<f32>>();
    let sending = effects();
    let receiving = if kind.directed { effects() } else { sending.clone() };
    let sources = Urn::new((0..n as u32).filter(|&i| !is_second[i as usize]).collect(), &sending)?;
    let mut members = vec![Vec::new(); blocks];
    (0..n)
        .filter(|&j| is_second[j] == kind.two_mode)
        .for_each(|j| members[block[j]].push(j as u32));
    let targets =
        members.into_iter().map(|nodes| Urn::new(nodes, &receiving)).collect::<Result<Vec<_>>>()?;

    let mut draw = |layer: u32| {
        let source = sources.nodes[sources.chances.sample(rng)];
        let favoured = (block[source as usize] ^ usize::from(kind.across)).min(blocks - 1);
        let strays = blocks > 1 && rng.random_bool(mixing);
        let urn = &targets
            [if strays { (favoured + rng.random_range(1..blocks)) % blocks } else { favoured }];
        let target = urn.nodes[urn.chances.sample(rng)];
        let log_weight = sending[source as usize]
            + receiving[target as usize]
            + WEIGHT_GAP * f32::from(!strays)
            + WEIGHT_SD * normal(rng);
        let (source, target) =
            if kind.directed { (source, target) } else { (source.min(target), source.max(target)) };
        (Pair { layer, source, target }, log_weight.exp())
    };
    let layers = (0..kind.layers as u32)
        .flat_map(|layer| std::iter::repeat_n(layer, (m >> layer.min(31)).max(1)));
    let mut edges: Vec<(Pair, f32)> = layers.map(&mut draw).collect();
    edges.sort_by_key(|edge| edge.0);
    edges.dedup_by_key(|edge| edge.0);
    let gaps = (0..(kind.unobserved * m as f64) as usize).map(|_| draw(0).0);
    let mut unobserved: Vec<(u32, u32)> = gaps.map(|pair| (pair.source, pair.target)).collect();
    unobserved.sort_unstable();
    edges.retain(|(pair, _)| unobserved.binary_search(&(pair.source, pair.target)).is_err());
    let kind = updated!(Kind {
        signed: false,
        directed: kind.directed,
        weighted: kind.weighted,
        layers: (1..=kind.layers)
            .filter(|_| kind.layers > 1)
            .map(|number| format!("layer{number}"))
            .collect(),
        sides: kind
            .two_mode
            .then(|| Sides::new(["first", "second"].map(String::from), is_second))
            .transpose()?,
        unobserved,
        ..Kind::default()
    });
    Ties::new(n, edges, kind)
}
