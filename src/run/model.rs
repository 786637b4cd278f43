//! `model.safetensors`: all of a fit, so that predicting and reporting need no other file.

use super::kinds::{read_relations, read_ties, write_relations, write_ties};
use super::store::{Reader, Writer, check_version};
use super::terms::{read_draws, read_optional_ties, terms_agree, write_terms};
use crate::analysis::communities::{Communities, Hierarchy, Membership};
use crate::analysis::links::{Correction, LinkRules, Version1};
use crate::config::{Basis, Config, DataConfig, Method};
use crate::error::{Error, Result};
use crate::fit::{CovariateVerdict, Fit, HeldOut, Summary};
use crate::inference::svi::Corrections;
use crate::input::{Column, Fitted, InMemoryCovariates, NewNodes, encode_columns, read_new_nodes};
use crate::linalg::Sparse;
use crate::model::{Observations, Posterior, Signal};
use crate::network::{Covariates, Labels};
use crate::regression::variances;
use crate::scaling::Scaling;
use crate::setting::RESUME;
use crate::updated;
use std::path::Path;
use std::sync::OnceLock;

pub const FILE: &str = "model.safetensors";

/// The name of an array of the communities, or from 1 on, of another level of them.
fn of_level(name: &str, level: usize) -> String {
    if level == 0 { name.to_owned() } else { format!("{name}.{level}") }
}

/// Version 1 had a correction with fewer parts, and did not say what its communities were found from.
fn from_version_1(fit: Fit, file: &Reader) -> Result<Fit> {
    let correction = file.json::<Option<Version1>>("correction")?.map(Correction::from);
    let mut fit = Fit {
        rules: vec![LinkRules { correction, version_1: true, ..LinkRules::default() }],
        ..fit
    };
    let communities = &mut fit.summary.communities;
    let used_covariates =
        fit.summary.covariates == CovariateVerdict::Helped && communities.smoothing > 0;
    communities.basis = if used_covariates { Basis::Both } else { Basis::Links };
    Ok(fit)
}

/// Earlier versions keep the predictions that they had. In version 2 the nodes of any fit shared the doubt of the
/// coefficients, and its correction was learnt so.
fn read_corrections(file: &Reader, summary: &Summary) -> Result<Corrections> {
    Ok(match file.version {
        1 => Corrections::default(),
        2 => Corrections {
            is_non_centred: file.json("non_centred")?,
            shares_coefficients: true,
            needs_variances: summary.method == Method::Svi,
        },
        _ => file.json("inference")?,
    })
}

/// They are empty in a run that has none.
fn read_memberships(file: &Reader, communities: &Communities) -> Result<OnceLock<Vec<Membership>>> {
    if !file.has("memberships.nodes") {
        return Ok(OnceLock::new());
    }
    let (nodes, groups): (Vec<u32>, Vec<u32>) =
        (file.vector("memberships.nodes")?, file.vector("memberships.communities")?);
    let all = nodes.into_iter().zip(groups).zip(file.vector("memberships.shares")?);
    let memberships: Vec<_> =
        all.map(|((node, community), share)| Membership { node, community, share }).collect();
    let firsts =
        memberships.chunk_by(|a, b| a.node == b.node).map(|own| (own[0].node, own[0].community));
    let last = communities.assignments.iter().copied().max();
    let is_whole = firsts.eq((0..).zip(communities.assignments.iter().copied()))
        && memberships.iter().all(|own| Some(own.community) <= last);
    if is_whole { Ok(memberships.into()) } else { Err(file.damaged("memberships")) }
}

/// Before version 3 the communities were the only level.
fn read_hierarchy(file: &Reader, communities: &Communities, nodes: usize) -> Result<Hierarchy> {
    if file.version < 3 {
        return Ok(Hierarchy::flat(communities));
    }
    let levels = file.vector::<u32>("hierarchy")?.chunks(nodes).map(<[u32]>::to_vec).collect();
    Ok(Hierarchy { levels, favoured: file.json("favoured_level")? })
}

