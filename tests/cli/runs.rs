//! Nothing lost: repeatable bytes, checkpoints, refusals to overwrite, and old run folders.

use crate::*;
use calsm::{Config, Epoch, Error, Existing, Observer, Run};

#[test]
fn one_seed_gives_the_same_bytes_at_any_thread_count() {
    let scratch = Scratch::new();
    scratch.ok("simulate --nodes 2500 --covariates 40 --blocks 4 --out data");
    for (kind, flags) in [
        "--set train.max_epochs=30",
        "$PROJECT/configs/paper/cora.toml --set train.max_epochs=2",
        "--method cavi --set cavi.max_sweeps=2 --set model.dim=2",
    ]
    .iter()
    .enumerate()
    {
        let [one, three] = [1, 3].map(|threads| {
            let mut command = scratch.command(&format!(
                "fit {flags} --data data --communities 4 --out {kind}-{threads}"
            ));
            assert!(
                command
                    .env("RAYON_NUM_THREADS", threads.to_string())
                    .output()
                    .unwrap()
                    .status
                    .success()
            );
            scratch.outputs(&format!("{kind}-{threads}"))
        });
        assert!(one == three, "{flags}");
    }
}

/// Asks to stop after this many epochs.
struct StopAfter(usize);

impl Observer for StopAfter {
    fn epoch(&mut self, _: &Epoch) {
        self.0 = self.0.saturating_sub(1);
    }

    fn interrupted(&self) -> bool {
        self.0 == 0
    }
}

#[test]
fn a_run_stopped_again_and_again_ends_with_the_same_bytes() {
    let scratch = Scratch::new();
    for (mut config, stride) in [(Config::default(), 53), (Config::paper(), 41)] {
        config.data.path = Some(PAPERS.into());
        let (network, _) = calsm::read(&config.data).unwrap();
        let fit = |name: &str, existing, observer: &mut dyn Observer| {
            Run::new(scratch.path(&format!("{name}{stride}")), existing)?
                .fit(&network, &config, observer)
        };
        let whole = fit("whole", Existing::Refuse, &mut ()).unwrap();
        let stops = (0..100)
            .take_while(|_| match fit("pieces", Existing::Resume, &mut StopAfter(stride)) {
                Err(Error::Interrupted) => true,
                result => result.map(|_| false).unwrap(),
            })
            .count();
        assert_eq!(stops, whole.summary().epochs / stride);
        assert!(
            scratch.outputs(&format!("whole{stride}"))
                == scratch.outputs(&format!("pieces{stride}"))
        );
        assert!(calsm::Fit::open(scratch.path(&format!("pieces{stride}"))).unwrap() == whole);
    }
}

/// The exit code of a fit into the folder `signal`, which is sent that signal after its first checkpoint.
/// It starts with `on_hangup` for SIGHUP, whatever the tests themselves were started with.
#[cfg(unix)]
fn signalled(
    scratch: &Scratch,
    line: &str,
    signal: &str,
    on_hangup: libc::sighandler_t,
) -> Option<i32> {
    use std::os::unix::process::CommandExt;
    use std::process::Stdio;
    let mut command = scratch.command(line);
    // SAFETY: `signal` may be called between fork and exec.
    unsafe {
        command.pre_exec(move || {
            libc::signal(libc::SIGHUP, on_hangup);
            Ok(())
        })
    };
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    while !scratch.path(&format!("{signal}/checkpoint/stage-0.safetensors")).exists() {
        assert!(child.try_wait().unwrap().is_none(), "the fit ended before a checkpoint was seen");
        std::thread::yield_now();
    }
    let kill = format!("kill -{signal} {}", child.id());
    assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    child.wait().unwrap().code()
}

#[cfg(unix)]
#[test]
fn a_fit_under_nohup_outlives_a_hangup() {
    let scratch = Scratch::new();
    scratch.ok("simulate --nodes 1500 --out data");
    let line = "fit -q --data data --out HUP --set output.checkpoint_seconds=0.01";
    assert_eq!(signalled(&scratch, line, "HUP", libc::SIG_IGN), Some(0));
}

#[cfg(unix)]
#[test]
fn ctrl_c_and_kill_resume_to_the_same_bytes_and_changes_are_refused_by_name() {
    let scratch = Scratch::new();
    scratch.ok("simulate --nodes 1500 --out data");
    let line = |out: &str| {
        format!(
            "fit -q --data data --out {out} --communities 10 --set output.checkpoint_seconds=0.01"
        )
    };
    scratch.ok(&line("whole"));
    for (signal, code) in
        [("INT", Some(130)), ("TERM", Some(130)), ("HUP", Some(130)), ("KILL", None)]
    {
        assert_eq!(signalled(&scratch, &line(signal), signal, libc::SIG_DFL), code);
        scratch.refuses(&line(signal), &["unfinished", "--resume"]);
        scratch.refuses(
            &(line(signal) + " --resume --set train.negatives=4"),
            &["train.negatives was 5 and is now 4"],
        );
        scratch
            .write("more.csv", scratch.read("data/edges.csv") + "0,1\n0,2\n")
            .refuses(&(line(signal) + " --resume --edges more.csv"), &["edges differ"]);
        scratch.ok(&(line(signal) + " --resume"));
        assert!(
            scratch.outputs(signal) == scratch.outputs("whole")
                && !scratch.path(signal).join("checkpoint").exists()
        );
    }
    scratch.ok(&(line("whole") + " --resume"));
    scratch.refuses(&(line("whole") + " --resume --seed 1"), &["seed was 0"]);
}

