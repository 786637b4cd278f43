//! The five questions, on networks whose truth is planted.

use crate::*;

#[test]
fn a_few_odd_words_do_not_outvote_a_nodes_edges() {
    let scratch = Scratch::new();
    scratch.ok("simulate --nodes 6000 --out data");
    scratch.ok("fit --data data --communities 10 --out run");
    assert!(scratch.json("run/summary.json")["metrics"]["nmi"].as_f64().unwrap() > 0.995);
}

#[test]
fn the_quickstart_finds_the_planted_topics_words_and_mismatches() {
    let scratch = Scratch::new();
    let said = scratch.ok("fit $PROJECT/configs/quickstart.toml");
    assert!(
        said.out.contains("4 communities (a clear choice")
            && said.err.contains("device: cpu (the network is too small")
    );
    let summary = scratch.json("runs/quickstart/summary.json");
    assert!(
        summary["metrics"]["nmi"].as_f64().unwrap() > 0.85
            && summary["held_out"]["auc"].as_f64().unwrap() > 0.75
    );
    assert_eq!(
        (&summary["covariates_related"], &summary["stopped"], &summary["format_version"]),
        (&true.into(), &"converged".into(), &calsm::FORMAT_VERSION.into())
    );
    // The edges alone show the topics nearly as well as the words do, until half of them are hidden.
    scratch.ok("fit $PROJECT/configs/quickstart.toml --set links.holdout=0.5 --out half");
    assert_eq!(scratch.json("half/summary.json")["covariates"], "helped");

    let covariates = rows(&scratch.read("runs/quickstart/covariates.csv"));
    let selected: Vec<f64> = numbers(
        &covariates.into_iter().filter(|row| row["selected"] == "true").collect::<Vec<_>>(),
        "column",
    );
    let wrong = selected.iter().filter(|&&column| column > 32.0).count();
    assert!(selected.len() >= 8 && wrong == 0, "{selected:?}");

    let (nodes, truth) = (
        rows(&scratch.read("runs/quickstart/nodes.csv")),
        rows(&scratch.read(&format!("{PAPERS}/truth/nodes.csv"))),
    );
    let scores = |wanted: &str| {
        numbers(&nodes, "mismatch")
            .into_iter()
            .zip(&truth)
            .filter(|(_, row)| row["mismatched"] == wanted)
            .map(|pair| pair.0)
            .collect::<Vec<_>>()
    };
    assert!(calsm::LinkScores::new(&scores("true"), &scores("false")).auc > 0.85);

    scratch.ok("fit $PROJECT/configs/quickstart.toml -q");
    assert!(scratch.outputs("runs/quickstart") == scratch.outputs("runs/quickstart-2"));
}

#[test]
fn the_published_recipe_recovers_a_planted_network_with_and_without_covariates() {
    let scratch = Scratch::new();
    scratch.ok("simulate --nodes 600 --blocks 3 --edges 4000 --covariates 60 --out data");
    for (out, more) in [
        ("a", ""),
        ("b", "--set model.covariates=never --set train.sampler=uniform --set model.power=0.9"),
    ] {
        scratch.ok(&format!("fit $PROJECT/configs/paper/lastfm100.toml --data data --communities 3 --set train.max_epochs=40 --out {out} {more}"));
        assert!(
            scratch.json(&format!("{out}/summary.json"))["metrics"]["nmi"].as_f64().unwrap() > 0.9
        );
    }
}

#[test]
fn useless_covariates_do_no_harm_and_are_called_so() {
    let scratch = Scratch::new();
    scratch.ok("simulate --nodes 1000 --blocks 4 --edges 4000 --covariates 200 --out data");
    scratch
        .ok("simulate --nodes 1000 --blocks 4 --edges 4000 --covariates 200 --seed 1 --out other");
    assert!(
        scratch
            .ok("fit --data data --features other/features.mtx --communities 4 --out noise")
            .out
            .contains("did not help")
    );
    scratch.ok("fit --data data --set model.covariates=never --communities 4 --out none");
    let [noise, none] = ["noise", "none"].map(|run| {
        scratch.json(&format!("{run}/summary.json"))["metrics"]["nmi"].as_f64().unwrap()
    });
    assert!(none > 0.8 && noise > none - 0.03, "{noise} against {none}");
}

