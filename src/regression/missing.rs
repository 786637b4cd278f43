//! The pairs for which some term has no value, which are taken as unobserved.

use crate::error::{Error, Result};
use crate::model::TermDesign;
use crate::model::terms::Form;
use crate::network::{Kind, Pair, PairValues, Ties};
use crate::setting::{NOT_MISSING, UNLISTED_AS_ZERO};
use crate::updated;

/// The pairs that missing values may make unobserved, each of which is listed.
const MOST_UNOBSERVED: usize = 20_000_000;

/// `ties` with these pairs, which ascend, taken as unobserved.
pub fn without_pairs(ties: &Ties, pairs: &[(u32, u32)]) -> Result<Ties> {
    let is_kept =
        |(pair, _): &(Pair, f32)| pairs.binary_search(&(pair.source, pair.target)).is_err();
    let kind = updated!(Kind { unobserved: [&ties.unobserved[..], pairs].concat(), ..ties.kind() });
    Ties::new(ties.node_count(), ties.edges().filter(is_kept).collect(), kind)
}

/// Where the terms lack values.
pub struct Gaps<'a> {
    /// For each node, whether its pairs lack one where it is the source, and where it is the target.
    lacks: Vec<[bool; 2]>,
    /// The terms for which some node does.
    terms: Vec<&'a str>,
    /// Each term of pairs that lacks some, with NaN where it does.
    tables: &'a [(String, PairValues)],
}

impl<'a> Gaps<'a> {
    /// `are_missing` is beside the numbers of the design's nodes.
    pub fn new(
        design: &'a TermDesign,
        are_missing: &[bool],
        tables: &'a [(String, PairValues)],
    ) -> Self {
        let (mut lacks, mut terms) = (vec![[false; 2]; design.listed_nodes], Vec::new());
        for column in &design.columns {
            for factor in column.factors.iter().filter(|factor| factor.form != Form::Listed) {
                for (own, row) in lacks.iter_mut().zip(are_missing.chunks(design.width)) {
                    if row[factor.slot..][..factor.form.width()].contains(&true) {
                        *own = [
                            own[0] || factor.form != Form::Target,
                            own[1] || factor.form != Form::Source,
                        ];
                        terms.extend(
                            (!terms.contains(&column.term.as_str()))
                                .then_some(column.term.as_str()),
                        );
                    }
                }
            }
        }
        Self { lacks, terms, tables }
    }

    /// The pairs without a value, ascending, unless there are too many. It notes the terms of pairs that are at fault.
    fn pairs(&mut self, ties: &Ties) -> Vec<(u32, u32)> {
        let (n, mut pairs) = (ties.node_count(), Vec::new());
        let lacking: Vec<usize> = (0..n).filter(|&j| self.lacks[j][1]).collect();
        let everyone: Vec<usize> = (0..n).collect();
        for i in 0..n {
            let suspects =
                if self.lacks[i][0] || !self.tables.is_empty() { &everyone } else { &lacking };
            let is_observed = |&&j: &&usize| {
                ties.could_link(i, j)
                    && (ties.is_directed() || i < j)
                    && !ties.is_unobserved(i as u32, j as u32)
            };
            for &j in suspects.iter().filter(is_observed) {
                let unknown = self
                    .tables
                    .iter()
                    .find(|own| own.1.get(i, j).is_nan())
                    .map(|own| own.0.as_str());
                self.terms.extend(unknown.filter(|term| !self.terms.contains(term)));
                if unknown.is_some() || self.lacks[i][0] || self.lacks[j][1] {
                    pairs.push((i as u32, j as u32));
                }
            }
            if pairs.len() > MOST_UNOBSERVED {
                break;
            }
        }
        pairs
    }

    /// What to add to a message, since unlisted pairs may have been meant as zeros, and a missing word as a value.
    pub fn hint(&self) -> String {
        match self.tables.iter().any(|own| own.1.unlisted.is_nan()) {
            true => format!("; if pairs that are not listed count as 0, add {UNLISTED_AS_ZERO}"),
            false if self.terms.is_empty() => String::new(),
            false => {
                format!("; if a word such as NA or None is a value, name it with {NOT_MISSING}")
            }
        }
    }

    /// The ties with those pairs unobserved, and a warning, if there are any.
    pub fn observed(&mut self, ties: &Ties) -> Result<Option<(Ties, String)>> {
        let pairs = self.pairs(ties);
        if pairs.is_empty() {
            return Ok(None);
        }
        let (terms, hint) = (self.terms.join(" or "), self.hint());
        let is_too_many = pairs.len() > MOST_UNOBSERVED
            || pairs.len() + ties.unobserved.len() >= ties.pair_count() as usize;
        let observed = (!is_too_many).then(|| without_pairs(ties, &pairs)).transpose()?;
        let Some(observed) = observed.filter(|observed| observed.edge_count() > 0) else {
            return Err(Error::invalid(format!(
                "too many pairs have no value for {terms}; fill the values in, or drop those nodes{hint}"
            )));
        };
        let edges = ties.edge_count() - observed.edge_count();
        let warning = format!(
            "pairs with a missing value for {terms} were taken as unobserved: {}, of which {edges} are edges, and their predictions assume a usual value{hint}",
            pairs.len()
        );
        Ok(Some((observed, warning)))
    }
}
