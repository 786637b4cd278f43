//! Ordinary files that are easy to misread, each with its right reading. Most are in `tests/fixtures/cases`.

use crate::*;

fn warnings(seen: &Value) -> String {
    seen["warnings"]
        .as_array()
        .unwrap()
        .iter()
        .map(|warning| warning.as_str().unwrap())
        .collect::<Vec<_>>()
        .join("\n")
}

fn kinds(seen: &Value) -> Vec<String> {
    let kind =
        |column: &Value| format!("{} {}", column["type"].as_str().unwrap(), column["covariates"]);
    seen["columns"].as_array().unwrap().iter().map(kind).collect()
}

fn ids(path: &str) -> Vec<String> {
    let mut data = calsm::Config::default().data;
    data.edges = Some(path.replace("$CASES", CASES).into());
    calsm::read(&data).unwrap().0.ids().to_vec()
}

#[test]
fn each_file_gives_its_graph_and_says_what_was_assumed() {
    let scratch = Scratch::new();
    for (file, size, said) in [
        ("adjacency-list/net.adjlist", [7, 9], "neighbours"),
        ("adjacency-list/nominations.csv", [7, 9], "neighbours"),
        ("float-ids-one-column/edges.csv", [7, 9], "number format"),
        ("incidence-matrix/clubs.csv", [10, 12], "two-mode"),
        ("incidence-matrix/edge_index.txt", [7, 9], "two long rows"),
        ("konect-bipartite/out.clubs", [7, 8], "two-mode"),
        ("matrix-with-na/m.csv", [4, 4], ""),
        ("na-as-node/edges.csv", [7, 9], "dropped: 4"),
        ("npz-dotted-keys/net.npz", [7, 9], ""),
        ("other-formats/edges.parquet", [7, 9], ""),
        ("other-formats/edges.xlsx", [7, 9], ""),
        ("other-formats/net.dl", [7, 9], ""),
        ("other-formats/net.gexf", [7, 9], ""),
        ("other-formats/net.json", [7, 9], ""),
        ("pajek-partition-first/web.paj", [4, 3], ""),
        ("pajek-relations/two.paj", [4, 4], "2 relations were merged: \"likes\", \"dislikes\""),
        ("pajek-repeated-names/names.net", [6, 5], "names repeat"),
        ("pajek-two-mode/two.net", [5, 4], "two-mode"),
        ("pandas-0-1-header/edges.csv", [7, 9], ""),
        ("r-write-table/edges.txt", [7, 9], ""),
        ("sif-middle-column/net.sif", [7, 9], "relations"),
        ("string-hash-header/string.tsv", [7, 9], ""),
        ("time-first-column/contacts.dat", [7, 9], "columns 2 and 3"),
        ("zero-means-no-tie/dyads.csv", [7, 9], "0 or false"),
        ("zero-means-no-tie/signed.csv", [7, 9], "negative ties"),
    ] {
        let seen = scratch.inspect(&format!("--edges $CASES/{file}"));
        assert!(counts(&seen)[..2] == size && warnings(&seen).contains(said), "{file}: {seen}");
        assert!(!warnings(&seen).contains("read as data"), "{file}");
    }
}

/// Seven nodes and nine edges, as `line(row, source, target)` writes each.
fn nine(line: impl Fn(usize, usize, usize) -> String) -> String {
    let edges = [(1, 2), (1, 3), (2, 3), (3, 4), (4, 5), (4, 6), (5, 6), (2, 7), (1, 7)];
    edges.iter().enumerate().map(|(row, &(i, j))| line(row, i, j) + "\n").collect()
}

