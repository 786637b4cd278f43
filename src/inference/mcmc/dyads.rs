//! The likelihood of every pair, and its derivatives, eight pairs at a time.
//!
//! Row i holds the pairs (i, j) with j < i, padded to whole vectors. With directions there are two such
//! triangles: of the arcs from i to j, and of those from j to i.

use crate::linalg::simd::*;
use crate::model::Model;
use crate::model::likelihood::Run;
use crate::model::likelihood::reciprocal::wide::{ArcLanes, on_vectors};
use crate::model::terms::TermColumn;
use crate::network::Ties;

/// The chunks that are worked on together, so that their sums do not wait for each other.
const RUN: usize = 4;

/// One number for each pair of a triangle.
pub type Triangle = Vec<Chunk>;

/// What was seen of one relation in one direction.
pub struct Seen {
    /// 1 where the pair was observed, and else 0.
    counts: Triangle,
    /// Its value, on the likelihood's scale.
    values: Triangle,
}

pub struct Dyads {
    nodes: usize,
    /// The place in a triangle of each row's first pair.
    row_starts: Vec<usize>,
    /// The chunks of a triangle, which make whole runs.
    pub chunks: usize,
    /// For each direction, the values of the terms: a run of each in turn.
    terms: Vec<Vec<Chunk>>,
    /// For each relation and direction.
    pub seen: Vec<Vec<Seen>>,
}

/// The predictors of one direction, but for the terms: own_i + other_j + sum over k of turned_ik x_jk.
pub struct Factors<'a> {
    pub own: &'a [f32],
    /// Padded to whole vectors, as each coordinate's run of `coordinates` is.
    pub other: &'a [f32],
    pub turned: &'a [f32],
    pub coordinates: &'a [f32],
}

/// The derivatives in those, to which a pass adds.
pub struct Derivatives<'a> {
    pub own: &'a mut [f32],
    pub other: &'a mut [f32],
    pub turned: &'a mut [f32],
    pub coordinates: &'a mut [f32],
}

impl Dyads {
    pub fn new(model: &Model, ties: &Ties) -> Self {
        let (nodes, design) = (ties.node_count(), model.terms);
        let chunks = (0..nodes).map(|i| i.div_ceil(LANES)).sum::<usize>().next_multiple_of(RUN);
        let triangle = |is_reversed: bool, value: &dyn Fn(usize, usize) -> f32| {
            let cell = |i: usize, j: usize| match j < i {
                true if is_reversed => value(j, i),
                true => value(i, j),
                false => 0.0,
            };
            let mut values: Vec<f32> = (0..nodes)
                .flat_map(|i| (0..padded(i)).map(move |j| (i, j)))
                .map(|(i, j)| cell(i, j))
                .collect();
            values.resize(chunks * LANES, 0.0);
            self::chunks(&values).to_vec()
        };
        let directions = &[false, true][..1 + usize::from(ties.is_directed())];
        let mut seen = Vec::new();
        for relation in model.data.relations.iter().map(|observed| &observed.relation) {
            let of_direction = |&is_reversed: &bool| Seen {
                counts: triangle(is_reversed, &|i, j| relation.value(ties, i, j).is_some().into()),
                values: triangle(is_reversed, &|i, j| relation.value(ties, i, j).unwrap_or(0.0)),
            };
            seen.push(directions.iter().map(of_direction).collect());
        }
        let terms = |&is_reversed: &bool| {
            let scaled = |column: &TermColumn| {
                triangle(is_reversed, &|i, j| {
                    (design.raw(column, i, j) - column.centre) / column.scale
                })
            };
            let triangles: Vec<Triangle> = design.columns.iter().map(scaled).collect();
            let runs =
                |first: usize| triangles.iter().flat_map(move |values| &values[first..first + RUN]);
            (0..chunks).step_by(RUN).flat_map(runs).copied().collect()
        };
        let row_starts = (0..nodes)
            .scan(0, |next, i| Some(std::mem::replace(next, *next + padded(i))))
            .collect();
        Self { nodes, row_starts, chunks, terms: directions.iter().map(terms).collect(), seen }
    }

    /// The direction of the pair from i to j, and its place in that triangle.
    pub fn place(&self, i: usize, j: usize) -> (usize, usize) {
        let direction = usize::from(i < j && self.terms.len() > 1);
        (direction, self.row_starts[i.max(j)] + i.min(j))
    }

