//! The weights of ties as counts, ratings or real values: what each may be, and what a pair without one is.

use super::notes::Notes;
use super::parts::{EdgeList, Tie};
use super::source::shown;
use crate::config::{DataConfig, LikelihoodChoice};
use crate::error::{Error, Result};
use crate::network::{MOST_RATINGS, fault_of_value, rating_scores};
use crate::setting::{DIRECTED, LIKELIHOOD, RATINGS, SIGN_COLUMN, WEIGHT_COLUMN};
use foldhash::{HashMap, HashSet};
use std::cmp::Ordering;

/// The most cells of a matrix whose zeros are each made a value.
const MOST_CELLS: usize = 30_000_000;

/// How the weights are to be taken.
#[derive(Clone, Default)]
pub struct Valued {
    pub likelihood: LikelihoodChoice,
    /// From the lowest. If the settings give none, they are found.
    pub ratings: Vec<String>,
    pub names_a_column: bool,
}

/// What makes two rows one pair.
#[derive(Clone, Copy)]
pub struct Pairing {
    pub directed: bool,
    pub layered: bool,
    /// Whether a value's sign is a layer, and no part of the value.
    pub signed: bool,
    /// The pairs that the whole network has, in all its layers.
    pub pairs: usize,
}

impl Pairing {
    fn key(self, tie: &Tie) -> (u32, u32, u32) {
        let (i, j) = tie.ends;
        let layer = tie.layer * u32::from(self.layered);
        if self.directed { (layer, i, j) } else { (layer, i.min(j), i.max(j)) }
    }

    fn size(self, value: f32) -> f32 {
        // Adding zero makes one value of 0 and -0.
        if self.signed { value.abs() } else { value + 0.0 }
    }
}

fn error_at(edges: &EdgeList, tie: &Tie, fault: &str) -> Error {
    let [source, target] = [tie.ends.0, tie.ends.1].map(|end| shown(&edges.ids[end as usize]));
    edges.error(Some(tie), format!("the edge from {source} to {target} {fault}"))
}

/// The ties between two nodes that have a value.
fn proper(edges: &EdgeList) -> impl Iterator<Item = &Tie> + Clone {
    edges.ties.iter().filter(|tie| tie.ends.0 != tie.ends.1 && !tie.value.is_nan())
}

/// A rating's place among those with these scores. A zero that is none of them is no tie, and so the lowest.
pub fn rank_of(scores: &[f64], value: f32) -> Option<usize> {
    scores.iter().position(|&score| score as f32 == value).or((value == 0.0).then_some(0))
}

impl Valued {
    pub fn of(config: &DataConfig) -> Result<Self> {
        let likelihood = config.likelihood;
        let ratings: Vec<String> =
            config.ratings.iter().map(|rating| rating.trim().to_owned()).collect();
        if !ratings.is_empty() && likelihood != LikelihoodChoice::Ordinal {
            return Err(Error::invalid(format!(
                "{RATINGS} gives an order to ratings, and the likelihood is {likelihood}; make {LIKELIHOOD} ordinal, or leave the ratings out"
            )));
        }
        if let Some(twice) =
            ratings.iter().enumerate().find(|&(at, rating)| ratings[..at].contains(rating))
        {
            return Err(Error::invalid(format!(
                "{RATINGS} has {} twice; give each once, the lowest first",
                shown(twice.1)
            )));
        }
        Ok(Self {
            likelihood,
            ratings,
            names_a_column: config.weight_column.is_some() || config.sign_column.is_some(),
        })
    }

    /// Checks each tie's value, by its line, and makes it the weight that the likelihood takes.
    pub fn prepare(
        &mut self,
        edges: &mut EdgeList,
        pairing: Pairing,
        notes: &mut Notes,
    ) -> Result<()> {
        if self.likelihood == LikelihoodChoice::Lognormal {
            return Ok(());
        }
        self.check_source(edges, notes)?;
        if self.likelihood.adds_repeats() {
            return self.check_counts(edges, pairing);
        }
        let is_ordinal = self.likelihood == LikelihoodChoice::Ordinal;
        let zero_is_lowest = match &self.ratings[..] {
            [] => proper(edges).all(|tie| pairing.size(tie.value) >= 0.0),
            given => rank_of(&rating_scores(given), 0.0) == Some(0),
        };
        if edges.is_matrix && !(is_ordinal && zero_is_lowest) {
            add_zeros(edges, pairing, notes)?;
        }
        check_repeats(edges, pairing)?;
        if is_ordinal {
            return self.rank(edges, pairing);
        }
        let mut values = proper(edges).map(|tie| tie.value);
        match values.next().filter(|&first| values.all(|value| value == first)) {
            Some(only) => Err(edges.error(
                None,
                format!("every value is {only} to seven digits, so there is nothing to fit; check {WEIGHT_COLUMN}, or subtract their mean"),
            )),
            None => Ok(()),
        }
    }

    /// A list must name its column of values, unless each row is one event to be counted.
    fn check_source(&self, edges: &EdgeList, notes: &mut Notes) -> Result<()> {
        if self.names_a_column || edges.is_matrix {
            return Ok(());
        }
        if self.likelihood.adds_repeats() && edges.ties.iter().all(|tie| tie.value == 1.0) {
            notes.warn(&edges.path, format!("each row was counted as one event; if a column holds the counts, name it with {WEIGHT_COLUMN}"));
            return Ok(());
        }
        Err(edges.error(
            None,
            format!(
                "the {} likelihood is of a column of values; name it with {WEIGHT_COLUMN}",
                self.likelihood
            ),
        ))
    }

