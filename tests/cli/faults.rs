//! The faults that users report of similar tools.

use crate::*;

const EDGES: &str = "source,target\na,b\nb,c\nc,a\nd,e\n";

#[test]
fn isolated_nodes_and_small_components_are_kept_with_a_warning() {
    let scratch = Scratch::new();
    let said = scratch
        .write("e.csv", EDGES)
        .write("n.csv", "node,age\na,1\nb,2\nc,4\nd,8\ne,9\nalone,7\n")
        .ok("fit --edges e.csv --nodes n.csv --out run");
    assert!(
        said.err.contains("isolated nodes: 1") && said.err.contains("3 components, all kept"),
        "{}",
        said.err
    );
    let positions = rows(&scratch.read("run/positions.csv"));
    assert!(positions.len() == 6 && numbers(&positions, "x1").iter().all(|x| x.is_finite()));
    assert!(scratch.read("run/report.html").contains("isolated nodes: 1"));
}

#[test]
fn a_node_that_the_table_lacks_is_kept_with_a_warning_or_refused_on_request() {
    let scratch = Scratch::new();
    let seen = scratch
        .write("e.csv", EDGES)
        .write("n.csv", "node,age\nd,1\nC,2\nb,4\na,8\ne,3\n")
        .inspect("--edges e.csv --nodes n.csv");
    assert_eq!(counts(&seen), [6, 4, 1, 1]);
    assert!(
        seen["warnings"][0]
            .as_str()
            .unwrap()
            .contains("first \"c\" on line 3 (ids must match exactly, and the table has \"C\")")
    );
    scratch.ok("fit --edges e.csv --nodes n.csv --out run");
    scratch.refuses(
        "inspect --edges e.csv --nodes n.csv --set data.allow_unlisted_nodes=false",
        &["e.csv, line 3", "\"c\""],
    );
}

#[test]
fn a_malformed_line_is_an_error_with_its_number() {
    let scratch = Scratch::new();
    for bad in ["lonely", "x,", "x,y,z", "\"open,y", "\"a\"b,c", "source,target"] {
        scratch
            .write("e.csv", format!("source,target\na,b\n{bad}\nb,c\nc,d\n"))
            .refuses("inspect --edges e.csv", &["e.csv, line 3"]);
    }
    scratch.write("e.txt", "1 2\n2 3\n3\n3 4\n").refuses("inspect --edges e.txt", &["line 3"]);
    scratch.write("e.csv", EDGES);
    for (table, line) in [
        ("node,age\na,1\nb\nc,3\n", "line 3"),
        ("node,age\na,1\nb,2\na,3\n", "line 4"),
        ("node,age\na,1\nb,2\nc,3\nd,4\ne,5o\n", "line 6"),
    ] {
        scratch
            .write("n.csv", table)
            .refuses("inspect --edges e.csv --nodes n.csv", &["n.csv", line]);
    }
}

#[test]
fn nan_and_infinity_never_reach_the_optimiser() {
    let scratch = Scratch::new();
    scratch.write("e.csv", "0,1\n1,2\n");
    for value in ["nan", "inf", "1e99"] {
        scratch
            .write(
                "f.mtx",
                format!(
                    "%%MatrixMarket matrix coordinate real general\n3 1 2\n1 1 1\n2 1 {value}\n"
                ),
            )
            .refuses("fit --edges e.csv --features f.mtx", &["f.mtx, line 4"]);
    }
    scratch
        .write("f.csv", "1,2\n3,nan\n5,6\n")
        .refuses("fit --edges e.csv --features f.csv", &["line 2"]);
    scratch
        .write("n.csv", "node,x\n0,1\n1,-Inf\n2,3\n")
        .refuses("fit --edges e.csv --nodes n.csv", &["line 3", "-Inf"]);
    assert_eq!(
        scratch.write("n.csv", "node,x\n0,1\n1,NaN\n2,3\n").inspect("--edges e.csv --nodes n.csv")
            ["columns"][1]["missing"],
        1
    );
}

#[test]
fn every_change_to_the_edges_is_counted() {
    let scratch = Scratch::new();
    scratch.write(
        "e.csv",
        "Source,Target,Type,Weight\na,b,Directed,1\na,b,Directed,2\nb,a,Directed,1\nc,c,Directed,1\nb,c,Directed,0.5\n",
    );
    let said = scratch.ok("fit --edges e.csv --out run").err;
    for words in [
        "3 nodes, 2 edges",
        "self-loops dropped: 1",
        "repeated edges merged: 1",
        "is not used: 1",
        "its weight: 2",
        "are directed",
    ] {
        assert!(said.contains(words), "{words}: {said}");
    }
}

