//! The second stage: choosing the `auto` settings by trial fits that are scored on validation edges.

use super::prepare::{Choices, Order, Prepared};
use super::summary::{CovariateVerdict, Trial};
use super::validation;
use crate::ablation::Rule;
use crate::analysis::links::{self, Experiment, LinkRules};
use crate::analysis::metrics::{mean, paired_z};
use crate::config::{Config, CovariateUse};
use crate::error::Result;
use crate::inference::{Abilities, Context, Rival, Trained};
use crate::model::{PairPosterior, Posterior};
use crate::network::{Split, Ties};
use calsm_svi::{FIRST_SWING, MOST_SIZE_FACTOR, size_factor};
use std::sync::Arc;

/// The dimensions that `auto` tries. With the four lanes that the kernels add, 28, 12 and 4 fill whole vectors.
const DIMENSIONS: [usize; 7] = [28, 12, 8, 6, 4, 3, 2];

/// The nodes that each dimension needs.
const NODES_A_DIMENSION: usize = 8;
/// A loss of log score that is not worth a dimension, however sure it is.
const NEGLIGIBLE: f64 = 0.002;
/// The least gain of log score for which covariates come in. Two fits of one model may differ by less.
const WORTH_A_HORSESHOE: f64 = 0.01;
/// A difference of this many standard errors is clear.
const CLEAR: f64 = 2.0;
/// A difference of this many is worth acting on, where the choice is only between two priors.
const SOME: f64 = 1.0;
/// A small network is split several times, until this many edges have been set aside in all.
const ENOUGH_EDGES: usize = 400;
const MOST_FOLDS: usize = 5;
/// From this size factor, which is 400,000 edges, a network is large enough to be spared some trials.
const LARGE_SIZE_FACTOR: f64 = 2.0;

/// The prior standard deviation of a coordinate, where it is not learnt.
pub const UNIT_SCALE: f64 = 1.0;

/// What the trials settled.
pub struct Plan {
    pub choices: Choices,
    pub verdict: CovariateVerdict,
    pub rules: Vec<LinkRules>,
    /// The winning trial's parameters, from which the last fit starts.
    pub start: Option<Vec<f32>>,
    pub trials: Vec<Trial>,
}

/// What a trial has to reach. It ends early once it clearly will not.
#[derive(Clone, Copy)]
enum Goal {
    /// The AUC of a finished fit on the validation pairs.
    Auc(f64),
    /// The ELBO that a fit with the same priors had after its first swing.
    Pace(f64),
}

/// One choice of settings, fitted to the first few folds.
struct Candidate {
    choices: Choices,
    fits: Vec<Trained>,
    /// The log score of each validation pair.
    scores: Vec<f64>,
    /// That of the first fold.
    auc: f64,
    /// What it is set against, if it may end once it has clearly lost.
    rival: Option<Goal>,
}

impl Candidate {
    fn dimensions_in_use(&self) -> usize {
        self.fits[0].posterior.dimensions_in_use()
    }
}

/// The dimensions to try, from the top down.
pub fn dimension_grid(config: &Config, method: Abilities, nodes: usize) -> Vec<usize> {
    if let Some(dim) = config.model.dim.value() {
        return vec![dim];
    }

    DIMENSIONS
        .into_iter()
        .filter(|&dim| dim <= (nodes / NODES_A_DIMENSION).clamp(2, method.most_dimensions))
        .collect()
}

/// The least dimension of the grid under `dim` that has room for the directions `in_use`. Failing one, or if a crushed fit uses
/// none, it is the next: with few edges, a direction that seems in use may hold only noise.
pub(super) fn lower_dimension(
    grid: &[usize],
    dim: usize,
    in_use: usize,
    has_few_edges: bool,
) -> Option<usize> {
    let mut smaller = grid.iter().copied().filter(|&lower| lower < dim);
    let roomy = smaller.clone().rfind(|&lower| (1..=lower).contains(&in_use));
    let may_hold_noise = has_few_edges && Rule::TightDimension.holds();
    roomy.or(smaller
        .next()
        .filter(|&next| in_use == 0 || (may_hold_noise && 2 * in_use <= 3 * next)))
}

/// What a trial's fit says of pairs, short of intervals.
fn pairs_of<'q>(
    prepared: &'q Prepared,
    q: &'q Posterior,
    split: &'q Split,
) -> Arc<dyn PairPosterior + 'q> {
    let z = prepared.covariates(q.coefficients.rows() > 0);
    prepared.method.corrections(prepared.config).for_means(q, z).pairs(
        q,
        z,
        Some((&split.kept).into()),
    )
}

struct Trials<'a, 'b, 'c> {
    prepared: &'a Prepared<'b>,
    context: &'a mut Context<'c>,
    ties: &'a Ties,
    /// The power on each layer.
    powers: Vec<f32>,
    folds: Vec<Split>,
    log: Vec<Trial>,
}

