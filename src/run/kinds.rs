//! How the model file holds edges of any kind, and the relations that were fitted to them.

use super::store::{Reader, Writer};
use crate::config::LikelihoodChoice;
use crate::error::Result;
use crate::model::{
    Affinity, Effects, Likelihood, Posterior, Relation, RelationPosterior, Role, ValueScale,
};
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
    /// Since format version 4. The usual ones are left out, so that a checkpoint knows its data again.
    #[serde(default, skip_serializing_if = "is_lognormal")]
    likelihood: LikelihoodChoice,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    ratings: Vec<String>,
}

fn is_lognormal(likelihood: &LikelihoodChoice) -> bool {
    *likelihood == LikelihoodChoice::Lognormal
}

/// A relation without its nodes' effects.
#[derive(Serialize, Deserialize)]
struct StoredRelation {
    intercept: [f32; 2],
    effect_prior_variances: Vec<f32>,
    affinity: Option<Affinity>,
    /// Zero before format version 3.
    #[serde(default)]
    distance: f32,
    /// Since format version 4. Before it, only weights had a shape, which was this variance.
    relation: Option<Relation>,
    #[serde(default)]
    shape: Vec<f32>,
    #[serde(default, skip_serializing)]
    noise_variance: f32,
}

/// The paper's kind needs only the ends, which is all that format version 1 had.
pub fn write_ties(file: &mut Writer, name: &str, ties: &Ties) {
    file.owned(name, ties.edges().flat_map(|(pair, _)| [pair.source, pair.target]));
    let Kind { directed, weighted, layers, sides, unobserved, signed, likelihood, ratings, .. } =
        ties.kind();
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
            likelihood,
            ratings,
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
    let StoredKind { directed, weighted, layer_sizes, layers, sides, signed, likelihood, ratings } =
        file.json(&format!("{name}.kind"))?;
    let is_second =
        file.vector::<u8>(&format!("{name}.sides"))?.iter().map(|&side| side == 1).collect();
    let sides = sides
        .map(|names| Sides::new(names, is_second))
        .transpose()
        .map_err(|_| file.damaged(name))?;
    let kind = updated!(Kind {
        likelihood,
        ratings,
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
    if q.affinity.is_none()
        && q.distance == 0.0
        && q.relation_count() == 1
        && q.first_relation == Relation::PLAIN
    {
        return;
    }
    let relations = q.relations();
    let effects = || relations.iter().flat_map(|own| &own.effects);
    file.owned("relations.effects", effects().flat_map(|effects| effects.means.iter().copied()));
    file.owned(
        "relations.effect_variances",
        effects().flat_map(|effects| effects.variances.iter().copied()),
    );
    let stored = |own: &RelationPosterior| StoredRelation {
        intercept: [own.intercept, own.intercept_variance],
        effect_prior_variances: own.effects.iter().map(|effects| effects.prior_variance).collect(),
        affinity: own.affinity.clone(),
        distance: own.distance,
        relation: Some(own.relation),
        shape: own.shape.clone(),
        noise_variance: 0.0,
    };
    file.json("relations", &relations.iter().map(stored).collect::<Vec<_>>());
}

/// Before format version 4 the relations followed from the ties that the fit had `seen`, and `mutual` was only in the draws.
fn describe_old_relations(
    file: &Reader,
    stored: &mut [StoredRelation],
    q: &Posterior,
    seen: &Ties,
) -> Result<()> {
    let scales: Vec<ValueScale> = file.json("weight_scales")?;
    let draws =
        q.draws.as_deref().filter(|draws| draws.unknowns.likelihood == Likelihood::Reciprocal);
    // MCMC put no power on a layer.
    let relations = Relation::of_model(seen, draws.is_some(), q.draws.is_none());
    for (index, (own, mut relation)) in stored.iter_mut().zip(relations).enumerate() {
        if relation.role == Role::Weights {
            relation.scale =
                *scales.get(relation.layer).ok_or_else(|| file.damaged("weight_scales"))?;
            own.shape = vec![own.noise_variance];
        } else if let Some(draws) = draws {
            let place = draws.unknowns.relation(index).shape.start;
            own.shape =
                vec![draws.each().map(|draw| draw[place]).sum::<f32>() / draws.each().len() as f32];
        }
        own.relation = Some(relation);
    }
    Ok(())
}

/// `q` with the relations of the file, which must be those that the `seen` ties call for.
pub fn read_relations(file: &Reader, q: Posterior, seen: &Ties) -> Result<Posterior> {
    let (n, halves) = (seen.node_count(), seen.halves());
    if !file.has("relations") && halves == 1 && seen.layers.len() == 1 && !seen.is_weighted() {
        return Ok(q);
    }
    let mut stored: Vec<StoredRelation> = file.json("relations")?;
    if file.version < 4 {
        describe_old_relations(file, &mut stored, &q, seen)?;
    }
    let (means, variances) = (
        file.vector::<f32>("relations.effects")?,
        file.vector::<f32>("relations.effect_variances")?,
    );
    let has_mutual = stored
        .first()
        .and_then(|own| own.relation)
        .is_some_and(|own| own.likelihood == Likelihood::Reciprocal);
    let wanted = Relation::of_model(seen, has_mutual, false);
    let is_whole = |(own, wanted): (&StoredRelation, &Relation)| {
        let form = |relation: &Relation| (relation.layer, relation.role, relation.likelihood);
        own.effect_prior_variances.len() == halves
            && own.affinity.as_ref().is_none_or(|affinity| affinity.fits(q.dim()))
            && own.relation.as_ref().map(form) == Some(form(wanted))
            && own.shape.len() == wanted.likelihood.shape_len()
    };
    if n == 0
        || stored.len() != wanted.len()
        || [means.len(), variances.len()] != [stored.len() * halves * n; 2]
        || !stored.iter().zip(&wanted).all(is_whole)
    {
        return Err(file.damaged("relations"));
    }
    let mut columns = means.chunks(n).zip(variances.chunks(n));
    let relation = |own: StoredRelation| {
        let effects = own.effect_prior_variances.into_iter().zip(columns.by_ref());
        let effects = effects.map(|(prior_variance, (means, variances))| Effects {
            means: means.to_vec(),
            variances: variances.to_vec(),
            prior_variance,
        });
        Some(RelationPosterior {
            relation: own.relation?,
            intercept: own.intercept[0],
            intercept_variance: own.intercept[1],
            effects: effects.collect(),
            affinity: own.affinity,
            distance: own.distance,
            shape: own.shape,
        })
    };
    Ok(q.with_relations(stored.into_iter().filter_map(relation).collect()))
}
