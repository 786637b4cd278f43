//! The prior and entropy of each row, and the whole gradient of its parameters, eight rows at a time.

use super::tables::{Rows, Table, mean_chunk, variances};
use super::tail::PriorSums;
use super::{BLOCK, lane};
use crate::layout::{EffectPlaces, Level, LevelPlaces};
use crate::objective::Objective;
use calsm_model::linalg::simd::*;
use calsm_model::model::horseshoe::Gamma;
use rayon::prelude::*;

fn global_precision(fixed: Option<f32>, logs: &[f32]) -> f32 {
    fixed.unwrap_or_else(|| Gamma::from_logs(logs[0], logs[1]).mean() as f32)
}

/// [`Gamma::elbo`] and [`Gamma::gradient`] on vectors, from Stirling's series at shape + 4.
/// Returns (mean, ELBO, derivative in the log shape, derivative in the log rate).
#[inline(always)]
fn gamma_terms<S: Simd>(
    log_shape: Floats<S>,
    log_rate: Floats<S>,
    count: f32,
    spread: Floats<S>,
) -> [Floats<S>; 4] {
    let one = splat(log_shape.simd, 1.0);
    let (a, mean) = (exp(log_shape), exp(log_shape - log_rate));
    // The four steps of the recurrences pair off: a (a + 3) and (a + 1) (a + 2) differ by 2.
    let (outer, middle) = (a * (a + 3.0), a.mul_add(2.0, 3.0));
    let (u, v, r) = (one / outer, one / (outer + 2.0), one / (a + 4.0));
    let (r2, log) = (r * r, ln(a + 4.0));
    let digamma_less_log =
        r2 * horner(r2, [-1.0 / 252.0, 1.0 / 120.0, -1.0 / 12.0]) - r * 0.5 - middle * (u + v);
    let steps = middle * middle * (u * u + v * v) - (u + v) * 2.0;
    // a trigamma(a) - 1.
    let excess = a
        * (steps + r2 * r.mul_add(horner(r2, [1.0 / 42.0, -1.0 / 30.0, 1.0 / 6.0]), 0.5))
        - r * 4.0;
    let best_shape = (count + 1.0) / 2.0;
    let elbo = log * (best_shape + 3.5) - log_rate * best_shape
        + digamma_less_log * (-a + best_shape)
        + r * horner(r2, [1.0 / 1260.0, -1.0 / 360.0, 1.0 / 12.0])
        - ln(outer * (outer + 2.0) * (mean + 1.0))
        + (std::f32::consts::TAU.ln() / 2.0 - 4.0);
    let pull = mean * spread.mul_add(0.5, one / (mean + 1.0));
    [mean, elbo, excess.mul_add(-a + best_shape, best_shape) - pull, pull - best_shape]
}

#[derive(Clone, Copy)]
struct Kernel<'a> {
    parameters: &'a [f32],
    at: &'a LevelPlaces,
    dim: usize,
    /// Vectors that hold a mean.
    chunks: usize,
    stride: usize,
    local: bool,
    global: f32,
    centres: Option<Rows<'a>>,
}

/// `derivatives` comes in as the gradient with respect to the rows' moments. If the rows have `centres`,
/// it leaves as the gradient with respect to those.
pub fn level(
    objective: &Objective,
    level: Level,
    parameters: &[f32],
    centres: Option<&Table>,
    derivatives: &mut Table,
    gradient: &mut [f32],
) -> PriorSums {
    let (layout, fixed) = (objective.layout(), objective.fixed_precision(level));
    let at = layout.level(level);
    let [mean, log_sd, log_shape, log_rate] = gradient
        .get_disjoint_mut([
            at.mean.clone(),
            at.log_sd.clone(),
            at.log_shape.clone(),
            at.log_rate.clone(),
        ])
        .expect("a level's places do not overlap");
    let kernel = Kernel {
        parameters,
        at: &at,
        dim: layout.dim,
        chunks: layout.dim.div_ceil(LANES),
        stride: derivatives.stride,
        local: layout.has_local_scales(level),
        global: global_precision(fixed, &parameters[at.global..]),
        centres: centres.map(Table::view),
    };
    let blocks = (
        derivatives.blocks(),
        mean.par_chunks_mut(BLOCK * layout.dim),
        log_sd.par_chunks_mut(BLOCK),
        log_shape.par_chunks_mut(BLOCK),
        log_rate.par_chunks_mut(BLOCK),
    );
    PriorSums::total(blocks.into_par_iter().map(|((first, derivatives), mean, log_sd, log_shape, log_rate)| {
        let gradient = [mean, log_sd, log_shape, log_rate];
        vectorised!(simd => match (kernel.chunks, kernel.stride) {
            (1, 1) => Kernel { chunks: 1, stride: 1, ..kernel }.block(simd, first, derivatives, gradient),
            (4, 4) => Kernel { chunks: 4, stride: 4, ..kernel }.block(simd, first, derivatives, gradient),
            _ => kernel.block(simd, first, derivatives, gradient),
        })
    }))
}

