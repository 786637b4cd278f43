//! Regression terms, from their formula to their table. `model::terms` has the terms themselves.

mod attributes;
mod checks;

pub mod table;
mod thinning;

pub use checks::non_edges;
pub use thinning::beyond_terms;

use crate::config::LikelihoodChoice;
use crate::error::{Error, Result};
use crate::formula::{self, Term};
use crate::model::TermDesign;
use crate::model::terms::{Form, TermColumn};
use crate::network::{Covariates, Kind, Network, Origin, Pair, PairValues, Ties};
use crate::setting::{DIRECTED, LIKELIHOOD, PAIR_COVARIATES};
use crate::updated;
use attributes::{Attribute, Reading};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// The pairs that missing values may make unobserved, each of which is listed.
const MOST_UNOBSERVED: usize = 20_000_000;

/// How the terms took their columns from the covariates, so that new nodes can be read alike.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TermSources {
    /// The covariates as they were given.
    pub names: Vec<String>,
    pub origins: Vec<Origin>,
    /// Those that no term uses, which are left to the positions.
    pub kept: Vec<usize>,
    readings: Vec<Reading>,
}

impl TermSources {
    /// The design with new nodes after the fitted ones.
    pub fn extended(&self, design: &TermDesign, new: &Covariates) -> TermDesign {
        let mut all = design.clone();
        all.nodes.extend(attributes::node_rows(&self.readings, &new.values, design.listed_nodes));
        all
    }

    pub fn fits(&self, design: &TermDesign, kept: usize) -> bool {
        self.readings.len() == design.width
            && self.kept.len() == kept
            && self.origins.len() <= self.names.len()
            && self.kept.iter().all(|&column| column < self.names.len())
    }
}

/// A network made ready for its terms.
pub struct WithTerms {
    /// Without the covariates and the layers that the terms use.
    pub network: Network,
    /// Its ties with the pairs that lack a value taken as unobserved, if any do.
    pub observed: Option<Ties>,
    pub design: Arc<TermDesign>,
    pub sources: TermSources,
    pub has_mutual: bool,
    pub warnings: Vec<String>,
}

/// The terms as they are gathered.
struct Builder<'a> {
    network: &'a Network,
    design: TermDesign,
    readings: Vec<Reading>,
    is_used: Vec<bool>,
    used_layers: Vec<usize>,
    /// For each node, whether its pairs lack a value where it is the source, and where it is the target.
    lacks: Vec<[bool; 2]>,
    /// The terms that lack some value.
    incomplete: Vec<String>,
}

