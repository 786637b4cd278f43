//! Networks of every kind with known groups, written as a user's files.

use crate::*;
use calsm::{Agreement, Labels};
use rand::{RngExt, SeedableRng, rngs::StdRng};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Plain,
    Directed,
    Weighted,
    TwoMode,
    Layered,
    Signed,
    Unobserved,
    Poisson,
    Negbin,
    Ordinal,
    Normal,
}

pub const KINDS: [Kind; 11] = [
    Kind::Plain,
    Kind::Directed,
    Kind::Weighted,
    Kind::TwoMode,
    Kind::Layered,
    Kind::Signed,
    Kind::Unobserved,
    Kind::Poisson,
    Kind::Negbin,
    Kind::Ordinal,
    Kind::Normal,
];

/// An edge, with the cell of its weight, layer or sign.
pub type Edge = (usize, usize, String);

impl Kind {
    /// The flags that read `edges.csv`, whose third column is `value`.
    pub fn flags(self) -> &'static str {
        match self {
            Self::Plain => "",
            Self::Directed => "--directed",
            Self::Weighted => "--weight-column value",
            Self::TwoMode => "--two-mode",
            Self::Layered => "--layer-column value",
            Self::Signed => "--sign-column value",
            Self::Unobserved => "--unobserved gaps.csv",
            Self::Poisson => "--weight-column value --likelihood poisson",
            Self::Negbin => "--weight-column value --likelihood negbin",
            Self::Ordinal => {
                "--weight-column value --likelihood ordinal --ratings never,rarely,often,always"
            }
            Self::Normal => "--weight-column value --likelihood normal",
        }
    }

    pub fn has_values(self) -> bool {
        !self.column_flag().is_empty()
    }

    /// The flag that names that column.
    pub fn column_flag(self) -> &'static str {
        match self {
            Self::Layered | Self::Signed => self.flags(),
            Self::Weighted | Self::Poisson | Self::Negbin | Self::Ordinal | Self::Normal => {
                "--weight-column value"
            }
            _ => "",
        }
    }

    /// Whether the pair from i to j is drawn. Two modes are the even nodes and the odd, and the pairs among the
    /// first fifth of 300 nodes are the unobserved.
    pub fn has_pair(self, i: usize, j: usize) -> bool {
        match self {
            Self::Directed => i != j,
            Self::TwoMode => i.is_multiple_of(2) && !j.is_multiple_of(2),
            Self::Unobserved => i < j && j >= UNOBSERVED,
            _ => i < j,
        }
    }

    /// Edges with these chances, scaled so that each kind has about as many. `is_inside` pairs are heavier and
    /// friendlier.
    pub fn draw(
        self,
        nodes: usize,
        seed: u64,
        chance: impl Fn(usize, usize) -> f64,
        is_inside: impl Fn(usize, usize) -> bool,
    ) -> Vec<Edge> {
        let rng = &mut StdRng::seed_from_u64(seed);
        let scale = match self {
            Self::Directed => 0.6,
            Self::TwoMode => 2.0,
            _ => 1.0,
        };
        let mut edges = Vec::new();
        for (i, j) in (0..nodes).flat_map(|i| (0..nodes).map(move |j| (i, j))) {
            if self == Self::Normal && i < j {
                // Half of the pairs are measured, and each is over zero with its chance.
                let noise: f64 = rng.sample(rand_distr::StandardNormal);
                let value = noise + calsm_model::model::special::normal_quantile(chance(i, j));
                edges.extend(rng.random_bool(0.5).then(|| (i, j, format!("{value:.3}"))));
                continue;
            }
            if !self.has_pair(i, j) || !rng.random_bool((scale * chance(i, j)).min(0.95)) {
                continue;
            }
            let value = match self {
                Self::Weighted => {
                    (rng.random::<f64>() * 2.0 + f64::from(is_inside(i, j))).exp().to_string()
                }
                Self::Layered => ["work", "play"][rng.random_range(0..2)].into(),
                Self::Signed if rng.random_bool(if is_inside(i, j) { 0.95 } else { 0.6 }) => {
                    "1".into()
                }
                Self::Signed => "-1".into(),
                Self::Poisson => (1 + u32::from(rng.random_bool(chance(i, j) / 2.0))).to_string(),
                Self::Negbin => (1..)
                    .find(|_| rng.random_bool(1.0 / (1.0 + 4.0 * chance(i, j))))
                    .unwrap()
                    .to_string(),
                Self::Ordinal => ["rarely", "often", "always"][rng.random_range(0..3)].into(),
                _ => String::new(),
            };
            edges.push((i, j, value));
        }
        edges
    }
}

/// The pairs among so many first nodes are unobserved.
const UNOBSERVED: usize = 60;

pub fn edge_file(edges: &[Edge], has_values: bool) -> String {
    let line = |(i, j, value): &Edge| {
        if has_values { format!("n{i},n{j},{value}\n") } else { format!("n{i},n{j}\n") }
    };
    let header = if has_values { "source,target,value\n" } else { "source,target\n" };
    header.to_owned() + &edges.iter().map(line).collect::<String>()
}

impl Scratch {
    pub fn write_network(&self, kind: Kind, edges: &[Edge]) -> &Self {
        let gaps: Vec<Edge> =
            (0..UNOBSERVED).flat_map(|j| (0..j).map(move |i| (i, j, String::new()))).collect();
        self.write("gaps.csv", edge_file(&gaps, false))
            .write("edges.csv", edge_file(edges, kind.has_values()))
    }
}

pub fn number_of(row: &Row) -> usize {
    row["node"][1..].parse().unwrap()
}

/// The adjusted Rand index of a column against each node's true group.
pub fn agreement(nodes: &[Row], column: &str, group: impl Fn(usize) -> usize) -> f64 {
    let truth: Vec<String> = nodes.iter().map(|row| group(number_of(row)).to_string()).collect();
    let found: Vec<u32> = nodes.iter().map(|row| row[column].parse().unwrap()).collect();
    Agreement::new(&Labels::new(truth.iter().map(|name| Some(name.as_str()))), &found).unwrap().ari
}
