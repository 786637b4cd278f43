//! Networks with a known truth: the paper's two designs, large planted blocks, and a small readable example.

mod blocks;
mod folder;
mod kinds;
mod latent;

pub use kinds::SimulatedKind;

use crate::error::{Error, Result};
use crate::linalg::Matrix;
use crate::model::special::sigmoid;
use crate::network::Network;
use serde::{Deserialize, Serialize};

/// What kind of network is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Design {
    /// Planted blocks with sparse word covariates, made in time linear in the edges
    Blocks,
    /// Planted blocks as a citation network, with readable names and words
    Papers,
    /// The paper's probability recovery: five normal covariates make the positions
    Recovery,
    /// The paper's community detection: four covariates of -1 or 1 make the clusters
    Communities,
}

/// A design and its sizes. Start from [`Simulation::new`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Simulation {
    /// The kind of network.
    pub design: Design,
    /// Fixes every random choice.
    pub seed: u64,
    /// Nodes.
    pub nodes: usize,
    /// Covariates.
    pub covariates: usize,
    /// The share of nodes whose covariates do not match their links.
    pub mismatch: f64,
    /// The paper's designs: the dimension of the positions.
    pub dim: usize,
    /// The paper's designs: k, the greatest coordinate.
    pub signal: f64,
    /// Planted blocks: how many.
    pub blocks: usize,
    /// Planted blocks: edges.
    pub edges: usize,
    /// Planted blocks: words for each node.
    pub words: usize,
    /// Planted blocks: the share of edges that join two blocks.
    pub mixing: f64,
    /// Planted blocks: the kind of network.
    #[serde(default)]
    pub kind: SimulatedKind,
}

/// What made a simulated network.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Truth {
    /// The intercept of the paper's designs.
    pub intercept: f32,
    /// Their positions. No columns for planted blocks, whose truth is their labels.
    pub positions: Matrix,
    /// For each node, whether its covariates were made to disagree with its links.
    pub mismatched: Vec<bool>,
    /// For each covariate, whether it has a bearing on the links.
    pub active: Vec<bool>,
}

impl Truth {
    /// The true probability of a link, in the paper's designs.
    pub fn probability(&self, i: usize, j: usize) -> f64 {
        sigmoid(f64::from(
            self.intercept + crate::linalg::dot(self.positions.row(i), self.positions.row(j)),
        ))
    }
}

impl Simulation {
    /// The design at its usual size.
    pub fn new(design: Design) -> Self {
        let paper = Self {
            design,
            seed: 0,
            nodes: 200,
            covariates: 500,
            mismatch: 0.0,
            dim: 2,
            signal: 2.0,
            blocks: 10,
            edges: 10_000,
            words: 10,
            mixing: 0.2,
            kind: SimulatedKind::default(),
        };
        match design {
            Design::Recovery | Design::Communities => paper,
            Design::Blocks => Self { nodes: 2000, covariates: 1000, ..paper },
            Design::Papers => Self {
                nodes: 400,
                covariates: blocks::VOCABULARY,
                mismatch: 0.03,
                blocks: 4,
                edges: 1200,
                words: 8,
                mixing: 0.15,
                ..paper
            },
        }
    }

    /// Makes the network.
    pub fn run(&self) -> Result<(Network, Truth)> {
        let require =
            |holds: bool, message: &str| if holds { Ok(()) } else { Err(Error::invalid(message)) };
        require(
            (2..=crate::network::MOST_NODES_OR_EDGES).contains(&self.nodes),
            "--nodes must be from 2 to 2147483647",
        )?;
        require(self.covariates <= 100_000_000, "--covariates must be at most 100000000")?;
        require((0.0..=1.0).contains(&self.mismatch), "--mismatch is a share, from 0 to 1")?;
        let memory =
            |bytes: f64| crate::memory::require(bytes as u64, "this simulation", "make it smaller");
        let (n, p) = (self.nodes as f64, self.covariates as f64);
        if matches!(self.design, Design::Recovery | Design::Communities) {
            require(
                self.nodes <= 20_000,
                "the paper's designs are dense, and take at most 20000 nodes; use --design blocks for more",
            )?;
            require(
                self.covariates >= 5 && (1..=64).contains(&self.dim),
                "the paper's designs need 5 covariates or more, and --dim from 1 to 64",
            )?;
            require(
                self.kind == SimulatedKind::default(),
                "the paper's designs are of the paper's kind; use --design blocks for others",
            )?;
            require((0.0..=100.0).contains(&self.signal), "--signal must be from 0 to 100")?;
            memory(12.0 * n * p + 4.0 * n * n)?;
            return latent::simulate(self);
        }
        require(
            (1..=self.nodes / 2).contains(&self.blocks),
            "--blocks must be from 1 to half the nodes",
        )?;
        require((0.0..=1.0).contains(&self.mixing), "--mixing is a share, from 0 to 1")?;
        require(
            self.covariates == 0 || self.covariates >= 2 * self.blocks.max(self.words),
            "--covariates must be 0, or at least twice --blocks and twice --words",
        )?;
        require(
            self.design != Design::Papers
                || (self.blocks == 4 && self.covariates == blocks::VOCABULARY),
            "the papers design has fixed topics and words; use --design blocks to choose their numbers",
        )?;
        require(
            (1..=100).contains(&self.kind.layers) && (0.0..=10.0).contains(&self.kind.unobserved),
            "--layers must be from 1 to 100, and --unobserved from 0 to 10",
        )?;
        memory(
            40.0 * self.edges as f64 * (self.kind.layers as f64 + self.kind.unobserved)
                + n * (100.0 + 12.0 * self.words as f64)
                + 60.0 * p,
        )?;
        let (mut network, truth) = blocks::simulate(self)?;
        if self.kind != SimulatedKind::default() {
            network.ties = kinds::redraw(self, &network)?;
        }
        Ok((network, truth))
    }
}
