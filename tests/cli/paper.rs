//! CAVI, the baselines and the paper's simulations.

use crate::*;

fn figure(table: &[Row], method: &str, column: &str) -> f64 {
    table.iter().find(|row| row["method"] == method).unwrap()[column].parse().unwrap()
}

#[test]
fn cavi_and_svi_agree_on_a_small_dense_network() {
    let scratch = Scratch::new();
    scratch.ok("simulate --design recovery --nodes 150 --covariates 20 --signal 3 --out data");
    scratch.write(
        "pairs.csv",
        (0..150).flat_map(|i| (0..i).map(move |j| format!("{i},{j}\n"))).collect::<String>(),
    );
    let [a, b] = ["cavi", "svi"].map(|method| {
        scratch.ok(&format!("fit --data data --method {method} --set model.dim=2 --out {method}"));
        let found = numbers(
            &rows(&scratch.ok(&format!("predict {method} --pairs pairs.csv")).out),
            "probability",
        );
        let mean = found.iter().sum::<f64>() / found.len() as f64;
        found.iter().map(|p| p - mean).collect::<Vec<_>>()
    });
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    assert!(dot(&a, &b) / (dot(&a, &a) * dot(&b, &b)).sqrt() >= 0.98);
    scratch.ok("report cavi");
    scratch.write("new.csv", vec!["0.5"; 20].join(",")).ok("embed cavi --features new.csv");
}

#[test]
fn cavi_refuses_a_large_network_and_compare_says_why() {
    let scratch = Scratch::new();
    scratch.ok("simulate --nodes 10001 --covariates 0 --out data");
    scratch.refuses("fit --data data --method cavi --out run", &["10000", "--method svi"]);
    assert!(!scratch.path("run").exists());
    let table = rows(
        &scratch.ok("compare --data data --method cavi --methods calsm,lsm,svdyz --csv -").out,
    );
    assert!(
        table[0]["skipped"].contains("CAVI")
            && table[1]["skipped"].contains("8000 nodes")
            && table[2]["skipped"].contains("covariates")
    );
}

#[test]
fn every_baseline_finds_plain_blocks_and_links_are_scored_without_labels() {
    let scratch = Scratch::new();
    scratch
        .ok("simulate --nodes 300 --blocks 3 --edges 3000 --mixing 0.1 --covariates 30 --out data");
    assert!(scratch.ok("compare --data data --seeds 1 --csv table.csv").out.contains("NACcluster"));
    let table = rows(&scratch.read("table.csv"));
    assert_eq!(table.len(), 7);
    assert!(numbers(&table, "nmi").iter().all(|&nmi| nmi > 0.8), "{table:?}");
    let table = rows(
        &scratch.ok("compare --edges data/edges.csv --seeds 2 --methods calsm,svdy,lsm --communities 3 --csv -").out,
    );
    assert!(
        numbers(&table, "link_auc").iter().all(|auc| (0.7..0.9).contains(auc))
            && table[0]["nmi"].is_empty(),
        "{table:?}"
    );
}

#[test]
fn cavi_recovers_the_true_probabilities_better_than_the_baselines() {
    let scratch = Scratch::new();
    scratch.ok("simulate --design recovery --case 2 --signal 3 --out data");
    assert_eq!(
        rows(&scratch.read("data/truth/nodes.csv"))
            .iter()
            .filter(|row| row["mismatched"] == "true")
            .count(),
        5
    );
    let table = rows(
        &scratch
            .ok("compare $PROJECT/configs/paper/simulation.toml --data data --seeds 1 --methods calsm,lsm,svdy --csv -")
            .out,
    );
    let [calsm, lsm, svd] =
        ["CALSM", "LSM", "SVDy"].map(|method| figure(&table, method, "correlation"));
    assert!(calsm > 0.97 && calsm > lsm && lsm > svd, "{table:?}");
}

#[test]
fn the_shipped_network_is_what_its_command_makes() {
    let scratch = Scratch::new();
    scratch.ok("simulate --design papers --out papers");
    for name in ["edges.csv", "nodes.csv", "features.mtx", "feature_names.txt"] {
        assert!(
            scratch.read(&format!("papers/{name}")) == scratch.read(&format!("{PAPERS}/{name}")),
            "{name}"
        );
    }
    scratch.refuses("simulate --design papers --out papers", &["--force"]);
    scratch.refuses("simulate --nodes 20 --edges 500 --out dense", &["--edges"]);
    scratch.ok("simulate --design communities --out clusters");
    assert!((2..=16).contains(&scratch.inspect("--data clusters")["classes"].as_u64().unwrap()));
}
