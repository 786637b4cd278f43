//! What the layers of friends and of foes say of one pair together.

use super::Link;

/// The chance of each sign of a pair, if nothing is known of it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Signs {
    /// The chance of a positive tie.
    pub positive: f64,
    /// The chance of a negative one.
    pub negative: f64,
    /// The mean of the tie's weight with its sign, given that there is a tie, if the network has weights.
    pub expected_weight: Option<f64>,
}

impl Signs {
    /// From one pair's links in the two layers, in either order. A pair has one sign at most, so the two
    /// chances are scaled down if together they would pass 1.
    pub(super) fn of(link: &Link, other: &Link) -> Self {
        let [friend, foe] = if link.layer < other.layer { [link, other] } else { [other, link] };
        let total = (friend.probability + foe.probability).max(f64::MIN_POSITIVE);
        let weights = friend.weight.zip(foe.weight);
        Self {
            positive: friend.probability / total.max(1.0),
            negative: foe.probability / total.max(1.0),
            expected_weight: weights.map(|(liking, dislike)| {
                (friend.probability * liking.expected - foe.probability * dislike.expected) / total
            }),
        }
    }
}