    /// Writes the latent part of each pair's eta.
    #[inline(always)]
    pub fn predictors<S: Simd>(&self, simd: S, factors: &Factors, etas: &mut [Chunk]) {
        let (stride, dim) = (self.nodes.div_ceil(LANES), factors.turned.len() / self.nodes);
        let (others, coordinates) = (chunks(factors.other), chunks(factors.coordinates));
        let mut rest = &mut *etas;
        for (i, turned) in factors.turned.chunks_exact(dim).enumerate() {
            let row;
            (row, rest) = rest.split_at_mut(i.div_ceil(LANES));
            for (c, (eta, other)) in row.iter_mut().zip(others).enumerate() {
                let mut sum = load(simd, other) + factors.own[i];
                for (k, &along) in turned.iter().enumerate() {
                    sum = load(simd, &coordinates[k * stride + c]).mul_add(along, sum);
                }
                sum.store_array(eta);
            }
        }
        rest.fill([0.0; LANES]);
    }

    /// Adds the intercept and the terms to each pair's eta.
    #[inline(always)]
    pub fn add_terms<S: Simd>(
        &self,
        simd: S,
        direction: usize,
        intercept: f32,
        thetas: &[f32],
        etas: &mut [Chunk],
    ) {
        let runs = self.terms[direction].as_chunks::<RUN>().0;
        for (run, etas) in etas.as_chunks_mut::<RUN>().0.iter_mut().enumerate() {
            let mut sums = [splat(simd, intercept); RUN];
            for (values, &theta) in runs[run * thetas.len()..].iter().zip(thetas) {
                for (sum, value) in sums.iter_mut().zip(values) {
                    *sum = load(simd, value).mul_add(theta, *sum);
                }
            }
            for (eta, sum) in etas.iter_mut().zip(sums) {
                (load(simd, eta) + sum).store_array(eta);
            }
        }
    }

    /// Adds the derivatives in theta to `by_thetas`, and returns that in the intercept.
    #[inline(always)]
    pub fn derivatives_of_terms<S: Simd>(
        &self,
        simd: S,
        direction: usize,
        by_etas: &[Chunk],
        by_thetas: &mut [f32],
    ) -> f32 {
        let (by_etas, count) = (by_etas.as_chunks::<RUN>().0, by_thetas.len());
        let runs = self.terms[direction].as_chunks::<RUN>().0;
        for (k, by_theta) in by_thetas.iter_mut().enumerate() {
            let mut sums = [splat(simd, 0.0); RUN];
            for (by_etas, values) in by_etas.iter().zip(runs.chunks_exact(count)) {
                for (sum, (by_eta, value)) in sums.iter_mut().zip(by_etas.iter().zip(&values[k])) {
                    *sum = load(simd, by_eta).mul_add(load(simd, value), *sum);
                }
            }
            *by_theta += ((sums[0] + sums[1]) + (sums[2] + sums[3])).reduce_sum();
        }
        let mut sum = splat(simd, 0.0);
        for [a, b, c, d] in by_etas {
            sum += (load(simd, a) + load(simd, b)) + (load(simd, c) + load(simd, d));
        }
        sum.reduce_sum()
    }

    /// Carries the derivative in each pair's eta back to the factors.
    #[inline(always)]
    pub fn backward<S: Simd>(
        &self,
        simd: S,
        factors: &Factors,
        by_etas: &[Chunk],
        derivatives: Derivatives,
    ) {
        let (stride, dim) = (self.nodes.div_ceil(LANES), factors.turned.len() / self.nodes);
        let (coordinates, by_others, by_coordinates) = (
            chunks(factors.coordinates),
            chunks_mut(derivatives.other),
            chunks_mut(derivatives.coordinates),
        );
        let mut rest = by_etas;
        for (i, turned) in factors.turned.chunks_exact(dim).enumerate() {
            let row;
            (row, rest) = rest.split_at(i.div_ceil(LANES));
            let mut sum = splat(simd, 0.0);
            for (by_eta, by_other) in row.iter().zip(&mut *by_others) {
                sum += load(simd, by_eta);
                (load(simd, by_other) + load(simd, by_eta)).store_array(by_other);
            }
            derivatives.own[i] += sum.reduce_sum();
            for (k, &along) in turned.iter().enumerate() {
                let mut sum = splat(simd, 0.0);
                for ((by_eta, x), by_x) in row
                    .iter()
                    .zip(&coordinates[k * stride..])
                    .zip(&mut by_coordinates[k * stride..])
                {
                    sum = load(simd, by_eta).mul_add(load(simd, x), sum);
                    load(simd, by_eta).mul_add(along, load(simd, by_x)).store_array(by_x);
                }
                derivatives.turned[i * dim + k] = sum.reduce_sum();
            }
        }
    }
}

