//! The `calsm` command: it parses, calls the library, and prints.

mod args;
mod console;
mod fetch;
mod print;
mod settings;

use crate::{
    Config, Design, Device, DeviceCheck, DeviceStatus, Error, Existing, Fit, Network, Observer,
    Result, Run, Simulation, Truth,
};
use args::{Cli, Command, CompareArgs, EmbedArgs, ExportArgs, FitArgs, PredictArgs, SimulateArgs};
use clap::{CommandFactory, Parser};
use console::{Console, printable, tell};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

/// Runs the command as a whole process does, and returns its exit code. The first argument is its name.
pub fn main(arguments: impl IntoIterator<Item = std::ffi::OsString>) -> u8 {
    let Cli { command, quiet } = Cli::parse_from(arguments);
    console::catch_interrupts();
    quieten_caught_panics();
    let result = run(command, &mut Console::new(quiet));
    match result {
        Ok(()) => 0,
        Err(Error::Write { source, .. }) if source.kind() == io::ErrorKind::BrokenPipe => 0,
        Err(error) => {
            tell(&if matches!(error, Error::Interrupted) {
                "interrupted; run the same command with --resume to carry on".into()
            } else {
                format!("error: {error}")
            });
            error.exit_code()
        }
    }
}

/// The GPU crates, and the parsers of damaged workbooks, report faults by panicking. The library turns those into errors, so only other
/// panics need their usual message.
fn quieten_caught_panics() {
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        let is_caught = panic.location().is_some_and(|place| {
            ["cubecl", "wgpu-", "cudarc", "calamine", "parquet-"]
                .iter()
                .any(|name| place.file().contains(name))
        });
        if !is_caught || std::env::var_os("RUST_BACKTRACE").is_some() {
            usual(panic);
        }
    }));
}

fn run(command: Command, console: &mut Console) -> Result<()> {
    match command {
        Command::Fit(args) => fit(&args, console),
        Command::Predict(args) => predict(&args, console),
        Command::Communities { run, count, basis } => {
            communities(&run, count, basis.as_deref(), console)
        }
        Command::Embed(args) => embed(&args, console),
        Command::Report { run } => {
            say(&format!("{}\n", Fit::open(&run)?.write_report(&run)?.display()))
        }
        Command::Export(args) => export(&args),
        Command::Inspect { input, json } => {
            let (_, seen) = crate::read(&input.resolve(None)?.data)?;
            if json {
                print(|out| writeln!(out, "{:#}", serde_json::json!(seen)))
            } else {
                say(&seen.to_string())
            }
        }
        Command::Simulate(args) => simulate(&args),
        Command::Compare(args) => compare(&args, console),
        Command::CompareFits { runs } => compare_fits(&runs, console),
        Command::Fetch(args) => {
            let message = fetch::fetch(&args, console)?;
            console.clear();
            say(&message)
        }
        Command::Devices { check } => devices(check),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "calsm", &mut script);
            print(|out| out.write_all(&script))
        }
    }
}

fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut out = BufWriter::new(io::stdout());
    write(&mut out)
        .and_then(|()| out.flush())
        .map_err(|source| Error::Write { path: "standard output".into(), source })
}

fn say(text: &str) -> Result<()> {
    print(|out| out.write_all(printable(text).as_bytes()))
}

fn refuse_to_replace(path: &Path, force: bool) -> Result<()> {
    if path.exists() && !force {
        Err(Error::Invalid(format!(
            "{} exists; replace it with --force, or choose another name",
            path.display()
        )))
    } else {
        Ok(())
    }
}

fn read(config: &Config, console: &mut Console) -> Result<Network> {
    let (network, seen) = crate::read(&config.data)?;
    console.note(&print::short_inspection(&seen));
    seen.warnings.iter().for_each(|warning| console.warning(warning));
    Ok(network)
}

/// `runs/NAME`, `runs/NAME-2` and so on: the first that is free, or for `--resume` and `--force` the last that is not.
fn default_folder(args: &FitArgs, config: &Config) -> PathBuf {
    let named = [&args.input.config, &config.data.path, &config.data.edges]
        .into_iter()
        .flatten()
        .find_map(|path| path.file_stem());
    let name = named.map_or("run".into(), |name| name.to_string_lossy());
    let folder = |number: usize| {
        Path::new("runs").join(if number == 1 {
            name.to_string()
        } else {
            format!("{name}-{number}")
        })
    };
    let taken = (1..).take_while(|&number| folder(number).exists()).count();
    folder(if args.resume || args.force { taken.max(1) } else { taken + 1 })
}

fn fit(args: &FitArgs, console: &mut Console) -> Result<()> {
    let (clock, config) = (std::time::Instant::now(), args.input.resolve(Some(&args.model))?);
    let folder = args
        .out
        .clone()
        .or(config.output.folder.clone())
        .unwrap_or_else(|| default_folder(args, &config));
    let existing = match (args.resume, args.force) {
        (true, _) => Existing::Resume,
        (_, true) => Existing::Replace,
        _ => Existing::Refuse,
    };
    let run = Run::new(&folder, existing)?;
    Device::require(config.device)?;
    let network = read(&config, console)?;
    console::defer_interrupts();
    let fit = run.fit(&network, &config, console)?;
    console.clear();
    say(&print::summary(&fit, &folder, clock.elapsed().as_secs_f64()).unwrap_or_default())
}

