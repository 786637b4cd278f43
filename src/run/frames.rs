//! A fit's answers as typed columns, named as in the CSV files, from which a binding makes data frames.

use crate::analysis::communities::{Communities, Hierarchy};
use crate::analysis::links::{Link, Signs, Value, Weight};
use crate::config::LikelihoodChoice;
use crate::fit::{Embedding, Fit, FitComparison};
use crate::model::{Posterior, Role};
use crate::network::Ties;

/// One column.
#[derive(Clone, Debug, PartialEq)]
pub enum Values {
    /// Nodes by their index, for the caller to name.
    Nodes(Vec<u32>),
    /// Counts, and communities from 1.
    Whole(Vec<u32>),
    /// Numbers.
    Real(Vec<f64>),
    /// Yes or no.
    Truth(Vec<bool>),
    /// Names. An empty one is missing.
    Text(Vec<String>),
}

/// Named columns of one length.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Frame {
    /// In order.
    pub columns: Vec<(String, Values)>,
}

impl Frame {
    fn add(&mut self, name: impl Into<String>, values: Values) {
        self.columns.push((name.into(), values));
    }

    fn real<T: Into<f64>>(&mut self, name: impl Into<String>, values: impl IntoIterator<Item = T>) {
        self.add(name, Values::Real(values.into_iter().map(Into::into).collect()));
    }

    fn whole(&mut self, name: &str, values: impl IntoIterator<Item = usize>) {
        self.add(name, Values::Whole(values.into_iter().map(|value| value as u32).collect()));
    }

