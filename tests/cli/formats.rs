//! The same small network in every format, and as programs really save it.

use crate::*;
use calsm::{Config, Network};
use std::io::Write;

fn read(scratch: &Scratch, settings: &[(&str, &str)]) -> Network {
    let mut config = Config::default();
    for (key, value) in settings {
        let path = scratch.path(value);
        config
            .set(&format!("data.{key}"), if path.exists() { path.to_str().unwrap() } else { value })
            .unwrap();
    }
    calsm::read(&config.data).unwrap_or_else(|error| panic!("{settings:?}: {error}")).0
}

fn edges(network: &Network) -> Vec<String> {
    let name = |(i, j): (u32, u32)| {
        let [a, b] = [i, j].map(|node| &network.ids()[node as usize]);
        format!("{}-{}", a.min(b), a.max(b))
    };
    let mut edges: Vec<String> = network.graph().edges().map(name).collect();
    edges.sort();
    edges
}

/// Each node's covariates as `name value` words.
fn covariates(network: &Network, id: &str) -> String {
    let (z, node) =
        (network.covariates(), network.ids().iter().position(|known| known == id).unwrap());
    z.values.row(node).map(|(k, x)| format!("{} {x:.2}", z.names[k])).collect::<Vec<_>>().join("; ")
}

fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

fn npy(descr: &str, fortran: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let header = format!(
        "{{'descr': '{descr}', 'fortran_order': {}, 'shape': {shape}, }}\n",
        if fortran { "True" } else { "False" }
    );
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data]
        .concat()
}

