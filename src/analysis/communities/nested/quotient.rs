//! A network whose nodes are groups of another's: all that the planted partition needs to know of it.

use crate::analysis::communities::partition::Partition;
use crate::linalg::SparseSum;
use crate::linalg::simd::prefetch;
use crate::model::Observations;
use crate::model::Role;
use crate::network::Lists;
use std::ops::AddAssign;

/// Rounds of iterative proportional fitting.
const ROUNDS: usize = 8;

/// What lies between two sets of nodes, or within one.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub edges: f64,
    /// The edges that the masses expect of pairs that do not count: the unobserved, and those of a lower level.
    pub uncounted: f64,
    /// The sum of the weights' residuals, and their number.
    pub residual: f64,
    pub weighed: f64,
}

impl AddAssign for Tally {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.edges += other.edges;
        self.uncounted += other.uncounted;
        self.residual += other.residual;
        self.weighed += other.weighed;
    }
}

impl Tally {
    #[inline]
    pub fn times(self, factor: f64) -> Self {
        Self {
            edges: factor * self.edges,
            uncounted: factor * self.uncounted,
            residual: factor * self.residual,
            weighed: factor * self.weighed,
        }
    }
}

/// A set of nodes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Group {
    pub size: f64,
    /// Their product is the edges that degrees alone would put within it. Each side of a two-mode network
    /// has one of them, and any other node has both alike.
    pub masses: [f64; 2],
    pub inside: Tally,
}

impl Group {
    /// With `other` and what lies between the two added, or for `sign` -1 taken out.
    #[inline]
    pub fn joined(mut self, other: &Self, between: Tally, sign: f64) -> Self {
        self.size += sign * other.size;
        self.masses[0] += sign * other.masses[0];
        self.masses[1] += sign * other.masses[1];
        self.inside += other.inside.times(sign);
        self.inside += between.times(sign);
        self
    }

    #[inline]
    pub fn expected(&self) -> f64 {
        self.masses[0] * self.masses[1] - self.inside.uncounted
    }
}

#[derive(Clone, Default)]
pub struct Quotient {
    pub nodes: Vec<Group>,
    offsets: Vec<usize>,
    /// (other node, edges), from both ends.
    entries: Vec<(u32, f32)>,
    /// The rest of each entry's tally. It is empty without weights and unobserved pairs.
    extras: Vec<[f32; 3]>,
    has_extras: bool,
}

impl Quotient {
    fn empty(has_extras: bool) -> Self {
        Self { offsets: vec![0], has_extras, ..Self::default() }
    }

    fn push(&mut self, node: Group, row: &[(u32, Tally)]) {
        self.nodes.push(node);
        self.entries.extend(row.iter().map(|(other, tally)| (*other, tally.edges as f32)));
        if self.has_extras {
            let extra = |(_, tally): &(u32, Tally)| {
                [tally.uncounted, tally.residual, tally.weighed].map(|x| x as f32)
            };
            self.extras.extend(row.iter().map(extra));
        }
        self.offsets.push(self.entries.len());
    }

    /// The links that join alike nodes, and the weights in which groups show.
    pub fn of(observations: &Observations) -> Self {
        let (graph, ties, n) = (&observations.alike, &observations.ties, observations.node_count());
        let signals = observations.signals.iter().filter(|signal| !signal.aspect.is_flow);
        let relations = signals.map(|signal| &observations.relations[signal.aspect.relation]);
        let weights: Vec<_> =
            relations.filter(|residuals| residuals.role == Role::Weights).collect();
        let gaps = Lists::group(n, ties.unobserved.iter().flat_map(|&(i, j)| [(i, j), (j, i)]));
        // An unobserved arc is half of its pair.
        let gap =
            Tally { uncounted: if ties.is_directed() { 1.0 } else { 2.0 }, ..Tally::default() };
        let (mut quotient, mut row) =
            (Self::empty(!(weights.is_empty() && ties.unobserved.is_empty())), SparseSum::new(n));
        for i in 0..n {
            for (j, strength) in graph.weighted_neighbours(i) {
                row.add(j as u32, Tally { edges: strength.into(), ..Tally::default() });
            }
            for residuals in &weights {
                let tally =
                    |value: f32| Tally { residual: value.into(), weighed: 1.0, ..Tally::default() };
                for (j, value) in
                    (0..residuals.half_count()).flat_map(|half| residuals.observed(half, i))
                {
                    row.add(j as u32, tally(value).times(residuals.power.into()));
                }
            }
            let share = if ties.sides().is_some() { 0.5 } else { 1.0 };
            gaps.of(i).iter().for_each(|&j| row.add(j, gap.times(share)));
            let masses =
                ties.sides().map_or([1.0; 2], |sides| [[1.0, 0.0], [0.0, 1.0]][sides.of(i)]);
            quotient.push(Group { masses, ..Group::default() }, row.entries());
            row.clear();
        }
        quotient
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    /// The ties, counted from both ends.
    pub fn tie_count(&self) -> usize {
        self.entries.len()
    }

    #[inline]
    fn entries_of(&self, node: usize) -> &[(u32, f32)] {
        &self.entries[self.offsets[node]..self.offsets[node + 1]]
    }

    #[inline]
    pub fn neighbours(&self, node: usize) -> impl Iterator<Item = usize> + '_ {
        self.entries_of(node).iter().map(|entry| entry.0 as usize)
    }

    #[inline]
    pub fn prefetch_node(&self, node: usize) {
        prefetch(&self.offsets[node..node + 2]);
        prefetch(&self.nodes[node..=node]);
    }