    fn text<'a>(&mut self, name: &str, values: impl IntoIterator<Item = &'a str>) {
        self.add(name, Values::Text(values.into_iter().map(str::to_owned).collect()));
    }

    fn of_nodes(nodes: impl Iterator<Item = usize>) -> Self {
        Self { columns: vec![("node".into(), Values::Nodes(nodes.map(|i| i as u32).collect()))] }
    }

    fn add_communities(&mut self, communities: &Communities) {
        self.whole("community", communities.assignments.iter().map(|&c| c as usize + 1));
        self.real("confidence", communities.confidence.iter().copied());
    }

    /// Where there is no second community, both columns are missing values.
    fn add_second(&mut self, communities: &Communities) {
        if communities.second.is_empty() {
            self.real("second_community", communities.assignments.iter().map(|_| f64::NAN));
            self.real("second_probability", communities.assignments.iter().map(|_| f64::NAN));
        } else {
            self.whole("second_community", communities.second.iter().map(|&c| c as usize + 1));
            self.real("second_probability", communities.second_probability.iter().copied());
        }
    }

    fn add_levels(&mut self, hierarchy: &Hierarchy) {
        for (level, number) in hierarchy.levels.iter().zip(1..) {
            self.whole(&format!("level_{number}"), level.iter().map(|&c| c as usize + 1));
        }
    }

    /// The nodes from `first` on.
    fn of_positions(q: &Posterior, first: usize) -> Self {
        let nodes = first..q.positions.rows();
        let mut frame = Self::of_nodes(nodes.clone());
        (0..q.dim()).for_each(|k| {
            frame.real(format!("x{}", k + 1), nodes.clone().map(|i| q.positions.row(i)[k]))
        });
        frame.real("sd", q.position_variances[first..].iter().map(|variance| variance.sqrt()));
        frame
    }

    /// Each node's community and confidence.
    pub fn of_communities(communities: &Communities) -> Self {
        let mut frame = Self::of_nodes(0..communities.assignments.len());
        frame.add_communities(communities);
        frame
    }

    /// The edges, with their layers and weights if they have any.
    pub fn of_edges(ties: &Ties) -> Self {
        let (mut frame, layers) = (Self::default(), ties.layer_names().collect::<Vec<_>>());
        frame.add("source", Values::Nodes(ties.edges().map(|edge| edge.0.source).collect()));
        frame.add("target", Values::Nodes(ties.edges().map(|edge| edge.0.target).collect()));
        if !layers.is_empty() {
            frame.text("layer", ties.edges().map(|edge| layers[edge.0.layer as usize]));
        }
        if ties.is_weighted() {
            frame.real("weight", ties.given_edges().map(|edge| edge.1));
        }
        if !ties.ratings().is_empty() {
            frame.text("rating", ties.edges().map(|edge| ties.ratings()[edge.1 as usize].as_str()));
        }
        frame
    }

    /// One row a fit, the best first. `folds` is 0 where the pairs were left out one at a time.
    pub fn of_comparison(comparison: &FitComparison) -> Self {
        let (rows, mut frame) = (&comparison.rows, Self::default());
        frame.text("fit", rows.iter().map(|row| row.name.as_str()));
        frame.real("log_score", rows.iter().map(|row| row.score.log_score));
        frame.real("standard_error", rows.iter().map(|row| row.score.standard_error));
        frame.real("difference", rows.iter().map(|row| row.difference));
        frame.real("difference_error", rows.iter().map(|row| row.difference_error));
        frame.whole("pairs", rows.iter().map(|row| row.score.count));
        frame.whole("high_pareto_k", rows.iter().map(|row| row.score.high_pareto_k));
        frame.whole("folds", rows.iter().map(|row| row.score.folds.unwrap_or(0)));
        frame
    }

    /// Links of a network whose edges are among `known`, which are one or more of one kind.
    pub fn of_links(links: &[Link], known: &[&Ties]) -> Self {
        let mut frame = Self::default();
        frame.add("source", Values::Nodes(links.iter().map(|link| link.source).collect()));
        frame.add("target", Values::Nodes(links.iter().map(|link| link.target).collect()));
        frame.real("probability", links.iter().map(|link| link.probability));
        frame.real("lower", links.iter().map(|link| link.lower));
        frame.real("upper", links.iter().map(|link| link.upper));
        frame.real("model_probability", links.iter().map(|link| link.model_probability));
        frame.add(
            "observed",
            Values::Truth(
                links
                    .iter()
                    .map(|link| known.iter().any(|ties| ties.has_edge(link.pair())))
                    .collect(),
            ),
        );
        frame.real("missing_probability", links.iter().map(|link| link.missing_probability));
        frame.real("missing_share", links.iter().map(|link| link.missing_share));
        let layers: Vec<&str> = known.iter().take(1).flat_map(|ties| ties.layer_names()).collect();
        if !layers.is_empty() {
            frame.text("layer", links.iter().map(|link| layers[link.layer as usize]));
        }
        if known.iter().any(|ties| ties.is_weighted()) {
            let of = |part: fn(Weight) -> f64| {
                links.iter().map(move |link| link.weight.map_or(f64::NAN, part))
            };
            frame.real("expected_weight", of(|weight| weight.expected));
            frame.real("weight_lower", of(|weight| weight.lower));
            frame.real("weight_upper", of(|weight| weight.upper));
        }
        if known.iter().any(|ties| ties.is_signed()) {
            let of = |part: fn(Signs) -> Option<f64>| {
                links.iter().map(move |link| link.signs.and_then(part).unwrap_or(f64::NAN))
            };
            frame.real("positive_probability", of(|signs| Some(signs.positive)));
            frame.real("negative_probability", of(|signs| Some(signs.negative)));
            if known.iter().any(|ties| ties.is_weighted()) {
                frame.real("expected_signed_weight", of(|signs| signs.expected_weight));
            }
        }
        if let Some(ties) =
            known.first().filter(|ties| ties.likelihood() != LikelihoodChoice::Lognormal)
        {
            frame.add_values(links, ties.ratings());
        }
        frame
    }

    fn add_values(&mut self, links: &[Link], ratings: &[String]) {
        let mut add = |name: &str, part: &dyn Fn(&Value) -> f64| {
            self.real(name, links.iter().map(|link| link.value.as_ref().map_or(f64::NAN, part)))
        };
        add("expected_value", &|value| value.expected);
        add("expected_value_lower", &|value| value.expected_lower);
        add("expected_value_upper", &|value| value.expected_upper);
        add("value_lower", &|value| value.lower);
        add("value_upper", &|value| value.upper);
        for (rank, rating) in ratings.iter().enumerate() {
            add(&format!("probability:{rating}"), &|value| {
                value.rating_probabilities()[rank].into()
            });
        }
    }
}

