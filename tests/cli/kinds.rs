//! Directed, weighted, two-mode and layered networks, and groups that link across.

use crate::*;
use calsm::{
    Config, Design, Fit, Frame, Kind, Link, Network, Pair, SimulatedKind, Simulation, Ties,
};

const EVERY_KIND: &str = "--directed --weighted --two-mode --layers 2 --unobserved 0.2";
const EVERY_FLAG: &str = "--directed --weight-column weight --layer-column layer --side-column side --unobserved data/unobserved.csv";

/// Fits four planted blocks without a tenth of their edges, which are returned.
fn planted(change: fn(&mut SimulatedKind)) -> (Fit, Vec<(Pair, f32)>) {
    let mut simulation = Simulation::new(Design::Blocks);
    (
        simulation.nodes,
        simulation.edges,
        simulation.blocks,
        simulation.covariates,
        simulation.words,
    ) = (600, 7000, 4, 40, 3);
    change(&mut simulation.kind);
    let (whole, _) = simulation.run().unwrap();
    let part = |hidden: bool| {
        whole
            .ties()
            .edges()
            .enumerate()
            .filter(|(at, _)| (at % 10 == 0) == hidden)
            .map(|edge| edge.1)
            .collect::<Vec<_>>()
    };
    let seen = Network::from_ties(Ties::new(600, part(false), whole.ties().kind()).unwrap());
    let seen = seen
        .with_covariates(whole.covariates().clone())
        .unwrap()
        .with_labels(whole.labels().unwrap().clone())
        .unwrap();
    (calsm::fit(&seen, &Config::default(), &mut ()).unwrap(), part(true))
}

/// The blocks and their words are found, and the likeliest missing links are real as often as is stated.
fn check(fit: &Fit, hidden: &[(Pair, f32)]) {
    let summary = fit.summary();
    assert!(
        summary.communities.count == 4 && summary.metrics.unwrap().nmi > 0.85,
        "{:?} {:?}",
        summary.communities.sizes,
        summary.metrics
    );
    let selected: Vec<&String> = fit
        .covariate_names()
        .iter()
        .zip(fit.importance())
        .filter(|(_, own)| own.selected)
        .map(|entry| entry.0)
        .collect();
    let is_planted =
        |name: &&String| name.split(' ').next().unwrap().parse::<usize>().unwrap() <= 20;
    assert!(selected.len() >= 10 && selected.iter().all(is_planted), "{selected:?}");

    let hidden = Ties::new(600, hidden.to_vec(), Kind::clone(&fit.ties().kind())).unwrap();
    let unobserved = fit.ties().kind().unobserved;
    let mut links = fit.missing_links(&(0..600).collect::<Vec<_>>(), 30).unwrap();
    assert!(links.iter().all(|link| !fit.ties().has_edge(link.pair())));
    links.retain(|link| {
        !unobserved.contains(&(link.source, link.target))
            && (fit.ties().is_directed() || !unobserved.contains(&(link.target, link.source)))
    });
    let stated: f64 = links.iter().map(|link| link.missing_probability).sum();
    let found = links.iter().filter(|link| hidden.has_edge(link.pair())).count() as f64;
    assert!(
        found > 100.0 && (0.7..1.4).contains(&(stated / found)),
        "{stated} stated, {found} found"
    );
}

fn answers(fit: &Fit, edges: &[(Pair, f32)]) -> Vec<Link> {
    fit.predict_pairs(&edges.iter().map(|edge| edge.0).collect::<Vec<_>>()).unwrap()
}

#[test]
fn directions_are_learnt() {
    let (fit, hidden) = planted(|kind| kind.directed = true);
    check(&fit, &hidden);
    let reversed: Vec<_> = hidden
        .iter()
        .map(|&(pair, weight)| (Pair { source: pair.target, target: pair.source, ..pair }, weight))
        .collect();
    let right = answers(&fit, &hidden)
        .iter()
        .zip(answers(&fit, &reversed))
        .filter(|(own, other)| own.probability > other.probability)
        .count();
    assert!(
        right as f64 > 0.62 * hidden.len() as f64 && !fit.summary().across,
        "{right} of {}",
        hidden.len()
    );
}

