//! A degree-corrected block model of a partition (Karrer and Newman, 2011), for every relation.
//!
//! Each community keeps its own figures for only the few that it is most tied to, so the model grows with
//! the edges and not with the square of the count.

use super::partition::Partition;
use crate::ablation::Rule;
use crate::linalg::SparseSum;
use crate::model::Role;
use crate::model::{Observations, Residuals};
use crate::network::{Graph, Lists};
use rayon::prelude::*;
use std::ops::AddAssign;

/// With no more communities than this, each keeps a figure of its own for every other.
pub const MOST_PARTNERS: usize = 32;
/// With more, it keeps one for so many. Each costs every edge a logarithm.
const PARTNERS_AMONG_MANY: usize = 8;
/// Added to each count of edges between two communities, so that no kind of edge is impossible.
const PRIOR_EDGES: f64 = 0.5;
/// A figure within this of the background is not worth its time.
const NEGLIGIBLE: f32 = 0.02;
/// The least share of the weights' variance that is taken for noise.
const LEAST_NOISE: f64 = 0.05;
/// The nodes on which the overdispersion is measured.
const MOST_SAMPLED: usize = 20_000;

/// What is expected of a node's edge to a member of one community, by the node's own community: how many
/// times likelier it is than degrees alone would make it, or the mean residual of its weight.
#[derive(Clone, Default)]
pub struct Affinities {
    pub background: f32,
    /// (own community, its figure less the background).
    pub excesses: Vec<(u32, f32)>,
    /// The same for every community, or empty if those are many.
    table: Vec<f32>,
}

impl Affinities {
    fn new(background: f32, excesses: Vec<(u32, f32)>, communities: usize) -> Self {
        /// The tables of so many take 1 MiB in all, which stays in the cache.
        const MOST_TABLED: usize = 512;
        let mut table = Vec::new();
        if communities <= MOST_TABLED {
            table.resize(communities, 0.0);
            excesses.iter().for_each(|&(own, excess)| table[own as usize] = excess);
        }
        Self { background, excesses, table }
    }

    #[inline]
    pub fn excess_of(&self, own: u32) -> f32 {
        let searched = || {
            self.excesses
                .iter()
                .map(|&(community, excess)| f32::from(community == own) * excess)
                .sum()
        };
        self.table.get(own as usize).copied().unwrap_or_else(searched)
    }
}

/// One relation as the nodes of one side see it from one end.
pub struct View {
    pub relation: usize,
    pub half: usize,
    pub side: usize,
    /// By the partner's community.
    pub affinities: Vec<Affinities>,
    /// The variance of a weight's residual about its affinity.
    pub noise: f32,
}

pub struct BlockModel {
    pub count: usize,
    pub views: Vec<View>,
    /// The correlation between the communities of two neighbours of a node, beyond what the node's
    /// own community explains. It is zero if the block model is true.
    pub dispersion: f32,
}

/// The pairs between two communities: the sum of their values, and their expected edges or their weights' number.
#[derive(Clone, Copy, Default)]
struct Cell {
    sum: f64,
    exposure: f64,
}

impl AddAssign for Cell {
    fn add_assign(&mut self, other: Self) {
        self.sum += other.sum;
        self.exposure += other.exposure;
    }
}

/// The cells of one partner community that hold an edge or an unobserved pair, and the total of all its cells.
type Column = (Vec<(u32, Cell)>, Cell);