#[doc(hidden)]
impl Fit {
    /// The columns of `nodes.csv`.
    pub fn node_frame(&self) -> Frame {
        let (q, nodes) = (&self.posterior, 0..self.ids.len());
        let mut frame = Frame::of_communities(&self.communities);
        frame.real("mismatch", self.mismatch.iter().copied());
        frame.real("scale", q.node_scales.iter().copied());
        frame.whole("degree", nodes.clone().map(|i| self.graph().degree(i)));
        frame.real("effect", q.effects.iter().copied());
        frame.real("effect_sd", q.effect_variances.iter().map(|variance| variance.sqrt()));
        if let Some(labels) = &self.labels {
            frame.text("label", nodes.map(|i| labels.of(i).unwrap_or_default()));
        }
        frame.columns.extend(self.later_node_frame().columns);
        frame
    }

    /// The columns of `hierarchy.csv`.
    pub fn hierarchy_frame(&self) -> Frame {
        let mut frame = Frame::of_nodes(0..self.ids.len());
        frame.add_levels(&self.hierarchy);
        frame
    }

    /// The columns of `nodes.csv` that come after the label.
    pub(super) fn later_node_frame(&self) -> Frame {
        let mut frame = self.kind_frame();
        frame.add_second(&self.communities);
        frame
    }

    /// Those that only other kinds of network than the paper's have.
    pub(super) fn kind_frame(&self) -> Frame {
        let (ties, nodes, mut frame) = (&self.ties, 0..self.ids.len(), Frame::default());
        if let Some(sides) = ties.sides() {
            frame.text("side", nodes.clone().map(|i| sides.names()[sides.of(i)].as_str()));
        }
        for (half, name) in
            ["out_degree", "in_degree"].into_iter().enumerate().filter(|_| ties.is_directed())
        {
            frame.whole(
                name,
                nodes
                    .clone()
                    .map(|i| ties.layers.iter().map(|layer| layer.lists(half).of(i).len()).sum()),
            );
        }
        let (ends, layers): (&[&str], _) =
            (if ties.is_directed() { &["sender_", "receiver_"] } else { &[""] }, ties.layers.len());
        for own in (0..self.posterior.relation_count()).map(|index| self.posterior.relation(index))
        {
            let of_weights = if own.relation.role == Role::Ties { "" } else { "weight_" };
            let layer = if layers > 1 {
                format!(":{}", ties.layers[own.relation.layer].name)
            } else {
                String::new()
            };
            for (end, effects) in ends.iter().zip(own.effects) {
                let name = format!("{end}{of_weights}effect");
                if name != "effect" || layers > 1 {
                    frame.real(format!("{name}{layer}"), effects.means.iter().copied());
                    frame.real(
                        format!("{name}_sd{layer}"),
                        effects.variances.iter().map(|variance| variance.sqrt()),
                    );
                }
            }
        }
        frame
    }

    /// The columns of `positions.csv`.
    pub fn position_frame(&self) -> Frame {
        Frame::of_positions(&self.posterior, 0)
    }

    /// The columns of `covariates.csv`.
    pub fn covariate_frame(&self) -> Frame {
        let (found, mut frame) = (self.importance(), Frame::default());
        frame.whole("column", (0..found.len()).map(|k| self.given_column(k) + 1));
        frame.text("name", self.covariate_names.iter().map(String::as_str));
        frame.real("importance", found.iter().map(|own| own.importance));
        frame.add("selected", Values::Truth(found.iter().map(|own| own.selected).collect()));
        frame.real("evidence", found.iter().map(|own| own.evidence));
        frame.real("association", found.iter().map(|own| own.association));
        frame
    }

    /// The columns of `terms.csv`.
    pub fn term_frame(&self) -> Frame {
        let (rows, mut frame) = (&self.summary.terms, Frame::default());
        frame.text("term", rows.iter().map(|row| row.term.as_str()));
        frame.text("relation", rows.iter().map(|row| row.relation.as_str()));
        frame.text("layer", rows.iter().map(|row| row.layer.as_str()));
        frame.real("estimate", rows.iter().map(|row| row.estimate));
        frame.real("sd", rows.iter().map(|row| row.sd));
        frame.real("lower", rows.iter().map(|row| row.lower));
        frame.real("upper", rows.iter().map(|row| row.upper));
        if self.summary.mcmc.is_some() {
            frame.real("ess", rows.iter().map(|row| row.ess.unwrap_or(f64::NAN)));
            frame.real("rhat", rows.iter().map(|row| row.rhat.unwrap_or(f64::NAN)));
        }
        frame.text("caution", rows.iter().map(|row| row.caution.as_deref().unwrap_or_default()));
        frame
    }

