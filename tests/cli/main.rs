//! The real binary, run on files that the tests write. One test program, since each takes a while to link.

mod answers;
mod cases;
mod cautions;
mod commands;
mod comparison;
mod faults;
mod formats;
mod kinds;
mod levels;
mod likelihoods;
mod matrix;
mod overlap;
mod pair_covariates;
mod paper;
mod planted;
mod roles;
mod runs;
mod terms;

use serde_json::Value;
use std::collections::HashMap;
use std::path::PathBuf;
use std::process::Command;

const PROJECT: &str = env!("CARGO_MANIFEST_DIR");
const PAPERS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/datasets/papers");

const CASES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/cases");

type Row = HashMap<String, String>;

/// A scratch folder in which commands run.
struct Scratch(tempfile::TempDir);

struct Outcome {
    code: Option<i32>,
    out: String,
    err: String,
}

fn rows(csv: &str) -> Vec<Row> {
    csv::Reader::from_reader(csv.as_bytes()).deserialize().map(Result::unwrap).collect()
}

fn numbers(rows: &[Row], column: &str) -> Vec<f64> {
    rows.iter().map(|row| row[column].parse().unwrap()).collect()
}

impl Scratch {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
        self
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    /// The words of `line` are the arguments, with `$PAPERS`, `$CASES` and `$PROJECT` filled in.
    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_calsm"));
        command
            .args(line.split_whitespace().map(|word| {
                word.replace("$PAPERS", PAPERS)
                    .replace("$CASES", CASES)
                    .replace("$PROJECT", PROJECT)
            }))
            .current_dir(self.0.path());
        command
    }

    fn run(&self, line: &str) -> Outcome {
        let output = self.command(line).output().unwrap();
        let [out, err] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(!err.contains("panicked"), "{line}: {err}");
        Outcome { code: output.status.code(), out, err }
    }

    #[track_caller]
    fn ok(&self, line: &str) -> Outcome {
        let outcome = self.run(line);
        assert_eq!(outcome.code, Some(0), "{line}: {}", outcome.err);
        outcome
    }

    /// The command must exit with 2 and a message that holds each of `words`.
    #[track_caller]
    fn refuses(&self, line: &str, words: &[&str]) {
        let outcome = self.run(line);
        assert!(
            outcome.code == Some(2) && words.iter().all(|word| outcome.err.contains(word)),
            "{line}: exit {:?}, {}",
            outcome.code,
            outcome.err
        );
    }

    #[track_caller]
    fn inspect(&self, flags: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("inspect --json {flags}")).out).unwrap()
    }

    /// Every output of a run but the summary, which holds times.
    fn outputs(&self, run: &str) -> Vec<Vec<u8>> {
        let names = [
            "model.safetensors",
            "nodes.csv",
            "positions.csv",
            "covariates.csv",
            "columns.csv",
            "markers.csv",
            "history.csv",
            "report.html",
        ];
        names.iter().map(|name| std::fs::read(self.path(run).join(name)).unwrap()).collect()
    }
}

/// [nodes, edges, features, isolated].
fn counts(seen: &Value) -> [u64; 4] {
    ["nodes", "edges", "features", "isolated"].map(|key| seen[key].as_u64().unwrap())
}
