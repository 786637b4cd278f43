//! A network's kind, as a summary or an inspection states it.

use super::Ties;
use crate::config::LikelihoodChoice;
use serde::{Deserialize, Serialize};

/// What kind of network was fitted. The default is the paper's.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct KindSummary {
    /// Whether the edges have directions.
    pub directed: bool,
    /// Whether they have weights.
    pub weighted: bool,
    /// The name and the nodes of each side of a two-mode network.
    pub sides: Vec<(String, usize)>,
    /// The name and the edges of each layer, if there are layers.
    pub layers: Vec<(String, usize)>,
    /// The pairs that were not observed.
    pub unobserved: usize,
    /// Whether the layers are of friends and of foes, by turns.
    #[serde(default)]
    pub signed: bool,
    /// The edges, each direction counting as one, if they have directions.
    #[serde(default)]
    pub arcs: Option<usize>,
    /// What the weights are.
    #[serde(default)]
    pub likelihood: LikelihoodChoice,
    /// The ratings of an ordinal network, from the lowest.
    #[serde(default)]
    pub ratings: Vec<String>,
}

impl KindSummary {
    #[doc(hidden)]
    pub fn of(ties: &Ties) -> Self {
        let sides = ties.sides().into_iter().flat_map(|sides| {
            [0, 1].map(|side| (sides.names()[side].clone(), sides.members(side).len()))
        });
        Self {
            directed: ties.is_directed(),
            weighted: ties.is_weighted(),
            sides: sides.collect(),
            layers: ties
                .layer_names()
                .zip(&ties.layers)
                .map(|(name, layer)| (name.to_owned(), layer.edge_count()))
                .collect(),
            unobserved: ties.unobserved.len(),
            signed: ties.is_signed(),
            arcs: ties.is_directed().then(|| ties.edge_count()),
            likelihood: ties.likelihood(),
            ratings: ties.ratings().to_vec(),
        }
    }

    /// "12 edges" of this many pairs that are tied, or with directions the count of the arcs.
    pub fn count_of_ties(&self, edges: usize) -> String {
        self.arcs.map_or(format!("{edges} edges"), |arcs| format!("{arcs} arcs"))
    }

    /// The kind in a few words, unless it is the paper's.
    pub fn words(&self) -> Option<String> {
        let sides: Vec<String> =
            self.sides.iter().map(|(name, nodes)| format!("{name}: {nodes}")).collect();
        let kinds = self.layers.len() / (1 + usize::from(self.signed));
        let foes: usize = self.layers.iter().skip(1).step_by(2).map(|layer| layer.1).sum();
        let words = [
            self.directed.then(|| "directed".to_owned()),
            self.weighted.then(|| match self.likelihood {
                LikelihoodChoice::Lognormal => "weighted".to_owned(),
                LikelihoodChoice::Poisson => "of counts (Poisson)".to_owned(),
                LikelihoodChoice::Negbin => "of counts (negative binomial)".to_owned(),
                LikelihoodChoice::Ordinal => format!("of ratings ({})", self.ratings.join(" < ")),
                LikelihoodChoice::Normal => "of real values (normal)".to_owned(),
            }),
            (!sides.is_empty()).then(|| format!("two-mode ({})", sides.join(", "))),
            self.signed.then(|| format!("signed ({foes} ties are negative)")),
            (kinds > 1).then(|| format!("in {kinds} layers")),
            (self.unobserved > 0).then(|| format!("unobserved at {} pairs", self.unobserved)),
        ];
        Some(words.into_iter().flatten().collect::<Vec<_>>().join(", "))
            .filter(|words| !words.is_empty())
    }
}