#[test]
fn other_files_of_the_same_kinds_give_the_same_graph() {
    let scratch = Scratch::new();
    let plain = nine(|_, i, j| format!("{i} {j}"));
    let dyads = |value: &dyn Fn(bool) -> &'static str| -> String {
        let pairs = (1..=7).flat_map(|i| (i + 1..=7).map(move |j| (i, j)));
        pairs
            .map(|(i, j)| format!("p{i},p{j},{}\n", value(plain.contains(&format!("{i} {j}")))))
            .collect()
    };
    for text in [
        format!("7 9\n{plain}"),
        format!("9\n{plain}"),
        format!("7 7 9\n{plain}"),
        format!("from,to,weight\n{}Total,,9\n", nine(|_, i, j| format!("n{i},n{j},1"))),
        format!("0,1\n{}", nine(|_, i, j| format!("10{i},10{j}"))),
        format!("a,b,friends\n{}", dyads(&|tied| if tied { "TRUE" } else { "FALSE" })),
        format!("a,b,emails\n{}", dyads(&|tied| if tied { "12" } else { "0" })),
        format!("ego,alter\n{}3,\n", nine(|_, i, j| format!("{i},{j}.0"))),
        format!("head,relation,tail\n{}", nine(|row, i, j| format!("e{i},r{},e{j}", row % 2))),
        nine(|row, i, j| format!("e{i}\tr{}\te{j}", row % 2)),
        nine(|_, i, j| format!("study,x{i},x{j}")),
        nine(|row, i, j| format!("2024-01-0{},a{i},a{j},call", row + 1)),
        nine(|_, i, j| format!("Zoe\u{308} {i},Zo\u{eb}\u{a0}{j}")),
        "name,friends\na,b;c;g\nb,c;g\nc,d\nd,e;f\ne,f\nf,\ng,\n".into(),
        "Survey of 2024\nid,friend1,friend2,friend3\n1,2,3,7\n2,3,7,\n3,4,,\n4,5,6,\n5,6,,\n6,,,\n7,1,2,\nTotal,21,24,7\n".into(),
        "1: 2 3 7\n2: 3 7\n3: 4\n4: 5 6\n5: 6\n6:\n7:\n".into(),
        "DL N=7\nFORMAT = NODELIST1\nLABELS EMBEDDED\nDATA:\na b c g\nb c g\nc d\nd e f\ne f\n".into(),
        "dl n = 7 format = lowerhalf diagonal = absent\nlabels:\na,b,c,d\ne,f,g\ndata:\n1\n1 1\n0 0 1\n0 0 0 1\n0 0 0 1 1\n1 1 0 0 0 0\n".into(),
        format!(
            "{{\"nodes\": [{}{{\"name\": \"g\"}}], \"links\": [{}{{\"source\": 0, \"target\": 1}}]}}",
            "abcdef".chars().map(|name| format!("{{\"name\": \"{name}\"}},")).collect::<String>(),
            nine(|_, i, j| format!("{{\"source\": {}, \"target\": {}}},", i - 1, j - 1))
        ),
    ] {
        assert_eq!(counts(&scratch.write("edges", &text).inspect("--edges edges"))[..2], [7, 9], "{text}");
    }
    scratch.write(
        "edges",
        format!("a,b,likes,asks\n{}", dyads(&|tied| if tied { "1,0" } else { "0,1" })),
    );
    scratch.refuses("inspect --edges edges", &["likes", "asks", "--tie-column"]);
    assert_eq!(
        ["likes", "asks", "none"]
            .map(|name| counts(&scratch.inspect(&format!("--edges edges --tie-column {name}")))[1]),
        [9, 12, 21]
    );
}

#[test]
fn a_format_that_is_not_read_is_refused_by_its_name() {
    let scratch = Scratch::new();
    for (content, name) in [
        (&b"MATLAB 5.0 MAT-file\0"[..], "MATLAB"),
        (b"BZh91AY&SY\0", "bzip2"),
        (b"X\n\0\0\0\x03", ".rds"),
        (b"\x80\x04\x95", "pickle"),
        (b"digraph G {\na -> b;\n}", "DOT"),
        (b"<?xml version='1.0'?><graph/>", "XGMML"),
    ] {
        scratch.write("file", content).refuses("inspect --edges file", &[name, "does not read"]);
    }
}

#[test]
fn names_come_from_labels_entities_and_row_numbers() {
    assert_eq!(ids("$CASES/entities/latin.gml"), ["José", "Müller & Co", "AT&T é"]);
    assert_eq!(ids("$CASES/graphml-names/yed.graphml"), ["Ann", "Bob", "Cy", "Di"]);
    assert_eq!(ids("$CASES/graphml-names/indented.graphml"), ["Ann", "Bob", "Cy"]);
    let seen = Scratch::new().inspect("--data $CASES/tidygraph-row-numbers");
    assert!(counts(&seen) == [7, 9, 2, 0] && warnings(&seen).contains("row numbers"));
}

