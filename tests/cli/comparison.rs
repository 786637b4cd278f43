//! Scoring fits on pairs that are left out, and comparing them.

use crate::*;

/// The cells of each fit's row: its name, its score and error, and its difference and error.
fn compared(scratch: &Scratch, runs: &str) -> (Vec<Vec<String>>, String) {
    let said = scratch.ok(&format!("compare-fits {runs}")).out;
    let cells = |line: &str| line.split_whitespace().map(String::from).collect();
    (said.lines().skip(1).take(2).map(cells).collect(), said)
}

#[test]
fn spare_dimensions_do_not_win() {
    let scratch = Scratch::new();
    let files = "--edges $CASES/loo-unreliable/edges.csv --nodes $CASES/loo-unreliable/people.csv";
    for dim in [2, 12] {
        scratch.ok(&format!("fit {files} --method mcmc --set model.dim={dim} --set model.across=false --set mcmc.ess=200 --out d{dim}"));
    }
    let score = &scratch.json("d12/summary.json")["leave_one_out"];
    assert!(score["high_pareto_k"].as_u64().unwrap() > 50 && score["folds"] == 10, "{score}");
    let (table, said) = compared(&scratch, "d12 d2");
    assert!(table[0][0] == "d2" && said.contains("780 pairs were left out in 10 folds"), "{said}");
    // The pairs' scores go together, so their difference is far surer than either.
    let [error, error_of_difference] = [2, 4].map(|cell| table[1][cell].parse::<f64>().unwrap());
    assert!(error_of_difference > 0.0 && error_of_difference < error / 2.0, "{said}");
}

#[test]
fn a_true_term_wins_by_either_method_and_other_pairs_are_refused() {
    let scratch = terms::offices(45, -0.5);
    let fit = "fit --edges edges.csv --nodes nodes.csv --pair-covariates pairs.csv --set model.covariates=never --set mcmc.ess=200";
    for method in ["mcmc", "svi"] {
        scratch.ok(&format!(
            "{fit} --method {method} --terms nodematch(office)+edgecov(gap) --out with --force"
        ));
        scratch.ok(&format!("{fit} --method {method} --terms edges --out without --force"));
        let (table, said) = compared(&scratch, "without with");
        let [difference, error] = [3, 4].map(|cell| table[1][cell].parse::<f64>().unwrap());
        assert!(table[0][0] == "with" && difference < -2.0 * error, "{said}");
    }
    scratch.ok(&format!("{fit} --terms absdiff(age) --out gappy"));
    scratch.refuses("compare-fits with gappy", &["different pairs", "990 and 946"]);
}
