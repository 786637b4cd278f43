//! Intervals against planted probabilities, on a kind of network that the paper does not have.

use calsm::{Config, Kind, Network, Pair, Ties};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use rand_distr::StandardNormal;

#[test]
fn intervals_cover_the_true_probabilities_of_a_directed_network() {
    const NODES: u32 = 300;
    let coverage = |seed: u64| {
        let rng = &mut StdRng::seed_from_u64(seed);
        // Two coordinates, a sender's effect and a receiver's.
        let mut node = |_| [0.9, 0.9, 0.3, 0.3].map(|sd| sd * rng.sample::<f64, _>(StandardNormal));
        let nodes: Vec<[f64; 4]> = (0..NODES).map(&mut node).collect();
        let truth = |source: u32, target: u32| {
            let ([a, b, sends, _], [c, d, _, receives]) =
                (nodes[source as usize], nodes[target as usize]);
            let logit = a * c + b * d + 0.6 * (a * d - b * c) + sends + receives - 2.3;
            1.0 / (1.0 + (-logit).exp())
        };
        let pairs: Vec<(u32, u32)> = (0..NODES)
            .flat_map(|i| (0..NODES).filter(move |&j| j != i).map(move |j| (i, j)))
            .collect();
        let edges = pairs.iter().filter(|&&(i, j)| rng.random_bool(truth(i, j)));
        let edges = edges.map(|&pair| (Pair::from(pair), 1.0)).collect();
        let mut kind = Kind::default();
        kind.directed = true;
        let network = Network::from_ties(Ties::new(NODES as usize, edges, kind).unwrap());
        let links =
            calsm::fit(&network, &Config::default(), &mut ()).unwrap().predict(&pairs).unwrap();
        let covers = |link: &&calsm::Link| {
            (link.lower..link.upper).contains(&truth(link.source, link.target))
        };
        links.iter().filter(covers).count() as f64 / links.len() as f64
    };
    let mean = (0..3).map(coverage).sum::<f64>() / 3.0;
    assert!((0.82..0.95).contains(&mean), "{mean}");
}