    #[inline]
    pub fn prefetch_row(&self, node: usize) {
        prefetch(self.entries_of(node));
    }

    /// The others that a node is tied to, each with what lies between the two.
    #[inline]
    pub fn row(&self, node: usize) -> impl Iterator<Item = (u32, Tally)> + Clone + '_ {
        (self.offsets[node]..self.offsets[node + 1]).map(|at| {
            let (other, edges) = self.entries[at];
            let [uncounted, residual, weighed] =
                self.extras.get(at).map_or([0.0; 3], |extra| extra.map(f64::from));
            (other, Tally { edges: edges.into(), uncounted, residual, weighed })
        })
    }

    /// Its nodes put together into `count` groups.
    pub fn groups(&self, assignments: &[u32], count: usize) -> Vec<Group> {
        let mut groups = vec![Group::default(); count];
        for (i, (node, &own)) in self.nodes.iter().zip(assignments).enumerate() {
            let mut inside = Tally::default();
            let fellows = self.row(i).filter(|&(j, _)| assignments[j as usize] == own);
            fellows.for_each(|(_, tally)| inside += tally);
            // Each pair is met from both ends.
            groups[own as usize] = groups[own as usize].joined(node, inside.times(0.5), 1.0);
        }
        groups
    }

    /// The same, as a network of its own.
    pub fn merged(&self, assignments: &[u32], count: usize) -> Self {
        let members = Lists::group(count, assignments.iter().copied().zip(0..));
        let (mut merged, mut row) = (Self::empty(self.has_extras), SparseSum::new(count));
        for own in 0..count {
            let (mut group, mut inside) = (Group::default(), Tally::default());
            for &i in members.of(own) {
                group = group.joined(&self.nodes[i as usize], Tally::default(), 1.0);
                for (j, tally) in self.row(i as usize) {
                    match assignments[j as usize] {
                        theirs if theirs as usize == own => inside += tally,
                        theirs => row.add(theirs, tally),
                    }
                }
            }
            group.inside += inside.times(0.5);
            merged.push(group, row.entries());
            row.clear();
        }
        merged
    }

    /// Only what lies within each of the `parents`.
    pub fn within(&self, parents: &Partition) -> Self {
        let (mut kept, mut row) = (Self::empty(self.has_extras), Vec::new());
        for (i, &parent) in parents.assignments.iter().enumerate() {
            row.clear();
            row.extend(self.row(i).filter(|&(j, _)| parents.assignments[j as usize] == parent));
            kept.push(self.nodes[i], &row);
        }
        kept
    }

    /// The network of one level. What lies within each node is explained and so is forgotten, each node counts
    /// as one, and within each of the `parents` the masses are fitted to the edges that are left.
    pub fn into_level(mut self, parents: &Partition) -> Self {
        let degree = |i: usize| self.row(i).map(|(_, tally)| tally.edges).sum::<f64>();
        let degrees: Vec<f64> = (0..self.len()).map(degree).collect();
        let length = |node: &Group| (node.masses[0] + node.masses[1]).max(f64::MIN_POSITIVE);
        let mut factors: Vec<f64> =
            degrees.iter().zip(&self.nodes).map(|(degree, node)| degree / length(node)).collect();
        for _ in 0..ROUNDS {
            let mut totals = vec![[0.0; 2]; parents.count];
            for ((node, factor), &parent) in
                self.nodes.iter().zip(&factors).zip(&parents.assignments)
            {
                (0..2).for_each(|end| totals[parent as usize][end] += factor * node.masses[end]);
            }
            let scaled = |i: usize| {
                let ([a, b], totals) =
                    (self.nodes[i].masses, totals[parents.assignments[i] as usize]);
                let mut expected = a * totals[1] + b * totals[0] - 2.0 * a * b * factors[i];
                if self.has_extras {
                    expected -= self
                        .row(i)
                        .map(|(j, tally)| tally.uncounted * factors[j as usize])
                        .sum::<f64>();
                }
                // Both ends of a pair are scaled at once, so each takes the root.
                if expected > 0.0 {
                    (factors[i] * degrees[i] / expected).sqrt()
                } else {
                    factors[i]
                }
            };
            factors = (0..self.len()).map(scaled).collect();
        }
        for (i, node) in self.nodes.iter_mut().enumerate() {
            let masses = node.masses.map(|mass| mass * factors[i]);
            *node = Group {
                size: 1.0,
                masses,
                inside: Tally { uncounted: masses[0] * masses[1], ..Tally::default() },
            };
            for at in (self.offsets[i]..self.offsets[i + 1]).filter(|_| self.has_extras) {
                self.extras[at][0] *= (factors[i] * factors[self.entries[at].0 as usize]) as f32;
            }
        }
        if self.has_extras {
            self.remove_effects();
        }
        self
    }

    /// Takes each node's mean off the residuals of its weights, by backfitting.
    fn remove_effects(&mut self) {
        let mut effects = vec![0.0; self.len()];
        for i in (0..ROUNDS).flat_map(|_| 0..self.len()) {
            let left: f64 = self
                .row(i)
                .map(|(j, tally)| tally.residual - tally.weighed * effects[j as usize])
                .sum();
            effects[i] = left / (self.row(i).map(|(_, tally)| tally.weighed).sum::<f64>() + 1.0);
        }
        for (i, span) in self.offsets.windows(2).enumerate() {
            for (entry, [_, residual, weighed]) in
                self.entries[span[0]..span[1]].iter().zip(&mut self.extras[span[0]..])
            {
                *residual -= *weighed * (effects[i] + effects[entry.0 as usize]) as f32;
            }
        }
    }
}
