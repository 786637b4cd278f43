//! Regression terms and MCMC, from the command.

use crate::*;
use rand::{RngExt, SeedableRng, rngs::StdRng};

const FILES: &str = "--edges edges.csv --nodes nodes.csv --pair-covariates pairs.csv";
const TERMS: &str = "--terms nodematch(office)+edgecov(gap)";
const PLANTED: [f64; 2] = [1.2, -0.8];

/// A network in which sharing an office and being near each raise the odds of a tie.
pub fn offices(nodes: usize, intercept: f64) -> Scratch {
    let rng = &mut StdRng::seed_from_u64(5);
    let places: Vec<f64> = (0..nodes).map(|_| 3.0 * rng.random::<f64>()).collect();
    let mut table = "id,office,floor,site,age\n".to_owned();
    let (mut edges, mut pairs) = ("source,target\n".to_owned(), "source,target,gap\n".to_owned());
    for i in 0..nodes {
        let age = if i == 0 { String::new() } else { (20 + i * 7 % 31).to_string() };
        table += &format!("n{i},o{},f{},here,{age}\n", i % 3, i % 3);
        for j in 0..i {
            let gap = (places[i] - places[j]).abs();
            let eta = intercept + PLANTED[0] * f64::from(i % 3 == j % 3) + PLANTED[1] * gap;
            pairs += &format!("n{i},n{j},{gap:.3}\n");
            if rng.random::<f64>() * (1.0 + (-eta).exp()) < 1.0 {
                edges += &format!("n{i},n{j}\n");
            }
        }
    }
    let scratch = Scratch::new();
    scratch.write("nodes.csv", table).write("edges.csv", edges).write("pairs.csv", pairs);
    scratch
}

#[test]
fn each_method_finds_the_planted_effects_and_predicts_by_them() {
    for (nodes, intercept, method) in [(45, -0.5, "mcmc"), (260, -2.0, "svi")] {
        let scratch = offices(nodes, intercept);
        let said =
            scratch.ok(&format!("fit {FILES} {TERMS} --set model.covariates=never --out run"));
        assert!(said.out.contains("nodematch(office)"), "{}", said.out);
        assert_eq!(scratch.json("run/summary.json")["method"], method);
        let table = rows(&scratch.read("run/terms.csv"));
        let (estimates, sds) = (numbers(&table, "estimate"), numbers(&table, "sd"));
        for k in 0..2 {
            assert!((estimates[k] - PLANTED[k]).abs() < 3.0 * sds[k] && sds[k] < 0.25, "{table:?}");
        }
        let links = rows(&scratch.ok("predict run --pairs pairs.csv").out);
        let mean = |is_shared: bool| {
            let office = |id: &str| id[1..].parse::<usize>().unwrap() % 3;
            let mut own = links.clone();
            own.retain(|link| (office(&link["source"]) == office(&link["target"])) == is_shared);
            numbers(&own, "probability").iter().sum::<f64>() / own.len() as f64
        };
        assert!(mean(true) > 1.7 * mean(false), "{method}");
    }
}

#[test]
fn the_table_from_svi_is_that_of_the_exact_posterior() {
    let scratch = offices(260, -2.0);
    let [near, exact] = ["svi", "mcmc"].map(|method| {
        scratch.ok(&format!("fit {FILES} {TERMS} --set model.covariates=never --set model.dim=2 --method {method} --out {method}"));
        let table = rows(&scratch.read(&format!("{method}/terms.csv")));
        [numbers(&table, "estimate"), numbers(&table, "sd")]
    });
    for k in 0..2 {
        let (gap, ratio) = ((near[0][k] - exact[0][k]) / exact[1][k], near[1][k] / exact[1][k]);
        assert!(gap.abs() < 0.3 && (ratio - 1.0).abs() < 0.1, "{near:?} against {exact:?}");
    }
}

