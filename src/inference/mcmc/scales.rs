//! Gibbs steps for the half-Cauchy scales.
//!
//! A path moves a scale together with all that it scales, which is slow where the data hold those in place.
//! These steps move the scale alone. Each kind is quick where the other is slow (Yu and Meng, 2011).

use super::target::Target;
use crate::linalg::dot;
use crate::random::Stream;
use rand::RngExt;
use rand_distr::{Exp1, Gamma};
use std::ops::Range;

/// The place of each learnt scale's log, with the places of the standard normals that it scales.
fn learnt_scales(target: &Target) -> Vec<(usize, Range<usize>)> {
    let (unknowns, mut scales) = (&target.unknowns, Vec::new());
    let row = |first: usize, k: usize| first + k * unknowns.dim..first + (k + 1) * unknowns.dim;
    if !unknowns.has_fixed_scale {
        // Where the nodes are correlated, one's scale has no such simple conditional.
        let locals = unknowns.local_scales().enumerate().filter(|_| target.correlated.is_none());
        scales.extend(locals.map(|(i, at)| (at, row(0, i))));
        scales.push((unknowns.node_scale(), 0..unknowns.node_scale()));
    }
    let (rows, mut own) = (unknowns.coefficients(), unknowns.coefficient_scales());
    let global = own.next_back();
    scales.extend(own.enumerate().map(|(k, at)| (at, row(rows.start, k))));
    scales.extend(global.map(|at| (at, rows)));
    for relation in (0..unknowns.relations()).filter(|_| unknowns.effects) {
        for &at in &unknowns.relation(relation).effects[..unknowns.halves()] {
            scales.push((at, at + 1..at + 1 + unknowns.nodes));
        }
    }
    scales
}

/// Draws each scale anew, given the values that it scales. The likelihood does not change.
pub fn redraw(target: &Target, free: &mut [f32], rng: &mut Stream) {
    for (at, scaled) in learnt_scales(target) {
        let precision = (-2.0 * f64::from(free[at])).exp();
        let is_global = at == target.unknowns.node_scale();
        let shared = if is_global { target.shared_squares(free, &mut vec![0.0; at]) } else { 0.0 };
        let normals = &mut free[scaled];
        let squares = (f64::from(dot(normals, normals)) - shared) / precision;
        // A half-Cauchy scale's precision is Gamma(1/2) with a rate that is Gamma(1/2, 1) itself.
        let prior_rate = rng.sample::<f64, _>(Exp1) / (1.0 + precision);
        let shape = (normals.len() + 1) as f64 / 2.0;
        let Ok(conditional) = Gamma::new(shape, (prior_rate + squares / 2.0).recip()) else {
            continue;
        };
        let growth = (precision / rng.sample(conditional)).sqrt() as f32;
        if growth.is_normal() {
            normals.iter_mut().for_each(|x| *x /= growth);
            free[at] += growth.ln();
        }
    }
}
