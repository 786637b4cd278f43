//! The columns' scales, and the faults that leave a coefficient without a meaning.

use crate::config::LikelihoodChoice;
use crate::error::{Error, Result};
use crate::model::TermDesign;
use crate::network::{NonEdges, Pair, Ties};
use crate::random::{Purpose, stream};
use nalgebra::DMatrix;

/// Past this many pairs, the non-edges are sampled.
const MOST_PAIRS: u64 = 300_000;
/// A column of which the others explain all but this share of the variance is one of their sums.
const COLLINEAR: f64 = 1e-6;
/// The scale of a column of zeros and ones. Its own deviation would leave a rare one all but without a prior.
const INDICATOR_SCALE: f32 = 0.5;

/// Tukey's far fences lie this many interquartile ranges beyond the quartiles.
const FENCE: f32 = 3.0;

/// Up to `most` of a layer's non-edges, and how many each stands for.
pub fn non_edges(ties: &Ties, layer: usize, most: u64) -> (Vec<(u32, u32)>, f64) {
    let (n, count) = (ties.node_count() as u32, ties.non_edge_count(layer));
    if count == 0 {
        return (Vec::new(), 1.0);
    }
    if count <= most {
        let all = (0..n)
            .flat_map(|i| (if ties.is_directed() { 0 } else { i + 1 }..n).map(move |j| (i, j)));
        return (
            all.filter(|&pair| ties.is_non_edge(Pair { layer: layer as u32, ..pair.into() }))
                .collect(),
            1.0,
        );
    }
    let (source, rng) = (NonEdges::of(ties, layer), &mut stream(0, Purpose::Terms, layer as u64));
    ((0..most).filter_map(|_| source.pair(rng)).collect(), count as f64 / most as f64)
}

/// Each column's values at these pairs, in its own units.
fn raw_columns(design: &TermDesign, pairs: &[(u32, u32)]) -> Vec<Vec<f32>> {
    let column =
        |column| pairs.iter().map(|&(i, j)| design.raw(column, i as usize, j as usize)).collect();
    design.columns.iter().map(column).collect()
}

fn range(values: &[f32]) -> [f32; 2] {
    values
        .iter()
        .fold([f32::MAX, f32::MIN], |[least, most], &value| [least.min(value), most.max(value)])
}

fn mean_and_sd(values: impl Iterator<Item = f32> + Clone) -> (f64, f64) {
    let count = values.clone().count() as f64;
    let mean = values.clone().map(f64::from).sum::<f64>() / count;
    (mean, (values.map(|value| (f64::from(value) - mean).powi(2)).sum::<f64>() / count).sqrt())
}

/// The same of values that are cut off at Tukey's far fences. The priors are set on that scale, which a long tail or one
/// wild value would else stretch until they crushed the coefficient.
fn winsorised_mean_and_sd(values: &[f32]) -> (f64, f64) {
    let mut sorted = values.to_vec();
    let quartiles = |sorted: &mut [f32]| {
        [1, 3].map(|quarters| {
            *sorted.select_nth_unstable_by(sorted.len() * quarters / 4, f32::total_cmp).1
        })
    };
    let [lower, upper] = quartiles(&mut sorted);
    // Where most pairs share one value, the spread is that of the others.
    let mut distances: Vec<f32> =
        values.iter().map(|value| (value - lower).abs()).filter(|&own| own > 0.0).collect();
    let spread = if upper > lower { upper - lower } else { quartiles(&mut distances)[1] };
    mean_and_sd(
        values.iter().map(|value| value.clamp(lower - FENCE * spread, upper + FENCE * spread)),
    )
}