    fn check_counts(&self, edges: &EdgeList, pairing: Pairing) -> Result<()> {
        let is_no_count = |tie: &&Tie| {
            tie.value != 0.0
                && fault_of_value(self.likelihood, 0, pairing.size(tie.value)).is_some()
        };
        let Some(tie) = proper(edges).find(is_no_count) else { return Ok(()) };
        let of_foes = if tie.value < 0.0 {
            format!(", or give foes with {SIGN_COLUMN}")
        } else {
            String::new()
        };
        let fault = format!(
            "has the value {}, and a count is a whole number from 0; mend it, make {LIKELIHOOD} lognormal or normal{of_foes}",
            tie.value
        );
        Err(error_at(edges, tie, &fault))
    }

    /// The distinct values, with zero as the lowest if some pair has none.
    fn find_ratings(edges: &EdgeList, pairing: Pairing) -> Result<Vec<String>> {
        let mut values: Vec<f32> = proper(edges).map(|tie| pairing.size(tie.value)).collect();
        values.sort_unstable_by(f32::total_cmp);
        values.dedup();
        let others = edges.ties.iter().filter(|tie| tie.ends.0 != tie.ends.1);
        let listed = others.map(|tie| pairing.key(tie)).collect::<HashSet<_>>().len();
        if values.first().is_some_and(|&least| least > 0.0)
            && (pairing.signed || listed < pairing.pairs)
        {
            values.insert(0, 0.0);
        }
        if !(2..=MOST_RATINGS).contains(&values.len()) {
            return Err(edges.error(None, format!(
                "ratings take from 2 to {MOST_RATINGS} values, and these take {}; check {WEIGHT_COLUMN}, or make {LIKELIHOOD} normal",
                values.len()
            )));
        }
        Ok(values.iter().map(f32::to_string).collect())
    }

    fn rank(&mut self, edges: &mut EdgeList, pairing: Pairing) -> Result<()> {
        if self.ratings.is_empty() {
            self.ratings = Self::find_ratings(edges, pairing)?;
        }
        let scores = rating_scores(&self.ratings);
        if let Some(tie) =
            proper(edges).find(|tie| rank_of(&scores, pairing.size(tie.value)).is_none())
        {
            let fault = format!(
                "has the rating {}, which is not among {}; mend it, or add it to {RATINGS}",
                tie.value,
                self.ratings.join(", ")
            );
            return Err(error_at(edges, tie, &fault));
        }
        for tie in edges.ties.iter_mut().filter(|tie| !tie.value.is_nan()) {
            let rank = rank_of(&scores, pairing.size(tie.value)).unwrap_or(0) as f32;
            tie.value = if pairing.signed { rank.copysign(tie.value) } else { rank };
        }
        Ok(())
    }
}

/// Ratings and real values do not add up, so a pair's rows must agree.
fn check_repeats(edges: &EdgeList, pairing: Pairing) -> Result<()> {
    let mut seen: HashMap<_, &Tie> = HashMap::default();
    for tie in proper(edges) {
        let first = *seen.entry(pairing.key(tie)).or_insert(tie);
        if first.value != tie.value {
            let remedy = match first.ends == tie.ends {
                true => "keep one of them".to_owned(),
                false => {
                    format!("keep one of them, or if the two directions differ use {DIRECTED}")
                }
            };
            return Err(error_at(edges, tie, &format!("has a second, different value; {remedy}")));
        }
    }
    Ok(())
}

/// The readers leave out a matrix's zeros, which here are values like any other.
fn add_zeros(edges: &mut EdgeList, pairing: Pairing, notes: &mut Notes) -> Result<()> {
    if pairing.pairs > MOST_CELLS {
        return Err(edges.error(None, format!("each zero of a matrix is a value, and this has over {MOST_CELLS} cells; give a list of the pairs that were measured")));
    }
    // Both triangles are filled, so that a zero must agree with its mirror, unless only one was given.
    let [has_upper, has_lower] = [Ordering::Less, Ordering::Greater]
        .map(|side| edges.ties.iter().any(|tie| tie.ends.0.cmp(&tie.ends.1) == side));
    let pairing = Pairing { directed: pairing.directed || (has_upper && has_lower), ..pairing };
    let listed: HashSet<_> = edges.ties.iter().map(|tie| pairing.key(tie)).collect();
    let (nodes, before) = (edges.ids.len() as u32, edges.ties.len());
    let layers = if pairing.layered { edges.layers.len().max(1) as u32 } else { 1 };
    let is_cell = |i: u32, j: u32| match &edges.sides {
        Some(sides) => !sides[i as usize] && sides[j as usize],
        None => i < j || (pairing.directed && i > j),
    };
    let cells = (0..layers)
        .flat_map(|layer| (0..nodes).flat_map(move |i| (0..nodes).map(move |j| (layer, i, j))));
    let zeros = cells
        .filter(|&(_, i, j)| is_cell(i, j))
        .map(|(layer, i, j)| Tie { layer, ..Tie::new((i, j), 0.0, 0) });
    edges.ties.extend(zeros.filter(|tie| !listed.contains(&pairing.key(tie))));
    if edges.ties.len() > before {
        notes.warn(&edges.path, format!("cells that are 0 were taken as measured: {}; make NA those that were not, or give a list of pairs", edges.ties.len() - before));
    }
    Ok(())
}