#[test]
fn another_level_needs_no_refit_and_the_runs_own_is_the_same_again() {
    let scratch = Scratch::new();
    scratch.ok("fit --data $PAPERS --out run");
    let level = |flags: &str| rows(&scratch.ok(&format!("communities run {flags}")).out);
    let own = rows(&scratch.read("run/nodes.csv"));
    assert!(
        ["community", "confidence"]
            .iter()
            .all(|column| numbers(&level("--count 4"), column) == numbers(&own, column))
    );
    assert_eq!(
        numbers(&level("--count 7 --basis links"), "community").into_iter().fold(0.0, f64::max),
        7.0
    );
    scratch.refuses("communities run --count 401", &["400 nodes"]);
    scratch.refuses(
        "fit --edges $PAPERS/edges.csv --set communities.basis=covariates",
        &["communities.basis"],
    );
}

#[test]
fn the_missing_share_scales_the_chance_of_a_missing_link_and_nothing_else() {
    let scratch = Scratch::new();
    scratch.ok("fit --data $PAPERS --out run --set links.missing_share=0.2");
    let [fifth, half] = ["", "--missing-share 0.5"]
        .map(|flag| rows(&scratch.ok(&format!("predict run --top 1 {flag}")).out));
    assert!(
        numbers(&fifth, "probability") == numbers(&half, "probability")
            && fifth[0]["missing_share"] == "0.2"
    );
    let (p, stated) =
        (numbers(&fifth, "probability")[0], numbers(&fifth, "missing_probability")[0]);
    assert!(
        (stated / (0.25 * p / (1.0 - p)) - 1.0).abs() < 0.01
            && numbers(&half, "missing_probability")[0] > 3.0 * stated
    );
    assert!(scratch.read("run/report.html").contains("if 20% of all real links"));
}

#[test]
fn intervals_cover_the_true_probabilities_whether_or_not_the_covariates_explain_them() {
    for mismatch in [0.0, 1.0] {
        let coverage = |seed: u64| {
            let mut simulation = calsm::Simulation::new(calsm::Design::Recovery);
            (simulation.covariates, simulation.mismatch, simulation.seed) = (100, mismatch, seed);
            let (network, truth) = simulation.run().unwrap();
            let pairs: Vec<_> = (0..200).flat_map(|i| (0..i).map(move |j| (i, j))).collect();
            let links = calsm::fit(&network, &calsm::Config::default(), &mut ())
                .unwrap()
                .predict(&pairs)
                .unwrap();
            let covers = |link: &&calsm::Link| {
                (link.lower..link.upper)
                    .contains(&truth.probability(link.source as usize, link.target as usize))
            };
            links.iter().filter(covers).count() as f64 / links.len() as f64
        };
        let mean = (0..4).map(coverage).sum::<f64>() / 4.0;
        assert!((0.83..0.97).contains(&mean), "{mean} with a share {mismatch} mismatched");
    }
}

#[test]
fn labels_never_shape_the_fit() {
    let scratch = Scratch::new();
    let bare: String = scratch
        .read(&format!("{PAPERS}/nodes.csv"))
        .lines()
        .map(|line| format!("{}\n", line.split(',').next().unwrap()))
        .collect();
    scratch.write("bare.csv", bare).ok("fit --data $PAPERS --nodes bare.csv --out without");
    scratch.ok("fit --data $PAPERS --out with");
    assert_eq!(scratch.read("with/positions.csv"), scratch.read("without/positions.csv"));
}