/// Centres and scales each column over the observed pairs, and refuses one that is constant or collinear.
/// `hint` ends the message about a constant one.
pub fn standardise(design: &mut TermDesign, ties: &Ties, hint: &str) -> Result<()> {
    let mut pairs = non_edges(ties, 0, MOST_PAIRS).0;
    pairs.extend(
        ties.layers[0]
            .edges()
            .step_by(ties.layers[0].edge_count().div_ceil(MOST_PAIRS as usize).max(1)),
    );
    let (columns, count) = (raw_columns(design, &pairs), pairs.len() as f64);
    let mut standard = DMatrix::<f64>::zeros(pairs.len(), columns.len());
    for (k, (column, values)) in design.columns.iter_mut().zip(&columns).enumerate() {
        let [least, most] = range(values);
        if !values.iter().all(|value| value.is_finite()) {
            return Err(Error::invalid(format!(
                "the term {} is too large for some pairs; give its columns larger units",
                column.name
            )));
        }
        if column.offset.is_some() {
            // It has no coefficient to be told from the others, so it stays out of their correlations.
            column.centre =
                (values.iter().map(|&value| f64::from(value)).sum::<f64>() / count) as f32;
            continue;
        }
        if least >= most {
            return Err(Error::invalid(format!(
                "the term {} is constant over the observed pairs, so it is the intercept; remove it, merge its rare categories, or leave them out with levels{hint}",
                column.name
            )));
        }
        let (mean, sd) = mean_and_sd(values.iter().copied());
        let is_indicator = values.iter().all(|&value| value == least || value == most);
        let (centre, scale) = winsorised_mean_and_sd(values);
        column.centre = centre as f32;
        column.scale = if is_indicator { INDICATOR_SCALE * (most - least) } else { scale as f32 };
        standard
            .column_mut(k)
            .iter_mut()
            .zip(values)
            .for_each(|(slot, &value)| *slot = (f64::from(value) - mean) / sd);
    }
    let mut correlations = standard.tr_mul(&standard) / count;
    correlations.fill_diagonal(1.0);
    for last in 1..columns.len() {
        let with_earlier = correlations.view((0, last), (last, 1)).into_owned();
        let Some(earlier) = correlations.view((0, 0), (last, last)).into_owned().cholesky() else {
            break;
        };
        let slopes = earlier.solve(&with_earlier);
        if 1.0 - slopes.dot(&with_earlier) < COLLINEAR {
            let parts = design
                .columns
                .iter()
                .zip(slopes.iter())
                .filter(|(_, slope)| slope.abs() > COLLINEAR.sqrt());
            let names: Vec<&str> = parts.map(|(column, _)| column.name.as_str()).collect();
            return Err(Error::invalid(format!(
                "the term {} is collinear with {}, so their effects cannot be told apart; remove one",
                design.columns[last].name,
                names.join(" and ")
            )));
        }
    }
    Ok(())
}

/// Whether all of a layer's arcs are returned, or none.
pub fn is_separated_by_mutual(ties: &Ties, layer: usize) -> bool {
    let own = &ties.layers[layer];
    let returned = own.edges().filter(|&(i, j)| own.has_edge(j, i)).count();
    own.edge_count() > 0 && (returned == 0 || returned == own.edge_count())
}

/// The names of the columns along which no edge of a layer lies beyond any of its non-edges. A term's columns also count
/// where that holds of their sum, which sets them against their baseline.
pub fn separating<'a>(design: &'a TermDesign, ties: &Ties, layer: usize) -> Vec<&'a str> {
    let own = &ties.layers[layer];
    if design.columns.is_empty() || own.edge_count() == 0 || ties.non_edge_count(layer) == 0 {
        return Vec::new();
    }
    let (others, each_stands_for) = non_edges(ties, layer, MOST_PAIRS);
    let [linked, unlinked] =
        [own.edges().collect(), others].map(|pairs: Vec<_>| raw_columns(design, &pairs));
    let separates = |places: &[usize]| {
        let [[least, most], [least_other, most_other]] = [&linked, &unlinked].map(|columns| {
            let sum = |pair: usize| places.iter().map(|&k| columns[k][pair]).sum::<f32>();
            range(&(0..columns[0].len()).map(sum).collect::<Vec<_>>())
        });
        // A sample of the non-edges may miss a rare value, so that proves only what the edges alone show.
        // Counts and ratings still vary where every pair is a tie.
        let is_binary = ties.likelihood() == LikelihoodChoice::Lognormal;
        let is_sure = (is_binary && each_stands_for == 1.0) || least == most;
        is_sure && (least >= most_other || most <= least_other)
    };
    let learnt: Vec<usize> =
        (0..design.columns.len()).filter(|&k| design.columns[k].offset.is_none()).collect();
    let of_term = |places: &[usize]| -> Vec<usize> {
        let is_whole = places.len() > 1 && separates(places);
        places.iter().copied().filter(|&k| is_whole || separates(&[k])).collect()
    };
    let terms = learnt.chunk_by(|&a, &b| design.columns[a].term == design.columns[b].term);
    terms.flat_map(of_term).map(|k| design.columns[k].name.as_str()).collect()
}