    /// The columns of `memberships.csv`.
    pub fn membership_frame(&self) -> Frame {
        let rows = self.memberships();
        let mut frame = Frame::of_nodes(rows.iter().map(|row| row.node as usize));
        frame.whole("community", rows.iter().map(|row| row.community as usize + 1));
        frame.real("share", rows.iter().map(|row| row.share));
        frame
    }

    /// The columns of `variances.csv`.
    pub fn variance_frame(&self) -> Frame {
        let (rows, mut frame) = (&self.summary.variances, Frame::default());
        frame.text("name", rows.iter().map(|row| row.name.as_str()));
        frame.text("relation", rows.iter().map(|row| row.relation.as_str()));
        frame.text("layer", rows.iter().map(|row| row.layer.as_str()));
        frame.real("estimate", rows.iter().map(|row| row.estimate));
        frame.real("sd", rows.iter().map(|row| row.sd.unwrap_or(f64::NAN)));
        frame.real("lower", rows.iter().map(|row| row.lower.unwrap_or(f64::NAN)));
        frame.real("upper", rows.iter().map(|row| row.upper.unwrap_or(f64::NAN)));
        frame
    }

    /// After MCMC: `chain` and `draw`, from 1, and a column for each term and each scale.
    pub fn draw_frame(&self) -> Frame {
        let mut frame = Frame::default();
        let chains = self.traces().first().map_or(&[][..], |trace| &trace.chains);
        frame.whole(
            "chain",
            chains.iter().zip(1..).flat_map(|(draws, chain)| draws.iter().map(move |_| chain)),
        );
        frame.whole("draw", chains.iter().flat_map(|draws| 1..=draws.len()));
        self.traces().iter().for_each(|trace| frame.real(&trace.name, trace.chains.concat()));
        frame
    }

    /// The columns of `columns.csv`.
    pub fn column_frame(&self) -> Frame {
        let (found, mut frame) = (self.column_importance(), Frame::default());
        frame.text("name", found.iter().map(|own| own.name.as_str()));
        frame.whole("covariates", found.iter().map(|own| own.covariates.len()));
        frame.real("importance", found.iter().map(|own| own.importance));
        frame.add("selected", Values::Truth(found.iter().map(|own| own.selected).collect()));
        frame.real("association", found.iter().map(|own| own.association));
        frame
    }

    /// The mean coefficients B, with a row for each covariate that the fit used.
    pub fn coefficient_frame(&self) -> Frame {
        let (b, mut frame) = (&self.posterior.coefficients, Frame::default());
        frame.text("name", self.covariate_names[..b.rows()].iter().map(String::as_str));
        (0..b.cols()).for_each(|k| {
            frame.real(format!("x{}", k + 1), (0..b.rows()).map(|row| b.row(row)[k]))
        });
        frame
    }

    /// Each node's place on the map that the report opens with, as `x` and `y`.
    pub fn map_frame(&self) -> Frame {
        let plane = crate::report::first_map(self, &(0..self.ids.len()).collect::<Vec<_>>());
        let mut frame = Frame::of_nodes(0..plane.rows());
        ["x", "y"]
            .into_iter()
            .enumerate()
            .for_each(|(k, name)| frame.real(name, (0..plane.rows()).map(|i| plane.row(i)[k])));
        frame
    }
}

#[doc(hidden)]
impl Embedding {
    /// The new nodes, with the columns that `calsm embed` prints.
    pub fn frame(&self) -> Frame {
        let first = self.posterior.positions.rows() - self.communities.assignments.len();
        let mut frame = Frame::of_positions(&self.posterior, first);
        frame.add_communities(&self.communities);
        frame.real("effect", self.posterior.effects[first..].iter().copied());
        frame.columns.extend(self.later_frame().columns);
        frame
    }

    /// The columns that come after the effect.
    pub(super) fn later_frame(&self) -> Frame {
        let mut frame = Frame::default();
        frame.add_second(&self.communities);
        frame.add_levels(&self.hierarchy);
        frame
    }
}