impl Kernel<'_> {
    #[inline(always)]
    fn block<S: Simd>(
        &self,
        simd: S,
        first: usize,
        derivatives: &mut [Chunk],
        [by_mean, by_log_sd, by_log_shape, by_log_rate]: [&mut [f32]; 4],
    ) -> PriorSums {
        let (dim, d, zero) = (self.dim, self.dim as f32, splat(simd, 0.0));
        let (mut elbo, mut weighted_spread) = (zero, zero);
        // A group's rows less their prior centres.
        let mut residuals = vec![[0.0; LANES]; LANES * self.chunks];
        for (group, derivatives) in derivatives.chunks_mut(LANES * self.stride).enumerate() {
            let (offset, rows) = (group * LANES, (by_log_sd.len() - group * LANES).min(LANES));
            let i = first + offset;
            let (mut squares, mut centre_variance, mut by_variance) =
                ([zero; LANES], [0.0; LANES], [0.0; LANES]);
            let means = &self.parameters[self.at.mean.start + i * dim..];
            for (r, (residuals, derivatives)) in residuals
                .chunks_exact_mut(self.chunks)
                .zip(derivatives.chunks_exact(self.stride))
                .enumerate()
            {
                let (centre, mut square) = (self.centres.map(|centres| centres.row(i + r)), zero);
                for (c, slot) in residuals.iter_mut().enumerate() {
                    let mut residual = mean_chunk(simd, &means[r * dim..], dim, c);
                    if let Some(centre) = centre {
                        residual -= first_lanes(load(simd, &centre[c]), dim - c * LANES);
                    }
                    square = residual.mul_add(residual, square);
                    residual.store_array(slot);
                }
                (squares[r], by_variance[r]) = (square, derivatives.as_flattened()[dim]);
                centre_variance[r] = centre.map_or(0.0, |centre| centre.as_flattened()[dim]);
            }
            let log_sds = &self.parameters[self.at.log_sd.start + i..];
            let variance = variances(simd, log_sds);
            let spread = (variance + load(simd, &centre_variance)).mul_add(d, sum_each(squares));
            let (mut local, mut terms) = (splat(simd, 1.0), load_some(simd, log_sds) * d);
            if self.local {
                let log_shape = load_some(simd, &self.parameters[self.at.log_shape.start + i..]);
                let log_rate = load_some(simd, &self.parameters[self.at.log_rate.start + i..]);
                let [mean, value, by_shape, by_rate] =
                    gamma_terms(log_shape, log_rate, d, spread * self.global);
                store_some(by_shape, &mut by_log_shape[offset..]);
                store_some(by_rate, &mut by_log_rate[offset..]);
                (local, terms) = (mean, terms + value);
            }
            elbo += first_lanes(terms, rows);
            weighted_spread += first_lanes(local * spread, rows);
            let precision = local * self.global;
            store_some(
                variance.mul_add(load(simd, &by_variance) * 2.0 - precision * d, d),
                &mut by_log_sd[offset..],
            );
            for (r, (derivatives, precision)) in
                derivatives.chunks_exact_mut(self.stride).zip(precision.to_array()).enumerate()
            {
                for (c, derivative) in derivatives[..self.chunks].iter_mut().enumerate() {
                    let pull = load(simd, &residuals[r * self.chunks + c]) * precision;
                    // The excess lanes spill into the next row, which then overwrites them.
                    store_some(
                        load(simd, derivative) - pull,
                        &mut by_mean[(offset + r) * dim + c * LANES..],
                    );
                    if self.centres.is_some() {
                        pull.store_array(derivative);
                    }
                }
                if self.centres.is_some() {
                    derivatives.as_flattened_mut()[dim] = -precision * d / 2.0;
                }
            }
        }
        PriorSums { elbo: elbo.reduce_sum().into(), spread: weighted_spread.reduce_sum().into() }
    }
}

/// The node effects: a level of one coordinate, with a global precision alone.
pub fn effects(
    objective: &Objective,
    at: EffectPlaces,
    parameters: &[f32],
    derivatives: &Table,
    gradient: &mut [f32],
) -> PriorSums {
    let layout = objective.layout();
    let precision = global_precision(None, &parameters[at.precision..]);
    let (means, log_sds, derivatives) =
        (&parameters[at.mean..], &parameters[at.log_sd..], derivatives.view());
    let (by_mean, by_log_sd) =
        gradient[at.mean..][..2 * layout.effect_count()].split_at_mut(layout.effect_count());
    let blocks =
        by_mean.par_chunks_mut(8 * BLOCK).zip(by_log_sd.par_chunks_mut(8 * BLOCK)).enumerate();
    PriorSums::total(blocks.map(|(block, (by_mean, by_log_sd))| {
        let mut sums = PriorSums::default();
        for (i, (by_mean, by_log_sd)) in
            (block * 8 * BLOCK..).zip(by_mean.iter_mut().zip(by_log_sd))
        {
            let variance = (2.0 * log_sds[i]).exp();
            *by_mean = derivatives.lane(i, layout.dim + lane::EFFECT_MEAN) - precision * means[i];
            *by_log_sd = 1.0
                + variance
                    * (2.0 * derivatives.lane(i, layout.dim + lane::EFFECT_VARIANCE) - precision);
            sums.elbo += f64::from(log_sds[i]);
            sums.spread += f64::from(means[i] * means[i] + variance);
        }
        sums
    }))
}