fn predict(args: &PredictArgs, console: &mut Console) -> Result<()> {
    let data = args.columns.data()?;
    let mut fit = Fit::open(&args.run)?;
    args.missing_share.into_iter().try_for_each(|share| fit.set_missing_share(share))?;
    if fit.predates_calibration() {
        console.warning("this run is of an earlier release, so its highest missing_probability may be several times too high; fit again to calibrate it");
    }
    let write = |links: &[crate::Link], header| {
        print(|out| crate::write_link_table(out, links, fit.ids(), &[fit.ties()], header))
    };
    if let Some(path) = &args.pairs {
        let asked = crate::read_ties(path, fit.ids(), fit.ties(), false, &data, |warning| {
            console.warning(warning)
        })?;
        return write(&fit.predict_pairs(&without_weights(asked))?, true);
    }
    let find = |id: &String| {
        let unknown =
            || Error::Invalid(format!("the node {id:?} is not in this run; see its nodes.csv"));
        fit.ids().iter().position(|known| known == id).ok_or_else(unknown)
    };
    let nodes: Vec<usize> = match &args.node[..] {
        [] => (0..fit.ids().len()).collect(),
        ids => ids.iter().map(find).collect::<Result<_>>()?,
    };
    write(&[], true)?;
    fit.stream_missing_links(&nodes, args.top.map_or(0, usize::from), args.exact, |links| {
        write(links, false)
    })
}

fn without_weights(ties: Vec<(crate::Pair, f32)>) -> Vec<crate::Pair> {
    ties.into_iter().map(|tie| tie.0).collect()
}

fn communities(run: &Path, count: usize, basis: Option<&str>, console: &mut Console) -> Result<()> {
    let mut config = Config::default();
    config.set("communities.basis", basis.unwrap_or("auto"))?;
    let fit = Fit::open(run)?;
    let found = fit.communities_at(count, config.communities.basis)?;
    if fit.summary().communities.structure == Some(false) && basis != Some("covariates") {
        console.warning(
            "the network shows no community structure, so these communities are arbitrary",
        );
    }
    if found.sizes().len() < count {
        console.warning(&format!(
            "the positions fall into only {} distinct groups, not {count}",
            found.sizes().len()
        ));
    }
    print(|out| crate::write_communities(out, &found, fit.ids()))
}

fn embed(args: &EmbedArgs, console: &mut Console) -> Result<()> {
    let (mut data, fit) = (args.columns.data()?, Fit::open(&args.run)?);
    (data.features, data.nodes) = (args.features.clone(), args.nodes.clone());
    let new = fit.read_new_nodes(&data)?;
    new.warnings.iter().for_each(|warning| console.warning(warning));
    fit.embedding_warnings().iter().for_each(|warning| console.warning(warning));
    let (ids, fitted) = ([fit.ids(), &new.ids].concat(), fit.ids().len() as u32);
    let mut pairs = |path: &Option<PathBuf>, with_weights| {
        path.as_ref()
            .map(|path| {
                crate::read_ties(path, &ids, fit.ties(), with_weights, &data, |warning| {
                    console.warning(warning)
                })
            })
            .transpose()
    };
    let (edges, asked) =
        (pairs(&args.edges, true)?.unwrap_or_default(), pairs(&args.pairs, false)?);
    let (edges, old): (Vec<_>, Vec<_>) =
        edges.into_iter().partition(|(pair, _)| pair.source.max(pair.target) >= fitted);
    if !old.is_empty() {
        console.warning(&format!(
            "edges between two fitted nodes were not used, since that takes a new fit: {}",
            old.len()
        ));
    }
    let embedding = fit.embed_ties(&new.covariates, new.sides.as_deref(), edges)?;
    let links = match (asked, args.top) {
        (Some(asked), _) => embedding.predict_pairs(&without_weights(asked))?,
        (_, Some(count)) => embedding.missing_links(count.into()),
        _ => return print(|out| crate::write_embedding(out, &embedding, &new.ids)),
    };
    print(|out| crate::write_link_table(out, &links, &ids, &[fit.ties(), embedding.ties()], true))
}

fn export(args: &ExportArgs) -> Result<()> {
    args.graphml
        .iter()
        .chain(&args.npy)
        .try_for_each(|path| refuse_to_replace(path, args.force))?;
    let fit = Fit::open(&args.run)?;
    args.graphml.iter().try_for_each(|path| fit.export_graphml(path))?;
    args.npy.iter().try_for_each(|path| fit.export_npy(path))
}