fn columns(
    residuals: &Residuals,
    half: usize,
    side: usize,
    partition: &Partition,
    members: &Lists,
) -> Vec<Column> {
    let mut masses = vec![0.0; partition.count];
    for (i, &own) in
        partition.assignments.iter().enumerate().filter(|(i, _)| residuals.side_of(*i) == side)
    {
        masses[own as usize] += f64::from(residuals.mass(half, i));
    }
    let (total_mass, theirs): (f64, _) = (masses.iter().sum(), residuals.opposite(half));
    let weighed = f64::from(residuals.role == Role::Weights);
    let column = |cells: &mut SparseSum<Cell>, community: usize| {
        let partners = members.of(community).iter().map(|&j| j as usize);
        let mut mass = 0.0;
        cells.clear();
        cells.add(community as u32, Cell::default());
        for j in partners.filter(|&j| residuals.side_of(j) == residuals.side_facing(side)) {
            mass += f64::from(residuals.mass(theirs, j));
            for (i, value) in residuals.observed(theirs, j) {
                cells.add(partition.assignments[i], Cell { sum: value.into(), exposure: weighed });
            }
            for (i, expected) in residuals.unobserved(theirs, j) {
                cells
                    .add(partition.assignments[i], Cell { sum: 0.0, exposure: (-expected).into() });
            }
        }
        let mut total = Cell { sum: 0.0, exposure: mass * total_mass };
        cells.update(|own, cell| {
            total += *cell;
            cell.exposure = (cell.exposure + mass * masses[own as usize]).max(0.0);
        });
        (cells.entries().to_vec(), total)
    };
    (0..partition.count)
        .into_par_iter()
        .map_init(|| SparseSum::new(partition.count), column)
        .collect()
}

/// The prior of the figures between two different communities, as an imagined cell, by the method of moments.
/// Where they differ by no more than chance, it outweighs any real cell.
fn prior_between(columns: &[Column], role: Role) -> Cell {
    /// Keeps the prior finite.
    const LEAST_VARIANCE: f64 = 1e-6;
    // A column's first cell is that of the community with itself.
    let cells = || columns.iter().flat_map(|column| &column.0[1..]).map(|entry| entry.1);
    let sum: f64 = cells().map(|cell| cell.sum).sum();
    let exposure: f64 =
        columns.iter().map(|(cells, total)| total.exposure - cells[0].1.exposure).sum();
    match role {
        Role::Ties => {
            let rate = (sum + PRIOR_EDGES) / (exposure.max(0.0) + PRIOR_EDGES);
            let moment = |cell: Cell| {
                cell.sum * (cell.sum - 1.0) / (rate * cell.exposure).max(LEAST_VARIANCE)
            };
            let variance = cells().map(moment).sum::<f64>() / sum.max(1.0) - 1.0;
            let edges = variance.max(LEAST_VARIANCE).recip().max(PRIOR_EDGES);
            Cell { sum: edges, exposure: edges / rate }
        }
        Role::Weights => {
            let mean = sum / (exposure + 1.0);
            let excess: f64 =
                cells().map(|cell| (cell.sum - mean * cell.exposure).powi(2) - cell.exposure).sum();
            let variance = excess / cells().map(|cell| cell.exposure.powi(2)).sum::<f64>().max(1.0);
            let count = variance.max(LEAST_VARIANCE).recip();
            Cell { sum: mean * count, exposure: count }
        }
    }
}

impl View {
    fn estimate(
        observations: &Observations,
        [relation, half, side]: [usize; 3],
        partition: &Partition,
        members: &Lists,
    ) -> Self {
        let residuals = &observations.relations[relation];
        let columns = columns(residuals, half, side, partition, members);
        let between = prior_between(&columns, residuals.role);
        let within = match residuals.role {
            Role::Ties => Cell { sum: PRIOR_EDGES, exposure: PRIOR_EDGES },
            Role::Weights => Cell { sum: 0.0, exposure: 1.0 },
        };
        let estimate = |cell: Cell, prior: Cell| {
            (cell.sum + prior.sum) / (cell.exposure.max(0.0) + prior.exposure)
        };
        let (mut explained, mut exposure) = (0.0, 0.0);
        let mut affinities = Vec::new();
        for (mut cells, mut rest) in columns {
            exposure += rest.exposure;
            cells[1..].sort_by(|a, b| b.1.sum.abs().total_cmp(&a.1.sum.abs()));
            cells.truncate(if partition.count <= MOST_PARTNERS {
                MOST_PARTNERS
            } else {
                PARTNERS_AMONG_MANY
            });
            cells
                .iter()
                .for_each(|(_, cell)| rest += Cell { sum: -cell.sum, exposure: -cell.exposure });
            let background = estimate(rest, between) as f32;
            let mut excesses = Vec::new();
            for (at, &(own, cell)) in cells.iter().enumerate() {
                let figure = estimate(cell, if at == 0 { within } else { between });
                explained += cell.exposure * figure * figure;
                excesses.push((own, figure as f32 - background));
            }
            excesses.retain(|excess| excess.1.abs() > NEGLIGIBLE * background.abs());
            affinities.push(Affinities::new(background, excesses, partition.count));
        }
        let noise = (1.0 - explained / exposure.max(1.0)).max(LEAST_NOISE) as f32;
        Self { relation, half, side, affinities, noise }
    }
}

