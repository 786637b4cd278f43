//! How alike the layers of a network are.

use super::{escaped, short, table};
use crate::analysis::metrics::correlation;
use crate::fit::Fit;
use crate::random::{Purpose, stream};
use rand::RngExt;

/// The pairs on which the layers' log odds are compared, and the layers that are shown.
const SAMPLED_PAIRS: usize = 20_000;
const MOST_LAYERS: usize = 8;

pub fn likeness(fit: &Fit) -> String {
    let layers = &fit.ties.layers[..fit.ties.layers.len().min(MOST_LAYERS)];
    if layers.len() < 2 {
        return String::new();
    }
    let (n, rng) = (fit.ids.len(), &mut stream(0, Purpose::Sample, 10));
    let drawn = (0..SAMPLED_PAIRS).map(|_| (rng.random_range(0..n), rng.random_range(0..n)));
    let pairs: Vec<_> = drawn.filter(|&(i, j)| fit.ties.could_link(i, j)).collect();
    let posterior = fit.pairs();
    let log_odds =
        |layer: usize| pairs.iter().map(|&(i, j)| posterior.eta(layer, i, j).mean.into()).collect();
    let log_odds: Vec<Vec<f64>> = (0..layers.len()).map(log_odds).collect();
    let row = |(a, b): (usize, usize)| {
        let shared = layers[a].edges().filter(|&(i, j)| layers[b].has_edge(i, j)).count();
        let named = |at: usize| {
            format!("{} ({} edges)", escaped(&short(&layers[at].name)), layers[at].edge_count())
        };
        vec![
            named(a),
            named(b),
            shared.to_string(),
            format!("{:.2}", correlation(&log_odds[a], &log_odds[b])),
        ]
    };
    let more = if fit.ties.layers.len() > MOST_LAYERS {
        format!(" Only the first {MOST_LAYERS} layers are shown.")
    } else {
        String::new()
    };
    format!(
        "\n<section><h2>How alike the layers are</h2><p>Likeness is the correlation of two layers' fitted log odds over all pairs. \
         The layers share their positions, which draws it toward 1.{more}</p>{}</section>",
        table(
            &["Layer", "Layer", "Edges in both", "Likeness"],
            (0..layers.len()).flat_map(|a| (a + 1..layers.len()).map(move |b| (a, b))).map(row)
        )
    )
}
