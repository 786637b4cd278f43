//! Choosing the `auto` settings by trial fits that are scored on validation edges.

use super::stages::{Choices, Stages, Trained};
use super::summary::{CovariateVerdict, Trial};
use crate::analysis::communities::{USUAL_SMOOTHING, choose_smoothing};
use crate::analysis::correction::Correction;
use crate::analysis::evidence::Evidence;
use crate::analysis::metrics::{LinkScores, mean, paired_z};
use crate::config::{Config, CovariateUse, Method};
use crate::error::Result;
use crate::model::special::sigmoid;
use crate::network::{Graph, Split};

/// The dimensions that `auto` tries. With the four lanes that the kernels add, 28, 12 and 4 fill whole vectors.
const DIMENSIONS: [usize; 7] = [28, 12, 8, 6, 4, 3, 2];

/// A loss of log score that is not worth a dimension, however sure it is.
const NEGLIGIBLE: f64 = 0.002;

/// What the search settled.
pub struct Plan {
    pub choices: Choices,
    pub verdict: CovariateVerdict,
    pub smoothing: usize,
    pub correction: Option<Correction>,
    /// The winning trial's parameters, from which the last fit starts.
    pub start: Option<Vec<f32>>,
    pub trials: Vec<Trial>,
}

struct Candidate {
    choices: Choices,
    trained: Trained,
    /// The log score of each validation pair.
    scores: Vec<f64>,
    auc: f64,
}

/// The dimensions to try, from the top down.
pub fn ladder(config: &Config, nodes: usize) -> Vec<usize> {
    if let Some(dim) = config.model.dim.value() {
        return vec![dim];
    }
    // A sweep of CAVI costs the square of the dimension.
    let top = (nodes / 8).clamp(2, if config.method == Method::Cavi { 6 } else { DIMENSIONS[0] });
    DIMENSIONS.into_iter().filter(|&dim| dim <= top).collect()
}

struct Search<'a, 'b> {
    stages: &'a mut Stages<'b>,
    graph: &'a Graph,
    split: Split,
    trials: Vec<Trial>,
    /// A trial that was made for a comparison, and may be asked for again.
    spare: Option<Candidate>,
}

impl Search<'_, '_> {
    fn trial(&mut self, choices: Choices) -> Result<Candidate> {
        if let Some(spare) = self.spare.take_if(|spare| spare.choices == choices) {
            return Ok(spare);
        }
        let trained = self.stages.fit("trial", &self.split.kept, choices, None)?;
        let probabilities = |pairs: &[(u32, u32)]| {
            pairs.iter().map(|&(i, j)| trained.posterior.probability(i as usize, j as usize)).collect::<Vec<_>>()
        };
        let (edges, non_edges) = (probabilities(&self.split.edges), probabilities(&self.split.non_edges));
        // Edges and non-edges are equally common here, so the network's own odds are divided out.
        let balanced = |p: f64| sigmoid((p / (1.0 - p)).ln() - self.graph.log_odds()).clamp(1e-3, 1.0 - 1e-3);
        let scores: Vec<f64> = edges
            .iter()
            .map(|&p| balanced(p).ln())
            .chain(non_edges.iter().map(|&p| (1.0 - balanced(p)).ln()))
            .collect();
        let auc = LinkScores::new(&edges, &non_edges).auc;
        self.trials.push(Trial {
            dim: choices.dim,
            covariates: choices.covariates,
            dimensions_in_use: trained.posterior.dimensions_in_use(),
            log_score: mean(&scores),
            auc,
            epochs: trained.epochs,
        });
        Ok(Candidate { choices, trained, scores, auc })
    }