#[test]
fn degenerate_networks_end_in_a_result_or_a_clear_error() {
    let scratch = Scratch::new();
    for empty in ["", "source,target\n", "a,a\n"] {
        scratch.write("empty.csv", empty).refuses("fit --edges empty.csv", &["no edge"]);
    }
    scratch.write("two.csv", "a,b\n").write(
        "complete.csv",
        (0..9).flat_map(|i| (0..i).map(move |j| format!("{i},{j}\n"))).collect::<String>(),
    );
    scratch.write("star.csv", (1..12).map(|j| format!("0,{j}\n")).collect::<String>());
    for (edges, kind) in ["two.csv", "complete.csv", "star.csv"].into_iter().flat_map(|edges| {
        [
            "",
            "--method cavi",
            "--set train.sampler=anchored --set train.draws=3 --set links.holdout=0.3",
        ]
        .map(|kind| (edges, kind))
    }) {
        scratch.ok(&format!("fit --edges {edges} {kind} --out run --force"));
        assert!(
            !scratch.read("run/nodes.csv").contains("NaN")
                && !scratch.ok("predict run --top 50").out.contains("NaN")
        );
        scratch.ok(&format!("compare --edges {edges} {kind} --seeds 1"));
    }
    scratch.refuses("fit --edges two.csv --communities 3", &["only 2 nodes"]);
    scratch.refuses("fit --edges two.csv --set model.dim=3", &["model.dim", "only 2 nodes"]);
    scratch.ok("fit --edges complete.csv --communities 9 --set model.dim=9 --out nine");
}

#[test]
fn feature_rows_must_match_the_nodes() {
    let scratch = Scratch::new();
    let matrix = |rows: usize| {
        format!("%%MatrixMarket matrix coordinate pattern general\n{rows} 2 1\n1 1\n")
    };
    scratch.write("e.csv", "1,2\n2,3\n").write("n.csv", "node\n1\n2\n3\n");
    assert_eq!(
        counts(&scratch.write("f.mtx", matrix(3)).inspect("--edges e.csv --features f.mtx")),
        [3, 2, 2, 0]
    );
    scratch.write("f.mtx", matrix(4)).refuses(
        "inspect --edges e.csv --nodes n.csv --features f.mtx",
        &["4 rows", "3 nodes", "off by one"],
    );
    scratch.refuses("inspect --edges e.csv --features f.mtx", &["from 0 or from 1", "--nodes"]);
    scratch
        .write("f.mtx", matrix(2))
        .refuses("inspect --edges e.csv --features f.mtx", &["2 rows", "1 to 3"]);
    scratch
        .write("n.csv", "node,x\n0,5\n1,3\n2,4\n")
        .refuses("inspect --edges e.csv --nodes n.csv", &["line 2", "off by one"]);
}

#[test]
fn a_header_that_claims_too_much_is_refused_before_any_allocation() {
    let scratch = Scratch::new();
    let deep = |open: &str, start: &str| start.to_owned() + &open.repeat(100_000);
    for (name, content, words) in [
        (
            "a.mtx",
            "%%MatrixMarket matrix coordinate pattern general\n9 9 4000000000\n1 2\n".to_owned(),
            "more than a file of this size",
        ),
        (
            "b.mtx",
            "%%MatrixMarket matrix coordinate pattern general\n2000000000 2000000000 1\n1 2\n"
                .to_owned(),
            "past the limit",
        ),
        (
            "c.mtx",
            "%%MatrixMarket matrix array real general\n1000000 1000000\n1\n".to_owned(),
            "more than a file of this size",
        ),
        ("d.net", "*Vertices 2000000000\n*Edges\n1 2\n".to_owned(), "past the limit"),
        ("e.gml", deep("a [ ", "graph [ "), "nested"),
        ("f.graphml", deep("<a>", "<graphml>"), "nested"),
    ] {
        scratch.write(name, content).refuses(&format!("inspect --edges {name}"), &[name, words]);
    }
    scratch
        .write("e.csv", "0,1\n")
        .write("f.json", "{\"0\": [4000000000]}")
        .refuses("inspect --edges e.csv --features f.json", &["past the limit"]);
    scratch.refuses("simulate --nodes 2000000000 --edges 2000000000000 --out huge", &["of memory"]);
}