impl Fit {
    /// All of the fit, as `model.safetensors` holds it.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.model_file().into_bytes()
    }

    pub(super) fn model_file(&self) -> Writer<'_> {
        let (q, (offsets, columns, values)) = (&self.posterior, self.z.parts());
        let scalars = [q.intercept, q.intercept_variance, q.effect_prior_variance];

        let mut file = Writer::default();
        file.owned("scalars", scalars.into_iter());
        file.matrix("positions", &q.positions);
        file.vector("position_variances", &q.position_variances);
        file.matrix("position_covariances", &q.position_covariances);
        file.vector("effects", &q.effects);
        file.vector("effect_variances", &q.effect_variances);
        file.matrix("coefficients", &q.coefficients);
        file.vector("coefficient_variances", &q.coefficient_variances);
        file.vector("node_scales", &q.node_scales);
        write_relations(&mut file, q);
        write_ties(&mut file, "edges", &self.ties);
        file.vector("z.offsets", offsets);
        file.vector("z.columns", columns);
        file.vector("z.values", values);
        for (level, communities) in [&self.communities].into_iter().chain(&self.levels).enumerate()
        {
            file.vector(&of_level("communities", level), &communities.assignments);
            file.vector(&of_level("confidence", level), &communities.confidence);
        }
        file.vector("second", &self.communities.second);
        file.vector("second_probability", &self.communities.second_probability);
        file.owned("hierarchy", self.hierarchy.levels.iter().flatten().copied());
        let memberships = self.memberships();
        file.owned("memberships.nodes", memberships.iter().map(|own| own.node));
        file.owned("memberships.communities", memberships.iter().map(|own| own.community));
        file.owned("memberships.shares", memberships.iter().map(|own| own.share));
        file.json("favoured_level", &self.hierarchy.favoured);
        file.json("signals", &self.signals);
        file.vector("mismatch", &self.mismatch);
        if let Some(held_out) = &self.held_out {
            write_ties(&mut file, "held_out.seen", &held_out.seen);
            file.vector("held_out.edges", &held_out.edges);
            file.vector("held_out.non_edges", &held_out.non_edges);
        }
        write_terms(&mut file, self);
        file.json("ids", &self.ids);
        file.json("labels", &self.labels.as_ref().map(|labels| (&labels.names, &labels.codes)));
        file.json("covariate_names", &self.given_names);
        file.json("origins", &self.origins);
        file.json("id_column", &self.id_column);
        file.json("design", &self.scaling);
        file.json("config", &self.config);
        file.json("link_rules", &self.rules);
        file.json("association", &self.association);
        file.json("inference", &self.corrections);
        file.json("history", &self.history);
        file.json("summary", &self.summary);
        file
    }

    /// Opens a run folder that this release or an earlier one wrote.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self> {
        let folder = folder.as_ref();
        let (path, summary) = (folder.join(FILE), folder.join(super::SUMMARY));
        // A later release may keep its model elsewhere, so its summary is heard first.
        let version = std::fs::read(&summary).ok().and_then(|bytes| {
            serde_json::from_slice::<serde_json::Value>(&bytes).ok()?["format_version"].as_u64()
        });
        check_version(&summary, version.unwrap_or(0))?;
        let remedy = if folder.join(super::checkpoint::FOLDER).exists() {
            format!("finish the fit with {RESUME}")
        } else {
            "give a folder that `calsm fit` wrote".into()
        };
        let bytes = std::fs::read(&path).map_err(|error| {
            Error::in_file(&path, format!("cannot read the model ({error}); {remedy}"))
        })?;
        let mut fit = Self::decode(&path, &bytes)?;
        if fit.predates_calibration() {
            // Format version 1 kept its settings only beside the model.
            fit.config = Config::load(folder.join(super::CONFIG)).unwrap_or_default().essentials();
        }
        Ok(fit)
    }

    /// The inverse of [`Fit::to_bytes`], of this release or an earlier one.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::decode(Path::new("the saved fit"), bytes)
    }

    fn decode(path: &Path, bytes: &[u8]) -> Result<Self> {
        let file = Reader::new(path, bytes, "restore it from a copy, or fit again")?;
        let (ids, given_names): (Vec<String>, Vec<String>) =
            (file.json("ids")?, file.json("covariate_names")?);
        let n = ids.len();
        let ties = read_ties(&file, "edges", n)?;
        let scaling = if file.version == 1 {
            file.json::<Scaling>("scaling")?.into()
        } else {
            file.json::<crate::scaling::CovariateScaling>("design")?
        };
        let p = scaling.width(given_names.len()).ok_or_else(|| file.damaged("design"))?;
        let [intercept, intercept_variance, effect_prior_variance] = file.vector("scalars")?[..]
        else {
            return Err(file.damaged("scalars"));
        };
        let held_out = || {
            Ok(HeldOut {
                seen: read_ties(&file, "held_out.seen", n)?,
                edges: file.vector("held_out.edges")?,
                non_edges: file.vector("held_out.non_edges")?,
            })
        };
        let level = |level: usize| {
            Ok(Communities {
                assignments: file.vector(&of_level("communities", level))?,
                confidence: file.vector(&of_level("confidence", level))?,
                second: if level == 0 && file.version >= 3 {
                    file.vector("second")?
                } else {
                    Vec::new()
                },
                second_probability: if level == 0 && file.version >= 3 {
                    file.vector("second_probability")?
                } else {
                    Vec::new()
                },
            })
        };
        let held_out = file.has("held_out.seen").then(held_out).transpose()?;
        let summary: Summary = file.json("summary")?;
        let communities = level(0)?;
        let signals: Vec<Signal> = file.json_since(3, "signals")?;
        let [observed, beyond_terms] = [
            read_optional_ties(&file, "observed", n)?,
            read_optional_ties(&file, "beyond_terms", n)?,
        ];
        let seen = beyond_terms
            .as_ref()
            .or(held_out.as_ref().map(|held_out| &held_out.seen))
            .unwrap_or(&ties);
        let config: Config = file.json_since(2, "config")?;
        let fitted =
            held_out.as_ref().map(|own| &own.seen).or(observed.as_ref()).unwrap_or(&ties).clone();
        let relations = ties.layers.len() * (1 + usize::from(ties.is_weighted()));
        if n == 0 || signals.iter().any(|signal| signal.aspect.relation >= relations) {
            return Err(file.damaged("signals"));
        }
        let fit = Self {
            labels: file.json::<Option<_>>("labels")?.map(|(names, codes)| Labels { names, codes }),
            alike: seen.union_of(&Observations::alike_layers(seen, &signals)),
            signals,
            held_out,
            observed,
            beyond_terms,
            term_sources: file.json_since(3, "term_sources")?,
            origins: file.json("origins")?,
            id_column: file.json_since(2, "id_column")?,

            z: Sparse::from_parts(
                p,
                file.vector("z.offsets")?,
                file.vector("z.columns")?,
                file.vector("z.values")?,
            )
            .ok_or_else(|| file.damaged("z"))?,
            no_z: Sparse::empty(n, 0),
            posterior: read_relations(
                &file,
                updated!(Posterior {
                    intercept,
                    intercept_variance,

                    position_variances: file.vector("position_variances")?,
                    position_covariances: file.matrix("position_covariances")?,
                    effects: file.vector("effects")?,
                    effect_variances: file.vector("effect_variances")?,
                    effect_prior_variance,
                    coefficients: file.matrix("coefficients")?,
                    coefficient_variances: file.vector("coefficient_variances")?,
                    node_scales: file.vector("node_scales")?,
                    regression: file.json_since(3, "regression")?,
                    draws: read_draws(&file)?,
                    power: config.model.power as f32,
                    ..Posterior::sure_of(file.matrix("positions")?)
                }),
                &fitted,
            )?,
            config,
            rules: file.json_since(2, "link_rules")?,
            association: file.json_since(2, "association")?,
            corrections: read_corrections(&file, &summary)?,
            hierarchy: read_hierarchy(&file, &communities, n)?,
            memberships: read_memberships(&file, &communities)?,
            communities,
            levels: (1..)
                .take_while(|&at| file.has(&of_level("communities", at)))
                .map(level)
                .collect::<Result<_>>()?,
            mismatch: file.vector("mismatch")?,
            history: file.json("history")?,
            fold_scores: file
                .has("fold_scores")
                .then(|| file.vector("fold_scores"))
                .transpose()?
                .unwrap_or_default(),
            summary,
            ids,
            covariate_names: scaling.names(&given_names, ties.sides()),
            given_names,
            scaling,
            ties,
        };
        let mut fit = if file.version == 1 { from_version_1(fit, &file)? } else { fit };
        if !fit.sizes_agree() {
            return Err(file.damaged("an array's size"));
        }
        // Earlier releases did not keep them.
        if fit.summary.variances.is_empty() {
            fit.summary.variances = variances::of(&fit.posterior, &fit.ties);
        }
        Ok(fit)
    }

    /// Reads new nodes for [`Fit::embed`] from `data.features` and `data.nodes`, as the fit's own were read.
    pub fn read_new_nodes(&self, data: &DataConfig) -> Result<NewNodes> {
        Ok(self.with_warnings_of_terms(read_new_nodes(
            data,
            &self.fitted(data.side_column.as_deref()),
        )?))
    }

    /// The same from memory, with the header of the column that held their ids. `side_column` may hold their sides.
    pub fn new_nodes(
        &self,
        covariates: InMemoryCovariates,
        side_column: Option<&str>,
    ) -> Result<(NewNodes, Option<String>)> {
        let (new, id_column) = covariates.into_new_nodes(&self.fitted(side_column))?;
        Ok((self.with_warnings_of_terms(new), id_column))
    }

    fn with_warnings_of_terms(&self, mut new: NewNodes) -> NewNodes {
        new.warnings
            .extend(self.term_sources.iter().flat_map(|sources| sources.warnings(&new.covariates)));
        new
    }

    fn fitted<'a>(&'a self, side_column: Option<&'a str>) -> Fitted<'a> {
        Fitted {
            ids: &self.ids,
            names: self.given_covariate_names(),
            origins: self.given_origins(),
            id_column: self.id_column.as_ref(),
            term_columns: self.term_sources.as_ref().map_or(&[], |sources| &sources.columns),
            side_column: self.ties.sides().map(|_| side_column.unwrap_or("side")),
        }
    }

    /// Encodes a table of `rows` new nodes in memory for [`Fit::embed`], as the fit's own was encoded.
    /// Returns warnings too, of categories and words that the fit does not know.
    pub fn encode(
        &self,
        columns: &[(String, Column)],
        rows: usize,
    ) -> Result<(Covariates, Vec<String>)> {
        encode_columns(columns, rows, self.given_origins())
    }

    fn sizes_agree(&self) -> bool {
        let (q, n, p) = (&self.posterior, self.ids.len(), self.z.cols());
        let per_node = [
            &q.position_variances,
            &q.effects,
            &q.effect_variances,
            &q.node_scales,
            &self.mismatch,
        ]
        .map(Vec::len);
        let rows = [q.positions.rows(), q.position_covariances.rows(), self.z.rows()];
        let labels_fit = |labels: &Labels| {
            labels.codes.len() == n
                && labels.codes.iter().flatten().all(|&code| (code as usize) < labels.names.len())
        };
        let level_fits = |level: &Communities| {
            [level.assignments.len(), level.confidence.len()] == [n, n]
                && [0, n].contains(&level.second.len())
                && level.second.len() == level.second_probability.len()
                && level.assignments.iter().all(|&c| (c as usize) < n)
        };
        let Hierarchy { levels, favoured } = &self.hierarchy;
        n > 1
            && terms_agree(self)
            && levels.get(*favoured) == Some(&self.communities.assignments)
            && levels
                .iter()
                .all(|level| level.len() == n && level.iter().all(|&c| (c as usize) < n))
            && per_node.iter().chain(&rows).all(|&len| len == n)
            && q.dim() > 0
            && [0, q.dim() * q.dim()].contains(&q.position_covariances.cols())
            && [0, p].contains(&q.coefficients.rows())
            && (q.coefficients.rows(), q.coefficients.cols())
                == (q.coefficient_variances.len(), q.dim())
            && self.covariate_names.len() == p
            && self.rules.len() == self.ties.layers.len()
            && self.held_out.iter().all(|held_out| held_out.seen.layers.len() == self.rules.len())
            && self.origins.len() <= self.given_names.len()
            && self.levels.iter().chain([&self.communities]).all(level_fits)
            && self.rules.iter().flat_map(|rules| &rules.correction).all(Correction::is_whole)
            && self.association.as_ref().is_none_or(|test| {
                [test.parts.len(), test.wholes.len()] == [p, self.table_columns().len()]
            })
            && self.labels.as_ref().is_none_or(labels_fit)
    }
}