#[test]
fn weights_are_predicted_with_true_intervals() {
    let (fit, hidden) = planted(|kind| kind.weighted = true);
    check(&fit, &hidden);
    let found: Vec<_> = answers(&fit, &hidden)
        .iter()
        .zip(&hidden)
        .map(|(link, edge)| (link.weight.unwrap(), f64::from(edge.1)))
        .collect();
    let mean = |term: &dyn Fn(calsm::Weight, f64) -> f64| {
        found.iter().map(|&(weight, truth)| term(weight, truth)).sum::<f64>() / found.len() as f64
    };
    let covered = mean(&|weight, truth| (weight.lower..weight.upper).contains(&truth).into());
    let (ratio, error) = (
        mean(&|weight, truth| truth / weight.expected),
        mean(&|weight, truth| (truth / weight.expected).ln().powi(2)).sqrt(),
    );
    // The planted noise is 0.5, and the log weights' own spread is 1.15.
    assert!(
        (0.85..0.95).contains(&covered) && (0.9..1.1).contains(&ratio) && error < 0.7,
        "{covered} {ratio} {error}"
    );
}

#[test]
fn two_sides_share_their_communities_and_link_only_across() {
    let (fit, hidden) = planted(|kind| kind.two_mode = true);
    check(&fit, &hidden);
    let sides = fit.ties().sides().unwrap();
    assert!(
        fit.missing_links(&[0, 1, 2], 1000)
            .unwrap()
            .iter()
            .all(|link| sides.of(link.source as usize) != sides.of(link.target as usize))
    );
}

#[test]
fn layers_and_unobserved_pairs_keep_the_probabilities_true() {
    for change in [
        |kind: &mut SimulatedKind| kind.layers = 3,
        |kind: &mut SimulatedKind| kind.unobserved = 0.3,
    ] {
        let (fit, hidden) = planted(change);
        check(&fit, &hidden);
    }
}

#[test]
fn groups_that_link_across_are_found_unasked_and_the_summary_says_so() {
    let (fit, hidden) = planted(|kind| kind.across = true);
    check(&fit, &hidden);
    assert!(
        fit.summary().across && fit.summary().sentences().concat().contains("Unlike nodes link")
    );
}

#[test]
fn a_complete_graph_is_clustered_by_its_weights_whatever_their_unit() {
    let scratch = Scratch::new();
    for unit in [1e-6, 1e3] {
        let pairs = (0..45u32).flat_map(|i| (0..i).map(move |j| (i, j)));
        let weight = |i: u32, j: u32| {
            unit * f64::from(10 + (i * j + 7 * i) % 11 + 20 * u32::from(i / 15 == j / 15))
        };
        scratch.write(
            "e.csv",
            format!(
                "source,target,w\n{}",
                pairs.map(|(i, j)| format!("{i},{j},{}\n", weight(i, j))).collect::<String>()
            ),
        );
        scratch.ok("fit --edges e.csv --weight-column w --out run --force");
        assert_eq!(
            scratch.json("run/summary.json")["communities"]["sizes"],
            serde_json::json!([15, 15, 15])
        );
        let links = rows(
            &scratch
                .write("p.csv", "source,target\n1,2\n1,40\n")
                .ok("predict run --pairs p.csv")
                .out,
        );
        let expected = numbers(&links, "expected_weight");
        assert!(
            (expected[0] / unit / 35.0 - 1.0).abs() < 0.25
                && (expected[1] / unit / 15.0 - 1.0).abs() < 0.25,
            "{expected:?}"
        );
    }
}

