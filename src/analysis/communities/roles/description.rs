//! The description length of a degree-corrected block model with a full matrix of rates, in nats (after Peixoto, 2017).
//!
//! In each layer, each pair of groups has its own rate of links over what the degrees alone would give. A rate has an
//! exponential prior with a mean of one, and is integrated out, so the matrix pays for itself cell by cell.

use crate::analysis::communities::partition::Partition;

use crate::model::{Observations, Residuals, Role};
use libm::lgamma as ln_gamma;

/// The links from one group to another, and those that the degrees alone would give.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cell {
    pub links: f64,
    pub expected: f64,
}

impl Cell {
    fn plus(self, other: Self) -> Self {
        Self { links: self.links + other.links, expected: self.expected + other.expected }
    }

    /// The posterior mean.
    pub fn rate(self) -> f64 {
        (self.links + 1.0) / (self.expected.max(0.0) + 1.0)
    }

    /// The log of its marginal likelihood, over its likelihood at a rate of one.
    fn saving(self) -> f64 {
        ln_gamma(self.links + 1.0) - (self.links + 1.0) * self.expected.max(0.0).ln_1p()
            + self.expected
    }
}

/// The links of each layer.
pub fn layers(observations: &Observations) -> impl Iterator<Item = &Residuals> {
    observations.relations.iter().filter(|residuals| residuals.role == Role::Ties)
}

/// One layer's cells, by the source's group and then the target's. Without directions each link is in them from both ends.
#[derive(Clone)]
pub struct LayerCells {
    pub cells: Vec<Vec<Cell>>,
    is_directed: bool,
    power: f64,
}

fn total<'a>(cells: impl Iterator<Item = &'a Cell>) -> Cell {
    cells.fold(Cell::default(), |sum, cell| sum.plus(*cell))
}

/// Hands each link, and each unobserved pair's expected links, to `add` with the groups of its ends. Returns each group's
/// mass as a source and as a target.
fn tally(
    layer: &Residuals,
    partition: &Partition,
    mut add: impl FnMut(usize, usize, Cell),
) -> Vec<[f64; 2]> {
    let mut masses = vec![[0.0; 2]; partition.count];
    let group_of = |node: usize| partition.assignments[node] as usize;
    for i in 0..layer.node_count() {
        let own = group_of(i);
        layer
            .observed(0, i)
            .for_each(|(j, _)| add(own, group_of(j), Cell { links: 1.0, expected: 0.0 }));
        layer.unobserved(0, i).for_each(|(j, gap)| {
            add(own, group_of(j), Cell { links: 0.0, expected: (-gap).into() })
        });
        masses[own][0] += f64::from(layer.mass(0, i));
        masses[own][1] += f64::from(layer.mass(layer.opposite(0), i));
    }
    masses
}

impl LayerCells {
    fn of(layer: &Residuals, cells: Vec<Vec<Cell>>) -> Self {
        Self { cells, is_directed: layer.half_count() == 2, power: layer.power.into() }
    }

    fn new(layer: &Residuals, partition: &Partition) -> Self {
        let mut cells = vec![vec![Cell::default(); partition.count]; partition.count];
        let masses = tally(layer, partition, |a, b, more| cells[a][b] = cells[a][b].plus(more));
        for (row, [sent, _]) in cells.iter_mut().zip(&masses) {
            for (cell, [_, received]) in row.iter_mut().zip(&masses) {
                cell.expected += sent * received;
            }
        }
        Self::of(layer, cells)
    }

    /// Of the pairs within a set of nodes.
    fn saving_within(&self, Cell { links, expected }: Cell) -> f64 {
        let share = if self.is_directed { 1.0 } else { 0.5 };
        self.power * Cell { links: share * links, expected: share * expected }.saving()
    }

    /// Of the pairs between two sets, from each to the other.
    fn saving_between(&self, forth: Cell, back: Cell) -> f64 {
        self.power * (forth.saving() + if self.is_directed { back.saving() } else { 0.0 })
    }

    fn saving_of(&self, a: usize, b: usize) -> f64 {
        match a == b {
            true => self.saving_within(self.cells[a][a]),
            false => self.saving_between(self.cells[a][b], self.cells[b][a]),
        }
    }

    /// What is gained by merging two groups, which is seldom more than nothing.
    fn merging_gain(&self, a: usize, b: usize) -> f64 {
        let cells = &self.cells;
        let with_other = |other: usize| {
            let merged = self.saving_between(
                cells[a][other].plus(cells[b][other]),
                cells[other][a].plus(cells[other][b]),
            );
            merged - self.saving_of(a, other) - self.saving_of(b, other)
        };
        let within =
            self.saving_within(cells[a][a].plus(cells[a][b]).plus(cells[b][a]).plus(cells[b][b]));
        let others = (0..cells.len()).filter(|&other| other != a && other != b);
        others.map(with_other).sum::<f64>() + within
            - self.saving_of(a, a)
            - self.saving_of(a, b)
            - self.saving_of(b, b)
    }
}