fn npz(members: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, bytes) in members {
        zip.start_file(format!("{name}.npy"), zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

#[test]
fn named_edges_read_alike_however_they_were_saved() {
    let scratch = Scratch::new();
    let plain = "source,target\nZoë,Al\nAl,Bo\nBo,Cy\n";
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let texts = [
        plain,
        "\u{feff}SOURCE;TARGET\r\nZoë;Al\r\n;\r\nAl;Bo\r\nBo;Cy\r\n\r\n",
        "sep=;\nFrom;To;Weight\nZoë;Al;1,5\nAl;Bo;2,5\nBo;Cy;1,0",
        "My network,,\nexported today,,\n,,\nWeight,Target,Source\n1,Al,Zoë\n1,Bo,Al\n1,Cy,Bo\n",
        "\"\",\"from\",\"to\"\n\"1\",\"Zoë\",\"Al\"\n\"2\",\"Al\",\"Bo\"\n\"3\",\"Bo\",\"Cy\"\n",
        "\"from\" \"to\"\n\"1\" \"Zoë\" \"Al\"\n\"2\" \"Al\" \"Bo\"\n\"3\" \"Bo\" \"Cy\"\n",
        ",0,1\n0,Zoë,Al\n1,Al,Bo\n2,Bo,Cy\n",
        "Zoë Al {}\nAl Bo {'weight': 2, 'kind': 'x'}\nBo Cy {'weight': 1, 'kind': 'y'}\n",
        "# a comment\n% another\nZoë\tAl\n  Al \t Bo\n# between\nBo\tCy\n",
        "person1, person2\rZoë, Al\rAl, Bo\rBo, \"Cy\"\r",
        ",Zoë,Al,Bo,Cy\nZoë,0,1,0,0\nAl,1,0,1,0\nBo,0,1,0,1\nCy,0,0,1,0\n",
        "Zoë;Al;Bo;Cy\n0;1,0;0;0\n1,0;0;1,0;0\n0;1,0;0;1,0\n0;0;1,0;0\n",
        "graph [ node [ id 0 label \"Zo&#235;\" ] node [ id 1 label \"Al\" graphics [ x 1 ] ] node [ id 2 label \"Bo\" ] node [ id 3 label \"Cy\" ]\n edge [ source 0 target 1 ] edge [ source 1 target 2 ] edge [ source 2 target 3 ] ]",
        "*Vertices 4\n1 \"Zoë\" 0.1 0.2 ellipse\n2 Al\n3 Bo\n4 Cy\n*Arcs\n1 2 1.0\n*Edgeslist\n3 2 4\n",
        "<graphml><key id='k' for='node' attr.name='name'/><graph><edge source='n0' target='n1'/><edge source='n1' target='n2'/><edge source='n2' target='n3'/>\
         <node id='n0'><data key='k'>Zo&#235;</data></node><node id='n1'><data key='k'>Al</data></node><node id='n2'><data key='k'>Bo</data></node><node id='n3'><data key='k'><![CDATA[Cy]]></data></node></graph></graphml>",
    ];
    let encoded = [
        utf16(&format!("\u{feff}{}", plain.replace(',', "\t"))),
        utf16(plain),
        plain.chars().map(|c| c as u8).collect(),
    ];
    for bytes in texts.map(|text| text.as_bytes().to_vec()).into_iter().chain(encoded) {
        for bytes in [gzipped(&bytes), bytes.clone()] {
            let network = read(scratch.write("edges", &bytes), &[("edges", "edges")]);
            assert_eq!(
                (edges(&network), network.ids().len()),
                (["Al-Bo", "Al-Zoë", "Bo-Cy"].map(String::from).to_vec(), 4),
                "{}",
                String::from_utf8_lossy(&bytes)
            );
        }
    }
}

#[test]
fn numbered_edges_read_alike_in_every_format() {
    let scratch = Scratch::new();
    let savetxt: String = [(1, 2), (2, 3), (3, 4)]
        .map(|(i, j)| format!("{i}.000000000000000000e+00 {j}.000000000000000000e+00\n"))
        .concat();
    let files = [
        b"1 2 1\n2 3 1\n3 4 1\n".to_vec(),
        savetxt.into(),
        b"0 1 0 0\n1 0 1 0\n0 1 0 1\n0 0 1 0\n".to_vec(),
        b"%%MatrixMarket matrix coordinate pattern symmetric\n% c\n4 4 3\n2 1\n3 2\n4 3\n".to_vec(),
        b"%%MatrixMarket matrix array integer symmetric\n4 4\n0\n1\n0\n0\n0\n1\n0\n0\n1\n0\n"
            .to_vec(),
        b"*Vertices 4\n*Matrix\n0 1 0 0\n0 0 1 0\n0 0 0 1\n0 0 0 0\n".to_vec(),
        npy("|u1", false, "(2, 3)", &[1, 2, 3, 2, 3, 4]),
        npy(">i2", false, "(3, 2)", &[0, 1, 0, 2, 0, 2, 0, 3, 0, 3, 0, 4]),
    ];
    for bytes in files {
        assert_eq!(
            edges(&read(scratch.write("edges", &bytes), &[("edges", "edges")])),
            ["1-2", "2-3", "3-4"],
            "{}",
            String::from_utf8_lossy(&bytes)
        );
    }
}

#[test]
fn a_matrix_of_covariates_reads_alike_in_every_format() {
    let scratch = Scratch::new();
    scratch.write("edges", "0,1\n1,2\n");
    let bytes = |values: &[u8]| npy("|u1", false, &format!("({},)", values.len()), values);
    let sparse = |format: &str, rest: [(&'static str, &[u8]); 2]| {
        npz(&[
            ("format", npy("|S3", false, "()", format.as_bytes())),
            ("shape", bytes(&[3, 2])),
            ("data", bytes(&[1, 1, 1])),
            (rest[0].0, bytes(rest[0].1)),
            (rest[1].0, bytes(rest[1].1)),
        ])
    };
    let files = [
        (
            "a",
            b"%%MatrixMarket matrix coordinate real general\n3 2 3\n3 2 1\n1 1 1e0\n3 1 1.0\n"
                .to_vec(),
        ),
        ("a", b"1 0\n0 0\n1 1\n".to_vec()),
        (
            "a",
            npy(
                "<f4",
                true,
                "(3, 2)",
                &[1.0f32, 0.0, 1.0, 0.0, 0.0, 1.0].map(f32::to_le_bytes).concat(),
            ),
        ),
        ("a", npy("<f2", false, "(3, 2)", &[0, 0x3c, 0, 0, 0, 0, 0, 0, 0, 0x3c, 0, 0x3c])),
        ("a", sparse("csr", [("indptr", &[0, 1, 1, 3]), ("indices", &[0, 0, 1])])),
        ("a", sparse("csc", [("indptr", &[0, 2, 3]), ("indices", &[0, 2, 2])])),
        ("a", sparse("coo", [("row", &[2, 0, 2]), ("col", &[1, 0, 0])])),
        ("a.content", b"2\t1\t1\tx\n0\t1\t0\ty\n1\t0\t0\tx\n".to_vec()),
        ("a", b"{\"2\": [1, 0, 1], \"1\": [], \"0\": [0]}".to_vec()),
        ("a", b"node_id\tfeature\tlabel\n1\t0,0\t3\n2\t1,1\t3\n0\t1,0\t4\n".to_vec()),
    ];
    for (name, content) in files {
        let network =
            read(scratch.write(name, gzipped(&content)), &[("edges", "edges"), ("features", name)]);
        let row = |id: &str| {
            network
                .covariates()
                .values
                .row(network.ids().iter().position(|known| known == id).unwrap())
                .collect::<Vec<_>>()
        };
        assert_eq!(
            [row("0"), row("1"), row("2")],
            [vec![(0, 1.0)], vec![], vec![(0, 1.0), (1, 1.0)]],
            "{}",
            String::from_utf8_lossy(&content)
        );
    }
    scratch
        .write("p.npy", npy("|O", false, "(3,)", b"\x80\x04"))
        .refuses("inspect --edges edges --features p.npy", &["pickled"]);
    scratch
        .write("s.npy", npy("<f8", false, "(99999999, 99999999)", b""))
        .refuses("inspect --edges edges --features s.npy", &["claims shape"]);
}

#[test]
fn a_node_table_becomes_numbers_indicators_and_words_whatever_its_dress() {
    let scratch = Scratch::new();
    scratch.write("edges", "a,b\nb,c\nc,d\nd,e\ne,f\n");
    let plain = "node,height,team,notes,serial_id,planet,label\na,1.5,red,keen chess player,11,Earth,x\nb,2.5,blue,plays chess daily,17,Earth,y\nc,NA,Red,a keen cook,5,Earth,x\n\
                 d,1.5,,cook and writer,9,Earth,\ne,2.5,blue,reads books,2,Earth,y\nf,2,red,sleeps a lot,40,Earth,x\n";
    let reversed: String = plain
        .lines()
        .take(1)
        .chain(plain.lines().skip(1).collect::<Vec<_>>().into_iter().rev())
        .map(|line| format!("{line}\n"))
        .collect();
    let numbered: String = plain
        .lines()
        .enumerate()
        .map(|(i, line)| format!("{},{line}\n", if i == 0 { String::new() } else { i.to_string() }))
        .collect();
    for table in [
        plain.to_owned(),
        reversed,
        numbered,
        plain.replace(',', ";").replace('.', ",").replace("node", "Node"),
        format!("Staff list,,,,,,\n\n{plain},,,,,,\n"),
    ] {
        let network =
            read(scratch.write("nodes", &table), &[("edges", "edges"), ("nodes", "nodes")]);
        assert_eq!(
            covariates(&network, "a"),
            "height -1.12; team=red 1.00; notes:chess 1.00; notes:keen 1.00",
            "{table}"
        );
        assert_eq!(covariates(&network, "c"), "team=red 1.00; notes:cook 1.00; notes:keen 1.00");
        assert_eq!(
            (
                network.covariates().names.len(),
                network.labels().unwrap().codes.iter().flatten().count()
            ),
            (6, 5)
        );
    }
    let seen = scratch
        .write("nodes", plain)
        .inspect("--edges edges --nodes nodes --label-column team --ignore-columns notes,label");
    let kinds: Vec<&str> = seen["columns"]
        .as_array()
        .unwrap()
        .iter()
        .map(|column| column["type"].as_str().unwrap())
        .collect();
    assert_eq!(
        (kinds, &seen["features"]),
        (vec!["id", "number", "label", "ignored", "id-like", "constant", "ignored"], &1.into())
    );
    scratch
        .refuses("inspect --edges edges --nodes nodes --label-column taem", &["taem", "\"team\""]);
}

#[test]
fn what_is_truly_ambiguous_is_refused_with_its_cause_and_a_flag_settles_it() {
    let scratch = Scratch::new();
    scratch
        .write("edges", "a,b\nb,c\n")
        .write("nodes", "node\tpay\na\t1,250\nb\t3,500\nc\t2,750\n");
    scratch.refuses("inspect --edges edges --nodes nodes", &["line 2", "1,250", "--decimal"]);
    scratch.ok("inspect --edges edges --nodes nodes --decimal .");
    scratch
        .write("mixed", b"a,Zo\xc3\xab\nb,Ren\xe9\n")
        .refuses("inspect --edges mixed", &["line 2", "not valid UTF-8"]);
    scratch.write("russian", b"source,target\n\xcc\xee\xf1\xea\xe2\xe0,\xd2\xf3\xeb\xe0\n");
    assert!(
        scratch
            .ok("inspect --edges russian")
            .out
            .contains("line 2 is not UTF-8, so the file was read as Windows-1251")
    );
    assert_eq!(
        read(&scratch, &[("edges", "russian"), ("encoding", "windows-1251")]).ids(),
        ["Москва", "Тула"]
    );
}

#[test]
fn a_table_added_to_a_folder_does_not_reorder_its_feature_rows() {
    let scratch = Scratch::new();
    scratch
        .write("data/edges.csv", "a,b\nb,c\n")
        .write("data/labels.csv", "node,label\na,x\nb,x\nc,y\n")
        .write("data/features.csv", "1,0\n2,0\n3,1\n");
    let network = read(
        scratch.write("extra.csv", "node,old\nc,1\nb,0\na,0\n"),
        &[("path", "data"), ("nodes", "extra.csv")],
    );
    assert_eq!(covariates(&network, "c"), "1 3.00; 2 1.00; old 2.12");
}
