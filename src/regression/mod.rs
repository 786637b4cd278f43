//! Regression terms, from their formula to their table. `model::terms` has the terms themselves.

mod builder;
pub mod cautions;
mod checks;
mod expression;
pub mod formula;
pub mod hidden_groups;
mod levels;
mod missing;
mod readings;
mod registry;
pub mod table;
#[cfg(test)]
mod tests;
mod thinning;
pub mod variances;
mod version3;

pub use checks::non_edges;
pub use expression::can_work_out;
pub use missing::without_pairs;
pub use thinning::beyond_terms;

use crate::error::{Error, Result};
use crate::model::TermDesign;
use crate::network::{Covariates, Network, Origin, Ties};
use builder::Builder;
use expression::Expression;
use formula::Term;
use missing::Gaps;
use readings::{NodeRows, Place, Reading};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// How the terms read the nodes, so that new ones can be read alike.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TermSources {
    /// The covariates as they were given.
    pub names: Vec<String>,
    pub origins: Vec<Origin>,
    /// Those that no term uses, which are left to the positions.
    pub kept: Vec<usize>,
    /// The columns of the node tables that the terms read, and how.
    #[serde(default)]
    pub columns: Vec<String>,
    #[serde(default)]
    of_columns: Vec<Reading>,
    /// The categories that the fitted nodes had, for each column whose categories have coefficients.
    #[serde(default)]
    categories: Vec<(Expression, Vec<String>)>,
    #[serde(rename = "readings")]
    of_version_3: Vec<version3::Reading>,
}

impl TermSources {
    fn rows<'a>(&'a self, covariates: &'a Covariates) -> NodeRows<'a> {
        NodeRows { covariates, matrix_names: &self.names[..self.names.len() - self.origins.len()] }
    }

    /// What the terms must assume of these new nodes.
    pub fn warnings(&self, new: &Covariates) -> Vec<String> {
        let (rows, mut warnings) = (self.rows(new), Vec::new());
        for (of, known) in &self.categories {
            let levels =
                of.evaluate(&rows).map(|own| own.into_categories().levels).unwrap_or_default();
            if let Some(level) = levels.iter().find(|level| !known.contains(level)) {
                let columns = of.columns().join(" and ");
                warnings.push(format!("no fitted node has the category {level:?} of {columns}, so the terms take it for the baseline"));
            }
        }
        let is_lacking = |name: &&String| match rows.find(name) {
            Some(Place::Table(column)) => column.cells().any(|cell| cell.is_none()),
            _ => false,
        };
        let lacking = self.columns.iter().filter(is_lacking);
        warnings.extend(lacking.map(|name| format!("some new nodes have no {name:?}, so its terms take the mean of a number, and for a category the baseline or no match")));
        warnings
    }

    /// The design with new nodes after the fitted ones. `is_second` has their sides, if there are two.
    pub fn extended(
        &self,
        design: &TermDesign,
        new: &Covariates,
        is_second: &[bool],
    ) -> Result<TermDesign> {
        let (mut all, first) = (design.clone(), design.listed_nodes);
        let read = readings::read(&self.of_columns, &self.rows(new), is_second, first).map_err(
            |fault| Error::invalid(format!("for the new nodes, a term of the fit {fault}")),
        )?;
        all.nodes.extend(read.values);
        all.nodes.extend(version3::node_rows(&self.of_version_3, &new.values, first));
        Ok(all)
    }

    pub fn fits(&self, design: &TermDesign, kept: usize) -> bool {
        let widths = [self.of_columns.len(), self.of_version_3.len()];
        (widths == [design.width, 0] || widths == [0, design.width])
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

/// The ties without the layers that serve as covariates.
fn without_layers(ties: &Ties, used: &[usize]) -> Result<Ties> {
    let kept = (0..ties.layers.len()).filter(|layer| !used.contains(layer));
    let kept: Vec<_> = kept.map(|layer| ties.layers[layer].clone()).collect();
    match kept.len() {
        0 => Err(Error::invalid(
            "every layer is named in an edgecov term, so none is left to fit; remove one such term",
        )),
        count if count == ties.layers.len() => Ok(ties.clone()),
        _ => Ok(ties.with_layers(kept)),
    }
}

pub fn prepare(network: &Network, terms: &[Term]) -> Result<WithTerms> {
    let mut builder = Builder::new(network);
    terms.iter().try_for_each(|term| builder.add(term))?;
    let of_modes = network.ties.sides().map(|sides| {
        let [first, second] = builder.modes().map(|side| &sides.names()[side]);
        format!("In the terms, b1 is the side {first:?}, and b2 the side {second:?}.")
    });
    let Builder {
        nodes,
        mut design,
        readings,
        incomplete_tables,
        mut used_columns,
        is_used,
        used_layers,
        has_mutual,
        mut warnings,
        ..
    } = builder;
    let is_second = network.ties.sides().map_or(&[][..], |sides| sides.is_second());
    let read = readings::read(&readings, &nodes, is_second, 0)
        .map_err(|fault| Error::invalid(format!("a term {fault}")))?;
    (design.width, design.nodes) = (readings.len(), read.values);

    let ties = without_layers(&network.ties, &used_layers)?;
    let mut gaps = Gaps::new(&design, &read.are_missing, &incomplete_tables);
    let (observed, warning) = gaps.observed(&ties)?.unzip();
    warnings.extend(warning);
    let hint = gaps.hint();
    checks::standardise(&mut design, observed.as_ref().unwrap_or(&ties), &hint)?;

    let covariates = &network.covariates;
    let kept: Vec<usize> = (0..is_used.len()).filter(|&column| !is_used[column]).collect();
    used_columns.sort_unstable();
    used_columns.dedup();
    Ok(WithTerms {
        network: Network {
            ties,
            covariates: covariates.select(&kept),
            reading: network.reading.iter().cloned().chain(of_modes).collect(),
            ..network.clone()
        },
        observed,
        design: Arc::new(design),
        sources: TermSources {
            names: covariates.names.clone(),
            origins: covariates.origins.clone(),
            kept,
            columns: used_columns,
            categories: readings::categories(&readings, &nodes),
            of_columns: readings,
            of_version_3: Vec::new(),
        },
        has_mutual,
        warnings,
    })
}