    /// Steps down the ladder while the best fit so far leaves dimensions idle. Spare dimensions are
    /// not free: their variance crowds out the others, and can crush a weak signal altogether.
    fn descend(&mut self, mut best: Candidate) -> Result<Candidate> {
        let rungs = ladder(self.stages.config, self.graph.node_count());
        let mut lowest = best.choices.dim;
        loop {
            // A fit that does no better than a coin was crushed, whatever directions it seems to use.
            let crushed = mean(&best.scores) < NEGLIGIBLE - std::f64::consts::LN_2;
            let in_use = if crushed { 0 } else { best.trained.posterior.dimensions_in_use() };
            let mut lower = rungs.iter().copied().filter(|&dim| dim < lowest);
            // Rungs with plenty of room are passed over, unless the signal was crushed and tells nothing.
            let roomy = lower.clone().rfind(|&dim| in_use > 0 && 2 * dim >= 3 * in_use);
            let Some(dim) = roomy.or(lower.next()).filter(|&dim| 2 * in_use <= 3 * dim) else { break };
            let smaller = self.trial(Choices { dim, ..best.choices })?;
            let (z, loss) = (paired_z(&smaller.scores, &best.scores), mean(&best.scores) - mean(&smaller.scores));
            lowest = dim;
            let wins = if crushed {
                // A faint signal shows in the ranking before it shows in the log score.
                smaller.auc > best.auc - 0.01
            } else {
                // It wins a tie only if it has room for every direction in use.
                z > 2.0 || (in_use <= dim && (z > -2.0 || loss < NEGLIGIBLE))
            };
            if wins {
                best = smaller;
            } else if !crushed {
                break;
            }
        }
        Ok(best)
    }
}

pub fn plan(stages: &mut Stages, graph: &Graph) -> Result<Plan> {
    let config = stages.config;
    let dims = ladder(config, graph.node_count());
    let covariates = stages.z.cols() > 0 && config.model.covariates != CovariateUse::Never;
    let test_covariates = covariates && config.model.covariates == CovariateUse::Auto;
    let first = Choices { dim: dims[0], covariates, node_scale: config.model.node_scale.value() };
    let smoothing = config.communities.smoothing.value();
    let mut verdict = match (stages.z.cols(), covariates) {
        (0, _) => CovariateVerdict::None,
        (_, true) => CovariateVerdict::Untested,
        (_, false) => CovariateVerdict::Ignored,
    };
    let wanted = dims.len() > 1 || test_covariates || config.links.correction || smoothing.is_none();
    let split = if wanted && config.train.validation > 0.0 {
        Split::new(graph, config.train.validation, config.seed, 1)
    } else {
        None
    };
    let Some(split) = split else {
        let smoothing = smoothing.unwrap_or(USUAL_SMOOTHING);
        return Ok(Plan { choices: first, verdict, smoothing, correction: None, start: None, trials: Vec::new() });
    };

    let mut search = Search { stages, graph, split, trials: Vec::new(), spare: None };
    let top = search.trial(first)?;
    let mut best = search.descend(top)?;
    if test_covariates {
        let plain = search.trial(Choices { covariates: false, ..best.choices })?;
        verdict = match paired_z(&best.scores, &plain.scores) {
            2.0.. => CovariateVerdict::Helped,
            -1.0.. => CovariateVerdict::Unclear,
            _ => CovariateVerdict::DidNotHelp,
        };
        if verdict == CovariateVerdict::DidNotHelp {
            // Exactly the search that the network would have had without them.
            search.spare = Some(plain);
            let top = search.trial(Choices { covariates: false, ..first })?;
            best = search.descend(top)?;
        }
    }
    let Search { stages, split, trials, .. } = search;
    let Candidate { choices, trained: Trained { posterior, parameters, .. }, .. } = best;
    stages.begin("learning from the validation edges")?;
    let correct = || {
        Correction::learn(
            &Evidence::new(&posterior, &split.kept, stages.covariates(choices.covariates)),
            graph,
            &split.edges,
            config.seed,
        )
    };
    Ok(Plan {
        choices,
        verdict,
        correction: config.links.correction.then(correct).flatten(),
        smoothing: smoothing.unwrap_or_else(|| choose_smoothing(&posterior, &split)),
        start: parameters,
        trials,
    })
}