#[test]
fn importance_does_not_depend_on_units() {
    let scratch = Scratch::new();
    let nodes = rows(&scratch.read(&format!("{PAPERS}/nodes.csv")));
    let importance = |name: &str, unit: f64| {
        let line = |(i, row): (usize, &Row)| {
            format!(
                "{},{},{}\n",
                row["node"],
                unit * (row["label"].as_bytes()[0] as f64 + (i % 7) as f64 / 7.0),
                i * 37 % 101
            )
        };
        scratch.write(
            "table.csv",
            "node,size,noise\n".to_owned()
                + &nodes.iter().enumerate().map(line).collect::<String>(),
        );
        scratch
            .ok(&format!("fit --edges $PAPERS/edges.csv --nodes table.csv --set model.covariates=always --out {name}"));
        numbers(&rows(&scratch.read(&format!("{name}/covariates.csv"))), "importance")
    };
    let (metres, millimetres) = (importance("a", 1.0), importance("b", 1000.0));
    assert!(
        metres[0] > 5.0 * metres[1] && (metres[0] / millimetres[0] - 1.0).abs() < 0.02,
        "{metres:?} {millimetres:?}"
    );
}

#[test]
fn pairs_keep_their_order_and_top_agrees_with_scoring_every_pair() {
    for correction in [true, false] {
        let scratch = Scratch::new();
        scratch.ok(&format!("fit --data $PAPERS --out run --set links.correction={correction}"));
        check_pairs_and_top(&scratch);
    }
}

fn check_pairs_and_top(scratch: &Scratch) {
    let pairs: String = (2..=400).rev().map(|j| format!("paper-{j:03},paper-001\n")).collect();
    let mut all = rows(&scratch.write("pairs.csv", pairs).ok("predict run --pairs pairs.csv").out);
    assert_eq!(
        (all.len(), &all[0]["source"][..], &all[398]["source"][..]),
        (399, "paper-400", "paper-002")
    );
    let [lower, probability, upper] =
        ["lower", "probability", "upper"].map(|column| numbers(&all, column));
    assert!((0..399).all(|k| 0.0 < lower[k]
        && lower[k] <= probability[k]
        && probability[k] <= upper[k]
        && upper[k] < 1.0));

    all.retain(|row| row["observed"] == "false");
    all.sort_by(|a, b| {
        b["probability"].parse::<f64>().unwrap().total_cmp(&a["probability"].parse().unwrap())
    });
    let top = rows(&scratch.ok("predict run --top 5").out);
    assert_eq!(top.len(), 2000);
    assert!(
        (0..5).all(|k| top[k]["source"] == "paper-001" && top[k]["target"] == all[k]["source"])
    );
    assert_eq!(rows(&scratch.ok("predict run --top 5 --node paper-001").out), top[..5]);
    scratch
        .write("bad.csv", "source,target\npaper-001,paper-002\npaper-001,nobody\n")
        .refuses("predict run --pairs bad.csv", &["bad.csv, line 3", "nobody"]);
    scratch
        .write("loop.csv", "source,target\npaper-001,paper-001\n")
        .refuses("predict run --pairs loop.csv", &["line 2", "itself"]);
}

#[test]
fn a_new_node_joins_the_community_of_its_words_or_of_its_edges() {
    let scratch = Scratch::new();
    scratch.ok("fit --data $PAPERS --out run");
    let nodes = rows(&scratch.read("run/nodes.csv"));
    let members = |topic: &'static str| {
        nodes.iter().filter(move |row| row["label"] == topic && row["confidence"].as_str() > "0.99")
    };
    let community = |topic| members(topic).next().unwrap()["community"].clone();
    scratch.write(
        "new.mtx",
        "%%MatrixMarket matrix coordinate pattern general\n2 64 5\n1 1\n1 2\n1 3\n1 4\n2 40\n",
    );
    scratch.write(
        "edges.csv",
        members("ecology").take(8).map(|row| format!("new2,{}\n", row["node"])).collect::<String>(),
    );
    let placed = rows(&scratch.ok("embed run --features new.mtx --edges edges.csv").out);
    assert_eq!(
        [&placed[0]["community"], &placed[1]["community"]],
        [&community("astronomy"), &community("ecology")]
    );
    let links = rows(&scratch.ok("embed run --features new.mtx --top 3").out);
    assert!(links[..3].iter().all(|link| {
        nodes.iter().any(|row| row["node"] == link["target"] && row["label"] == "astronomy")
    }));
    scratch
        .write("narrow.mtx", "%%MatrixMarket matrix coordinate pattern general\n1 3 1\n1 1\n")
        .refuses("embed run --features narrow.mtx", &["3 numeric", "64"]);
}

