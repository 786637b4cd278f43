//! Each node's probability of each community, by belief propagation on the block model (Decelle,
//! Krzakala, Moore and Zdeborová, 2011), with a normal term for the covariates.
//!
//! No message is stored. What node j would believe without node i is rebuilt from the beliefs of the two.
//! A node weighs only the communities that its edges point to, and keeps the likeliest few. So time follows
//! the edges, and memory the nodes, whatever the count.

use super::block_model::{BlockModel, MOST_PARTNERS, View};
use super::discriminant::{Components, Discriminant};
use super::partition::Partition;
use crate::linalg::simd::prefetch;
use crate::linalg::{Matrix, SparseSum, squared_distance};
use crate::model::Observations;
use crate::model::Role;
use rayon::prelude::*;

/// Sweeps end once a node's likeliest community changes its probability by less than this on average.
const SETTLED: f32 = 0.002;
/// Many more would drift to the block model's own optimum, which is a worse partition wherever the edges
/// are dense and say little.
const MOST_SWEEPS: usize = 10;
/// Most of the mending is in the first sweeps. So past this many edges they fall as the root of the edges, to a limit.
const UNHURRIED_EDGES: f64 = 30_000.0;
const FEWEST_SWEEPS: usize = 4;
/// The doubt with which the first partition is believed.
const FIRST_DOUBT: f32 = 0.1;
/// The communities that a belief names.
const KEPT: usize = 6;
/// A community that is less likely than this sends no message.
const NEGLIGIBLE: f32 = 1e-3;

/// Keeps rounding from making an edge impossible.
const LEAST_RATIO: f32 = 1e-6;

/// A node's likeliest communities with their probabilities, the likeliest first. The rest is spread over the others.
#[derive(Clone, Copy, Debug, Default)]
pub struct Belief(pub [(u32, f32); KEPT]);

impl Belief {
    pub fn of(community: u32, probability: f32) -> Self {
        let mut belief = Self::default();
        belief.0[0] = (community, probability);
        belief
    }

    /// From the log weights of some communities, and that of all others together.
    pub fn from_logs(logs: &[(u32, f32)], rest: f32) -> Self {
        let greatest = logs.iter().map(|entry| entry.1).fold(rest, f32::max);
        let (mut belief, mut total) = (Self([(0, -1.0); KEPT]), (rest - greatest).exp());
        for &(community, log) in logs {
            let weight = (log - greatest).exp();
            total += weight;
            if let Some(at) = belief.0.iter().position(|kept| weight > kept.1) {
                belief.0.copy_within(at..KEPT - 1, at + 1);
                belief.0[at] = (community, weight);
            }
        }
        belief.0.iter_mut().for_each(|kept| kept.1 = kept.1.max(0.0) / total);
        belief
    }

    pub fn likeliest(&self) -> u32 {
        self.0[0].0
    }

    pub fn probability(&self, community: u32) -> f32 {
        self.0.iter().find(|kept| kept.0 == community).map_or(0.0, |kept| kept.1)
    }

    #[inline]
    pub fn named(&self) -> impl Iterator<Item = (u32, f32)> + '_ {
        self.0.iter().copied().filter(|kept| kept.1 > NEGLIGIBLE)
    }

    /// The same as it would be without one edge, which counted for `weight`, to a `partner` of this belief.
    #[inline]
    fn without(mut self, view: &View, partner: &Belief, weight: f32) -> Self {
        if self.0[0].1 > 1.0 - NEGLIGIBLE {
            return self;
        }
        let (mut background, mut excesses) = (1.0, [0.0; KEPT]);
        for &(theirs, probability) in partner.0.iter().filter(|kept| kept.1 > NEGLIGIBLE) {
            let affinities = &view.affinities[theirs as usize];
            background += probability * (affinities.background - 1.0);
            for (excess, (own, _)) in excesses.iter_mut().zip(self.0) {
                *excess += probability * affinities.excess_of(own);
            }
        }
        let mut total = 1.0;
        for (kept, excess) in self.0.iter_mut().take_while(|kept| kept.1 > NEGLIGIBLE).zip(excesses)
        {
            let ratio = (1.0 + excess / background.max(LEAST_RATIO)).max(LEAST_RATIO);
            total -= kept.1;
            kept.1 /= if weight == 1.0 { ratio } else { ratio.powf(weight) };
            total += kept.1;
        }
        self.0.iter_mut().for_each(|kept| kept.1 /= total.max(f32::MIN_POSITIVE));
        self
    }
}

