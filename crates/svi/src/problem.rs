//! Made-up networks of every kind, on which the kernels are checked.

use super::batch::Batch;
use super::layout::Level;
use super::objective::Objective;
use super::parameters;
use super::sampler::{Sampler, Sampling};
use calsm_model::config::{LikelihoodChoice, Scheme};
use calsm_model::linalg::Sparse;
use calsm_model::model::terms::{Factor, Form, Sign, TermColumn};
use calsm_model::model::{Data, Model, Relation, TermDesign};
use calsm_model::network::{Kind, Pair, Sides, Ties};
use calsm_model::random::{Purpose, normal, stream};
use calsm_model::updated;
use rand::RngExt;
use std::sync::Arc;

/// Bits that make a problem's network other than the paper's.
pub mod kind {
    use super::LikelihoodChoice;

    pub const DIRECTED: u16 = 1;
    pub const WEIGHTED: u16 = 2;
    pub const TWO_MODE: u16 = 4;
    pub const LAYERED: u16 = 8;
    pub const UNOBSERVED: u16 = 16;
    pub const DISASSORTATIVE: u16 = 32;
    pub const TERMS: u16 = 64;
    /// At most one of the rest. `MUTUAL` needs directions.
    pub const MUTUAL: u16 = 128;
    pub const POISSON: u16 = 256;
    pub const NEGBIN: u16 = 512;
    pub const ORDINAL: u16 = 1024;
    pub const NORMAL: u16 = 2048;

    /// Every kind that goes with any likelihood.
    pub const EVERY: u16 = DIRECTED | TWO_MODE | LAYERED | UNOBSERVED | DISASSORTATIVE | TERMS;
    /// Each kind alone, and all together.
    pub const KINDS: [u16; 8] = [
        TERMS,
        DIRECTED,
        WEIGHTED,
        TWO_MODE,
        LAYERED,
        UNOBSERVED,
        DISASSORTATIVE,
        EVERY | WEIGHTED,
    ];

    /// Each of the other likelihoods, on the plainest kind and on all together.
    pub const VALUED: [u16; 10] = [
        MUTUAL | DIRECTED,
        MUTUAL | EVERY | WEIGHTED,
        POISSON,
        POISSON | EVERY,
        NEGBIN,
        NEGBIN | EVERY,
        ORDINAL,
        ORDINAL | EVERY,
        NORMAL,
        NORMAL | EVERY,
    ];

    pub const LIKELIHOODS: [(u16, LikelihoodChoice); 4] = [
        (POISSON, LikelihoodChoice::Poisson),
        (NEGBIN, LikelihoodChoice::Negbin),
        (ORDINAL, LikelihoodChoice::Ordinal),
        (NORMAL, LikelihoodChoice::Normal),
    ];
}

/// The choices in a model that change what the kernels do.
#[derive(Clone, Copy, Debug)]
pub struct Variant {
    pub centred: bool,
    pub effects: bool,
    pub fixed_scale: bool,
    /// Whether the likelihood has a power under one.
    pub tempered: bool,
}

impl Variant {
    pub const USUAL: Self =
        Self { centred: false, effects: true, fixed_scale: false, tempered: false };
    pub const PAPERS: Self = Self { centred: true, effects: false, ..Self::USUAL };
    pub const TEMPERED: Self = Self { tempered: true, ..Self::USUAL };
    pub const FIXED: Self = Self { centred: true, fixed_scale: true, ..Self::TEMPERED };

    /// Each of the sixteen in turn.
    pub fn numbered(number: usize) -> Self {
        let is_set = |bit: usize| number >> bit & 1 == 1;
        Self {
            centred: is_set(0),
            effects: !is_set(1),
            fixed_scale: is_set(2),
            tempered: is_set(3),
        }
    }
}

/// A term of each form that comes from the nodes, a product of two with powers, and an offset.
pub fn made_up_terms(nodes: usize) -> TermDesign {
    use Form::*;
    let rng = &mut stream(0, Purpose::Simulation, 1);
    let row = |node: usize| {
        let [a, b, c] = [0; 3].map(|_| normal(rng));
        let length = (a * a + b * b + c * c).sqrt();
        [a / length, b / length, c / length, (node % 4) as f32, normal(rng)]
    };
    let forms = [
        (Sum, 4),
        (Source, 0),
        (Target, 1),
        (Match, 3),
        (Product, 2),
        (Difference, 4),
        (Distance, 3),
        (Geodistance, 0),
    ];
    let column = |factors: Vec<Factor>| TermColumn {
        centre: if factors[0].form == Geodistance { 9.0 } else { 0.3 },
        scale: 1.5,
        ..TermColumn::new(&format!("{:?}", factors[0].form), factors)
    };
    let mut columns = forms.map(|(form, slot)| column(vec![Factor::new(form, slot)])).to_vec();
    let negative_cube = Factor { sign: Sign::Negative, power: 3.0, ..Factor::new(Sum, 0) };
    columns.push(column(vec![negative_cube, Factor { power: 0.5, ..Factor::new(Difference, 4) }]));
    columns.push(column(vec![Factor { power: 0.0, ..Factor::new(SignedDifference, 3) }]));
    columns.push(TermColumn { offset: Some(0.4), ..column(vec![Factor::new(Difference, 2)]) });
    TermDesign {
        columns,
        nodes: (0..nodes).flat_map(row).collect(),
        width: 5,
        listed_nodes: nodes,
        ..TermDesign::default()
    }
}

/// A random network with a hub, an isolated node, empty rows of covariates and a full column.
pub struct Problem {
    pub ties: Ties,
    pub data: Data,
    pub z: Sparse,
    terms: Arc<TermDesign>,
    disassortative: bool,
}