impl Builder<'_> {
    fn add_column(&mut self, name: String, form: Form, slot: usize) {
        self.design.columns.push(TermColumn { name, form, slot, centre: 0.0, scale: 1.0 });
    }

    fn add_node_term(&mut self, term: &Term) -> Result<()> {
        let covariates = &self.network.covariates;
        let attributes: Vec<Attribute> = term
            .columns
            .iter()
            .map(|name| Attribute::find(term, name, covariates))
            .collect::<Result<_>>()?;
        let columns = attributes::columns_of(term, &attributes, covariates)?;
        let form = columns[0].1;
        for attribute in &attributes {
            attribute.columns().for_each(|column| self.is_used[column] = true);
            let mut missing = attribute.missing(covariates);
            // A column that only one side has is a term of that side alone.
            for side in self
                .network
                .ties
                .sides()
                .into_iter()
                .flat_map(|sides| [sides.members(0), sides.members(1)])
            {
                if form.is_additive() && side.iter().all(|&node| missing[node as usize]) {
                    side.iter().for_each(|&node| missing[node as usize] = false);
                }
            }
            self.incomplete.extend(missing.contains(&true).then(|| term.text.clone()));
            for (lacks, _) in
                self.lacks.iter_mut().zip(missing).filter(|(_, is_missing)| *is_missing)
            {
                *lacks = [lacks[0] || form != Form::Target, lacks[1] || form != Form::Source];
            }
        }
        for (name, form, readings) in columns {
            self.add_column(name, form, self.readings.len());
            self.readings.extend(readings);
        }
        Ok(())
    }

    fn add_pair_term(&mut self, term: &Term) -> Result<()> {
        let (name, ties, given) =
            (&term.columns[0], &self.network.ties, &self.network.pair_covariates);
        let layer =
            ties.layer_names().position(|layer| layer == name).filter(|_| !ties.is_signed());
        let values = match (given.iter().find(|own| own.name == *name), layer) {
            (Some(own), _) => own
                .values
                .clone()
                .map_err(|fault| term.error(format!("cannot use its column: {fault}")))?,
            (None, Some(layer)) => {
                self.used_layers.push(layer);
                let row = |i: usize| {
                    ties.layers[layer].lists(0).of(i).iter().map(|&j| (j, 1.0)).collect()
                };
                PairValues { rows: (0..ties.node_count()).map(row).collect(), unlisted: 0.0 }
            }
            (None, None) => {
                let known: Vec<String> = given
                    .iter()
                    .map(|own| own.name.as_str())
                    .chain(ties.layer_names())
                    .map(|name| format!("{name:?}"))
                    .collect();
                return Err(term.error(format!("needs {name:?}, which is not among the pair covariates and layers [{}]; give it with {PAIR_COVARIATES}", known.join(", "))));
            }
        };
        self.add_column(term.text.clone(), Form::Listed, self.design.tables.len());
        self.design.tables.push(values);
        Ok(())
    }

    /// The ties without the layers that serve as covariates.
    fn modelled_ties(&self) -> Result<Ties> {
        let ties = &self.network.ties;
        let kept: Vec<_> = (0..ties.layers.len())
            .filter(|layer| !self.used_layers.contains(layer))
            .map(|layer| ties.layers[layer].clone())
            .collect();
        match kept.len() {
            0 => Err(Error::invalid(
                "every layer is named in an edgecov term, so none is left to fit; remove one such term",
            )),
            count if count == ties.layers.len() => Ok(ties.clone()),
            _ => Ok(ties.with_layers(kept)),
        }
    }

    /// The pairs for which some term has no value, ascending.
    fn incomplete_pairs(&mut self, ties: &Ties) -> Result<Vec<(u32, u32)>> {
        let (n, mut pairs) = (ties.node_count(), Vec::new());
        let is_partial = |table: &PairValues| {
            table.unlisted.is_nan() || table.rows.iter().flatten().any(|entry| entry.1.is_nan())
        };
        let listed = self.design.columns.iter().filter(|column| column.form == Form::Listed);
        let partial: Vec<&TermColumn> =
            listed.filter(|column| is_partial(&self.design.tables[column.slot])).collect();
        let lacking: Vec<usize> = (0..n).filter(|&j| self.lacks[j][1]).collect();
        let (everyone, mut is_at_fault): (Vec<usize>, _) =
            ((0..n).collect(), vec![false; partial.len()]);
        for i in 0..n {
            let suspects =
                if self.lacks[i][0] || !partial.is_empty() { &everyone } else { &lacking };
            for &j in suspects.iter().filter(|&&j| {
                ties.could_link(i, j)
                    && (ties.is_directed() || i < j)
                    && !ties.is_unobserved(i as u32, j as u32)
            }) {
                let unknown =
                    partial.iter().position(|column| self.design.raw(column, i, j).is_nan());
                unknown.inspect(|&at| is_at_fault[at] = true);
                if unknown.is_some() || self.lacks[i][0] || self.lacks[j][1] {
                    pairs.push((i as u32, j as u32));
                }
            }
            if pairs.len() > MOST_UNOBSERVED {
                break;
            }
        }
        self.incomplete.extend(
            partial
                .iter()
                .zip(is_at_fault)
                .filter(|(_, is_at_fault)| *is_at_fault)
                .map(|(column, _)| column.name.clone()),
        );
        self.incomplete.dedup();
        let observed = ties.pair_count() as usize - ties.unobserved.len();
        if pairs.len() > MOST_UNOBSERVED || (!pairs.is_empty() && pairs.len() >= observed) {
            return Err(self.too_incomplete());
        }
        Ok(pairs)
    }

    fn too_incomplete(&self) -> Error {
        Error::invalid(format!(
            "too many pairs have no value for {}; fill the values in, or drop those nodes{}",
            self.incomplete.join(" or "),
            self.hint()
        ))
    }

    fn hint(&self) -> &'static str {
        let has_unlisted = self.design.tables.iter().any(|table| table.unlisted.is_nan());
        if has_unlisted {
            "; if pairs that are not listed count as 0, set data.unlisted_pairs = \"zero\""
        } else {
            ""
        }
    }
}

