//! New nodes, placed among the fitted ones without refitting.

use super::answers::{Fit, check_pairs, in_first_layer};
use crate::analysis::communities::{self, Arrivals, Communities, Hierarchy};
use crate::analysis::embed;
use crate::analysis::links::{Link, LinkRules, Predictor};
use crate::analysis::metrics::column_moments;
use crate::error::{Error, Result};
use crate::inference::svi::{Adjustments, Reverses};
use crate::linalg::Sparse;
use crate::model::{Data, Posterior};
use crate::network::{Covariates, Kind, Pair, Sides, Ties};
use crate::setting::SIDE_COLUMN;
use crate::updated;

/// A scaled covariate this small is a missing number, which took the mean.
const ROUNDING: f32 = 1e-4;

/// New nodes, placed among the fitted ones.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Embedding {
    /// The fitted nodes and then the new ones.
    pub posterior: Posterior,
    /// The communities of the new nodes alone.
    pub communities: Communities,
    /// Their community at each level of the fit's hierarchy, by the fit's own numbers.
    pub hierarchy: Hierarchy,
    /// The new nodes' edges, and those that the fit saw.
    given: Ties,
    fitted: Ties,
    /// The covariates of all the nodes, as the posterior used them.
    z: Sparse,
    adjustments: Adjustments,
    missing_share: f64,
}

impl Fit {
    /// Where does a new node go? `covariates` has a row for each, in the units and columns of the
    /// fit's own. In `edges`, new nodes are numbered on from the fitted ones.
    pub fn embed(&self, covariates: &Covariates, edges: &[(u32, u32)]) -> Result<Embedding> {
        self.embed_ties(covariates, None, edges.iter().map(|&pair| (pair.into(), 1.0)).collect())
    }

    /// The same for any kind of network: each edge has its layer and its weight. In a two-mode network
    /// `sides` names each new node's side. Without it, each must have an edge to a fitted node.
    pub fn embed_ties(
        &self,
        covariates: &Covariates,
        sides: Option<&[String]>,
        edges: Vec<(Pair, f32)>,
    ) -> Result<Embedding> {
        let (n, added, columns) =
            (self.ids.len(), covariates.values.rows(), covariates.values.cols());
        if columns != self.given_covariate_names().len() || covariates.absent.len() != added {
            return Err(Error::invalid(format!(
                "the new nodes have {columns} covariates, but the fit had {}; give the same columns",
                self.given_covariate_names().len()
            )));
        }
        let pairs: Vec<Pair> = edges.iter().map(|edge| edge.0).collect();
        if let Some(Pair { source, target, .. }) =
            pairs.iter().find(|pair| (pair.source.max(pair.target) as usize) < n)
        {
            return Err(Error::invalid(format!(
                "edge ({source}, {target}) joins two fitted nodes; give only edges of new nodes, or fit again"
            )));
        }
        let sides =
            self.ties.sides().map(|old| with_new_sides(old, added, sides, &pairs)).transpose()?;
        let given = Ties::new(
            n + added,
            edges,
            updated!(Kind { sides, unobserved: Vec::new(), ..self.ties.kind() }),
        )?;
        check_pairs(&pairs, &given)?;
        let is_second = given.sides().map_or(&[][..], |sides| &sides.is_second()[n..]);
        // The new nodes have no draws, and their terms come from their own columns.
        let mut fitted = updated!(Posterior { draws: None, ..self.posterior.clone() });
        if let Some(sources) = &self.term_sources {
            fitted.regression.design =
                sources.extended(&fitted.regression.design, covariates, is_second)?.into();
        }
        let kept = self.term_sources.as_ref().map(|sources| covariates.select(&sources.kept));
        let covariates = kept.as_ref().unwrap_or(covariates);
        let z = if self.uses_covariates() {
            self.scaling.apply(covariates, is_second)
        } else {
            Sparse::empty(added, 0)
        };
        let posterior = embed::extend(&fitted, &z, &given, self.summary.seed);
        let observations = self.observations();
        let arrivals = Arrivals {
            observations: &observations,
            z: &self.z,
            new_z: &self.with_usual_terms(&z),
            given: &given,
            data: &Data::new(&given, &observations.described),
        };
        let (communities, hierarchy) =
            communities::place(&self.communities, &self.hierarchy, &arrivals);
        let adjustments = self
            .corrections
            .for_intervals(&self.posterior, self.fitted_z(), self.seen())
            .extended(&posterior);
        let mut all_z = self.fitted_z().clone();
        (0..added).for_each(|row| all_z.push_row(z.row(row)));
        Ok(Embedding {
            posterior,
            communities,
            hierarchy,
            given,
            fitted: self.seen().clone(),
            z: all_z,
            adjustments,
            missing_share: self.summary.missing_share,
        })
    }