impl View {
    /// Fills `excesses` with what a partner of this belief makes of each community beyond the background, which
    /// it returns. The communities that the belief does not name are `usual`.
    #[inline]
    pub(super) fn message(
        &self,
        belief: &Belief,
        usual: f32,
        excesses: &mut SparseSum<f32>,
    ) -> f32 {
        excesses.clear();
        let mut background = usual;
        for &(community, probability) in belief.0.iter().filter(|kept| kept.1 > NEGLIGIBLE) {
            let affinities = &self.affinities[community as usize];
            background += probability * (affinities.background - usual);
            affinities
                .excesses
                .iter()
                .for_each(|&(own, excess)| excesses.add(own, probability * excess));
        }
        background
    }

    /// Adds `weight` times the log likelihood of an edge, with this value, to a partner of this belief.
    #[inline]
    pub(super) fn add_edge(
        &self,
        role: Role,
        value: f32,
        partner: &Belief,
        weight: f32,
        scratch: &mut SparseSum<f32>,
        logs: &mut SparseSum<f32>,
    ) {
        let usual = f32::from(role == Role::Ties);
        let background = self.message(partner, usual, scratch);
        for &(own, excess) in scratch.entries() {
            let log = match role {
                Role::Ties => (1.0 + excess / background.max(LEAST_RATIO)).max(LEAST_RATIO).ln(),
                Role::Weights => excess * (value - background - excess / 2.0) / self.noise,
            };
            logs.add(own, weight * log);
        }
    }

    /// For each community, the edges that a member expects for each unit of its mass: the pull of the non-edges.
    pub(super) fn field(&self, observations: &Observations, beliefs: &[Belief]) -> Vec<f32> {
        let residuals = &observations.relations[self.relation];
        let (mut masses, mut everywhere) = (vec![0.0f64; self.affinities.len()], 0.0);
        let partners = beliefs
            .iter()
            .enumerate()
            .filter(|(j, _)| residuals.side_of(*j) == residuals.side_facing(self.side));
        for (j, belief) in partners {
            let mass = f64::from(residuals.mass(residuals.opposite(self.half), j));
            everywhere += mass;
            for (community, probability) in belief.named() {
                masses[community as usize] += mass * f64::from(probability);
                everywhere -= mass * f64::from(probability);
            }
        }
        let mut field = vec![0.0; masses.len()];
        for (affinities, mass) in self.affinities.iter().zip(masses) {
            everywhere += mass * f64::from(affinities.background);
            affinities
                .excesses
                .iter()
                .for_each(|&(own, excess)| field[own as usize] += mass * f64::from(excess));
        }
        field.into_iter().map(|own| (own + everywhere) as f32).collect()
    }
}

/// The positions, and the centres that k-means found among them.
#[derive(Clone, Copy)]
pub struct Centres<'a> {
    pub points: &'a Matrix,
    pub centres: &'a Matrix,
    /// Of a coordinate about its centre.
    pub variance: f32,
}

/// What may speak for a node's community.
#[derive(Clone, Copy)]
pub struct Evidence<'a> {
    pub links: Option<&'a Observations>,
    pub components: Option<&'a Components>,
    pub centres: Option<Centres<'a>>,
    /// Whether the edges show groups within the communities, which the block model leaves out.
    pub have_parts: bool,
}

struct Scratch {
    logs: SparseSum<f32>,
    message: SparseSum<f32>,

    of_covariates: Vec<f32>,
}

/// One sweep's view of the evidence.
struct Sweep<'a> {
    evidence: Evidence<'a>,
    model: Option<&'a BlockModel>,
    partition: &'a Partition,
    beliefs: &'a [Belief],
    /// The beliefs of the sweep before, which the neighbours have heard. There are none at first.
    heard: &'a [Belief],
    shares: Vec<f32>,
    /// What each edge of each node counts for.
    edge_weights: Vec<f32>,
    /// For each view, its field and that field's mean over the nodes.
    fields: Vec<(Vec<f32>, f32)>,
    /// With the whitened components.
    discriminant: Option<(Discriminant, Matrix)>,
}