/// `ties` with these pairs, which ascend, taken as unobserved.
fn without_pairs(ties: &Ties, pairs: &[(u32, u32)]) -> Result<Ties> {
    let is_kept =
        |(pair, _): &(Pair, f32)| pairs.binary_search(&(pair.source, pair.target)).is_err();
    let kind = updated!(Kind { unobserved: [&ties.unobserved[..], pairs].concat(), ..ties.kind() });
    Ties::new(ties.node_count(), ties.edges().filter(is_kept).collect(), kind)
}

/// Gives a pair without a value the mean of those with one. It is unobserved, so only predictions see that.
fn fill_in(table: &mut PairValues) {
    let known = || {
        table.rows.iter().flatten().map(|entry| f64::from(entry.1)).filter(|value| !value.is_nan())
    };
    let mean = (known().sum::<f64>() / known().count().max(1) as f64) as f32;
    let values =
        table.rows.iter_mut().flatten().map(|entry| &mut entry.1).chain([&mut table.unlisted]);
    values.filter(|value| value.is_nan()).for_each(|value| *value = mean);
}

pub fn prepare(network: &Network, terms: &[Term]) -> Result<WithTerms> {
    let (n, covariates) = (network.ids.len(), &network.covariates);
    let mut builder = Builder {
        network,
        design: TermDesign { listed_nodes: n, ..TermDesign::default() },
        readings: Vec::new(),
        is_used: vec![false; covariates.names.len()],
        used_layers: Vec::new(),
        lacks: vec![[false; 2]; n],
        incomplete: Vec::new(),
    };
    for term in terms {
        match term.kind {
            _ if term.needs_directions() && !network.ties.is_directed() => {
                return Err(term.error(format!("needs directions; use {DIRECTED}, or remove it")));
            }
            formula::Kind::Mutual if network.ties.likelihood() != LikelihoodChoice::Lognormal => {
                return Err(term.error(format!("is of ties that are there or not, and the likelihood is {}; remove it, or leave out {LIKELIHOOD}", network.ties.likelihood())));
            }
            formula::Kind::Mutual => {}
            _ if term.is_of_nodes() => builder.add_node_term(term)?,
            _ => builder.add_pair_term(term)?,
        }
    }
    builder.design.width = builder.readings.len();
    builder.design.nodes = attributes::node_rows(&builder.readings, &covariates.values, 0);

    let ties = builder.modelled_ties()?;
    let (incomplete, mut warnings) = (builder.incomplete_pairs(&ties)?, Vec::new());
    let observed =
        (!incomplete.is_empty()).then(|| without_pairs(&ties, &incomplete)).transpose()?;
    if let Some(observed) = &observed {
        if observed.edge_count() == 0 {
            return Err(builder.too_incomplete());
        }
        warnings.push(format!(
            "pairs with a missing value for {} were taken as unobserved: {}, of which {} are edges{}",
            builder.incomplete.join(" or "),
            incomplete.len(),
            ties.edge_count() - observed.edge_count(),
            builder.hint()
        ));
    }
    let Builder { mut design, readings, is_used, .. } = builder;
    design.tables.iter_mut().for_each(fill_in);
    checks::standardise(&mut design, observed.as_ref().unwrap_or(&ties))?;
    warnings.extend(checks::separations(&design, observed.as_ref().unwrap_or(&ties)));

    let has_mutual = terms.iter().any(|term| term.kind == formula::Kind::Mutual);
    warnings.extend(has_mutual.then(|| checks::separation_by_mutual(&ties)).flatten());

    let kept: Vec<usize> = (0..is_used.len()).filter(|&column| !is_used[column]).collect();
    Ok(WithTerms {
        network: Network { ties, covariates: covariates.select(&kept), ..network.clone() },
        observed,
        design: Arc::new(design),
        sources: TermSources {
            names: covariates.names.clone(),
            origins: covariates.origins.clone(),
            kept,
            readings,
        },
        has_mutual,
        warnings,
    })
}