fn simulate(args: &SimulateArgs) -> Result<()> {
    let planted = matches!(args.design, Design::Blocks | Design::Papers);
    let for_blocks = [
        ("--blocks", args.blocks.is_some()),
        ("--edges", args.edges.is_some()),
        ("--words", args.words.is_some()),
        ("--mixing", args.mixing.is_some()),
    ];
    let for_paper = [("--signal", args.signal.is_some()), ("--dim", args.dim.is_some())];
    if let Some((flag, _)) =
        (if planted { &for_paper[..] } else { &for_blocks }).iter().find(|flag| flag.1)
    {
        return Err(Error::Invalid(format!(
            "{flag} does not apply to this design; see `calsm simulate --help`"
        )));
    }
    let mut it = Simulation::new(args.design);
    let edges_a_node = it.edges / it.nodes;
    (it.seed, it.nodes, it.covariates) =
        (args.seed, args.nodes.unwrap_or(it.nodes), args.covariates.unwrap_or(it.covariates));
    (it.signal, it.dim) = (args.signal.unwrap_or(it.signal), args.dim.unwrap_or(it.dim));
    (it.blocks, it.words, it.mixing) = (
        args.blocks.unwrap_or(it.blocks),
        args.words.unwrap_or(it.words),
        args.mixing.unwrap_or(it.mixing),
    );
    it.kind = args.kind;
    it.edges = args.edges.unwrap_or(edges_a_node.saturating_mul(it.nodes));
    it.mismatch = args
        .case
        .map(|case| [0.0, (5.0 / it.nodes as f64).min(1.0), 1.0][usize::from(case) - 1])
        .or(args.mismatch)
        .unwrap_or(it.mismatch);
    let size = crate::Size::of(&it.write(&args.out, args.force)?);
    say(&format!(
        "Wrote {} nodes, {} edges and {} covariates to {}\n",
        size.nodes,
        size.edges,
        size.features,
        args.out.display()
    ))
}

fn compare(args: &CompareArgs, console: &mut Console) -> Result<()> {
    let config = args.input.resolve(Some(&args.model))?;
    let file = args.csv.as_deref().filter(|path| *path != Path::new("-"));
    file.iter().try_for_each(|path| refuse_to_replace(path, args.force))?;
    Device::require(config.device)?;
    let network = read(&config, console)?;
    let truth = config
        .data
        .path
        .as_ref()
        .map(|folder| Truth::open(folder, &network))
        .transpose()?
        .flatten();
    let rows = crate::compare(
        &network,
        truth.as_ref(),
        &config,
        &args.methods,
        args.seeds.into(),
        console,
    )?;
    console.clear();
    let csv = print::comparison_csv(&rows);
    // The table is shown even if the file then cannot be written.
    let shown = say(&if args.csv.is_some() && file.is_none() {
        csv.clone()
    } else {
        print::comparison(&rows)
    });
    file.iter()
        .try_for_each(|path| crate::write_atomically(path, |out| out.write_all(csv.as_bytes())))
        .and(shown)
}

fn compare_fits(runs: &[PathBuf], console: &mut Console) -> Result<()> {
    let fits: Vec<Fit> = runs.iter().map(Fit::open).collect::<Result<_>>()?;
    let named: Vec<(String, &Fit)> =
        runs.iter().map(|run| run.display().to_string()).zip(&fits).collect();
    let comparison = crate::compare_fits(&named, console)?;
    console.clear();
    say(&comparison.to_string())
}

fn devices(check: bool) -> Result<()> {
    let (mut rows, mut failed) = (Vec::new(), Vec::new());
    for device in Device::ALL.into_iter().rev() {
        let status = device.status();
        rows.push(match &status {
            DeviceStatus::Hardware(name) => vec![device.to_string(), format!("available: {name}")],
            DeviceStatus::Software(name) => {
                vec![
                    device.to_string(),
                    format!("available: {name}, a software driver that auto passes over"),
                ]
            }
            DeviceStatus::Absent(why) => vec![device.to_string(), format!("not available: {why}")],
            _ => vec![device.to_string(), format!("{status:?}")],
        });
        if check && !matches!(status, DeviceStatus::Absent(_)) {
            let outcome = device.check();
            let passed = outcome.as_ref().is_ok_and(DeviceCheck::passed);
            let against = if device == Device::Cpu { "the tensor ELBO" } else { "the CPU" };
            let details = outcome.map_or_else(
                |error| error.to_string(),
                |found| {
                    format!(
                        "differs from {against} by {:.1e} (limit {:.0e}); {:.1} ms a step at PubMed's size",
                        found.error,
                        DeviceCheck::TOLERANCE,
                        1e3 * found.seconds_a_step
                    )
                },
            );
            rows.push(vec![
                String::new(),
                format!("{}: {details}", if passed { "passed" } else { "FAILED" }),
            ]);
            failed.extend((!passed).then(|| device.to_string()));
        }
    }
    say(&crate::text::aligned(&rows))?;
    if failed.is_empty() {
        Ok(())
    } else {
        Err(Error::Device(format!(
            "{} failed the check; use another --device, and please report the lines above",
            failed.join(" and ")
        )))
    }
}