impl Trials<'_, '_, '_> {
    fn first_fold(&mut self, choices: Choices, rival: Option<Goal>) -> Result<Candidate> {
        // The few validation edges of a small network could not say that a trial has lost.
        let rival = rival.filter(|_| self.folds.len() == 1 && !self.folds[0].non_edges.is_empty());
        let mut candidate =
            Candidate { choices, fits: Vec::new(), scores: Vec::new(), auc: 0.0, rival };
        candidate.auc = self.next_fold(&mut candidate)?;
        Ok(candidate)
    }

    fn all_folds(&mut self, mut candidate: Candidate) -> Result<Candidate> {
        while candidate.fits.len() < self.folds.len() {
            self.next_fold(&mut candidate)?;
        }
        Ok(candidate)
    }

    /// Returns the fold's AUC.
    fn next_fold(&mut self, candidate: &mut Candidate) -> Result<f64> {
        let (choices, fold) = (candidate.choices, candidate.fits.len());
        let split = &self.folds[fold];
        let score =
            |pairs: &dyn PairPosterior| validation::score(pairs, split, self.ties, &self.powers);
        let rival_auc = if let Some(Goal::Auc(auc)) = candidate.rival { auc } else { 0.0 };
        let deficit = |pairs: &dyn PairPosterior| rival_auc - score(pairs).1;
        let rival = candidate.rival.map(|goal| match goal {
            Goal::Auc(_) => Rival::Deficit(&deficit),
            Goal::Pace(elbo) => Rival::Pace(elbo),
        });
        let order = Order {
            purpose: "trial",
            is_trial: true,
            ties: &split.kept,
            choices,
            start: None,
            rival,
        };
        let trained = self.prepared.approximate(order, self.context)?;
        let (scores, auc) = score(&*pairs_of(self.prepared, &trained.posterior, split));
        self.log.push(Trial {
            dim: choices.dim,
            covariates: choices.covariates,
            across: choices.disassortative,
            dimensions_in_use: trained.posterior.dimensions_in_use(),
            log_score: mean(&scores),
            auc,
            epochs: trained.course.epochs,
            fold,
        });
        candidate.scores.extend(scores);
        candidate.fits.push(trained);
        Ok(auc)
    }

    /// Steps down the grid of dimensions while the best fit so far leaves dimensions idle. Spare dimensions are
    /// not free: their variance crowds out the others, and can crush a weak signal altogether.
    /// If the greatest dimension loses to the `rival`, no other is tried.
    fn descend(&mut self, top: Choices, rival: Option<Goal>) -> Result<Candidate> {
        let grid = dimension_grid(
            self.prepared.config,
            self.prepared.method.abilities(),
            self.ties.node_count(),
        );
        // On the largest networks the greatest dimension costs as much as all the rest, so it is tried only if the next is full.
        if let Some(&dim) =
            grid.iter().find(|&&dim| dim < top.dim && self.size_factor() >= MOST_SIZE_FACTOR)
        {
            let next = self.first_fold(Choices { dim, ..top }, None)?;
            if (1..dim).contains(&next.dimensions_in_use()) {
                return self.all_folds(next);
            }
        }
        let mut best = self.first_fold(top, rival)?;
        while !best.fits[0].course.has_lost {
            let in_use = best.dimensions_in_use();
            let Some(dim) = lower_dimension(&grid, best.choices.dim, in_use, self.folds.len() > 1)
            else {
                break;
            };
            let smaller = self.first_fold(Choices { dim, ..top }, None)?;
            let (z, loss) = (
                paired_z(&smaller.scores, &best.scores),
                mean(&best.scores) - mean(&smaller.scores),
            );
            // It wins a near tie only if it has room for every direction in use.
            let wins = z > 0.0 || (in_use <= dim && (z > -CLEAR || loss < NEGLIGIBLE));
            if !wins {
                break;
            }
            best = smaller;
        }
        self.all_folds(best)
    }

    /// Mean-field inference learns too small a scale where each node has few edges, and the positions then shrink
    /// away. So without covariates, which are what the horseshoe is for, a fixed scale is tried too.
    fn best_scale(&mut self, top: Choices) -> Result<Candidate> {
        if top.covariates || top.node_scale.is_some() || !Rule::FixedScale.holds() {
            return self.descend(top, None);
        }
        let fixed = self.first_fold(Choices { node_scale: Some(UNIT_SCALE), ..top }, None)?;
        let fixed = self.all_folds(fixed)?;
        // A learnt scale is for finding idle dimensions, and a large network would show any under a fixed one too.
        if self.size_factor() >= LARGE_SIZE_FACTOR && fixed.dimensions_in_use() == top.dim {
            return Ok(fixed);
        }
        let learnt = self.descend(top, None)?;
        Ok(if paired_z(&fixed.scores, &learnt.scores) > SOME { fixed } else { learnt })
    }

    /// Lets unlike nodes link, if that clearly predicts better. Where it `is_expected`, because the spectra show
    /// such groups and no others, a trial need only agree with them.
    fn test_disassortative(
        &mut self,
        best: Candidate,
        top: Choices,
        is_expected: bool,
    ) -> Result<Candidate> {
        let top = Choices { disassortative: true, covariates: best.choices.covariates, ..top };
        let (other, margin) = if is_expected {
            (self.best_scale(top)?, 0.0)
        } else {
            let pace = best.fits[0]
                .course
                .history
                .get(FIRST_SWING - 1)
                .filter(|_| best.choices.dim == top.dim);
            let rival = pace.map(|epoch| Goal::Pace(epoch.elbo));
            (self.descend(Choices { node_scale: best.choices.node_scale, ..top }, rival)?, CLEAR)
        };
        Ok(if paired_z(&other.scores, &best.scores) > margin { other } else { best })
    }

    fn size_factor(&self) -> f64 {
        size_factor(0.0, self.ties.edge_count() as f64)
    }

    /// Whether the covariates predict links better. Those that are in `best`
    /// stay in, whatever the answer. Others come in only if they clearly help.
    fn test_covariates(&mut self, best: Candidate) -> Result<(Candidate, CovariateVerdict)> {
        let related = best.choices.covariates;
        let rival = Some(Goal::Auc(best.auc));
        let other = self.first_fold(Choices { covariates: !related, ..best.choices }, rival)?;
        let other = self.all_folds(other)?;
        let gain = paired_z(&best.scores, &other.scores) * if related { 1.0 } else { -1.0 };
        Ok(match related {
            true if gain > CLEAR => (best, CovariateVerdict::Helped),
            true if gain < -CLEAR => (best, CovariateVerdict::Hurt),
            true => (best, CovariateVerdict::Unclear),
            false
                if gain > CLEAR && mean(&other.scores) - mean(&best.scores) > WORTH_A_HORSESHOE =>
            {
                (other, CovariateVerdict::Helped)
            }
            false => (best, CovariateVerdict::DidNotHelp),
        })
    }
}

