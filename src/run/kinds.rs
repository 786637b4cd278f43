//! How the model file holds edges of any kind, and the relations that were fitted to them.

use super::store::{Reader, Writer};
use crate::error::Result;
use crate::model::{Affinity, Effects, Posterior, Terms};
use crate::network::{Graph, Kind, Pair, Sides, Ties};
use crate::updated;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
struct StoredKind {
    directed: bool,
    weighted: bool,
    /// Each layer's edges follow those of the one before.
    layer_sizes: Vec<usize>,
    layers: Vec<String>,
    sides: Option<[String; 2]>,
    #[serde(default)]
    signed: bool,
}

/// A relation without its nodes' effects.
#[derive(Serialize, Deserialize)]
struct StoredTerms {
    intercept: [f32; 2],
    effect_prior_variances: Vec<f32>,
    affinity: Option<Affinity>,
    /// Zero before format version 3.
    #[serde(default)]
    distance: f32,
    noise_variance: f32,
}

/// The paper's kind needs only the ends, which is all that format version 1 had.
pub fn write_ties(file: &mut Writer, name: &str, ties: &Ties) {
    file.owned(name, ties.edges().flat_map(|(pair, _)| [pair.source, pair.target]));
    let Kind { directed, weighted, layers, sides, unobserved, signed, .. } = ties.kind();
    if ties.is_plain() && layers.is_empty() {
        return;
    }
    file.owned(&format!("{name}.weights"), ties.edges().filter(|_| weighted).map(|edge| edge.1));
    file.owned(&format!("{name}.unobserved"), unobserved.into_iter().flat_map(|(i, j)| [i, j]));
    file.owned(
        &format!("{name}.sides"),
        sides.iter().flat_map(Sides::is_second).map(|&second| u8::from(second)),
    );
    let layer_sizes = ties.layers.iter().map(|layer| layer.edge_count()).collect();
    file.json(
        &format!("{name}.kind"),
        &StoredKind {
            signed,
            directed,
            weighted,
            layer_sizes,
            layers,
            sides: sides.map(|sides| sides.names().clone()),
        },
    );
}

pub fn read_ties(file: &Reader, name: &str, nodes: usize) -> Result<Ties> {
    let pairs = |name: &str| -> Result<Vec<(u32, u32)>> {
        Ok(file.vector::<u32>(name)?.chunks_exact(2).map(|pair| (pair[0], pair[1])).collect())
    };
    if !file.has(&format!("{name}.kind")) {
        return Graph::new(nodes, pairs(name)?).map(Ties::from).map_err(|_| file.damaged(name));
    }
    let StoredKind { directed, weighted, layer_sizes, layers, sides, signed } =
        file.json(&format!("{name}.kind"))?;
    let is_second =
        file.vector::<u8>(&format!("{name}.sides"))?.iter().map(|&side| side == 1).collect();
    let sides = sides
        .map(|names| Sides::new(names, is_second))
        .transpose()
        .map_err(|_| file.damaged(name))?;
    let kind = updated!(Kind {
        signed,
        directed,
        weighted,
        layers,
        sides,
        unobserved: pairs(&format!("{name}.unobserved"))?,
        ..Kind::default()
    });
    let weights =
        file.vector::<f32>(&format!("{name}.weights"))?.into_iter().chain(std::iter::repeat(1.0));
    let of_edges =
        layer_sizes.into_iter().zip(0..).flat_map(|(size, layer)| std::iter::repeat_n(layer, size));
    let edges = pairs(name)?.into_iter().zip(of_edges).map(|((source, target), layer)| Pair {
        layer,
        source,
        target,
    });
    Ties::new(nodes, edges.zip(weights).collect(), kind).map_err(|_| file.damaged(name))
}

/// The paper's model is whole without these.
pub fn write_relations(file: &mut Writer, q: &Posterior) {
    if q.affinity.is_none() && q.distance == 0.0 && q.relation_count() == 1 {
        return;
    }
    let relations = q.relations();
    let effects = || relations.iter().flat_map(|terms| &terms.effects);
    file.owned("relations.effects", effects().flat_map(|effects| effects.means.iter().copied()));
    file.owned(
        "relations.effect_variances",
        effects().flat_map(|effects| effects.variances.iter().copied()),
    );
    let stored = |terms: &Terms| StoredTerms {
        intercept: [terms.intercept, terms.intercept_variance],
        effect_prior_variances: terms
            .effects
            .iter()
            .map(|effects| effects.prior_variance)
            .collect(),
        affinity: terms.affinity.clone(),
        distance: terms.distance,
        noise_variance: terms.noise_variance,
    };
    file.json("relations", &relations.iter().map(stored).collect::<Vec<_>>());
    file.json("weight_scales", &q.weight_scales);
}

/// `q` with the relations of the file, which must be those that `ties` call for.
pub fn read_relations(file: &Reader, q: Posterior, ties: &Ties) -> Result<Posterior> {
    let (n, halves) = (ties.node_count(), 1 + usize::from(ties.is_directed()));
    let (layers, weighted_layers) =
        (ties.layers.len(), ties.layers.len() * usize::from(ties.is_weighted()));
    if !file.has("relations") && halves * (layers + weighted_layers) == 1 {
        return Ok(q);
    }
    let (stored, weight_scales): (Vec<StoredTerms>, Vec<_>) =
        (file.json("relations")?, file.json("weight_scales")?);
    let (means, variances) = (
        file.vector::<f32>("relations.effects")?,
        file.vector::<f32>("relations.effect_variances")?,
    );
    let is_whole = |terms: &StoredTerms| {
        terms.effect_prior_variances.len() == halves
            && terms.affinity.as_ref().is_none_or(|affinity| affinity.fits(q.dim()))
    };
    if n == 0
        || [stored.len(), weight_scales.len()] != [layers + weighted_layers, weighted_layers]
        || [means.len(), variances.len()] != [stored.len() * halves * n; 2]
        || !stored.iter().all(is_whole)
    {
        return Err(file.damaged("relations"));
    }
    let mut columns = means.chunks(n).zip(variances.chunks(n));
    let terms = |StoredTerms {
                     intercept: [intercept, intercept_variance],
                     effect_prior_variances,
                     affinity,
                     distance,
                     noise_variance,
                 }| {
        let effects = effect_prior_variances.into_iter().zip(columns.by_ref());
        let effects = effects.map(|(prior_variance, (means, variances))| Effects {
            means: means.to_vec(),
            variances: variances.to_vec(),
            prior_variance,
        });
        Terms {
            intercept,
            intercept_variance,
            effects: effects.collect(),
            affinity,
            distance,
            noise_variance,
        }
    };
    Ok(updated!(Posterior { weight_scales, ..q })
        .with_relations(stored.into_iter().map(terms).collect()))
}
