//! What tests that need no fit and no seed say of a network.

use super::grouping::Findings;
use crate::analysis::association::Association;
use crate::analysis::structure::Structure;
use crate::linalg::Sparse;
use crate::model::Design;
use crate::network::{Covariates, Graph, Ties, table_columns};

/// The shares of a weighted network's heaviest edges that are tried beside all of them.
const HEAVIEST_SHARES: [f64; 2] = [0.5, 0.25];
/// How many times more clearly groups must show there.
const LEAST_GAIN: f64 = 1.2;

pub struct Survey {
    pub findings: Findings,
    /// The graph in which groups are sought.
    pub backbone: Graph,
    pub association: Option<Association>,
}

/// `tested` holds the covariates as they were given and as Z, unless they are not to be used.
pub fn survey(ties: &Ties, design: &Design, tested: Option<(&Covariates, &Sparse)>) -> Survey {
    let sides = ties.sides();
    let (mut heaviest_share, mut structure) = (1.0, Structure::of(ties.graph(), sides));
    for share in HEAVIEST_SHARES.into_iter().filter(|_| ties.is_weighted()) {
        let heavier = Structure::of(&ties.backbone(share), sides);
        if heavier.strength() > LEAST_GAIN * structure.strength() {
            (heaviest_share, structure) = (share, heavier);
        }
    }
    let backbone = ties.backbone(heaviest_share);
    let association = tested.map(|(given, z)| {
        let columns = design.runs(table_columns(&given.origins, given.values.cols()), sides);
        let groups: Vec<_> = columns.into_iter().map(|column| column.1).collect();
        match sides {
            Some(sides) => {
                Association::test_sides(&backbone, sides, z, design.first_width(), &groups)
            }
            None if structure.may_link_across() => Association::test_across(&backbone, z, &groups),
            None => Association::test(&backbone, z, &groups),
        }
    });
    // A dense layer may hide the groups of a sparse one.
    let in_a_layer = || {
        ties.layers.len() > 1
            && ties.layers.iter().any(|layer| Structure::of(&layer.graph, sides).has_groups())
    };
    let findings = Findings {
        groups: structure.has_groups() || in_a_layer(),
        related: association.as_ref().is_some_and(Association::related),
        may_link_across: sides.is_none() && structure.may_link_across(),
        heaviest_share,
    };
    Survey { findings, backbone, association }
}