#[test]
fn an_offset_at_the_planted_effect_leaves_the_planted_intercept() {
    for (nodes, intercept, method) in [(45, -0.5, "mcmc"), (260, -2.0, "svi")] {
        let scratch = offices(nodes, intercept);
        let terms = format!("edges+nodematch(office)+offset(edgecov(gap),{})", PLANTED[1]);
        scratch.ok(&format!("fit {FILES} --terms {terms} --set model.covariates=never --out run"));
        let table = rows(&scratch.read("run/terms.csv"));
        let (estimates, sds) = (numbers(&table, "estimate"), numbers(&table, "sd"));
        for (k, planted) in [intercept, PLANTED[0]].into_iter().enumerate() {
            assert!(
                (estimates[k] - planted).abs() < 3.0 * sds[k] && sds[k] < 0.25,
                "{method}: {table:?}"
            );
        }
        assert_eq!(table.len(), 2, "an offset has no row");
        // Nothing but the terms made these ties.
        let variances = rows(&scratch.read("run/variances.csv"));
        assert_eq!([&variances[0]["name"], &variances[1]["name"]], ["positions", "effects"]);
        assert!(numbers(&variances, "estimate")[1] < 0.2, "{variances:?}");
    }
}

#[test]
fn one_wild_value_does_not_crush_a_coefficient() {
    for (nodes, intercept, method) in [(45, -0.5, "mcmc"), (260, -2.0, "svi")] {
        let scratch = offices(nodes, intercept);
        let far: String = (0..nodes).map(|i| format!("stray,n{i},9999\n")).collect();
        scratch.write("pairs.csv", scratch.read("pairs.csv") + &far);
        scratch.write("nodes.csv", scratch.read("nodes.csv") + "stray,o0,f0,here,30\n");
        scratch.ok(&format!("fit {FILES} {TERMS} --set model.covariates=never --out run"));
        let table = rows(&scratch.read("run/terms.csv"));
        let (estimate, sd) = (numbers(&table, "estimate")[1], numbers(&table, "sd")[1]);
        assert!((estimate - PLANTED[1]).abs() < 3.0 * sd, "{method}: {table:?}");
    }
}

#[test]
fn the_side_that_is_marked_0_is_the_first_mode_wherever_it_stands() {
    let scratch = Scratch::new();
    let nodes: String = (0..40).map(|i| format!("n{i},{},{}\n", 1 - i / 20, i % 5)).collect();
    // Only the size of a node of the side 0, which comes last, brings ties.
    let ties =
        |j: usize| (0..1 + 3 * (j % 5)).map(move |k| format!("n{},n{j}\n", (7 * j + k) % 20));
    scratch.write("nodes.csv", format!("id,kind,size\n{nodes}"));
    scratch.write(
        "edges.csv",
        format!("source,target\n{}", (20..40).flat_map(ties).collect::<String>()),
    );
    let said = scratch.ok("fit --edges edges.csv --nodes nodes.csv --side-column kind --terms b1cov(size)+b2cov(size) --method svi --out run");
    let estimates = numbers(&rows(&scratch.read("run/terms.csv")), "estimate");
    assert!(
        estimates[0] > 0.5 && estimates[1].abs() < 0.2 && said.out.contains("b1 is the side \"0\""),
        "{}",
        said.out
    );
}

#[test]
fn what_the_terms_assume_of_a_new_node_is_said() {
    let scratch = offices(30, -0.5);
    scratch.ok("fit --edges edges.csv --nodes nodes.csv --terms nodefactor(round(age/20))+nodematch(office) --method svi --out run");
    scratch.write("new.csv", "id,office,floor,site,age\nold,,f2,here,80\n");
    let said = scratch.ok("embed run --features new.csv").err;
    assert!(said.contains("the category \"4\" of age") && said.contains("no \"office\""), "{said}");
}

#[test]
fn a_new_node_is_read_as_the_fitted_ones_were() {
    let scratch = offices(60, -1.0);
    scratch.ok("fit --edges edges.csv --nodes nodes.csv --terms nodematch(office)+nodecov(scale(age)) --method svi --set model.covariates=never --out run");
    // Neither has the first office, and alone their ages would be scaled otherwise.
    scratch.write("new.csv", "id,office,floor,site,age\nyoung,o1,f1,here,20\nold,o2,f2,here,50\n");
    scratch.write("asked.csv", "source,target\nyoung,n1\nyoung,n2\nold,n1\nold,n2\n");
    let chances = numbers(
        &rows(&scratch.ok("embed run --features new.csv --pairs asked.csv").out),
        "probability",
    );
    let log_odds: Vec<f64> = chances.iter().map(|chance| (chance / (1.0 - chance)).ln()).collect();
    let of_office = (log_odds[0] - log_odds[1] - log_odds[2] + log_odds[3]) / 2.0;
    let estimate = numbers(&rows(&scratch.read("run/terms.csv")), "estimate")[0];
    assert!((of_office / estimate - 1.0).abs() < 0.2, "{of_office} against {estimate}");
}