impl Problem {
    pub fn random(
        nodes: usize,
        edges: usize,
        covariates: usize,
        entries: usize,
        seed: u64,
    ) -> Self {
        Self::of_kind(0, nodes, edges, covariates, entries, seed)
    }

    pub fn of_kind(
        kinds: u16,
        nodes: usize,
        edges: usize,
        covariates: usize,
        entries: usize,
        seed: u64,
    ) -> Self {
        let has = |bit: u16| kinds & bit != 0;
        let rng = &mut stream(seed, Purpose::Simulation, 0);
        let linked = (nodes as u32 - 1).max(2);
        let mut pairs: Vec<_> = (0..edges)
            .map(|_| (rng.random_range(0..linked), rng.random_range(0..linked)))
            .collect();
        pairs.extend((1..linked.min(2000)).step_by(2).map(|j| (0, j)));
        let mut cells: Vec<_> = (0..entries)
            .filter(|_| covariates > 0)
            .map(|_| {
                (
                    rng.random_range(0..nodes as u32),
                    rng.random_range(0..covariates as u32),
                    normal(rng),
                )
            })
            .collect();
        cells.extend((0..nodes as u32).filter(|_| covariates > 0).map(|i| (i, 0, 0.5)));
        cells.retain(|cell| cell.0 % 7 != 3);

        let is_second = |i: u32| i % 3 == 1;
        pairs.retain(|&(i, j)| !has(kind::TWO_MODE) || is_second(i) != is_second(j));
        let sides = || Sides::new(Default::default(), (0..nodes as u32).map(is_second).collect());
        let gaps = if has(kind::UNOBSERVED) { edges } else { 0 };
        let chosen = kind::LIKELIHOODS.into_iter().find(|&(bit, _)| has(bit));
        let likelihood = chosen.map(|chosen| chosen.1).unwrap_or_default();
        let ratings = if has(kind::ORDINAL) { 0..5 } else { 0..0 };
        let kind = updated!(Kind {
            likelihood,
            ratings: ratings.map(|rank| rank.to_string()).collect(),
            directed: has(kind::DIRECTED),
            weighted: has(kind::WEIGHTED),
            layers: vec![String::new(); 1 + usize::from(has(kind::LAYERED))],
            sides: has(kind::TWO_MODE).then(|| sides().expect("both sides have nodes")),
            unobserved: (0..gaps)
                .map(|_| (rng.random_range(0..linked), rng.random_range(0..linked)))
                .collect(),
            ..Kind::default()
        });
        if has(kind::MUTUAL) {
            let returned: Vec<_> = pairs.iter().step_by(3).map(|&(i, j)| (j, i)).collect();
            pairs.extend(returned);
        }
        let edge = |((source, target), at): ((u32, u32), u32)| {
            // A pair that is drawn twice must have one rating, or one real value.
            let own = (source + target) * source.abs_diff(target) / 3;
            let weight = match likelihood {
                LikelihoodChoice::Poisson | LikelihoodChoice::Negbin => normal(rng).exp().ceil(),
                LikelihoodChoice::Ordinal => (1 + own % 4) as f32,
                LikelihoodChoice::Normal => (own % 7) as f32 - 2.0,
                _ => normal(rng).exp(),
            };
            (Pair { layer: u32::from(has(kind::LAYERED) && at % 3 == 0), source, target }, weight)
        };
        let ties = Ties::new(nodes, pairs.into_iter().zip(0..).map(edge).collect(), kind)
            .expect("the pairs are sound");
        let mut relations = Relation::of_model(&ties, has(kind::MUTUAL), true);
        // So small a network would never have a layer that counts for less.
        relations.iter_mut().skip(1).for_each(|relation| relation.power = 0.7);
        let z = Sparse::from_entries(nodes, covariates, cells)
            .expect("the cells are in range")
            .unit_rows();
        let mut terms = if has(kind::TERMS) { made_up_terms(nodes) } else { TermDesign::default() };
        terms.columns.retain(|column| {
            has(kind::DIRECTED)
                || !matches!(
                    column.factors[0].form,
                    Form::Source | Form::Target | Form::SignedDifference
                )
        });
        Self {
            data: Data::new(&ties, &relations),
            ties,
            z,
            terms: terms.into(),
            disassortative: has(kind::DISASSORTATIVE),
        }
    }

    pub fn objective(&self, dim: usize, draws: usize, variant: Variant) -> Objective<'_> {
        let model = Model {
            data: &self.data,
            covariates: &self.z,
            terms: &self.terms,
            term_covariates: None,
            dim,
            disassortative: self.disassortative,
            node_scale: variant.fixed_scale.then_some(0.6),
            effects: variant.effects,
            distance: draws == 0,
            power: if variant.tempered { 0.6 } else { 1.0 },
        };
        Objective { model, centred: variant.centred, draws }
    }

    /// The batches of one step.
    pub fn batch(&self, scheme: Scheme, seed: u64) -> Vec<Batch> {
        let sampling =
            Sampling { scheme, batch: self.ties.edge_count().div_ceil(2), negatives: 5, seed };
        Sampler::new(&self.data, sampling).first_step()
    }
}

/// Parameters with nothing special about them.
pub fn scattered(objective: &Objective, seed: u64) -> Vec<f32> {
    let rng = &mut stream(seed, Purpose::Start, 1);
    let mut flat = parameters::start(objective, None, seed);
    flat.iter_mut().for_each(|x| *x += 0.3 * normal(rng));
    for level in [Level::Nodes, Level::Covariates] {
        flat[objective.layout().level(level).log_shape]
            .iter_mut()
            .for_each(|x| *x -= 3.0 * rng.random::<f32>());
    }
    flat
}