#[test]
fn each_column_gets_its_type() {
    let scratch = Scratch::new();
    let of = |flags: &str| scratch.inspect(&flags.replace('@', "$CASES/"));
    assert_eq!(
        kinds(&of("--data @column-guesses")),
        ["id 0", "id-like 0", "category 3", "category 2"]
    );
    assert_eq!(kinds(&of("--data @column-guesses --not-missing None"))[3], "category 3");
    assert_eq!(
        kinds(&of("--data @dates-and-units")),
        ["id 0", "date 1", "date 1", "date 1", "number 1"]
    );
    let lists = kinds(&of("--data @multi-valued-cells"));
    assert!(lists[1..3] == ["list 5", "list 8"] && lists[3].starts_with("text"), "{lists:?}");
    assert_eq!(
        kinds(&of("--data @netzschleuder-header --label-column faction")),
        ["id 0", "id-like 0", "label 0"]
    );
    for (flags, covariates) in [
        ("--edges @features-with-ids/e.edges --features @features-with-ids/n.feat", 3),
        ("--edges @features-with-ids/edges.csv --features @features-with-ids/triples.csv", 5),
        ("--data @npz-dotted-keys/net.npz", 3),
        ("--data @pajek-partition-first/web.paj", 2),
        ("--data @pajek-relations/two.paj", 0),
        ("--data @pajek-repeated-names/names.net", 0),
    ] {
        assert_eq!(counts(&of(flags))[2], covariates, "{flags}");
    }
}

#[test]
fn dates_and_units_give_the_same_covariates_however_they_are_written() {
    let scratch = Scratch::new();
    let values = |rows: [&str; 3]| {
        scratch.write("e.csv", "a,b\nb,c\n").write(
            "n.csv",
            format!("id;born;height\na;{}\nb;{}\nc;{}\n", rows[0], rows[1], rows[2]),
        );
        let mut data = calsm::Config::default().data;
        (data.edges, data.nodes) = (Some(scratch.path("e.csv")), Some(scratch.path("n.csv")));
        let network = calsm::read(&data).unwrap().0;
        (0..3)
            .flat_map(|i| network.covariates().values.row(i))
            .map(|(_, x)| format!("{x:.3}"))
            .collect::<Vec<_>>()
    };
    let clean = values(["1990-03-02;160", "1991-04-13;175", "1990-11-05;182"]);
    assert_eq!(values(["02.03.1990;160 cm", "13.04.1991;1,75 m", "05.11.1990;182cm"]), clean);
    assert_eq!(values(["3/2/90;160 CM", "4/13/91;175 CM", "11/5/90;182 CM"]), clean);
    assert_eq!(values(["2 March 1990;160", "Apr 13, 1991;175", "05-Nov-90;182"]), clean);
}

#[test]
fn new_nodes_keep_their_ids_and_an_unknown_one_is_unsure() {
    let scratch = Scratch::new();
    scratch
        .ok("fit --data $CASES/embed-drops-ids --edges $CASES/embed-drops-ids/edges.csv --out a");
    let placed = rows(
        &scratch
            .ok("embed a --features $CASES/embed-drops-ids/new.csv --edges $CASES/embed-drops-ids/new_edges.csv")
            .out,
    );
    assert_eq!([&placed[0]["node"], &placed[1]["node"]], ["901", "902"]);

    scratch.ok("fit --data $CASES/confidence-is-one --out b");
    let said = scratch.ok("embed b --features $CASES/confidence-is-one/new.csv");
    let confidence = numbers(&rows(&said.out), "confidence");
    assert!(
        (confidence[0] - 1.0 / 3.0).abs() < 0.03
            && confidence[1] < 0.6
            && said.err.contains("\"gren\""),
        "{confidence:?}"
    );
}

#[test]
fn a_related_covariate_is_kept_on_every_seed_and_noise_is_never_said_to_matter() {
    let scratch = Scratch::new();
    for seed in 0..5 {
        let said = scratch
            .ok(&format!("fit --data $CASES/homophily-dropped --seed {seed} --out run --force"))
            .out;
        assert!(
            said.contains("are related to the network")
                && said.contains("matter most: grade (1 of 3"),
            "{said}"
        );
    }
    let placed = rows(
        &scratch
            .write("new.csv", "id,grade,sex\nx,9,f\ny,12,f\n")
            .ok("embed run --features new.csv")
            .out,
    );
    assert!(placed[0]["community"] != placed[1]["community"] && placed[0]["x1"] != placed[1]["x1"]);

    assert!(
        scratch
            .ok("fit --data $CASES/noise-matters-most --out noise")
            .out
            .contains("matter most: team (3 of 4")
    );
    let wholes = rows(&scratch.read("noise/columns.csv"));
    assert_eq!(
        [&wholes[0]["name"], &wholes[0]["selected"], &wholes[1]["selected"]],
        ["team", "true", "false"]
    );
}