#[test]
fn an_earlier_run_and_the_data_are_never_overwritten_unasked() {
    let scratch = Scratch::new();
    scratch.ok("simulate --design papers --out data");
    scratch.write("run/notes.txt", "mine").ok("fit --data data --out run");
    let first = scratch.outputs("run");
    scratch.refuses("fit --data data --out run --seed 1", &["--force"]);
    assert!(scratch.outputs("run") == first);
    scratch.ok("fit run/config.toml --out again");
    assert!(scratch.outputs("again") == first);
    scratch.ok("fit --data data --out run --seed 1 --force");
    assert!(scratch.outputs("run") != first && scratch.read("run/notes.txt") == "mine");
    scratch.refuses("fit --data data --out data --force", &["this is an input"]);
    let said = scratch.run("fit --data data --out run/notes.txt/inside");
    assert!(
        said.code == Some(2)
            && said.err.contains("cannot write to this folder")
            && !said.err.contains("epoch")
    );
}

#[test]
fn a_diverged_fit_is_an_error_and_leaves_no_results() {
    let scratch = Scratch::new();
    let said = scratch.run("fit --data $PAPERS --out run --set train.learning_rate=1e6");
    assert!(
        said.code == Some(1)
            && said.err.contains("diverged")
            && said.err.contains("train.learning_rate"),
        "{}",
        said.err
    );
    assert_eq!(scratch.path("run").read_dir().unwrap().count(), 0);
}

#[test]
fn the_version_1_run_opens_whole_and_damaged_or_newer_ones_do_not() {
    let scratch = Scratch::new();
    let fixture = format!("{PROJECT}/tests/fixtures/run-v1");
    let model = std::fs::read(format!("{fixture}/model.safetensors")).unwrap();
    scratch
        .write("run/model.safetensors", &model)
        .write("run/summary.json", scratch.read(&format!("{fixture}/summary.json")));
    let want = rows(&scratch.read(&format!("{fixture}/expected_links.csv")));
    let got = rows(
        &scratch.ok("predict run --pairs $PROJECT/tests/fixtures/run-v1/expected_links.csv").out,
    );
    for column in ["probability", "lower", "upper", "model_probability"] {
        assert!(
            got.len() == want.len()
                && numbers(&got, column).iter().zip(numbers(&want, column)).all(|(got, want)| (got
                    / want
                    - 1.0)
                    .abs()
                    < 1e-4)
        );
    }
    let (fit, nodes) =
        (calsm::Fit::open(&fixture).unwrap(), rows(&scratch.read(&format!("{fixture}/nodes.csv"))));
    assert!(
        fit.communities()
            .assignments
            .iter()
            .map(|&c| f64::from(c + 1))
            .eq(numbers(&nodes, "community"))
    );
    assert!(
        fit.summary().link_correction
            && fit.summary().held_out.is_some()
            && Config::load(format!("{fixture}/config.toml")).is_ok()
    );
    scratch.ok("report run");
    scratch.ok("communities run --count 3");
    scratch.ok("export run --graphml a.graphml");
    scratch.write("new.csv", "node,group,size\nnew,a,3\n").ok("embed run --features new.csv");

    let mut flipped = model.clone();
    flipped[model.len() / 2] ^= 1;
    let mut newer = model.clone();
    newer[model.windows(18).position(|window| window == b"\"format_version\":\"").unwrap() + 18] =
        b'9';
    for (bytes, word) in [
        (&flipped[..], "damaged"),
        (&model[..model.len() - 9], "damaged"),
        (&[], "damaged"),
        (&newer, "newer release"),
    ] {
        scratch
            .write("run/model.safetensors", bytes)
            .refuses("predict run --top 1", &["model.safetensors", word]);
    }
}

#[test]
fn names_stay_text_in_spreadsheets_and_pages_and_read_back_the_same() {
    let scratch = Scratch::new();
    let ids = [
        "=1+1",
        "+x",
        "-y",
        "@z",
        "-3",
        "007",
        "7",
        " padded ",
        "a,\"b\"",
        "#tag",
        "NA",
        "</script><b>",
        "née",
        "two\nlines",
        "'=quoted",
    ];
    let quoted = |id: &str| format!("\"{}\"", id.replace('"', "\"\""));
    let edges: String = (0..ids.len())
        .map(|i| format!("{},{}\n", quoted(ids[i]), quoted(ids[(i + 1) % ids.len()])))
        .collect();
    scratch
        .write("edges.csv", format!("source,target\n{edges}"))
        .ok("fit --edges edges.csv --out run");
    let written: Vec<String> =
        rows(&scratch.read("run/nodes.csv")).iter().map(|row| row["node"].clone()).collect();
    assert_eq!(written[..8], ["'=1+1", "'+x", "'-y", "'@z", "-3", "007", "7", " padded "]);
    assert!(!scratch.read("run/report.html").contains("<b>"));

    let top = scratch.ok("predict run --top 2").out;
    assert_eq!(scratch.write("top.csv", &top).ok("predict run --pairs top.csv").out, top);
    scratch.ok("export run --graphml graph.graphml");
    for (edges, nodes) in [("top.csv", Some("run/positions.csv")), ("graph.graphml", None)] {
        let mut data = Config::default().data;
        (data.edges, data.nodes) =
            (Some(scratch.path(edges)), nodes.map(|name| scratch.path(name)));
        assert_eq!(calsm::read(&data).unwrap().0.ids(), ids);
    }
}
