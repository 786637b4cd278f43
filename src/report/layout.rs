//! Two ways to put the nodes on a page.

use crate::analysis::index::Index;
use crate::linalg::{Matrix, eigen};
use crate::network::Graph;
use crate::random::{Purpose, key};
use rayon::prelude::*;

const NEIGHBOURS: usize = 10;
/// The points that are scanned for them. A picture needs near neighbours, and not the very nearest.
const SCANNED_POINTS: usize = 250;
const ROUNDS: usize = 70;
/// The neighbours that pull a point in one round.
const PULLS: usize = 5;
/// The pull of a neighbour against the push of a stranger, and what keeps that push finite up close.
const ATTRACTION: f32 = 0.6;
const SOFTENING: f32 = 0.05;
/// Each step of a point waits on its last, so this many points move together. A thread takes several such groups.
const ABREAST: usize = 8;
const LEAST_GROUPS: usize = 32;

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
    let nearest = index.best(points, SCANNED_POINTS, |_| NEIGHBOURS + 1);
    let pairs = (0..).zip(&nearest).flat_map(|(i, others)| others.iter().map(move |&j| (i, j)));
    let graph = Graph::new(n, pairs.collect()).expect("the pairs are in range");
    let start = principal_plane(points);
    let spread = (start.squared_norm() / n as f64).sqrt().max(1e-6) as f32;
    let jitter = |i: usize, k: usize| {
        (key(seed, Purpose::Sample, (2 * i + k) as u64) % 1024) as f32 / 4096.0
    };
    let mut now = Matrix::from_fn(n, 2, |i, k| 6.0 * start.row(i)[k] / spread + jitter(i, k));
    for round in 0..ROUNDS {
        let before = now.clone();
        let round = Round {
            graph: &graph,
            before: &before,
            number: round,
            key: key(seed, Purpose::Sample, round as u64),
        };
        let groups =
            now.values_mut().par_chunks_mut(2 * ABREAST).enumerate().with_min_len(LEAST_GROUPS);
        groups.for_each(|(group, places)| round.shift(group * ABREAST, places));
    }
    now
}

/// One round of forces, all from where the other points were before it.
struct Round<'a> {
    graph: &'a Graph,
    before: &'a Matrix,
    number: usize,
    key: u64,
}

impl Round<'_> {
    /// Moves the points from `first` on, whose two coordinates each are `places`. In each step a point is pulled by
    /// a neighbour and pushed by two random others.
    fn shift(&self, first: usize, places: &mut [f32]) {
        let before = self.before.values().as_chunks::<2>().0;
        let mut state = key(self.key, Purpose::Sample, first as u64);
        let mut stranger = || {
            state = state.wrapping_mul(0x5851_f42d_4c95_7f2d).wrapping_add(1);
            before[(((state >> 32) * before.len() as u64) >> 32) as usize]
        };
        // [step][force][coordinate][point], and [step][point]. A point that has no neighbour left has no rate.
        let (mut others, mut rates) = ([[[[0.0; ABREAST]; 2]; 3]; PULLS], [[0.0; ABREAST]; PULLS]);
        let [mut x, mut y] = [[0.0f32; ABREAST]; 2];
        let rate = 1.0 - self.number as f32 / ROUNDS as f32;
        for (point, place) in places.chunks_exact(2).enumerate() {
            (x[point], y[point]) = (place[0], place[1]);
            let neighbours = self.graph.neighbours(first + point);
            let mut next = self.number * PULLS % neighbours.len().max(1);
            for step in 0..PULLS.min(neighbours.len()) {
                let places = [before[neighbours[next] as usize], stranger(), stranger()];
                for force in 0..places.len() {
                    others[step][force][0][point] = places[force][0];
                    others[step][force][1][point] = places[force][1];
                }
                rates[step][point] = rate;
                next = (next + 1) * usize::from(next + 1 < neighbours.len());
            }
        }
        for (others, rates) in others.iter().zip(&rates) {
            let (from_x, from_y) = (x, y);
            for (force, [xs, ys]) in others.iter().enumerate() {
                for point in 0..ABREAST {
                    let (dx, dy) = (from_x[point] - xs[point], from_y[point] - ys[point]);
                    let square = dx * dx + dy * dy;
                    let push = if force == 0 { -ATTRACTION } else { 1.0 / (SOFTENING + square) };
                    let size = rates[point] * push / (1.0 + square);
                    (x[point], y[point]) = (x[point] + size * dx, y[point] + size * dy);
                }
            }
        }
        for (point, place) in places.chunks_exact_mut(2).enumerate() {
            place.copy_from_slice(&[x[point], y[point]]);
        }
    }
}
