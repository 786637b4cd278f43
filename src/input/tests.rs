//! Every parser on mutated input: an error is fine, and a panic is not.

use crate::config::DataConfig;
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
        .chain([("labels".into(), vector(&[0, 1, 0])), ("node_names".into(), npy("|S1", "(3,)", b"012"))])
        .enumerate()
    {
        zip.start_file(
            name + ".npy",
            zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored),
        )
        .unwrap();
        zip.write_all(&change(at, bytes)).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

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
        ("nodes", "n", ",node,x,kind,text,label\n1,0,\"1,5\",a,red fox,u\n2,1,NA,b,red hen,v\n3,2,-2%,a,old fox,u\n"),
        ("labels", "l", "0\ta\n1\tb\n2\t\n"),
        ("features", "f", "1 2\n3 4\n5 6\n"),
        ("features", "f", "%%MatrixMarket matrix array real general\n3 1\n1\n2\n3\n"),
        ("features", "f.content", "0\t1\t0\ta\n1\t0\t1\tb\n2\t1\t1\ta\n"),
        ("features", "f", "node_id\tfeature(feature_amount:3)\tlabel\n0\t1,2\t0\n1\t0\t1\n2\t\t1\n"),
        ("features", "f", "{\"0\": [1, 2], \"1\": [], \"2\": [0]}"),
    ];
    let binary = [
        ("features", "f", npy("<f2", "(3, 1)", &[0, 60, 0, 0, 0, 64])),
        ("edges", "e", npy("|u1", "(3, 2)", &[0, 1, 1, 2, 2, 0])),
        ("edges", "e", npz(|_, bytes| bytes)),
    ];
    texts.into_iter().map(|(part, name, text)| (part, name, text.into())).chain(binary).collect()
}

fn read(part: &str, name: &str, content: &[u8]) -> crate::Result<crate::Network> {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, content: &[u8]| {
        Some(folder.path().join(name)).inspect(|path| std::fs::write(path, content).unwrap())
    };
    let mut config = DataConfig { edges: write("plain", b"0,1\n1,2\n"), ..DataConfig::default() };
    *match part {
        "edges" => &mut config.edges,
        "nodes" => &mut config.nodes,
        "labels" => &mut config.labels,
        _ => &mut config.features,
    } = write(name, content);
    Ok(super::read(&config)?.0)
}

#[test]
fn the_samples_read_before_they_are_mutated() {
    for (part, name, content) in samples() {
        assert!(read(part, name, &content).unwrap().graph().edge_count() > 0);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 12_000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn mutated_input_gives_a_sound_network_or_an_error_that_names_a_file(sample in 0..27usize, edits in prop::collection::vec((0..5u8, any::<u16>(), any::<u8>()), 1..5)) {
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
        let (part, name, content) = match samples().into_iter().nth(sample) {
            Some((part, name, content)) => (part, name, mutate(content)),
            None => ("edges", "e", npz(|at, bytes| if at == sample % 10 { mutate(bytes) } else { bytes })),
        };
        match read(part, name, &content) {
            Ok(network) => {
                let z = &network.covariates().values;
                prop_assert!(z.rows() == network.ids().len() && z.parts().2.iter().all(|x| x.is_finite()));
            }
            Err(error) => prop_assert!(matches!(error, crate::Error::Input { .. }), "{error}"),
        }
    }
}