#[test]
fn a_random_graph_has_one_community_and_more_are_called_arbitrary() {
    let scratch = Scratch::new();
    assert!(
        scratch
            .ok("fit --edges $CASES/random-graph-clear/edges.txt --out run")
            .out
            .contains("no community structure")
    );
    assert_eq!(scratch.json("run/summary.json")["communities"]["count"], 1);
    let said = scratch.ok("communities run --count 2");
    assert!(
        said.err.contains("arbitrary")
            && numbers(&rows(&said.out), "confidence").iter().all(|&x| x == 0.5)
    );
}

#[cfg(target_os = "linux")]
#[test]
fn a_fit_past_the_limit_on_address_space_is_refused_and_not_killed() {
    let scratch = Scratch::new();
    scratch.ok("simulate --nodes 300000 --edges 600000 --covariates 50 --words 2 --out big");
    let line = format!(
        "ulimit -v 600000; exec {} fit --data big --out run --device cpu",
        env!("CARGO_BIN_EXE_calsm")
    );
    let output = Command::new("sh")
        .args(["-c", &line])
        .env("RAYON_NUM_THREADS", "1")
        .current_dir(scratch.path(""))
        .output()
        .unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.code() == Some(2)
            && said.contains("needs about")
            && said.contains("ulimit -v"),
        "{said}"
    );
}

#[test]
fn ids_in_full_width_letters_are_those_in_ascii_but_a_superscript_is_its_own() {
    let scratch = Scratch::new();
    scratch.write("e.csv", "source,target\nA1,B2\nＡ１,12\n１２,B2\nB²,A1\n");
    let seen = scratch.inspect("--edges e.csv");
    assert_eq!(counts(&seen)[..2], [4, 4]);
    assert!(seen["warnings"].to_string().contains("were merged: 2"));
}

#[test]
fn an_id_with_a_final_full_stop_is_its_own_node_with_a_warning() {
    let scratch = Scratch::new();
    scratch.write("e.csv", "source,target\nann,bob\nbob,cy\ncy,ann.\n");
    let seen = scratch.inspect("--edges e.csv");
    assert!(counts(&seen)[0] == 4 && seen["warnings"].to_string().contains("full stop"), "{seen}");
}

#[test]
fn workbooks_parquet_and_dialects_give_their_graphs() {
    let scratch = Scratch::new();
    for (file, flags, size, said) in [
        ("column-number-as-header/edges.txt", "", [20, 57], ""),
        ("column-number-as-header/edges.txt", "--source-column 1 --target-column 2", [20, 57], ""),
        ("frame-ends-first-two/saved.csv", "", [20, 57], ""),
        ("frame-ends-first-two/contacts.csv", "", [20, 57], ""),
        ("frame-tie-column/signed.csv", "", [20, 57], "negative ties"),
        ("frame-two-mode-shared-ids/ratings.csv", "--two-mode", [20, 37], ""),
        ("gexf-edge-default/net.gexf", "--tie-column calls", [4, 2], ""),
        ("json-dialects/flat.json", "", [12, 31], ""),
        ("json-dialects/keyed.json", "", [13, 31], ""),
        ("json-dialects/nan.json", "", [12, 31], ""),
        ("konect-rules/out.asym", "", [12, 31], "--directed"),
        ("konect-rules/out.dynamic", "", [12, 28], ""),
        ("konect-rules/out.mixed", "", [12, 31], ""),
        ("node-layer-node-layer/net.edges", "", [20, 57], ""),
        ("parquet-pandas-index/counts.parquet", "", [12, 31], ""),
        ("parquet-types/lz4.parquet", "", [12, 31], ""),
        ("parquet-types/uuid.parquet", "", [12, 31], ""),
        ("parquet-types/decimal.parquet", "--nodes $CASES/parquet-types/nodes.csv", [12, 31], ""),
        (
            "signed-weights-refused/trust.csv",
            "--tie-column rating --weight-column rating",
            [20, 57],
            "negative ties",
        ),
        ("two-header-rows/book.xlsx", "", [20, 57], ""),
        ("two-mode-unflagged/ratings.csv", "--two-mode", [40, 92], ""),
        ("workbook-cells/merged.xlsx", "", [12, 31], ""),
        ("workbook-sheet-choice/chart.xlsx", "", [12, 31], ""),
        ("workbook-sheet-choice/cities.xlsx", "", [12, 31], ""),
        ("workbook-sheet-choice/hidden.xlsx", "", [12, 31], ""),
    ] {
        let seen = scratch.inspect(&format!("--edges $CASES/{file} {flags}"));
        assert!(counts(&seen)[..2] == size && warnings(&seen).contains(said), "{file}: {seen}");
    }
    let unflagged = scratch.inspect("--edges $CASES/two-mode-unflagged/ratings.csv");
    assert!(warnings(&unflagged).contains("--two-mode"));
    scratch.refuses("inspect --edges $CASES/multinet-sections/office.mpx", &["multinet"]);
    scratch.refuses("inspect --edges $CASES/workbook-cells/formulas.xlsx", &["calculated"]);
    assert_eq!(counts(&scratch.inspect("--edges $CASES/dl-labels/square.dl"))[0], 6);
    assert_eq!(counts(&scratch.inspect("--edges $CASES/dl-labels/case.dl")), [6, 4, 0, 2]);
}