/// Pairs whose terms are added in 32 bits before they join a sum of 64. A lane's product is then at most 2^64.
const BLOCK: usize = 64 * wide::LANES;

#[inline(always)]
fn wide_at<S: Simd>(simd: S, triangle: &[Chunk], at: usize) -> wide::Floats<S> {
    wide::Floats::from_slice(simd, &triangle.as_flattened()[at..at + wide::LANES])
}

#[inline(always)]
fn store_wide<S: Simd>(vector: wide::Floats<S>, triangle: &mut [Chunk], at: usize) {
    vector.store_slice(&mut triangle.as_flattened_mut()[at..at + wide::LANES]);
}

#[inline(always)]
fn total<S: Simd>(sums: wide::Floats<S>) -> f64 {
    let (low, high) = sums.split();
    (low + high).reduce_sum().into()
}

impl Seen {
    /// The log likelihood of links. Each eta becomes the derivative in it.
    #[inline(always)]
    pub fn links<S: Simd>(&self, simd: S, etas: &mut [Chunk]) -> f64 {
        let (length, mut sum) = (etas.len() * LANES, 0.0);
        for first in (0..length).step_by(BLOCK) {
            // softplus(eta) is max(eta, 0) + log(1 + exp(-|eta|)), and one log serves a block's product of those.
            let (mut sums, one) = (wide::Floats::splat(simd, 0.0), wide::Floats::splat(simd, 1.0));
            let mut products = one;
            for at in (first..length.min(first + BLOCK)).step_by(wide::LANES) {
                let (eta, counts, value) = (
                    wide_at(simd, etas, at),
                    wide_at(simd, &self.counts, at),
                    wide_at(simd, &self.values, at),
                );
                let small = wide::exp(-eta.abs());
                let sigmoid = eta.simd_lt(0.0).select(small, one) / (one + small);
                sums += value * eta - counts * eta.max(0.0);
                products *= one + counts * small;
                store_wide(value - counts * sigmoid, etas, at);
            }
            sum += total(sums - wide::ln(products));
        }
        sum
    }

    /// These pairs, for any likelihood to sum.
    pub fn run<'a>(&'a self, etas: &'a mut [Chunk]) -> Run<'a> {
        Run { values: &self.values, weights: &self.counts, means: etas, half_variances: &mut [] }
    }

    #[inline(always)]
    fn arcs<S: Simd>(&self, simd: S, etas: &[Chunk], at: usize) -> ArcLanes<S> {
        ArcLanes {
            eta: wide_at(simd, etas, at),
            value: wide_at(simd, &self.values, at),
            is_seen: wide_at(simd, &self.counts, at),
        }
    }
}

/// The log likelihood of Holland and Leinhardt's four states of a pair, and its derivative in `mutual`. Each eta
/// becomes the derivative in it. Where only one arc of a pair was observed, the other is summed out.
#[inline(always)]
pub fn mutual_links<S: Simd>(
    simd: S,
    [forth, back]: [&Seen; 2],
    [etas, back_etas]: [&mut [Chunk]; 2],
    mutual: f32,
) -> (f64, f64) {
    let (length, mut sum, mut by_mutual) = (etas.len() * LANES, 0.0, 0.0);
    for first in (0..length).step_by(BLOCK) {
        let (mut sums, mut derivatives) =
            (wide::Floats::splat(simd, 0.0), wide::Floats::splat(simd, 0.0));
        for at in (first..length.min(first + BLOCK)).step_by(wide::LANES) {
            let (log_density, [by_forth, by_back, of_mutual]) =
                on_vectors(forth.arcs(simd, etas, at), back.arcs(simd, back_etas, at), mutual);
            sums += log_density;
            derivatives += of_mutual;
            store_wide(by_forth, etas, at);
            store_wide(by_back, back_etas, at);
        }
        sum += total(sums);
        by_mutual += total(derivatives);
    }
    (sum, by_mutual)
}
