//! The communities of nodes that the fit never saw, at every level, from their covariates and their edges.

use super::beliefs::Belief;
use super::block_model::BlockModel;
use super::discriminant::{Components, Discriminant};
use super::partition::Partition;
use super::points::Projection;
use super::{Communities, Hierarchy};
use crate::config::Basis;
use crate::linalg::{Matrix, Sparse, SparseSum};
use crate::model::Role;
use crate::model::{Data, Observations};
use crate::network::Ties;
use rayon::prelude::*;

/// A fit, and the new nodes that are to be placed in it.
pub struct Arrivals<'a> {
    pub observations: &'a Observations,
    /// The fit's covariates, and the new nodes'. The latter has no columns if they are not to count.
    pub z: &'a Sparse,
    pub new_z: &'a Sparse,
    /// On all the nodes, old and new, with only the edges of the new.
    pub given: &'a Ties,
    /// The same, as the observations' links and weights.
    pub data: &'a Data,
}

/// The evidence for the communities of one level.
struct Placer<'a> {
    arrivals: &'a Arrivals<'a>,
    model: BlockModel,
    /// Of the fitted nodes.
    beliefs: Vec<Belief>,
    log_shares: Vec<f32>,
    /// For each view, the log of its field, which is all that the non-edges say once the degree is known.
    log_fields: Vec<Vec<f32>>,
    /// With the new nodes' whitened components.
    discriminant: Option<(Discriminant, Matrix)>,
}

impl<'a> Placer<'a> {
    /// `components` are those of the fitted nodes, and of the new.
    fn new(
        arrivals: &'a Arrivals,
        partition: &Partition,
        beliefs: Vec<Belief>,
        components: Option<&(Components, Matrix)>,
        have_parts: bool,
    ) -> Self {
        let model = BlockModel::estimate(arrivals.observations, partition, have_parts);
        let log = |value: f32| value.max(f32::MIN_POSITIVE).ln();
        let fields = model.views.iter().map(|view| view.field(arrivals.observations, &beliefs));
        let discriminant = components.map(|(fitted, new)| {
            let discriminant = Discriminant::estimate(fitted, partition);
            let whitened = discriminant.whitened(new);
            (discriminant, whitened)
        });
        Self {
            arrivals,
            log_shares: partition.sizes().iter().map(|&size| log(size as f32)).collect(),
            log_fields: fields.map(|field| field.into_iter().map(log).collect()).collect(),
            model,
            beliefs,
            discriminant,
        }
    }

    /// The belief of the new node in `row` among these communities.
    fn belief(
        &self,
        row: usize,
        candidates: &[u32],
        [message, of_edges]: &mut [SparseSum<f32>; 2],
    ) -> Belief {
        let Arrivals { observations, given, data, .. } = self.arrivals;
        let fitted = observations.node_count();
        let node = fitted + row;
        let mut logs: Vec<(u32, f32)> =
            candidates.iter().map(|&c| (c, self.log_shares[c as usize])).collect();
        let side = given.sides().map_or(0, |sides| sides.of(node));
        let edge_weight = self.model.edge_weight(given.graph().degree(node) as f32);
        of_edges.clear();
        for (view, log_field) in
            self.model.views.iter().zip(&self.log_fields).filter(|(view, _)| view.side == side)
        {
            let (residuals, half) = (
                &observations.relations[view.relation],
                &data.relations[view.relation].halves[view.half],
            );
            let entries = half.lists.of(node).iter().zip(half.lists.offsets[node] as usize..);
            let entries =
                entries.map(|(&j, at)| (j as usize, half.values.get(at).copied().unwrap_or(1.0)));
            let edges = residuals.of_newcomer(
                view.half,
                &entries.filter(|entry| entry.0 < fitted).collect::<Vec<_>>(),
            );
            let weight = residuals.power * edge_weight;
            for &(j, value) in &edges {
                view.add_edge(residuals.role, value, &self.beliefs[j], weight, message, of_edges);
            }
            if residuals.role == Role::Ties {
                logs.iter_mut().for_each(|(c, log)| {
                    *log -= weight * edges.len() as f32 * log_field[*c as usize]
                });
            }
        }
        let mut of_covariates = vec![0.0; candidates.len()];
        if let Some((discriminant, whitened)) = &self.discriminant {
            discriminant.evidence(
                whitened.row(row),
                candidates.iter().copied(),
                None,
                &mut of_covariates,
            );
        }
        logs.iter_mut()
            .zip(of_covariates)
            .for_each(|((c, log), more)| *log += of_edges.get(*c) + more);
        Belief::from_logs(&logs, f32::NEG_INFINITY)
    }

    fn beliefs<'c>(&self, candidates: impl Fn(usize) -> &'c [u32] + Sync) -> Vec<Belief> {
        let scratch = || [(); 2].map(|()| SparseSum::new(self.model.count));
        let rows = (0..self.arrivals.new_z.rows()).into_par_iter();
        rows.map_init(scratch, |scratch, row| self.belief(row, candidates(row), scratch)).collect()
    }
}

/// The new nodes' communities, and their place at each level: above that one by its parents, and below it among
/// its parts. A node of which nothing is known gets the communities' shares.
pub fn place(
    old: &Communities,
    hierarchy: &Hierarchy,
    arrivals: &Arrivals,
) -> (Communities, Hierarchy) {
    let components = (arrivals.new_z.cols() > 0).then(|| {
        let projection = Projection::new(&arrivals.observations.alike, arrivals.z, Basis::Both);
        (Components::new(projection.of(arrivals.z)), projection.of(arrivals.new_z))
    });
    let partition = Partition::as_numbered(old.assignments.clone());
    let beliefs = old
        .assignments
        .iter()
        .zip(&old.confidence)
        .map(|(&own, &confidence)| Belief::of(own, confidence));
    let have_parts = hierarchy.favoured + 1 < hierarchy.levels.len();
    let all: Vec<u32> = (0..partition.count as u32).collect();
    let placed =
        Placer::new(arrivals, &partition, beliefs.collect(), components.as_ref(), have_parts)
            .beliefs(|_| &all);
    let communities = Communities::of_marginals(
        placed.iter().map(Belief::likeliest).collect(),
        &placed,
        partition.count,
    );

    let mut levels = Vec::new();
    for level in &hierarchy.levels[..=hierarchy.favoured] {
        let parents = Partition::as_numbered(level.clone()).of_groups(&partition);
        levels.push(
            communities
                .assignments
                .iter()
                .map(|&own| parents.assignments[own as usize])
                .collect::<Vec<u32>>(),
        );
    }
    for pair in hierarchy.levels[hierarchy.favoured..].windows(2) {
        let [upper, lower] = [0, 1].map(|at| Partition::as_numbered(pair[at].clone()));
        let parts = upper.of_groups(&lower).members();
        let beliefs = lower.assignments.iter().map(|&own| Belief::of(own, 1.0)).collect();
        let above = &levels[levels.len() - 1];
        let placed = Placer::new(arrivals, &lower, beliefs, components.as_ref(), true)
            .beliefs(|row| parts.of(above[row] as usize));
        levels.push(placed.iter().map(Belief::likeliest).collect());
    }
    (communities, Hierarchy { levels, favoured: hierarchy.favoured })
}