#[test]
fn the_columns_of_nodes_are_those_that_their_writer_meant() {
    let scratch = Scratch::new();
    let names = |flags: &str| -> Vec<String> {
        let columns = scratch.inspect(flags)["columns"].as_array().unwrap().clone();
        let used = columns.iter().filter(|column| column["covariates"] != 0);
        used.map(|column| column["name"].as_str().unwrap().to_owned()).collect()
    };
    assert!(names("--edges $CASES/json-dialects/cytoscape.json").is_empty());
    assert_eq!(names("--edges $CASES/json-dialects/dropped.json").len(), 3);
    assert_eq!(names("--edges $CASES/json-dialects/keyed.json"), ["team"]);
    let folder = "$CASES/parquet-pandas-index";
    let indexed = names(&format!("--edges {folder}/edges.csv --nodes {folder}/nodes.parquet"));
    assert!(indexed.contains(&"rank".into()), "{indexed:?}");
}

#[test]
fn a_mutual_edge_of_gexf_runs_both_ways() {
    let flags = "--edges $CASES/undirected-objects-as-directed/mutual.gexf --directed";
    let scratch = Scratch::new();
    scratch.ok(&format!("fit {flags} --out run"));
    assert_eq!(
        numbers(&rows(&scratch.read("run/nodes.csv")), "out_degree").iter().sum::<f64>(),
        8.0
    );
}

#[test]
fn a_column_of_signs_with_one_bad_cell_is_refused_by_its_line() {
    let scratch = Scratch::new();
    let sign = |row: usize| ["1", "-1", "1", "l"][if row == 5 { 3 } else { row % 3 }];
    scratch.write(
        "signed.csv",
        "source,target,sign\n".to_owned() + &nine(|row, i, j| format!("{i},{j},{}", sign(row))),
    );
    scratch.refuses("inspect --edges signed.csv", &["line 7", "--tie-column none"]);
    assert_eq!(counts(&scratch.inspect("--edges signed.csv --tie-column none"))[..2], [7, 9]);
}

#[test]
fn ends_are_found_in_one_cell_among_layers_and_under_merged_cells() {
    let scratch = Scratch::new();
    for (flags, size, said) in [
        ("ends-in-one-cell/edges.csv", [4, 4], "both ends"),
        ("layers-as-node-numbers/net.edges", [24, 72], "columns 1 and 3"),
        ("ods-merged-cells/edges.ods", [24, 76], ""),
        ("incidence-without-zeros/matrix.csv --two-mode --sign-column vote", [26, 160], ""),
        ("central-european-encoding/polish.csv", [12, 28], "Windows-1250"),
        ("central-european-encoding/turkish.csv", [12, 22], "Windows-1254"),
    ] {
        let seen = scratch.inspect(&format!("--edges $CASES/{flags}"));
        assert!(counts(&seen)[..2] == size && warnings(&seen).contains(said), "{flags}: {seen}");
    }
}

#[test]
fn an_edge_that_is_also_unobserved_is_hidden() {
    let case = "$CASES/unobserved-edge-kept";
    let seen =
        Scratch::new().inspect(&format!("--edges {case}/edges.csv --unobserved {case}/test.csv"));
    assert!(seen["edges"] == 31 - 9 && seen["kind"]["unobserved"] == 24, "{seen}");
    assert!(warnings(&seen).contains("hidden from the fit: 9"));
}

#[test]
fn a_categorical_of_digits_in_parquet_is_a_category() {
    let case = "$CASES/parquet-categories";
    let seen =
        Scratch::new().inspect(&format!("--edges {case}/edges.csv --nodes {case}/people.parquet"));
    assert_eq!(kinds(&seen), ["id 0", "category 3"]);
}