/// A partition's cells in every layer.
pub struct Blocks {
    pub layers: Vec<LayerCells>,
    pub sizes: Vec<usize>,
}

fn ln_factorial(count: usize) -> f64 {
    ln_gamma(count as f64 + 1.0)
}

/// Of the groups' sizes, and then of each node's group.
fn naming_cost(sizes: &[usize]) -> f64 {
    let (nodes, count) = (sizes.iter().sum::<usize>(), sizes.len());
    let of_sizes = ln_factorial(nodes - 1) - ln_factorial(count - 1) - ln_factorial(nodes - count);
    of_sizes + ln_factorial(nodes) - sizes.iter().map(|&size| ln_factorial(size)).sum::<f64>()
}

/// The nats that groups save if all pairs of different groups share one rate. It needs no matrix, so they may be many.
pub fn saving_as_communities(observations: &Observations, partition: &Partition) -> f64 {
    let of_layer = |layer: &Residuals| {
        let (mut within, mut between) = (vec![Cell::default(); partition.count], Cell::default());
        let masses = tally(layer, partition, |a, b, more| {
            let cell = if a == b { &mut within[a] } else { &mut between };
            *cell = cell.plus(more);
        });
        let all_received: f64 = masses.iter().map(|mass| mass[1]).sum();
        for (cell, [sent, received]) in within.iter_mut().zip(masses) {
            cell.expected += sent * received;
            between.expected += sent * (all_received - received);
        }
        let (kind, cells) = (LayerCells::of(layer, Vec::new()), within.iter().chain([&between]));
        cells.clone().map(|&cell| kind.saving_within(cell)).sum::<f64>()
            - kind.saving_within(total(cells))
    };
    layers(observations).map(of_layer).sum::<f64>() - naming_cost(&partition.sizes())
}

impl Blocks {
    pub fn new(observations: &Observations, partition: &Partition) -> Self {
        let mut sizes = partition.sizes();
        sizes.resize(partition.count, 0);
        Self {
            layers: layers(observations).map(|layer| LayerCells::new(layer, partition)).collect(),
            sizes,
        }
    }

    /// The nats that the groups save against one group.
    pub fn saving(&self) -> f64 {
        let of_layer = |layer: &LayerCells| {
            let within: f64 = (0..self.sizes.len()).map(|own| layer.saving_of(own, own)).sum();
            let between: f64 = self.pairs().map(|(a, b)| layer.saving_of(a, b)).sum();
            within + between - layer.saving_within(total(layer.cells.iter().flatten()))
        };
        self.layers.iter().map(of_layer).sum::<f64>() - naming_cost(&self.sizes)
    }

    fn pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        (0..self.sizes.len()).flat_map(|b| (0..b).map(move |a| (a, b)))
    }

    /// The two groups whose merging lengthens the description least.
    pub fn best_merge(&self) -> Option<(usize, usize)> {
        let gain = |(a, b): (usize, usize)| {
            let [first, second] = [a, b].map(|group| self.sizes[group]);
            let of_names =
                ln_factorial(first + second) - ln_factorial(first) - ln_factorial(second);
            (
                of_names + self.layers.iter().map(|layer| layer.merging_gain(a, b)).sum::<f64>(),
                (a, b),
            )
        };
        self.pairs().map(gain).max_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::planted::blocks;

    #[test]
    fn a_cells_saving_is_the_integral_over_its_rate() {
        let (cell, step) = (Cell { links: 7.0, expected: 2.5 }, 1e-3);
        let ratio = |rate: f64| rate.powf(cell.links) * ((1.0 - rate) * cell.expected).exp();
        let rates = (0..40_000).map(|at| step * f64::from(at));
        let integral: f64 = rates.map(|rate| step * (-rate).exp() * ratio(rate)).sum();
        assert!((cell.saving() - integral.ln()).abs() < 1e-4);
    }

    #[test]
    fn the_best_merge_is_that_of_trying_each_and_two_groups_need_no_matrix() {
        let observations = Observations::new(&blocks(120, 3, 12.0, 0.7, 0).into(), Vec::new());
        let modulo =
            |count: u32| Partition::as_numbered((0..120).map(|node| node % count).collect());
        let saving = |partition: &Partition| Blocks::new(&observations, partition).saving();
        let merged = |&(a, b): &(usize, usize)| {
            let targets = (0..6).map(|group| (if group == b { a } else { group }) as u32);
            saving(&modulo(6).merged_by(&Partition::as_numbered(targets.collect())))
        };
        let six = Blocks::new(&observations, &modulo(6));
        assert_eq!(six.best_merge(), six.pairs().max_by(|a, b| merged(a).total_cmp(&merged(b))));
        assert!(
            (saving(&modulo(2)) - saving_as_communities(&observations, &modulo(2))).abs() < 1e-6
        );
    }
}
