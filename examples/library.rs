//! Builds a network in code, fits it, and asks it the five questions.
//!
//! Run it with `cargo run --release --example library`.

use calsm::{Config, Covariates, Graph, Network, Sparse};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

fn main() -> calsm::Result<()> {
    // Three clubs of forty. Members link within their club, and most hold its badge.
    let (nodes, club) = (120, |i: u32| i / 40);
    let pairs = (0..nodes).flat_map(|i| (0..i).map(move |j| (i, j)));
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
    let edges =
        pairs.filter(|&(i, j)| rng.random_bool(if club(i) == club(j) { 0.2 } else { 0.01 }));
    let badges = (0..nodes).map(|i| (i, if i == 5 { 2 } else { club(i) }, 1.0)).collect();
    let covariates = Covariates::new(Sparse::from_entries(120, 3, badges)?)
        .with_names(["chess", "choir", "rowing"].map(String::from).to_vec())?;
    let network = Network::new(Graph::new(120, edges.collect())?).with_covariates(covariates)?;

    let mut config = Config::default();
    config.seed = 1;
    let fit = calsm::fit(&network, &config, &mut ())?;

    println!("{}", fit.summary().communities.sentence());
    for link in fit.missing_links(&[0], 2)? {
        println!(
            "0 and {} link with probability {:.2} ({:.2} to {:.2})",
            link.target, link.probability, link.lower, link.upper
        );
    }
    for (name, covariate) in fit.covariate_names().iter().zip(fit.importance()) {
        println!("{name} has importance {:.2}", covariate.importance);
    }
    let oddest = (0..120).max_by(|&a, &b| fit.mismatch()[a].total_cmp(&fit.mismatch()[b]));
    println!("node {} disagrees most with its badge", oddest.unwrap_or_default());

    let newcomer = Covariates::new(Sparse::from_entries(1, 3, vec![(0, 1, 1.0)])?);
    let joined = fit.embed(&newcomer, &[])?.communities.assignments[0];
    println!("a new singer joins community {}", joined + 1);

    assert_eq!(
        (fit.summary().communities.count, oddest, joined),
        (3, Some(5), fit.communities().assignments[60])
    );
    Ok(())
}