#[test]
fn a_sentence_takes_a_step_that_shows_and_no_column_is_dropped_as_an_id() {
    let scratch = Scratch::new();
    for (case, term, words) in [
        ("odds-sentence-rounds-to-one", "nodecov(income)", "10000 more goes with 1.3"),
        ("term-column-dropped", "nodematch(household)", "nodematch(household) "),
    ] {
        let said = scratch.ok(&format!("fit --edges $CASES/{case}/edges.csv --nodes $CASES/{case}/nodes.csv --terms {term} --out {case}"));
        assert!(said.out.contains(words), "{}", said.out);
    }
}

#[test]
fn the_draws_are_repeatable_on_any_number_of_threads() {
    let scratch = offices(24, 0.0);
    for threads in [1, 3] {
        let settings = format!("--set mcmc.ess=100 --set threads={threads}");
        scratch.ok(&format!(
            "fit {FILES} {TERMS} --set model.covariates=never {settings} --out run{threads}"
        ));
    }
    assert_eq!(scratch.read("run1/terms.csv"), scratch.read("run3/terms.csv"));
}

#[test]
fn a_term_that_cannot_be_fitted_is_named() {
    let scratch = offices(24, 0.0);
    for (terms, words) in [
        ("nodemach(office)", &["nodemach", "nodematch"][..]),
        ("nodematch(ofice)", &["nodematch(ofice)", "office"]),
        ("nodematch(office)+nodematch(floor)", &["nodematch(floor)"]),
        ("nodematch(site)", &["nodematch(site)"]),
        ("mutual", &["mutual", "--directed"]),
        ("edgecov(miles)", &["edgecov(miles)", "gap"]),
    ] {
        scratch.refuses(&format!("fit {FILES} --terms {terms} --out run"), words);
    }
    let gappy = scratch.ok(&format!("fit {FILES} --terms absdiff(age) --method svi --out run"));
    assert!(gappy.err.contains("23") && gappy.err.contains("unobserved"), "{}", gappy.err);
    scratch.write("pairs.csv", scratch.read("pairs.csv") + "n1,n0,99\n");
    scratch.refuses(&format!("fit {FILES} {TERMS} --out other"), &["pairs.csv", "n1"]);
}

/// The second of version 3 is directed, weighted and layered, with `mutual`. That of version 4 is of ratings.
#[test]
fn the_runs_of_versions_3_and_4_open_whole() {
    for name in ["run-v3", "run-v3-mutual", "run-v4"] {
        let (scratch, fixture) = (Scratch::new(), format!("{PROJECT}/tests/fixtures/{name}"));
        let expected = |file: &str| rows(&scratch.read(&format!("{fixture}/{file}")));
        let copy = calsm::Run::new(scratch.path("copy"), calsm::Existing::Refuse).unwrap();
        copy.save(&calsm::Fit::open(&fixture).unwrap(), Default::default()).unwrap();
        for run in [&fixture, "copy"] {
            let want = expected("expected_links.csv");
            let got = rows(
                &scratch.ok(&format!("predict {run} --pairs {fixture}/expected_links.csv")).out,
            );
            let columns = ["probability", "lower", "upper", "expected_weight", "expected_value"];
            for column in columns.into_iter().filter(|&column| want[0].contains_key(column)) {
                let (got, want) = (numbers(&got, column), numbers(&want, column));
                assert!(
                    got.len() == want.len()
                        && got.iter().zip(want).all(|(a, b)| (a / b - 1.0).abs() < 1e-4),
                    "{name}: {column}"
                );
            }
        }
        // Version 3 had no cautions, so its rows gain an empty one.
        let mut want = expected("terms.csv");
        want.iter_mut().for_each(|row| _ = row.entry("caution".into()).or_default());
        assert_eq!(rows(&scratch.read("copy/terms.csv")), want);
    }
}
