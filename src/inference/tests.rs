//! Which method is chosen, and what each refuses.

use super::*;
use calsm_svi::problem::{Problem, kind};

/// The method's name, or its refusal.
fn chosen(
    kinds: u16,
    nodes: usize,
    settings: &[(&str, &str)],
) -> std::result::Result<&'static str, String> {
    let (ties, mut config) =
        (Problem::of_kind(kinds, nodes, nodes, 0, 0, 0).ties, Config::default());
    settings.iter().for_each(|(key, value)| config.set(key, value).unwrap());
    let terms = crate::regression::formula::parse(&config.model.terms).unwrap();
    let request = Request { ties: &ties, terms: &terms, config: &config };
    let (method, _) = choose(&request);
    method.supports(&request).map(|()| method.abilities().name).map_err(|error| error.to_string())
}

#[test]
fn auto_samples_only_a_small_network_with_terms() {
    let mutual = [("model.terms", "mutual")];
    assert_eq!(chosen(kind::POISSON, 50, &[]), Ok("SVI"));
    assert_eq!(chosen(kind::DIRECTED, MOST_SMALL_NODES, &mutual), Ok("MCMC"));
    assert_eq!(chosen(kind::DIRECTED, MOST_SMALL_NODES + 1, &mutual), Ok("SVI"));
}

#[test]
fn each_method_refuses_what_it_cannot_fit_and_names_the_remedy() {
    let (cavi, mcmc) = (("method", "cavi"), ("method", "mcmc"));
    assert_eq!(chosen(0, 50, &[cavi]), Ok("CAVI"));
    // Counts are one relation, where weights are two.
    assert_eq!(chosen(kind::NEGBIN, 1900, &[mcmc]), Ok("MCMC"));
    for (kinds, nodes, settings, words) in [
        (kind::WEIGHTED, 1900, &[mcmc][..], "--method svi"),
        (0, 10_001, &[cavi], "--method svi"),
        (kind::ORDINAL, 50, &[cavi], "of ratings"),
        (kind::POISSON, 50, &[("train.draws", "4")], "train.draws = 0"),
        (0, 50, &[cavi, ("model.terms", "nodecov(age)")], "has no terms"),
    ] {
        let refusal = chosen(kinds, nodes, settings).unwrap_err();
        assert!(refusal.contains(words), "{refusal}");
    }
}