impl<'a> Sweep<'a> {
    fn new(
        evidence: Evidence<'a>,
        model: Option<&'a BlockModel>,
        partition: &'a Partition,
        [beliefs, heard]: [&'a [Belief]; 2],
    ) -> Self {
        let mut sums = vec![0.0f64; partition.count];
        beliefs.iter().flat_map(Belief::named).for_each(|(community, probability)| {
            sums[community as usize] += f64::from(probability)
        });
        let total: f64 = sums.iter().sum();
        let shares: Vec<f32> = sums.iter().map(|sum| (sum / total) as f32).collect();
        let field = |(view, observations): (&View, &Observations)| {
            let field = view.field(observations, beliefs);
            let usual = field.iter().zip(&shares).map(|(own, share)| own * share).sum();
            (field, usual)
        };
        let views = model.into_iter().flat_map(|model| &model.views);
        let discriminant = evidence.components.map(|components| {
            let discriminant = Discriminant::estimate(components, partition);
            let whitened = discriminant.whitened(&components.values);
            (discriminant, whitened)
        });
        let fields = views.filter_map(|view| Some((view, evidence.links?))).map(field).collect();
        let weights_of = |(observations, model): (&Observations, &BlockModel)| {
            (0..beliefs.len()).map(|i| model.edge_weight(observations.alike.strength(i))).collect()
        };
        let edge_weights = evidence.links.zip(model).map_or(Vec::new(), weights_of);
        Self {
            evidence,
            model,
            partition,
            beliefs,
            heard,
            shares,
            edge_weights,
            fields,
            discriminant,
        }
    }

    /// What node j would believe without its edge to i. That depends on what i believed without j, and one round
    /// between the two serves.
    #[inline]
    fn cavity(
        &self,
        [i, j]: [usize; 2],
        (observations, model): (&Observations, &BlockModel),
        view: &View,
    ) -> Belief {
        let (residuals, theirs) = (&observations.relations[view.relation], self.beliefs[j]);
        let is_moved = residuals.role == Role::Ties && theirs.0[0].1 <= 1.0 - NEGLIGIBLE;
        let Some(heard) = self.heard.get(i).filter(|_| is_moved) else { return theirs };
        let weight = |node: usize| residuals.power * self.edge_weights[node];
        let own = heard.without(view, &theirs, weight(i));
        theirs.without(model.reverse(view, residuals), &own, weight(j))
    }

    /// Adds what node i's pairs say to the logs of the candidates. Returns what they say of any other community.
    fn add_links(
        &self,
        i: usize,
        observations: &Observations,
        model: &BlockModel,
        scratch: &mut Scratch,
    ) -> f32 {
        let Scratch { logs, message, .. } = scratch;
        let own_weight = self.edge_weights[i];
        let views =
            || {
                model.views.iter().zip(&self.fields).filter(|(view, _)| {
                    view.side == observations.relations[view.relation].side_of(i)
                })
            };
        for (view, _) in views() {
            let residuals = &observations.relations[view.relation];
            let weight = residuals.power * own_weight;
            for (j, _) in residuals.observed(view.half, (i + 1).min(self.beliefs.len() - 1)) {
                prefetch(&self.beliefs[j..=j]);
                prefetch(&self.edge_weights[j..=j]);
            }
            for (j, value) in residuals.observed(view.half, i) {
                let cavity = self.cavity([i, j], (observations, model), view);
                view.add_edge(residuals.role, value, &cavity, weight, message, logs);
            }
            // The field takes every pair for a non-edge, so the unobserved are given back.
            for (j, expected) in residuals.unobserved(view.half, i) {
                view.message(&self.beliefs[j], 1.0, message);
                message
                    .entries()
                    .iter()
                    .for_each(|&(own, excess)| logs.add(own, weight * expected * excess));
            }
        }
        let mut elsewhere = 0.0;
        for (view, (field, usual)) in views() {
            let residuals = &observations.relations[view.relation];
            let pull = residuals.power * own_weight * residuals.mass(view.half, i);
            logs.update(|own, log| *log -= pull * field[own as usize]);
            elsewhere -= pull * usual;
        }
        elsewhere
    }

    /// Node i's next belief. Unless it `is_tied`, only its covariates speak, from even odds.
    fn belief(&self, i: usize, is_tied: bool, scratch: &mut Scratch) -> Belief {
        let (own, count) = (self.partition.assignments[i], self.partition.count);
        scratch.logs.clear();
        scratch.logs.add(own, 0.0);
        (0..count as u32).filter(|_| count <= MOST_PARTNERS).for_each(|c| scratch.logs.add(c, 0.0));
        let mut elsewhere = 0.0;
        if let Some((observations, model)) = self.evidence.links.zip(self.model).filter(|_| is_tied)
        {
            elsewhere = self.add_links(i, observations, model, scratch);
            if let Some(Centres { points, centres, variance }) = self.evidence.centres {
                // The positions hold what the block model misses, and count for as much as it misses.
                let pull = model.dispersion / variance / 2.0;
                let distance = |c: u32| squared_distance(points.row(i), centres.row(c as usize));
                scratch.logs.update(|c, log| *log -= pull * distance(c));
                elsewhere -= pull * distance(own);
            }
        }
        let Scratch { logs, of_covariates, .. } = scratch;
        if let Some((discriminant, whitened)) = &self.discriminant {
            let candidates = logs.entries().iter().map(|entry| entry.0);
            discriminant.evidence(whitened.row(i), candidates, Some(own), of_covariates);
            let mut each = of_covariates.iter();
            logs.update(|_, log| *log += each.next().unwrap_or(&0.0));
        }
        let mut unnamed = 1.0;
        logs.update(|c, log| {
            let share = if is_tied { self.shares[c as usize] } else { 1.0 / count as f32 };
            *log += share.max(f32::MIN_POSITIVE).ln();
            unnamed -= share;
        });
        let rest = if logs.entries().len() < count {
            elsewhere + unnamed.max(0.0).ln()
        } else {
            f32::NEG_INFINITY
        };
        Belief::from_logs(logs.entries(), rest)
    }

    fn beliefs_of(
        &self,
        nodes: impl IndexedParallelIterator<Item = usize>,
        is_tied: bool,
    ) -> Vec<Belief> {
        /// Enough nodes to be worth a scratch of their own.
        const LEAST_NODES: usize = 256;
        let sum = || SparseSum::new(self.partition.count);
        let scratch = || Scratch { logs: sum(), message: sum(), of_covariates: Vec::new() };
        nodes
            .with_min_len(LEAST_NODES)
            .map_init(scratch, |scratch, i| self.belief(i, is_tied, scratch))
            .collect()
    }
}

/// The likeliest community of each node, numbered as before.
pub fn likeliest(beliefs: &[Belief], count: usize) -> Partition {
    Partition { assignments: beliefs.iter().map(Belief::likeliest).collect(), count }
}

/// Each node's belief, from those of `start`.
pub fn propagate(evidence: Evidence, start: &Partition) -> Vec<Belief> {
    let model = evidence
        .links
        .map(|observations| BlockModel::estimate(observations, start, evidence.have_parts));
    let mut beliefs: Vec<Belief> =
        start.assignments.iter().map(|&own| Belief::of(own, 1.0 - FIRST_DOUBT)).collect();
    let mut heard = Vec::new();
    let edges = evidence.links.map_or(0, |observations| observations.ties.edge_count());
    let sweeps = MOST_SWEEPS as f64 * (UNHURRIED_EDGES / edges as f64).sqrt();
    for _ in 0..(sweeps as usize).clamp(FEWEST_SWEEPS, MOST_SWEEPS) {
        let partition = likeliest(&beliefs, start.count);
        let sweep = Sweep::new(evidence, model.as_ref(), &partition, [&beliefs, &heard]);
        let next = sweep.beliefs_of((0..beliefs.len()).into_par_iter(), true);
        let change = |(now, before): (&Belief, &Belief)| {
            f64::from((now.0[0].1 - before.probability(now.likeliest())).abs())
        };
        let has_settled = next.iter().zip(&beliefs).map(change).sum::<f64>()
            < f64::from(SETTLED) * next.len() as f64;
        heard = std::mem::replace(&mut beliefs, next);
        if has_settled {
            break;
        }
    }
    beliefs
}

/// What these nodes' covariates alone say, from even odds.
pub fn without_links(
    evidence: Evidence,
    partition: &Partition,
    beliefs: &[Belief],
    nodes: &[usize],
) -> Vec<Belief> {
    Sweep::new(evidence, None, partition, [beliefs, &[]])
        .beliefs_of(nodes.par_iter().copied(), false)
}
