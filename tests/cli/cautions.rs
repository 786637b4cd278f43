//! A table that knows when it may mislead. Each planted cause has a twin without it.

use crate::*;
use rand::{RngExt, SeedableRng, rngs::StdRng};

const FIT: &str = "fit --edges edges.csv --nodes nodes.csv --terms nodematch(office)";

fn happens(eta: f64, rng: &mut StdRng) -> bool {
    rng.random::<f64>() * (1.0 + (-eta).exp()) < 1.0
}

/// Nodes with these offices, and the rows of an edge list.
fn network(offices: &[usize], header: &str, edges: impl Iterator<Item = String>) -> Scratch {
    let nodes: String =
        offices.iter().enumerate().map(|(i, office)| format!("n{i},o{office}\n")).collect();
    let scratch = Scratch::new();
    scratch.write("nodes.csv", format!("id,office\n{nodes}"));
    scratch.write("edges.csv", format!("{header}\n{}", edges.collect::<String>()));
    scratch
}

fn pairs(nodes: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..nodes).flat_map(|i| (0..i).map(move |j| (i, j)))
}

/// Three hidden groups add `of_groups` to the log odds, and an office `of_office`. An office is its node's group with
/// the chance `copied`.
fn hidden_groups(nodes: usize, copied: f64, of_groups: f64, of_office: f64) -> Scratch {
    let rng = &mut StdRng::seed_from_u64(2);
    let office = |i: usize| if rng.random_bool(copied) { i % 3 } else { rng.random_range(0..3) };
    let offices: Vec<usize> = (0..nodes).map(office).collect();
    let linked = pairs(nodes).filter(|&(i, j)| {
        let [group, office] = [i % 3 == j % 3, offices[i] == offices[j]].map(f64::from);
        happens(-2.5 + of_groups * group + of_office * office, rng)
    });
    network(&offices, "source,target", linked.map(|(i, j)| format!("n{i},n{j}\n")))
}

/// The first row of the table, the terms that the prior carried, and all that was said.
fn fitted(scratch: &Scratch, flags: &str) -> (Row, Value, String) {
    let said = scratch
        .ok(&format!("{FIT} {flags} --set mcmc.ess=200 --set mcmc.folds=0 --out run --force"));
    let row = rows(&scratch.read("run/terms.csv")).remove(0);
    (row, scratch.json("run/summary.json")["hidden_groups"].clone(), said.out + &said.err)
}

fn distance_in_sds(row: &Row, truth: f64) -> f64 {
    let [estimate, sd] = ["estimate", "sd"].map(|column| row[column].parse::<f64>().unwrap());
    (estimate - truth).abs() / sd
}

#[test]
fn a_term_that_only_follows_hidden_groups_has_no_effect() {
    let scratch = hidden_groups(120, 0.7, 2.0, 0.0);
    let (row, carried, _) = fitted(&scratch, "");
    assert!(carried[0] == "nodematch(office)" && distance_in_sds(&row, 0.0) < 2.5, "{row:?}");
    let (row, _, said) = fitted(&scratch, "--set model.hidden_groups=false");
    assert!(
        distance_in_sds(&row, 0.0) > 3.0 && row["caution"].contains("hidden groups"),
        "{row:?}"
    );
    assert!(
        said.contains(&row["caution"])
            && scratch.read("run/report.html").contains("hidden groups follow")
    );
}

#[test]
fn hidden_groups_bring_mcmc_to_a_larger_network_and_svi_a_caution() {
    let scratch = hidden_groups(210, 0.7, 2.0, 0.0);
    let (row, _, said) = fitted(&scratch, "");
    assert!(said.contains("The method is MCMC") && distance_in_sds(&row, 0.0) < 2.5, "{said}");
    assert!(fitted(&scratch, "--method svi").0["caution"].contains("--method mcmc"));
}

#[test]
fn the_prior_carries_no_term_that_hidden_groups_do_not_follow() {
    for (copied, of_groups, of_office) in [(0.0, 2.0, 0.8), (0.7, 0.0, 2.0)] {
        let (row, carried, _) = fitted(&hidden_groups(120, copied, of_groups, of_office), "");
        assert!(carried == serde_json::json!([]) && row["caution"].is_empty(), "{row:?}");
        assert!(distance_in_sds(&row, of_office) < 2.5, "{row:?}");
    }
}