pub fn select(prepared: &Prepared, context: &mut Context) -> Result<Plan> {
    let Prepared { config, ties, survey, .. } = prepared;
    let method = prepared.method.abilities();
    let dims = dimension_grid(config, method, ties.node_count());
    let offered = prepared.offers_covariates();
    // Draws stand as they are.
    let corrects_links = config.links.correction && !method.is_exact;
    let tests_covariates = offered && config.model.covariates == CovariateUse::Auto;
    let first = Choices {
        dim: dims[0],
        covariates: offered,
        disassortative: config.model.across.value() == Some(true),
        node_scale: config.model.node_scale.value(),
    };
    let untested = match (prepared.z.cols(), offered) {
        (0, _) => CovariateVerdict::None,
        (_, true) => CovariateVerdict::Untested,
        (_, false) => CovariateVerdict::Ignored,
    };
    let tests_disassortative = survey.may_be_disassortative
        && config.model.across.value().is_none()
        && !config.fits_only_the_papers_model();
    let share = config.train.validation;
    let wanted = share > 0.0
        && (dims.len() > 1 || tests_covariates || tests_disassortative || corrects_links);
    let count = (ENOUGH_EDGES as f64 / (share * ties.edge_count() as f64)).ceil() as usize;
    let most_folds = if Rule::Folds.holds() { MOST_FOLDS } else { 1 };
    // The folds take no seed, so that no verdict hangs on which edges a seed happened to draw.
    let folds =
        if wanted { Split::folds(ties, share, count.min(most_folds), 0, 1) } else { Vec::new() };
    if folds.is_empty() {
        return Ok(Plan {
            choices: first,
            verdict: untested,
            rules: vec![LinkRules::default(); ties.layers.len()],
            start: None,
            trials: Vec::new(),
        });
    }

    let powers = prepared.relations(ties)[..ties.layers.len()]
        .iter()
        .map(|relation| relation.power)
        .collect();
    let mut trials = Trials { prepared, context, ties, powers, folds, log: Vec::new() };
    // The horseshoe makes sampling many times slower, so there even related covariates must earn their place.
    let is_presumed = survey.is_related() && !method.is_exact && Rule::RelatedCovariates.holds();
    let best = trials.best_scale(Choices {
        covariates: if tests_covariates { is_presumed } else { offered },
        ..first
    })?;

    let is_expected = survey.is_only_disassortative && Rule::ExpectedAcross.holds();
    let best = if tests_disassortative {
        trials.test_disassortative(best, first, is_expected)?
    } else {
        best
    };
    let (best, verdict) =
        if tests_covariates { trials.test_covariates(best)? } else { (best, untested) };
    let Candidate { choices, mut fits, .. } = best;
    let mut rules = vec![LinkRules::default(); ties.layers.len()];
    if corrects_links {
        trials.context.journal.begin("learning from the validation edges")?;
        let experiments: Vec<Experiment> = (fits.iter().zip(&trials.folds))
            .map(|(fit, split)| Experiment {
                pairs: pairs_of(prepared, &fit.posterior, split),
                split,
            })
            .collect();
        rules =
            links::learn(&experiments, ties, prepared.covariates(choices.covariates), config.seed);
    }
    Ok(Plan { choices, verdict, rules, start: fits.swap_remove(0).parameters, trials: trials.log })
}
