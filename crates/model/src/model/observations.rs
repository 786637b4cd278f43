//! A network as every answer sees it: its relations' residuals, and where among them groups show.

use super::{Aspect, Data, ModularityMatrix, Relation, Residuals, Role};
use crate::network::{Graph, Ties};
use serde::{Deserialize, Serialize};

/// An aspect in which groups show.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Signal {
    pub aspect: Aspect,
    /// Its greatest eigenvalue over the greatest that chance would give, and so over 1.
    pub strength: f64,
}

pub struct Observations {
    pub ties: Ties,
    /// The links of each layer and then the weights of each, whatever the likelihood: what they are, and their residuals.
    pub described: Vec<Relation>,
    pub relations: Vec<Residuals>,
    pub signals: Vec<Signal>,
    /// The union of the layers whose links join alike nodes, without directions.
    pub alike: Graph,
}

/// A modularity matrix in which groups show, with its share of all that shows.
pub struct Channel {
    pub modularity: ModularityMatrix,
    pub share: f32,
}

impl Observations {
    pub fn new(ties: &Ties, signals: Vec<Signal>) -> Self {
        let described = Relation::links_and_weights(ties);
        let data = Data::new(ties, &described);
        let residuals =
            data.relations.iter().map(|relation| Residuals::new(relation, ties.sides.clone()));
        let observations = Self {
            ties: ties.clone(),
            relations: residuals.collect(),
            described,
            signals: Vec::new(),

            alike: ties.graph().clone(),
        };
        observations.with_signals(signals)
    }

    /// The layers in whose links groups show, or failing any, all but the foes.
    pub fn alike_layers(ties: &Ties, signals: &[Signal]) -> Vec<usize> {
        let friends = (0..ties.layers.len()).filter(|&layer| !ties.is_of_foes(layer));
        let shows = |&relation: &usize| {
            signals.iter().any(|signal| signal.aspect == Aspect { relation, is_flow: false })
        };
        let shown: Vec<usize> = friends.clone().filter(shows).collect();
        if shown.is_empty() { friends.collect() } else { shown }
    }

    pub fn with_signals(self, signals: Vec<Signal>) -> Self {
        Self {
            alike: self.ties.union_of(&Self::alike_layers(&self.ties, &signals)),
            signals,
            ..self
        }
    }

    pub fn node_count(&self) -> usize {
        self.ties.node_count()
    }

    /// Every aspect of every relation.
    pub fn aspects(&self) -> Vec<Aspect> {
        let of = |(relation, residuals): (usize, &Residuals)| {
            (0..residuals.half_count()).map(move |half| Aspect { relation, is_flow: half == 1 })
        };
        self.relations.iter().enumerate().flat_map(of).collect()
    }

    pub fn modularity(&self, aspect: Aspect) -> ModularityMatrix {
        ModularityMatrix::new(&self.relations[aspect.relation], aspect.is_flow)
    }

    /// Whether an aspect is of who links to whom, and not of which way or how heavily.
    pub fn is_of_links(&self, aspect: Aspect) -> bool {
        !aspect.is_flow && self.relations[aspect.relation].role == Role::Ties
    }

    /// Whether [`Observations::alike`] holds groups, if anything does.
    pub fn links_show_groups(&self) -> bool {
        self.signals.is_empty() || self.signals.iter().any(|signal| self.is_of_links(signal.aspect))
    }

    /// The modularity matrices of the signals, or failing any, of the links of the alike layers.
    pub fn channels(&self) -> Vec<Channel> {
        let mut weighted: Vec<(Aspect, f64)> =
            self.signals.iter().map(|signal| (signal.aspect, signal.strength - 1.0)).collect();
        if weighted.is_empty() {
            let of_links = |relation: usize| (Aspect { relation, is_flow: false }, 1.0);
            weighted = Self::alike_layers(&self.ties, &[]).into_iter().map(of_links).collect();
        }
        let total: f64 = weighted.iter().map(|entry| entry.1).sum();
        let channel = |(aspect, weight): (Aspect, f64)| Channel {
            modularity: self.modularity(aspect),
            share: (weight / total) as f32,
        };
        weighted.into_iter().map(channel).collect()
    }
}