/// `arcs` gives the rows of the edges, with the cause or without it. Only the cause brings the `word` to the table.
fn check_caution(
    word: &str,
    header: &str,
    flags: &str,
    arcs: impl Fn(bool, &mut StdRng) -> Vec<String>,
) {
    let offices: Vec<usize> = (0..60).map(|i| i % 3).collect();
    for has_cause in [true, false] {
        let scratch =
            network(&offices, header, arcs(has_cause, &mut StdRng::seed_from_u64(1)).into_iter());
        let (_, _, said) = fitted(&scratch, &format!("{flags} --method svi"));
        assert_eq!(scratch.read("run/terms.csv").contains(word), has_cause, "{said}");
        assert_eq!(said.contains(word), has_cause, "{said}");
    }
}

fn eta(i: usize, j: usize) -> f64 {
    f64::from(i % 3 == j % 3) - 2.0
}

#[test]
fn returned_ties_without_mutual_are_cautioned() {
    check_caution("ties are returned", "source,target", "--directed", |has_cause, rng| {
        let both = |(i, j)| {
            let forth = happens(eta(i, j), rng);
            let back = happens(eta(i, j) + 2.0 * f64::from(forth && has_cause), rng);
            format!("n{i},n{j}\n").repeat(forth.into())
                + &format!("n{j},n{i}\n").repeat(back.into())
        };
        pairs(60).map(both).collect()
    });
}

#[test]
fn a_cap_on_nominations_is_cautioned() {
    check_caution("nominations", "source,target", "--directed", |has_cause, rng| {
        let named = |i: usize| -> String {
            let liked = (1..60).map(|step| (i + step) % 60).filter(|&j| happens(eta(i, j), rng));
            liked
                .take(if has_cause && i > 0 { 5 } else { 60 })
                .map(|j| format!("n{i},n{j}\n"))
                .collect()
        };
        (0..60).map(named).collect()
    });
}

#[test]
fn counts_that_are_fitted_as_weights_are_cautioned() {
    check_caution(
        "rate ratio",
        "source,target,weight",
        "--weight-column weight",
        |has_cause, rng| {
            let row = |(i, j)| {
                let weight = rng.random_range(1.0..6.0f64);
                let weight = if has_cause { weight.floor() } else { weight };
                happens(eta(i, j), rng).then(|| format!("n{i},n{j},{weight}\n"))
            };
            pairs(60).filter_map(row).collect()
        },
    );
}

#[test]
fn no_more_is_said_of_a_term_that_separates_than_is_known() {
    let (scratch, case) = (Scratch::new(), "$CASES/separation-sign-sure");
    let said = scratch.ok(&format!("fit --edges {case}/edges.csv --nodes {case}/nodes.csv --terms nodematch(group,diff=TRUE) --method svi --out run"));
    for row in rows(&scratch.read("run/terms.csv")) {
        assert_eq!(row["caution"].contains("separates"), row["term"].ends_with(":rare"), "{row:?}");
    }
    assert!(said.err.contains("next to nothing") && !said.err.contains("sure"), "{}", said.err);
}

#[test]
fn a_baseline_without_ties_puts_a_caution_on_each_category() {
    let (offices, rng): (Vec<usize>, _) =
        ((0..60).map(|i| i % 3).collect(), &mut StdRng::seed_from_u64(1));
    let linked = pairs(60).filter(|&(i, j)| i % 3 > 0 && j % 3 > 0 && happens(-1.0, rng));
    let scratch = network(&offices, "source,target", linked.map(|(i, j)| format!("n{i},n{j}\n")));
    scratch.ok(
        "fit --edges edges.csv --nodes nodes.csv --terms nodefactor(office) --method svi --out run",
    );
    let table = rows(&scratch.read("run/terms.csv"));
    assert!(
        table.len() == 2 && table.iter().all(|row| row["caution"].contains("separates")),
        "{table:?}"
    );
}
