//! Random streams keyed by (seed, purpose, index), so that no result depends on the order of calls.

use rand::{RngExt, SeedableRng};

pub type Stream = rand::rngs::Xoshiro256PlusPlus;

/// What a stream is for. The numbers are part of every seeded result: never reorder them.
#[derive(Clone, Copy)]
pub enum Purpose {
    Start = 1,
    EdgeOrder,
    Batch,
    Noise,
    Split,
    Clusters,
    Eigen,
    Simulation,
    Sample,
    Permutation,
    Calibration,
    Chain,
    Terms,
}

/// SplitMix64's finaliser.
fn mix(mut x: u64) -> u64 {
    x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

pub fn key(seed: u64, purpose: Purpose, index: u64) -> u64 {
    mix(mix(mix(seed).wrapping_add(purpose as u64)).wrapping_add(index))
}

pub fn stream(seed: u64, purpose: Purpose, index: u64) -> Stream {
    Stream::seed_from_u64(key(seed, purpose, index))
}

pub fn normal(rng: &mut Stream) -> f32 {
    rng.sample(rand_distr::StandardNormal)
}

/// At most `most` of `0..count`, in order: all of them if they fit.
pub fn subset(count: usize, most: usize, rng: &mut Stream) -> Vec<usize> {
    if count <= most {
        return (0..count).collect();
    }
    let mut chosen = rand::seq::index::sample(rng, count, most).into_vec();
    chosen.sort_unstable();
    chosen
}