#[test]
fn every_command_follows_every_kind_at_once() {
    let scratch = Scratch::new();
    scratch.ok(&format!("simulate --nodes 240 --edges 2500 --blocks 3 --covariates 30 --words 3 {EVERY_KIND} --out data"));
    let fit = format!("fit --data data {EVERY_FLAG} --set links.holdout=0.1 --out run");
    assert!(scratch.ok(&fit).out.contains("directed, weighted, two-mode"));
    assert!(scratch.json("run/summary.json")["held_out"]["auc"].as_f64().unwrap() > 0.7);
    scratch.ok(&format!("{fit} --resume"));
    scratch.refuses(&format!("{fit} --resume").replace("--directed", ""), &["directions"]);
    let (nodes, opened) =
        (rows(&scratch.read("run/nodes.csv")), Fit::open(scratch.path("run")).unwrap());
    assert!(
        ["side", "in_degree", "sender_effect:layer2", "receiver_weight_effect_sd:layer1"]
            .iter()
            .all(|&name| nodes[0].contains_key(name))
    );
    let header = |frame: Frame| {
        frame.columns.into_iter().map(|column| column.0).collect::<Vec<_>>().join(",") + "\n"
    };
    for (file, frame) in [
        ("nodes", opened.node_frame()),
        ("positions", opened.position_frame()),
        ("covariates", opened.covariate_frame()),
        ("columns", opened.column_frame()),
    ] {
        assert!(scratch.read(&format!("run/{file}.csv")).starts_with(&header(frame)), "{file}");
    }

    let top = scratch.ok("predict run --top 2").out;
    assert!(
        top.starts_with(&header(Frame::of_links(&[], &[opened.ties()])))
            && top.contains("layer,expected_weight")
    );
    let again = rows(&scratch.write("top.csv", &top).ok("predict run --pairs top.csv").out);
    for column in ["probability", "expected_weight"] {
        assert!(
            numbers(&again, column)
                .iter()
                .zip(numbers(&rows(&top), column))
                .all(|(a, b)| (a / b - 1.0).abs() < 1e-4)
        );
    }
    let report = scratch.read("run/report.html");
    scratch.ok("report run");
    assert!(
        report.contains("How alike the layers are") && report == scratch.read("run/report.html")
    );

    scratch.ok("export run --graphml out.graphml");
    let mut data = Config::default().data;
    (data.edges, data.directed) = (Some(scratch.path("out.graphml")), true);
    [data.weight_column, data.layer_column, data.side_column] =
        ["weight", "layer", "side"].map(|name| Some(name.into()));
    assert!(calsm::read(&data).unwrap().0.ties().edges().eq(opened.ties().edges()));

    // A new node with the edges of the busiest old one goes where that one is.
    let busiest = nodes
        .iter()
        .filter(|node| node["side"] == "first")
        .max_by_key(|node| node["degree"].parse::<u32>().unwrap())
        .unwrap();
    let edges = scratch.read("data/edges.csv");
    let own = edges.lines().filter_map(|line| line.strip_prefix(&format!("{},", busiest["node"])));
    scratch.write(
        "new_edges.csv",
        format!(
            "source,target,layer,weight\n{}",
            own.map(|rest| format!("new1,{rest}\n")).collect::<String>()
        ),
    );
    scratch.write("new.mtx", "%%MatrixMarket matrix coordinate pattern general\n1 30 1\n1 30\n");
    assert_eq!(
        rows(&scratch.ok("embed run --features new.mtx --edges new_edges.csv").out)[0]["community"],
        busiest["community"]
    );
    assert!(
        scratch
            .ok("embed run --features new.mtx --edges new_edges.csv --top 3")
            .out
            .contains("expected_weight")
    );
    scratch.refuses("embed run --features new.mtx", &["side"]);

    let same_side = nodes
        .iter()
        .filter(|node| node["side"] == "first")
        .map(|node| node["node"].as_str())
        .take(2)
        .collect::<Vec<_>>()
        .join(",");
    scratch
        .write("p.csv", format!("source,target,layer\n{same_side},layer1\n"))
        .refuses("predict run --pairs p.csv", &["p.csv, line 2", "one side"]);
    scratch
        .write("p.csv", edges.replacen("layer1", "lair", 1))
        .refuses("predict run --pairs p.csv", &["p.csv, line 2", "\"lair\"", "layer2"]);
    scratch.refuses("fit --data data --directed --method cavi --out other", &["CAVI", "directed"]);
}

