//! From the covariates as they were given to the Z of the model. In a two-mode network each side has
//! columns of its own, so that one covariate can mean different things on the two.

mod columns;

pub use columns::Scaling;

use crate::config::ScalingRule;
use crate::linalg::Sparse;
use crate::network::{Covariates, Origin, Sides, table_columns};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::ops::Range;

/// Some columns of Z and the nodes that have values for them, both ascending.
pub struct Presence {
    pub nodes: Vec<u32>,
    pub columns: Vec<usize>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CovariateScaling {
    /// One for each side.
    scalings: Vec<Scaling>,
    /// With two sides, the (side, given column) of each column of Z, ascending.
    columns: Vec<(usize, usize)>,
}

impl From<Scaling> for CovariateScaling {
    fn from(scaling: Scaling) -> Self {
        Self { scalings: vec![scaling], columns: Vec::new() }
    }
}

/// The covariates with the other side's nodes marked absent.
fn of_side(covariates: &Covariates, is_second: &[bool], side: usize) -> Covariates {
    let absent = covariates
        .absent
        .iter()
        .zip(is_second)
        .map(|(&absent, &second)| absent || usize::from(second) != side);
    Covariates { absent: absent.collect(), ..covariates.clone() }
}

impl CovariateScaling {
    pub fn learn(covariates: &Covariates, sides: Option<&Sides>, rule: ScalingRule) -> Self {
        let Some(sides) = sides else { return Scaling::learn(covariates, rule).into() };
        let mut design = Self { scalings: Vec::new(), columns: Vec::new() };
        for side in 0..2 {
            let own = of_side(covariates, sides.is_second(), side);
            let scaling = Scaling::learn(&own, rule);
            let mut used = vec![false; own.values.cols()];
            scaling.apply(&own).parts().1.iter().for_each(|&k| used[k as usize] = true);
            design.columns.extend((0..used.len()).filter(|&k| used[k]).map(|k| (side, k)));
            design.scalings.push(scaling);
        }
        design
    }

    /// `is_second` gives each row's side, if there are two.
    pub fn apply(&self, covariates: &Covariates, is_second: &[bool]) -> Sparse {
        if let [scaling] = &self.scalings[..] {
            return scaling.apply(covariates);
        }
        let scaled =
            [0, 1].map(|side| self.scalings[side].apply(&of_side(covariates, is_second, side)));
        let mut z = Sparse::empty(0, self.columns.len());
        for (i, side) in is_second.iter().map(|&second| usize::from(second)).enumerate() {
            z.push_row(
                scaled[side]
                    .row(i)
                    .filter_map(|(k, x)| Some((self.columns.binary_search(&(side, k)).ok()?, x))),
            );
        }
        z
    }

    /// The number of columns of Z, if the parts agree with `given` covariates.
    pub fn width(&self, given: usize) -> Option<usize> {
        let agrees = self.scalings.iter().all(|scaling| scaling.columns() == Some(given))
            && self.columns.iter().all(|&(side, k)| side < 2 && k < given);
        match self.scalings.len() {
            1 if agrees => Some(given),
            2 if agrees => Some(self.columns.len()),
            _ => None,
        }
    }

    /// The columns of Z, grouped by the nodes that have them.
    pub fn presence(&self, covariates: &Covariates, sides: Option<&Sides>) -> Vec<Presence> {
        let width = self.width(covariates.values.cols()).unwrap_or(0);
        let mut gaps_of = vec![Vec::new(); covariates.values.cols()];
        for gap in &covariates.gaps {
            gaps_of[gap.columns.clone()].iter_mut().for_each(|gaps| gaps.push(&gap.nodes));
        }
        /// Why some nodes lack a covariate: the side that it is of, and the gaps in its column.
        type Cause<'g> = (Option<usize>, &'g Vec<&'g Vec<u32>>);
        let mut by_cause: BTreeMap<Cause, Vec<usize>> = BTreeMap::new();
        for k in 0..width {
            let side = self.columns.get(k).map(|column| column.0);
            by_cause.entry((side, &gaps_of[self.source(k)])).or_default().push(k);
        }
        let presence = |((side, gaps), columns): (Cause, Vec<usize>)| {
            let has_them = |&node: &u32| {
                let is_on_side = sides.map(|sides| sides.of(node as usize)) == side;
                is_on_side
                    && !covariates.absent[node as usize]
                    && gaps.iter().all(|gap| gap.binary_search(&node).is_err())
            };
            Presence {
                nodes: (0..covariates.absent.len() as u32).filter(has_them).collect(),
                columns,
            }
        };
        by_cause.into_iter().map(presence).collect()
    }

    /// The name of each column of Z.
    pub fn names(&self, given: &[String], sides: Option<&Sides>) -> Vec<String> {
        let singles = given.iter().enumerate().map(|(k, name)| (name.clone(), k..k + 1));
        self.runs(singles.collect(), sides).into_iter().map(|run| run.0).collect()
    }

    /// The given covariate that column `k` of Z was made from.
    pub fn source(&self, k: usize) -> usize {
        self.columns.get(k).map_or(k, |column| column.1)
    }

    /// The columns of Z that each column of the node table became. `width` is that of the covariates as they were given.
    pub fn column_places(
        &self,
        origins: &[Origin],
        width: usize,
        sides: Option<&Sides>,
    ) -> Vec<Range<usize>> {
        self.runs(table_columns(origins, width), sides).into_iter().map(|column| column.1).collect()
    }

    /// Named runs of the given covariates as runs of Z. A name gets its side where both sides use it.
    pub fn runs(
        &self,
        given: Vec<(String, Range<usize>)>,
        sides: Option<&Sides>,
    ) -> Vec<(String, Range<usize>)> {
        let Some(sides) = sides else { return given };
        let place =
            |side: usize, k: usize| self.columns.partition_point(|&column| column < (side, k));
        let run =
            |side: usize, range: &Range<usize>| place(side, range.start)..place(side, range.end);
        let of_side = |side: usize| {
            given.iter().filter(move |(_, range)| !run(side, range).is_empty()).map(
                move |(name, range)| {
                    let is_shared = !run(1 - side, range).is_empty();
                    (
                        if is_shared {
                            format!("{name} ({})", sides.names()[side])
                        } else {
                            name.clone()
                        },
                        run(side, range),
                    )
                },
            )
        };
        (0..2).flat_map(of_side).collect()
    }
}
