//! Settings, devices, help, and the manual's agreement with them.

use crate::*;
use calsm::Config;

#[test]
fn a_wrong_key_or_value_is_named_before_any_work() {
    let scratch = Scratch::new();
    scratch
        .write("a.toml", "[data]\npath = \"absent\"\n\n[train]\nlearning_rat = 0.1\n")
        .refuses("fit a.toml", &["a.toml, line 5", "train.learning_rat`", "`train.learning_rate`"]);
    scratch
        .write("b.toml", "[model]\npower = 1.5\n")
        .refuses("fit b.toml", &["line 2", "model.power", "at most 1"]);
    scratch.write("c.toml", "[model]\ndim = auto\n").refuses("fit c.toml", &["line 2", "quotes"]);
    scratch.refuses("fit --set train.dim=3", &["`model.dim`"]);
    scratch.refuses("fit --set model.dim=many", &["model.dim", "whole number", "\"auto\""]);
    scratch.refuses("fit --set train.sampler=biased", &["anchored", "uniform"]);
    scratch.refuses("fit --set train.learning_rate=nan", &["train.learning_rate"]);
    scratch.refuses("fit --communities 0", &["communities.count"]);
    scratch.refuses("fit", &["--data"]);
    scratch.refuses("fit --data datasets/cora", &["calsm fetch cora"]);
    scratch.refuses("fit --data datasets/yeast", &["convert_r_data.R yeast"]);
}

#[test]
fn flags_override_the_config_whose_paths_are_relative_to_itself() {
    let scratch = Scratch::new();
    scratch.ok("simulate --design papers --out project/data");
    scratch.write(
        "project/configs/a.toml",
        "seed = 3\n[data]\npath = \"../data\"\n[model]\ndim = 3\n[train]\nmax_epochs = 7\n",
    );
    let said =
        scratch.ok("fit project/configs/a.toml --seed 4 --set model.dim=2 --out run --quiet");
    let summary = scratch.json("run/summary.json");
    assert_eq!([&summary["seed"], &summary["dim"], &summary["final_epochs"]], [4, 2, 7]);
    assert!(said.err.is_empty() && said.out.contains("limit of 7 epochs"));
}

#[test]
fn the_paper_configs_hold_the_published_recipe_and_nothing_else() {
    for (name, dim, batch, communities) in [
        ("cora", 5, 1024, 7),
        ("yeast", 5, 1024, 13),
        ("lastfm100", 5, 128, 6),
        ("pubmed", 3, 2048, 3),
    ] {
        let (loaded, mut want) = (
            Config::load(format!("{PROJECT}/configs/paper/{name}.toml")).unwrap(),
            Config::paper(),
        );
        for (key, value) in
            [("model.dim", dim), ("train.batch", batch), ("communities.count", communities)]
        {
            want.set(key, &value.to_string()).unwrap();
        }
        assert_eq!(
            (loaded.model, loaded.train, loaded.communities, loaded.links),
            (want.model, want.train, want.communities, want.links)
        );
    }
}

#[test]
fn the_configuration_page_lists_every_key_with_its_default_and_no_other() {
    let page = std::fs::read_to_string(format!("{PROJECT}/docs/configuration.md")).unwrap();
    let listed = page.lines().filter(|line| line.starts_with("| `")).map(|line| {
        let cells: Vec<&str> = line.split('|').map(|cell| cell.trim().trim_matches('`')).collect();
        (
            cells[1].to_owned(),
            if cells[2] == "unset" { Value::Null } else { serde_json::from_str(cells[2]).unwrap() },
        )
    });
    assert_eq!(listed.collect::<Vec<_>>(), Config::default().entries());
}

#[test]
fn devices_are_listed_and_an_absent_one_is_a_one_line_error() {
    let scratch = Scratch::new();
    let listing = scratch.ok("devices").out;
    assert!(listing.starts_with("cpu   available") && listing.lines().count() == 3);
    for device in
        listing.lines().filter(|line| line.contains("not available")).map(|line| &line[..4])
    {
        let said = scratch.run(&format!("fit --data $PAPERS --device {device}"));
        assert!(
            said.code == Some(2)
                && said.err.lines().filter(|line| !line.contains("XDG_RUNTIME_DIR")).count() == 1
                && said.err.contains("--device cpu"),
            "{}",
            said.err
        );
    }
}

#[test]
fn every_command_has_an_example_and_completions() {
    let scratch = Scratch::new();
    let completions = scratch.ok("completions bash").out;
    for command in [
        "fit",
        "predict",
        "communities",
        "embed",
        "report",
        "export",
        "inspect",
        "simulate",
        "compare",
        "fetch",
        "devices",
        "completions",
    ] {
        assert!(
            scratch.ok(&format!("{command} --help")).out.contains(&format!("  calsm {command}"))
                && completions.contains(command),
            "{command}"
        );
    }
}

#[test]
fn a_closed_pipe_ends_quietly_and_an_export_reads_back() {
    let scratch = Scratch::new();
    scratch.ok("fit --data $PAPERS --out run --set model.dim=3");
    let mut child = scratch
        .command("predict run --top 100")
        .stdout(std::process::Stdio::piped())
        .stderr(std::process::Stdio::piped())
        .spawn()
        .unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
    scratch.ok("export run --npy x.npy");
    assert_eq!(counts(&scratch.inspect("--data $PAPERS --features x.npy"))[..3], [400, 1200, 3]);
    scratch.refuses("export run --npy x.npy", &["--force"]);
}

#[test]
fn the_tensor_elbo_on_wgpu_takes_the_steps_that_the_cpu_does() {
    if let calsm::DeviceStatus::Absent(why) = calsm::Device::Wgpu.status() {
        assert!(std::env::var_os("CALSM_REQUIRE_WGPU").is_none(), "no wgpu adapter: {why}");
        // Written past the test harness, which hides what a passing test prints.
        let skipped = format!("skipped a wgpu test: {why}\n");
        std::io::Write::write_all(&mut std::io::stderr(), skipped.as_bytes()).unwrap();
        return;
    }
    let scratch = Scratch::new();
    scratch.ok("simulate --nodes 200 --covariates 20 --blocks 2 --out data");
    for model in ["--set model.dim=6", "$PROJECT/configs/paper/cora.toml"] {
        let [got, want] = ["wgpu --set train.fused=false", "cpu"].map(|device| {
            let brief = "--set train.validation=0 --set train.max_epochs=3 --communities 2";
            scratch.ok(&format!(
                "fit {model} --data data --out run --force {brief} --device {device}"
            ));
            let positions = rows(&scratch.read("run/positions.csv"));
            [
                numbers(&rows(&scratch.read("run/history.csv")), "elbo"),
                numbers(&positions, "x1"),
                numbers(&positions, "sd"),
            ]
        });
        for (got, want) in got.iter().zip(&want) {
            let error: f64 = got.iter().zip(want).map(|(a, b)| (a - b).abs()).sum();
            let size: f64 = want.iter().map(|x| x.abs()).sum();
            assert!(got.len() == want.len() && error < 1e-4 * size, "{model}: {error} of {size}");
        }
    }
}