#[test]
fn a_new_node_from_a_table_is_read_as_the_fitted_ones_were() {
    let scratch = Scratch::new();
    let nodes = rows(&scratch.read(&format!("{PAPERS}/nodes.csv")));
    let table: String = nodes
        .iter()
        .enumerate()
        .map(|(i, row)| format!("{},{},{}\n", row["node"], row["label"], 1990 + i % 30))
        .collect();
    scratch
        .write("table.csv", format!("node,journal,year\n{table}"))
        .ok("fit --edges $PAPERS/edges.csv --nodes table.csv --out run");
    let placed = rows(
        &scratch
            .write("new.csv", "year,node,journal\n,fresh,Genetics\n")
            .ok("embed run --features new.csv")
            .out,
    );
    let like = nodes.iter().position(|row| row["label"] == "genetics").unwrap();
    assert_eq!(
        (&placed[0]["node"][..], &placed[0]["community"]),
        ("fresh", &rows(&scratch.read("run/nodes.csv"))[like]["community"])
    );
}

#[test]
fn thirty_nodes_need_no_tuning_and_thirteen_can_be_split() {
    let scratch = Scratch::new();
    scratch
        .ok("simulate --nodes 30 --blocks 2 --edges 80 --mixing 0.1 --covariates 0 --out thirty");
    scratch.ok("fit --data thirty --out a");
    assert!(scratch.json("a/summary.json")["metrics"]["ari"].as_f64().unwrap() > 0.8);
    let cliques: String = (0..13)
        .flat_map(|i| (0..i).filter(move |j| j / 5 == i / 5).map(move |j| format!("{i},{j}\n")))
        .collect();
    scratch
        .write("cliques.csv", cliques)
        .ok("fit --edges cliques.csv --set links.holdout=0.2 --out b");
    assert_eq!(scratch.json("b/summary.json")["held_out"]["edges"], 5);
}

#[test]
fn two_faint_blocks_are_found() {
    let scratch = Scratch::new();
    scratch.ok(
        "simulate --nodes 3000 --blocks 2 --edges 11000 --mixing 0.15 --covariates 0 --out data",
    );
    scratch.ok("fit --data data --out run");
    let summary = scratch.json("run/summary.json");
    assert_eq!(summary["communities"]["count"], 2);
    assert!(summary["metrics"]["nmi"].as_f64().unwrap() > 0.6, "{summary}");
}

#[test]
fn a_few_nodes_with_the_wrong_category_are_no_community() {
    use calsm::{Covariates, Graph, Network, Sparse};
    use rand::{RngExt, SeedableRng, rngs::StdRng};
    for seed in 0..4 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let pairs = (0..200u32).flat_map(|i| (0..i).map(move |j| (i, j)));
        let edges =
            pairs.filter(|&(i, j)| rng.random_bool(if i % 5 == j % 5 { 0.18 } else { 0.01 }));
        let category = |i: u32| (i, (i + u32::from(i < 15)) % 5, 1.0);
        let covariates = Covariates::new(
            Sparse::from_entries(200, 5, (0..200).map(category).collect()).unwrap(),
        );
        let network = Network::new(Graph::new(200, edges.collect()).unwrap())
            .with_covariates(covariates)
            .unwrap();
        let fit = calsm::fit(&network, &calsm::Config::default(), &mut ()).unwrap();
        assert_eq!(fit.summary().communities.count, 5, "seed {seed}");
    }
}