    /// New rows in which a category or a text that says nothing has the fitted nodes' mean. Zeros there
    /// would be unlike every fitted node, and a rule for the communities could make anything of them.
    fn with_usual_terms(&self, z: &Sparse) -> Sparse {
        let moments = column_moments(&self.z);
        let mut columns = self.table_columns();
        columns.retain(|column| column.1.len() > 1 && self.ties.sides().is_none());
        let mut filled = Sparse::empty(0, z.cols());
        for i in 0..z.rows() {
            let mut row: Vec<(usize, f32)> = z.row(i).collect();
            let is_known = row.iter().any(|entry| entry.1.abs() > ROUNDING);
            for (_, run) in columns
                .iter()
                .filter(|(_, run)| is_known && !z.row(i).any(|(k, _)| run.contains(&k)))
            {
                row.extend(run.clone().map(|k| (k, moments[k].0 as f32)));
            }
            row.sort_by_key(|entry| entry.0);
            filled.push_row(row);
        }
        filled
    }
}

fn with_new_sides(
    old: &Sides,
    added: usize,
    names: Option<&[String]>,
    edges: &[Pair],
) -> Result<Sides> {
    let n = old.is_second().len();
    let mut found: Vec<Option<bool>> = vec![None; added];
    for pair in edges.iter().filter(|_| names.is_none()) {
        let (fitted, new) =
            (pair.source.min(pair.target) as usize, pair.source.max(pair.target) as usize);
        if fitted < n && new < n + added {
            found[new - n] = Some(old.of(fitted) == 0);
        }
    }
    for (side, name) in found.iter_mut().zip(names.unwrap_or_default()) {
        *side = old.names().iter().position(|known| known == name).map(|at| at == 1);
    }
    if let Some(row) = found.iter().position(Option::is_none) {
        let [first, second] = old.names();
        return Err(Error::Column {
            row: Some(row),
            message: format!(
                "this new node's side is not known; give it as {first:?} or {second:?}, with {SIDE_COLUMN}"
            ),
        });
    }
    Sides::new(
        old.names().clone(),
        old.is_second().iter().copied().chain(found.into_iter().flatten()).collect(),
    )
}

impl Embedding {
    fn with_predictor<T>(&self, ask: impl FnOnce(&Predictor) -> T) -> T {
        ask(&Predictor::new(
            self.adjustments.clone().pairs(
                &self.posterior,
                &self.z,
                Some(Reverses { fitted: &self.fitted, added: Some(&self.given) }),
            ),
            &self.given,
            &self.z,
            &vec![LinkRules::default(); self.given.layers.len()],
            self.missing_share,
        ))
    }

    /// The chance of a link for each pair in the first layer, by the model alone.
    pub fn predict(&self, pairs: &[(u32, u32)]) -> Result<Vec<Link>> {
        self.predict_pairs(&in_first_layer(pairs))
    }

    /// The edges that the new nodes were given.
    pub fn ties(&self) -> &Ties {
        &self.given
    }

    /// The chance of a link for each pair in its own layer, by the model alone.
    pub fn predict_pairs(&self, pairs: &[Pair]) -> Result<Vec<Link>> {
        check_pairs(pairs, &self.given)?;
        Ok(self.with_predictor(|predictor| predictor.pairs(pairs)))
    }

    /// Each new node's `count` likeliest links beyond those that it was given.
    pub fn missing_links(&self, count: usize) -> Vec<Link> {
        let all = self.given.node_count();
        let new: Vec<usize> = (all - self.communities.assignments.len()..all).collect();
        self.with_predictor(|predictor| {
            predictor.top(&predictor.search(&self.given, new.len(), false), &new, count)
        })
    }
}
