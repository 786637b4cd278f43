//! Two ways to put the nodes on a page.

use crate::analysis::index::Index;
use crate::linalg::{Matrix, eigen};
use crate::random::{Purpose, key};

const NEIGHBOURS: usize = 10;
/// The points that are scanned for them. A picture needs near neighbours, and not the very nearest.
const EFFORT: usize = 250;
const ROUNDS: usize = 70;
/// The neighbours that pull a point in one round.
const PULLS: usize = 5;

/// The projection on the first two principal axes. It keeps lengths, so a round posterior stays a
/// circle of the same radius.
pub fn principal_plane(points: &Matrix) -> Matrix {
    let centred = points.clone().centred();
    centred.times(&eigen::principal_axes(&centred).1.with_cols(2))
}

/// A neighbour embedding of unit rows, in the manner of LargeVis and UMAP: each point is drawn to its
/// nearest few and pushed from random others. It shows groups that two axes would pile on each other.
pub fn neighbourhoods(points: &Matrix, seed: u64) -> Matrix {
    let n = points.rows();
    let index = Index::new(points, (0..n as u32).collect(), &vec![1.0; points.cols()]);
    let nearest = index.best(points, EFFORT, |_| NEIGHBOURS + 1);
    let pairs = (0..).zip(&nearest).flat_map(|(i, others)| others.iter().map(move |&j| (i, j)));
    let graph = crate::network::Graph::new(n, pairs.collect()).expect("the pairs are in range");
    let start = principal_plane(points);
    let spread = (start.squared_norm() / n as f64).sqrt().max(1e-6) as f32;
    let jitter = |i: usize, k: usize| {
        (key(seed, Purpose::Sample, (2 * i + k) as u64) % 1024) as f32 / 4096.0
    };
    let mut now = Matrix::from_fn(n, 2, |i, k| 6.0 * start.row(i)[k] / spread + jitter(i, k));
    for round in 0..ROUNDS {
        let (before, rate, round_key) = (
            now.clone(),
            1.0 - round as f32 / ROUNDS as f32,
            key(seed, Purpose::Sample, round as u64),
        );
        now.update_rows(|i, own| {
            let mut state = key(round_key, Purpose::Sample, i as u64);
            let neighbours = graph.neighbours(i);
            let (later, first) = neighbours.split_at(round * PULLS % neighbours.len().max(1));
            for &j in first.iter().chain(later).take(PULLS.min(neighbours.len())) {
                // Three forces from one place, which the processor can work out side by side.
                let from = [own[0], own[1]];
                for push in [false, true, true] {
                    state = state.wrapping_mul(0x5851_f42d_4c95_7f2d).wrapping_add(1);
                    let other = before.row(if push {
                        (((state >> 32) * n as u64) >> 32) as usize
                    } else {
                        j as usize
                    });
                    let (dx, dy) = (from[0] - other[0], from[1] - other[1]);
                    let square = dx * dx + dy * dy;
                    let force = rate
                        * if push {
                            1.0 / ((0.05 + square) * (1.0 + square))
                        } else {
                            -0.6 / (1.0 + square)
                        };
                    (own[0], own[1]) = (own[0] + force * dx, own[1] + force * dy);
                }
            }
        });
    }
    now
}
