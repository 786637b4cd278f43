//! A simulated network as a data folder, with the truth in `truth/` beside it.

use super::{Simulation, Truth};
use crate::error::{Error, Result};
use crate::input::read_cells;
use crate::linalg::Matrix;
use crate::network::Network;
use crate::run::tables::{Text, numbered, write_all, write_rows};
use crate::run::{write_atomically, write_json};
use std::fmt::Write as _;
use std::io::Write;
use std::path::Path;

/// Past this many entries the covariates are gzipped.
const MOST_PLAIN_ENTRIES: usize = 1_000_000;
const FEATURES: [&str; 2] = ["features.mtx", "features.mtx.gz"];

fn write_features(network: &Network, out: &mut dyn Write) -> std::io::Result<()> {
    let z = &network.covariates().values;
    let (offsets, columns, values) = z.parts();
    let pattern = values.iter().all(|&value| value == 1.0);
    let header = format!(
        "%%MatrixMarket matrix coordinate {} general\n{} {} {}",
        if pattern { "pattern" } else { "real" },
        z.rows(),
        z.cols(),
        z.nnz()
    );
    write_rows(out, &header, z.nnz(), |line, at| {
        write!(
            line,
            "{} {}",
            offsets.partition_point(|&start| start as usize <= at),
            columns[at] + 1
        )?;
        if pattern { Ok(()) } else { write!(line, " {}", values[at]) }
    })
}

fn write_edges(Network { ties, ids, .. }: &Network, folder: &Path) -> Result<()> {
    let (edges, layers): (Vec<_>, Vec<_>) = (ties.edges().collect(), ties.layer_names().collect());
    let ends = |row: &mut String, i: u32, j: u32| {
        write!(row, "{},{}", Text(&ids[i as usize]), Text(&ids[j as usize]))
    };
    let header = format!(
        "source,target{}{}",
        if layers.is_empty() { "" } else { ",layer" },
        if ties.is_weighted() { ",weight" } else { "" }
    );
    let edge = |row: &mut String, at: usize| {
        let (pair, weight) = edges[at];
        ends(row, pair.source, pair.target)?;
        layers.get(pair.layer as usize).into_iter().try_for_each(|name| write!(row, ",{name}"))?;
        if ties.is_weighted() { write!(row, ",{weight}") } else { Ok(()) }
    };
    write_atomically(&folder.join("edges.csv"), |out| write_rows(out, &header, edges.len(), edge))?;
    let gaps = &ties.unobserved;
    if gaps.is_empty() {
        return Ok(());
    }
    write_atomically(&folder.join("unobserved.csv"), |out| {
        write_rows(out, "source,target", gaps.len(), |row, at| ends(row, gaps[at].0, gaps[at].1))
    })
}

impl Simulation {
    /// Makes the network and writes it. A folder that holds anything is refused, unless `replace`.
    pub fn write(&self, folder: impl AsRef<Path>, replace: bool) -> Result<Network> {
        let folder = folder.as_ref();
        if !replace && folder.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
            return Err(Error::in_file(
                folder,
                "this folder is not empty; write into it with --force, or choose another --out",
            ));
        }
        let (network, truth) = self.run()?;
        std::fs::create_dir_all(folder.join("truth")).map_err(Error::writing(folder))?;
        let (ids, names, nnz) =
            (network.ids(), &network.covariates().names, network.covariates().values.nnz());
        let file = |name: &str, fill: &dyn Fn(&mut dyn Write) -> std::io::Result<()>| {
            write_atomically(&folder.join(name), fill)
        };
        write_edges(&network, folder)?;
        let sides = network.ties.sides();
        let header = format!(
            "node{}{}",
            if network.labels().is_some() { ",label" } else { "" },
            if sides.is_some() { ",side" } else { "" }
        );
        file("nodes.csv", &|out| {
            write_rows(out, &header, ids.len(), |row, i| {
                write!(row, "{}", Text(&ids[i]))?;
                network.labels().iter().try_for_each(|labels| {
                    write!(row, ",{}", Text(labels.of(i).unwrap_or_default()))
                })?;
                sides.iter().try_for_each(|sides| write!(row, ",{}", sides.names()[sides.of(i)]))
            })
        })?;
        for stale in FEATURES
            .iter()
            .chain(&["feature_names.txt"])
            .map(|name| folder.join(name))
            .filter(|path| path.exists())
        {
            std::fs::remove_file(&stale).map_err(Error::writing(&stale))?;
        }
        if nnz > MOST_PLAIN_ENTRIES {
            file(FEATURES[1], &|out| {
                let mut packed = flate2::write::GzEncoder::new(out, flate2::Compression::fast());
                write_features(&network, &mut packed).and_then(|()| packed.try_finish())
            })?;
        } else if !names.is_empty() {
            file(FEATURES[0], &|out| write_features(&network, out))?;
        }
        if self.design == super::Design::Papers {
            file("feature_names.txt", &|out| writeln!(out, "{}", names.join("\n")))?;
        }
        file("truth/nodes.csv", &|out| {
            write_rows(
                out,
                &format!("node,mismatched{}", numbered("x", truth.positions.cols())),
                ids.len(),
                |row, i| {
                    write!(row, "{},{}", Text(&ids[i]), truth.mismatched[i])?;
                    write_all(row, truth.positions.row(i))
                },
            )
        })?;
        file("truth/covariates.csv", &|out| {
            write_rows(out, "column,name,active", names.len(), |row, k| {
                write!(row, "{},{},{}", k + 1, Text(&names[k]), truth.active[k])
            })
        })?;
        write_json(
            &folder.join("truth/simulation.json"),
            &serde_json::json!({ "simulated": true, "intercept": truth.intercept, "settings": self }),
        )?;
        Ok(network)
    }
}

impl Truth {
    /// The truth beside a simulated data folder, if it has one and it is that of `network`.
    pub fn open(folder: impl AsRef<Path>, network: &Network) -> Result<Option<Self>> {
        let path = folder.as_ref().join("truth/simulation.json");
        let Ok(bytes) = std::fs::read(&path) else { return Ok(None) };
        let (nodes, covariates) = (
            read_cells(&path.with_file_name("nodes.csv"))?,
            read_cells(&path.with_file_name("covariates.csv"))?,
        );
        let read = || {
            let intercept = serde_json::from_slice::<serde_json::Value>(&bytes).ok()?["intercept"]
                .as_f64()? as f32;
            let flags = |rows: &[Vec<String>], column: usize| {
                rows.iter()
                    .skip(1)
                    .map(|row| row.get(column)?.parse().ok())
                    .collect::<Option<Vec<bool>>>()
            };
            let values: Vec<f32> = nodes
                .iter()
                .skip(1)
                .flat_map(|row| row.iter().skip(2))
                .map(|cell| cell.parse().ok())
                .collect::<Option<_>>()?;
            let (mismatched, dim) = (flags(&nodes, 1)?, nodes.first()?.len().checked_sub(2)?);
            let positions = (values.len() == mismatched.len() * dim)
                .then(|| Matrix::from_values(mismatched.len(), dim, values))?;
            Some(Self { intercept, positions, mismatched, active: flags(&covariates, 2)? })
        };
        let truth = read().ok_or_else(|| {
            Error::in_file(
                &path,
                "the files of the truth are damaged; simulate again, or remove their folder",
            )
        })?;
        let same_nodes = nodes.iter().skip(1).map(|row| &row[0]).eq(network.ids());
        Ok((same_nodes && truth.active.len() == network.covariates().names.len()).then_some(truth))
    }
}
