//! The regression terms of one node's pairs, eight pairs at a time.

use super::tables::transposed;
use calsm_model::linalg::simd::*;
use calsm_model::model::TermDesign;
use calsm_model::model::terms::Form;
use fearless_simd::f32x4;

/// The numbers of a node's row that one load fetches.
const WINDOW: usize = 4;

/// Each term's scaled values between one node and its partners.
#[derive(Default)]
pub struct TermValues {
    /// For each number of a node's row in turn, the partners'.
    theirs: Vec<Chunk>,
    /// For each term in turn.
    values: Vec<Chunk>,
}

impl TermValues {
    /// The partners' rows are fetched once for all the terms.
    #[inline(always)]
    fn gather<S: Simd>(&mut self, simd: S, design: &TermDesign, groups: &[[u32; LANES]]) {
        let length = design.width.next_multiple_of(WINDOW) * groups.len();
        self.theirs.resize(length.max(self.theirs.len()), [0.0; LANES]);
        for first in (0..design.width).step_by(WINDOW) {
            for (at, group) in groups.iter().enumerate() {
                let mut rows = [f32x4::splat(simd, 0.0); LANES];
                for (row, &j) in rows.iter_mut().zip(group) {
                    let rest = &design.nodes[j as usize * design.width + first..];
                    *row = match rest.first_chunk::<WINDOW>() {
                        Some(window) => f32x4::from_slice(simd, window),
                        None => load_some(simd, rest).split().0,
                    };
                }
                for (k, numbers) in transposed(rows).into_iter().enumerate() {
                    numbers.store_array(&mut self.theirs[(first + k) * groups.len() + at]);
                }
            }
        }
    }

    /// Works the values out, and adds theta' w to each pair's mean. The partners are the sources if the node
    /// `is_target`.
    #[inline(always)]
    pub fn add_to_means<S: Simd>(
        &mut self,
        simd: S,
        (design, thetas): (&TermDesign, &[f32]),
        node: usize,
        is_target: bool,
        groups: &[[u32; LANES]],
        means: &mut [Chunk],
    ) {
        self.gather(simd, design, groups);
        self.values.resize((thetas.len() * groups.len()).max(self.values.len()), [0.0; LANES]);
        let (zero, one) = (splat(simd, 0.0), splat(simd, 1.0));
        for (k, (column, &theta)) in design.columns.iter().zip(thetas).enumerate() {
            let values = &mut self.values[k * groups.len()..][..groups.len()];
            // A column that is no plain form is worked out pair by pair, as a listed one is.
            let (form, slot) = column.plain_form().unwrap_or((Form::Listed, 0));
            // Each form of one number has a loop of its own, with no choice inside.
            macro_rules! each {
                (|$own:pat_param, $other:pat_param| $raw:expr) => {{
                    let $own = splat(simd, design.nodes[node * design.width + slot]);
                    for (value, theirs) in
                        values.iter_mut().zip(&self.theirs[slot * groups.len()..])
                    {
                        let $other = load(simd, theirs);
                        $raw.store_array(value);
                    }
                }};
            }
            match (form, is_target) {
                (Form::Sum, _) => each!(|own, other| own + other),
                (Form::Source, false) | (Form::Target, true) => each!(|own, _| own),
                (Form::Source | Form::Target, _) => each!(|_, other| other),
                (Form::Match, _) => each!(|own, other| own.simd_eq(other).select(one, zero)),
                (Form::Product, _) => each!(|own, other| own * other),
                (Form::Difference, _) => each!(|own, other| (own - other).abs()),
                _ => {
                    for (value, &j) in
                        values.as_flattened_mut().iter_mut().zip(groups.as_flattened())
                    {
                        let [i, j] =
                            if is_target { [j as usize, node] } else { [node, j as usize] };
                        *value = design.raw(column, i, j);
                    }
                }
            }
            let factor = column.scale.recip();
            for (mean, value) in means.iter_mut().zip(values) {
                let scaled = (load(simd, value) - column.centre) * factor;
                scaled.store_array(value);
                scaled.mul_add(theta, load(simd, mean)).store_array(mean);
            }
        }
    }

    /// Adds the derivatives in theta, from those in the pairs' means.
    #[inline(always)]
    pub fn add_derivatives<S: Simd>(&self, simd: S, by_means: &[Chunk], by_terms: &mut [Chunk]) {
        for (k, total) in by_terms.iter_mut().enumerate() {
            let mut sum = load(simd, total);
            for (value, derivative) in self.values[k * by_means.len()..].iter().zip(by_means) {
                sum = load(simd, value).mul_add(load(simd, derivative), sum);
            }
            sum.store_array(total);
        }
    }
}
