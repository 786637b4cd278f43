//! The paper's designs: positions X~ = Z B, some rows replaced, scaled to a greatest coordinate of k.

use super::{Design, Simulation, Truth};
use crate::error::Result;
use crate::linalg::{Matrix, Sparse};
use crate::network::{Covariates, Graph, Labels, Network};
use crate::random::{Purpose, normal, stream, subset};
use rand::RngExt;
use rand::seq::SliceRandom;

pub fn simulate(simulation: &Simulation) -> Result<(Network, Truth)> {
    let &Simulation { nodes: n, covariates: p, dim, .. } = simulation;
    let (rng, clustered) = (
        &mut stream(simulation.seed, Purpose::Simulation, 0),
        simulation.design == Design::Communities,
    );
    let z = Matrix::from_fn(n, p, |_, _| {
        if clustered { [-1.0, 1.0][rng.random_range(0..2)] } else { normal(rng) }
    });
    let (active, values): (_, &[f32]) = if clustered {
        (subset(p, 4, rng), &[-1.0, 1.0])
    } else {
        (subset(p, 5, rng), &[-2.0, -1.5, 1.5, 2.0])
    };
    let b = Matrix::from_fn(p, dim, |k, _| {
        if active.contains(&k) { values[rng.random_range(0..values.len())] } else { 0.0 }
    });
    let mut x = z.times(&b);

    let chosen = subset(n, (simulation.mismatch * n as f64).round() as usize, rng);
    let replacements = if clustered {
        let mut shuffled = chosen.clone();
        shuffled.shuffle(rng);
        x.select_rows(&shuffled)
    } else {
        Matrix::from_fn(chosen.len(), dim, |_, _| rng.random_range(-2.0..2.0))
    };
    chosen
        .iter()
        .enumerate()
        .for_each(|(at, &i)| x.row_mut(i).copy_from_slice(replacements.row(at)));
    let cluster =
        |i: usize| x.row(i).iter().map(|&x| (x as i32).to_string()).collect::<Vec<_>>().join("_");
    let labels = Labels::new((0..n).map(|i| clustered.then(|| format!("at_{}", cluster(i)))));

    let greatest = x.values().iter().fold(f32::MIN_POSITIVE, |most, x| most.max(x.abs()));
    let flags =
        |count: usize, set: &[usize]| (0..count).map(|i| set.binary_search(&i).is_ok()).collect();
    let positions =
        Matrix::from_fn(n, dim, |i, k| x.row(i)[k] / greatest * simulation.signal as f32);
    let truth = Truth {
        intercept: -2.0,
        positions,
        mismatched: flags(n, &chosen),
        active: flags(p, &active),
    };
    let pairs = (0..n as u32).flat_map(|i| (0..i).map(move |j| (j, i)));
    let graph = Graph::new(
        n,
        pairs
            .filter(|&(i, j)| rng.random_bool(truth.probability(i as usize, j as usize)))
            .collect(),
    )?;
    Ok((
        Network::new(graph)
            .with_covariates(Covariates::new(Sparse::from_dense(&z)))?
            .with_labels(labels)?,
        truth,
    ))
}
