//! What tests that need no fit and no seed say of a network.

use crate::ablation::Rule;
use crate::analysis::association::{Association, Question};
use crate::analysis::structure::Structure;
use crate::linalg::Sparse;
use crate::model::Observations;
use crate::network::{Covariates, Ties};
use crate::scaling::CovariateScaling;

pub struct Survey {
    /// With the aspects in which groups show.
    pub observations: Observations,
    /// Whether groups that link across are worth a trial.
    pub may_be_disassortative: bool,
    /// Whether they are the only groups, and more than a function of the degrees.
    pub is_only_disassortative: bool,
    pub association: Option<Association>,
    /// Whether tied nodes are alike in the covariates by more than their degrees explain.
    pub covariates_show_groups: bool,
}

impl Survey {
    /// `tested` holds the covariates as they were given and as Z, unless they are not to be used.
    pub fn of(
        ties: &Ties,
        scaling: &CovariateScaling,
        tested: Option<(&Covariates, &Sparse)>,
    ) -> Self {
        let observations = Observations::new(ties, Vec::new());
        let Structure { signals, may_be_disassortative, is_only_disassortative } =
            Structure::of(&observations);
        let observations = observations.with_signals(signals);
        let test = |(given, z): (&Covariates, &Sparse), given_degrees: bool| {
            let groups = scaling.column_places(&given.origins, given.values.cols(), ties.sides());
            Association::test(
                &observations,
                z,
                &scaling.presence(given, ties.sides()),
                &groups,
                Question { disassortative: may_be_disassortative, given_degrees },
            )
        };
        let association = tested.map(|tested| test(tested, false));
        // A covariate that only sets degrees is related to the network, but makes no groups.
        let may_hide_groups = Rule::CovariateGroups.holds()
            && observations.signals.is_empty()
            && association.as_ref().is_some_and(Association::related);
        let covariates_show_groups =
            tested.filter(|_| may_hide_groups).is_some_and(|tested| test(tested, true).related());
        Self {
            observations,
            may_be_disassortative,
            is_only_disassortative,
            association,
            covariates_show_groups,
        }
    }

    /// Whether the covariates are related to the network, and may be used.
    pub fn is_related(&self) -> bool {
        self.association.as_ref().is_some_and(Association::related)
    }
}
