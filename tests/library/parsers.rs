//! Every parser on mutated input: an error is fine, and a panic is not.

use calsm::config::DataConfig;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use std::io::Write;

fn npy(descr: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': {shape}, }}\n");
    [b"\x93NUMPY\x01\x00", &[header.len() as u8, 0][..], header.as_bytes(), data].concat()
}

/// Mutating a zip file only breaks its checksum, so each member is changed before it is packed.
fn npz(change: impl Fn(usize, Vec<u8>) -> Vec<u8>) -> Vec<u8> {
    let vector = |values: &[u8]| npy("|i1", &format!("({},)", values.len()), values);
    let sparse = [
        ("data", vector(&[1, 1])),
        ("indices", vector(&[1, 2])),
        ("indptr", vector(&[0, 1, 2, 2])),
        ("shape", vector(&[3, 3])),
    ];
    let members = ["adj_", "attr_"]
        .into_iter()
        .flat_map(|prefix| sparse.clone().map(|(name, bytes)| (format!("{prefix}{name}"), bytes)));
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (at, (name, bytes)) in members
        .chain([
            ("labels".into(), vector(&[0, 1, 0])),
            ("node_names".into(), npy("|S1", "(3,)", b"012")),
        ])
        .enumerate()
    {
        zip.start_file(
            name + ".npy",
            zip::write::SimpleFileOptions::default()
                .compression_method(zip::CompressionMethod::Stored),
        )
        .unwrap();
        zip.write_all(&change(at, bytes)).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

/// A workbook whose sheet is changed before it is packed.
#[cfg(feature = "workbooks")]
fn xlsx(change: impl Fn(Vec<u8>) -> Vec<u8>) -> Vec<u8> {
    let bytes = include_bytes!("../fixtures/cases/other-formats/edges.xlsx");
    let mut old = zip::ZipArchive::new(std::io::Cursor::new(bytes)).unwrap();
    let mut new = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for at in 0..old.len() {
        let (mut member, mut content) = (old.by_index(at).unwrap(), Vec::new());
        std::io::Read::read_to_end(&mut member, &mut content).unwrap();
        let name = String::from_utf8_lossy(member.name_raw()).into_owned();
        let stored = zip::write::SimpleFileOptions::default()
            .compression_method(zip::CompressionMethod::Stored);
        new.start_file(&name, stored).unwrap();
        new.write_all(&if name.contains("sheet1") { change(content) } else { content }).unwrap();
    }
    new.finish().unwrap().into_inner()
}

static SAMPLES: std::sync::LazyLock<Vec<(&str, &str, Vec<u8>)>> = std::sync::LazyLock::new(samples);

/// (part, file name, content), each of which reads beside the edges 0-1 and 1-2.
fn samples() -> Vec<(&'static str, &'static str, Vec<u8>)> {
    let texts = [
        ("edges", "e", "# note\nTitle\nsource,target,weight\n0,1,2\n\"1\",2,\"é\"\n"),
        ("edges", "e", "0 1 {'a': 1}\n1 2 {}\n"),
        ("edges", "e", ";a;b;c\na;0;1;0\nb;1;0;1,5\nc;0;1,5;0\n"),
        ("edges", "e", "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 1.5\n3 2 1\n"),
        (
            "edges",
            "e",
            "<?xml version='1.0'?><graphml><key id='a' for='node' attr.name='x'><default>1</default></key><graph><node id='0'><data key='a'>&amp;</data></node><node id='1'/><edge source='0' target='1'/></graph></graphml>",
        ),
        (
            "edges",
            "e",
            "graph [\n# c\nnode [ id 0 label \"é\" x 1 ] node [ id 1 g [ y 2 ] ] edge [ source 0 target 1 value 2 ] ]",
        ),
        (
            "edges",
            "e",
            "*Vertices 3\n1 \"a b\" 0 0 box age 3\n*Arcs\n1 2 3\n*Edgeslist\n2 3\n*Matrix\n0 1 0\n*Partition p\n*Vertices 3\n1\n2\n1\n",
        ),
        (
            "edges",
            "e",
            "<gexf><graph><attributes class='node'><attribute id='0' title='x'><default>1</default></attribute></attributes><nodes><node id='0' label='a'><attvalues><attvalue for='0' value='2'/></attvalues></node><node id='1'/></nodes><edges><edge source='0' target='1' weight='2'/></edges></graph></gexf>",
        ),
        (
            "edges",
            "e",
            "{\"nodes\": [{\"id\": 0, \"x\": [1, 2]}, {\"id\": 1}], \"links\": [{\"source\": 0, \"target\": 1, \"value\": 2}]}",
        ),
        ("edges", "e.sif", "0 pp 1 2\n1 pd 2\n3\n"),
        (
            "edges",
            "e",
            "dl n=2 nm=2\nlabels:\na,b\nmatrix labels:\nx y\ndata:\n0 1\n1 0\n0 2\n0 0\n",
        ),
        (
            "edges",
            "e",
            "dl nr=2, nc=2 format=edgelist2\nlabels embedded\ndata:\na x 2\nb y\n!\na y\n",
        ),
        ("edges", "e", "dl n=2 format=upperhalf\nlabels embedded\ndata:\na b\na 0 1\nb 0\n"),
        (
            "edges",
            "e",
            "*Network a\n*Vertices 3 1\n*Matrix :1 \"r\"\n1 2\n*Arcs\n2: 1 2\n*Network b\n*Vertices 1\n",
        ),
        ("edges", "e", "id,f1,f2,f3\n0,1,2,3\n1,2,0,NA\n2,3,1,\n3,0,NA,NA\n"),
        ("edges", "e", ",x,y,z,Total\na,1,0,NA,1\nb,0,1,1,2\nTotal,1,1,1,3\n"),
        ("edges", "e", "% bip\n4 4 4\n20 1 2\n40 2 3\n60 3 4\n80 4 NA\n"),
        ("features", "f", "node,feature,value\n0,a,1\n0,b,2\n1,a,1\n2,b,1\n"),
        (
            "nodes",
            "n",
            "id,born,tall,skills,bio\n0,1 Mar 1970,1.6 m,a;b,我喜欢数学和游泳\n1,2/3/1971 10:00,170cm,b;a,我喜欢象棋和游泳\n2,1972-01-02,,a,我喜欢跑步和数学\n",
        ),
        (
            "nodes",
            "n",
            ",node,x,kind,text,label\n1,0,\"1,5\",a,red fox,u\n2,1,NA,b,red hen,v\n3,2,-2%,a,old fox,u\n",
        ),
        ("labels", "l", "0\ta\n1\tb\n2\t\n"),
        ("features", "f", "1 2\n3 4\n5 6\n"),
        ("features", "f", "%%MatrixMarket matrix array real general\n3 1\n1\n2\n3\n"),
        ("features", "f.content", "0\t1\t0\ta\n1\t0\t1\tb\n2\t1\t1\ta\n"),
        (
            "features",
            "f",
            "node_id\tfeature(feature_amount:3)\tlabel\n0\t1,2\t0\n1\t0\t1\n2\t\t1\n",
        ),
        ("features", "f", "{\"0\": [1, 2], \"1\": [], \"2\": [0]}"),
    ];
    let binary = [
        ("features", "f", npy("<f2", "(3, 1)", &[0, 60, 0, 0, 0, 64])),
        ("edges", "e", npy("|u1", "(3, 2)", &[0, 1, 1, 2, 2, 0])),
        ("edges", "e", npz(|_, bytes| bytes)),
        #[cfg(feature = "parquet")]
        ("edges", "e", include_bytes!("../fixtures/cases/other-formats/edges.parquet").to_vec()),
        #[cfg(feature = "workbooks")]
        ("edges", "e", xlsx(|bytes| bytes)),
    ];
    texts.into_iter().map(|(part, name, text)| (part, name, text.into())).chain(binary).collect()
}

fn read(part: &str, name: &str, content: &[u8]) -> calsm::Result<calsm::Network> {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, content: &[u8]| {
        Some(folder.path().join(name)).inspect(|path| std::fs::write(path, content).unwrap())
    };
    let mut config = DataConfig::default();
    config.edges = write("plain", b"0,1\n1,2\n");
    *match part {
        "edges" => &mut config.edges,
        "nodes" => &mut config.nodes,
        "labels" => &mut config.labels,
        _ => &mut config.features,
    } = write(name, content);
    Ok(calsm::read(&config)?.0)
}

#[test]
fn the_samples_read_before_they_are_mutated() {
    for (part, name, content) in samples() {
        assert!(read(part, name, &content).unwrap().graph().edge_count() > 0);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 30_000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn mutated_input_gives_a_sound_network_or_an_error_that_names_a_file(sample in 0..45usize, edits in prop::collection::vec((0..5u8, any::<u16>(), any::<u8>()), 1..5)) {
        const PIECES: [&[u8]; 20] = [b"\"", b"\n", b",", b" ", b"\t", b"[", b"]", b"<", b"&", b"*", b"#", b"-1", b"0", b"1", b"99999999999999999999", b"nan", "é".as_bytes(), b"\r", b";", b"{"];
        let mutate = |mut bytes: Vec<u8>| {
            for &(kind, at, value) in &edits {
                let at = usize::from(at) % (bytes.len() + 1);
                let (end, piece) = (bytes.len().min(at + usize::from(value % 12)), PIECES[usize::from(value) % PIECES.len()].to_vec());
                let (range, with) = match kind {
                    0 => (at..end, Vec::new()),
                    1 => (at..at, piece),
                    2 => (at..bytes.len().min(at + 1), piece),
                    3 => (at..bytes.len().min(at + 1), vec![value]),
                    _ => (at..bytes.len(), Vec::new()),
                };
                bytes.splice(range, with);
            }
            bytes
        };
        let (part, name, content) = match SAMPLES.get(sample).cloned() {
            Some((part, name, content)) => (part, name, mutate(content)),
            #[cfg(feature = "workbooks")]
            None if sample > 42 => ("edges", "e", xlsx(mutate)),
            None => ("edges", "e", npz(|at, bytes| if at == sample % 10 { mutate(bytes) } else { bytes })),
        };
        match read(part, name, &content) {
            Ok(network) => {
                let z = &network.covariates().values;
                prop_assert!(z.rows() == network.ids().len() && (0..z.rows()).flat_map(|i| z.row(i)).all(|(_, x)| x.is_finite()));
            }
            Err(error) => prop_assert!(matches!(error, calsm::Error::Input { .. }), "{error}"),
        }
    }
}