#[test]
fn bad_ties_are_refused_by_their_line_and_what_is_dropped_names_its_flag() {
    let scratch = Scratch::new();
    scratch.write("n.csv", "node,mode\na,x\nb,y\nc,x\n");
    for (last, flags, word) in [
        ("c,b,heavy,k", "--weight-column weight", "not a number"),
        ("c,b,-2,k", "--weight-column weight", "positive"),
        ("c,b,,k", "--weight-column weight", "no weight"),
        ("c,b,1,", "--layer-column kind", "no layer"),
        ("a,c,1,k", "--nodes n.csv --side-column mode", "within the side"),
    ] {
        scratch
            .write("e.csv", format!("source,target,weight,kind\na,b,2,k\n{last}\n"))
            .refuses(&format!("inspect --edges e.csv {flags}"), &["e.csv, line 3", word]);
    }
    scratch.write("n.csv", "node,mode\na,x\nb,y\nc,z\n").refuses(
        "inspect --edges e.csv --nodes n.csv --side-column mode",
        &["n.csv, line 4", "third side"],
    );
    let said = scratch
        .write("e.csv", "source,target,weight,kind\na,b,2,k\nb,a,1,l\n")
        .ok("inspect --edges e.csv")
        .out;
    assert!(
        ["--directed", "--weight-column", "--layer-column"].iter().all(|flag| said.contains(flag)),
        "{said}"
    );
    scratch.write("e.csv", "source,target,kind\na,b,Work\nb,c,work\n");
    assert_eq!(
        scratch.inspect("--edges e.csv --layer-column kind")["kind"]["layers"],
        serde_json::json!([["Work", 2]])
    );
    scratch.write("m.csv", ",x,y,z,\na,1,0,1,\nb,0,1,0,\nc,0,0,1,\nd,1,0,0,\n");
    assert_eq!(counts(&scratch.inspect("--edges m.csv"))[..2], [7, 5]);
    scratch.write("m.csv", ",a,b,c\na,NA,1,NA\nb,1,NA,1\nc,NA,1,NA\n");
    assert_eq!(scratch.inspect("--edges m.csv")["kind"]["unobserved"], 1);
}

#[test]
fn repeated_weights_add_up_but_a_mirrored_one_counts_once() {
    let scratch = Scratch::new();
    for (text, want) in [
        ("source,target,weight\na,b,2\nb,a,2\nb,c,5\nc,b,5\n", [2.0, 5.0]),
        ("source,target,weight\na,b,2\nb,a,1\nb,c,5\nb,c,5\n", [3.0, 10.0]),
        (",a,b,c\na,0,2,0\nb,2,0,5\nc,0,5,0\n", [2.0, 5.0]),
    ] {
        let mut data = Config::default().data;
        (data.edges, data.weight_column) =
            (Some(scratch.write("e.csv", text).path("e.csv")), Some("weight".into()));
        assert!(calsm::read(&data).unwrap().0.ties().edges().map(|edge| edge.1).eq(want), "{text}");
    }
}

#[test]
fn the_version_2_run_opens_whole() {
    let (scratch, fixture) = (Scratch::new(), format!("{PROJECT}/tests/fixtures/run-v2"));
    scratch.write(
        "run/model.safetensors",
        std::fs::read(format!("{fixture}/model.safetensors")).unwrap(),
    );
    let want = rows(&scratch.read(&format!("{fixture}/expected_links.csv")));
    let got = rows(
        &scratch.ok("predict run --pairs $PROJECT/tests/fixtures/run-v2/expected_links.csv").out,
    );
    for column in
        ["probability", "lower", "upper", "missing_probability", "expected_weight", "weight_upper"]
    {
        assert!(
            got.len() == want.len()
                && numbers(&got, column).iter().zip(numbers(&want, column)).all(|(got, want)| (got
                    / want
                    - 1.0)
                    .abs()
                    < 1e-4),
            "{column}"
        );
    }
    let fit = Fit::open(&fixture).unwrap();
    calsm::Run::new(scratch.path("copy"), calsm::Existing::Refuse)
        .unwrap()
        .save(&fit, Default::default())
        .unwrap();
    let communities =
        |folder: &str| numbers(&rows(&scratch.read(&format!("{folder}/nodes.csv"))), "community");
    assert!(
        communities("copy") == communities(&fixture)
            && Config::load(format!("{fixture}/config.toml")).is_ok()
    );
    scratch.ok("communities run --count 3");
}