/// The chance that two neighbours of a node share a community, beyond what the block model gives it.
fn dispersion(graph: &Graph, partition: &Partition, members: &Lists) -> f32 {
    let community_of = |node: usize| partition.assignments[node];
    let coincidence = |edges: &mut SparseSum<f64>, community: usize| {
        edges.clear();
        let neighbours =
            members.of(community).iter().flat_map(|&i| graph.weighted_neighbours(i as usize));
        neighbours.for_each(|(j, strength)| edges.add(community_of(j), strength.into()));
        let total: f64 = edges.entries().iter().map(|entry| entry.1).sum();
        edges.entries().iter().map(|entry| (entry.1 / total).powi(2)).sum::<f64>()
    };
    let scratch = || SparseSum::new(partition.count);
    let expected: Vec<f64> =
        (0..partition.count).into_par_iter().map_init(scratch, coincidence).collect();
    let excess = |i: usize| {
        let mut theirs: Vec<u32> =
            graph.neighbours(i).iter().map(|&j| community_of(j as usize)).collect();
        theirs.sort_unstable();
        let pairs = |size: usize| (size * (size - 1)) as f64;
        let alike: f64 = theirs.chunk_by(|a, b| a == b).map(|run| pairs(run.len())).sum();
        let expected = expected[community_of(i) as usize];
        (alike / pairs(theirs.len()) - expected, 1.0 - expected)
    };
    let n = graph.node_count();
    let scored =
        (0..n).into_par_iter().step_by(n.div_ceil(MOST_SAMPLED)).filter(|&i| graph.degree(i) > 1);
    let (excesses, rooms): (Vec<f64>, Vec<f64>) = scored.map(excess).unzip();
    let found = excesses.iter().sum::<f64>() / rooms.iter().sum::<f64>().max(1.0);
    found.max(0.0) as f32
}

impl BlockModel {
    /// Labels that were fitted to the edges look overdispersed even where the model is true. So that is measured
    /// only if the communities `have_parts`.
    pub fn estimate(observations: &Observations, partition: &Partition, have_parts: bool) -> Self {
        let members = partition.members();
        let mut views = Vec::new();
        for (relation, residuals) in observations.relations.iter().enumerate() {
            for half in 0..residuals.half_count() {
                let of_side = |side: usize| {
                    View::estimate(observations, [relation, half, side], partition, &members)
                };
                views.extend((0..residuals.side_count()).map(of_side));
            }
        }
        let is_measured =
            (have_parts || !Rule::DispersionOfParts.holds()) && Rule::Dispersion.holds();
        let dispersion =
            if is_measured { dispersion(&observations.alike, partition, &members) } else { 0.0 };
        Self { count: partition.count, views, dispersion }
    }

    /// The view of the same pairs from their other ends.
    pub fn reverse(&self, view: &View, residuals: &Residuals) -> &View {
        let wanted =
            (view.relation, residuals.opposite(view.half), residuals.side_facing(view.side));
        let at =
            self.views.partition_point(|other| (other.relation, other.half, other.side) < wanted);
        &self.views[at]
    }

    /// What each edge of a node of this degree counts for: one over Kish's design effect.
    #[inline]
    pub fn edge_weight(&self, degree: f32) -> f32 {
        1.0 / (1.0 + (degree - 1.0).max(0.0) * self.dispersion)
    }
}
