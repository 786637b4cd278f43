//! The special cases that shape a fit's answers. Each must earn its place in `benches/rules.py`.
//!
//! With the `ablation` feature, the rule that the environment's `CALSM_WITHOUT` names does not hold. In any other
//! build they all do.

#[derive(Clone, Copy, Debug)]
pub enum Rule {
    /// A small network is split several times.
    Folds,
    /// It also tries a dimension with too little room for the directions in use.
    TightDimension,
    /// Without covariates, a fixed scale is tried beside the learnt one.
    FixedScale,
    /// Positions that collapse are fitted again at a fixed scale.
    Collapse,
    /// Related covariates are used, whether or not they help to predict links.
    RelatedCovariates,
    /// With covariates, a fit starts from their principal directions.
    CovariateStart,
    /// Links across need no clear win where the spectra show no other groups.
    ExpectedAcross,
    /// Groups that link across must be more than a function of the degrees.
    BeyondDegrees,
    /// Covariates may show groups that the edges alone do not.
    CovariateGroups,
    /// Communities that one column leads must explain the ties.
    RivalColumn,
    /// Z B is one of the views that are clustered.
    CentreView,
    /// Rows of words are given one length.
    UnitWords,
    /// Layers are averaged over fewer steps.
    LayeredSmoothing,
    /// Where unlike nodes link, a step of averaging is two hops.
    TwoHops,
    /// Few groups are sought along few axes.
    LeadingAxes,
    /// Of counts that tie, the first run of them is taken.
    FirstPlateau,
    /// Within that run, modularity chooses.
    ModularityBreaksTies,
    /// Nested groups with nothing above them are judged by their description.
    SoleLevel,
    /// The favoured level must tell most of what the finest does.
    FineEnough,
    /// From the links alone, it must tell nearly all.
    FinerByLinks,
    /// Groups may link in any pattern, if those that link within miss most of the structure.
    Roles,
    /// A far count that is about as good lowers the confidence.
    RivalCounts,
    /// The block model moves no node of a layered or two-mode network.
    PooledClusters,
    /// Edges count for less where neighbours are more alike than the block model says.
    Dispersion,
    /// That is measured only where the communities have parts.
    DispersionOfParts,
    /// Other good starts of k-means lower a node's confidence.
    RivalStarts,
    /// The edges of a small component say nothing of where it belongs.
    LooseNodes,
    /// Mismatch also compares B'z with the neighbours' positions.
    MismatchByModel,
    /// Intervals take the likelihood's curvature, and not the bound's.
    FisherWeights,
    /// A prior variance that is estimated far under zero is not believed.
    OwnVariances,
    /// A link correction must beat the model by more than chance.
    CorrectionTest,
    /// Among the likeliest pairs, the correction's features interact with its score.
    Interactions,
}

impl Rule {
    pub fn holds(self) -> bool {
        !cfg!(feature = "ablation")
            || std::env::var("CALSM_WITHOUT").ok() != Some(format!("{self:?}"))
    }
}
