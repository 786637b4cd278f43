//! The term of pair covariates, `edgecov`.

use super::amounts::MOST_VALUE;
use super::{Builder, Columns, Part, check_count, check_labels};
use crate::error::Result;
use crate::model::terms::{Factor, Form};
use crate::network::{Categories, Network, PairCovariate, PairValues, Variable};
use crate::regression::expression::{Expression, Fault, Rows};
use crate::regression::formula::{Call, unquoted};
use crate::regression::levels::Levels;
use crate::setting::PAIR_COVARIATES;
use std::borrow::Cow;

/// The category of the pairs that a list of categories leaves out, where those count as zero.
const UNLISTED: &str = "(not listed)";

/// Some pair covariates, as rows for an expression: one for each pair that any lists, and one for all the others.
struct PairRows<'a> {
    named: Vec<(&'a str, Cow<'a, PairCovariate>)>,
    pairs: Vec<(u32, u32)>,
    others: u64,
    nodes: usize,
}

impl<'a> PairRows<'a> {
    fn new(named: Vec<(&'a str, Cow<'a, PairCovariate>)>, network: &Network) -> Self {
        let (ties, mut pairs) = (&network.ties, Vec::new());
        for values in named.iter().filter_map(|own| own.1.values.as_ref().ok()) {
            pairs.extend(
                (0..)
                    .zip(&values.rows)
                    .flat_map(|(i, row)| row.iter().map(move |entry| (i, entry.0))),
            );
        }
        pairs.retain(|&(i, j)| ties.could_link(i as usize, j as usize));
        pairs.sort_unstable();
        pairs.dedup();
        let ordered = ties.pair_count() * if ties.is_directed() { 1 } else { 2 };
        Self {
            others: ordered.saturating_sub(pairs.len() as u64),
            named,
            pairs,
            nodes: ties.node_count(),
        }
    }

    /// From one value for each row.
    fn table(&self, value: impl Fn(usize) -> f32) -> PairValues {
        let unlisted = if self.others > 0 { value(self.pairs.len()) } else { 0.0 };
        let mut rows = vec![Vec::new(); self.nodes];
        for (row, &(i, j)) in self.pairs.iter().enumerate() {
            rows[i as usize].extend(Some((j, value(row))).filter(|entry| entry.1 != unlisted));
        }
        PairValues { rows, unlisted }
    }
}

impl Rows for PairRows<'_> {
    fn weights(&self) -> Vec<f64> {
        std::iter::repeat_n(1.0, self.pairs.len()).chain([self.others as f64]).collect()
    }

    fn variable(&self, name: &str) -> std::result::Result<Variable, Fault> {
        let (_, own) = self.named.iter().find(|own| own.0 == name).ok_or_else(Fault::new)?;
        let table =
            own.values.as_ref().map_err(|fault| format!("cannot use its column: {fault}"))?;
        let listed = self.pairs.iter().map(|&(i, j)| table.get(i as usize, j as usize));
        let values = listed.chain([if self.others > 0 { table.unlisted } else { f32::NAN }]);
        if own.levels.is_empty() {
            return Ok(Variable::of_numbers(values.map(f64::from).collect()));
        }
        let categories = Categories {
            levels: [UNLISTED.to_owned()].into_iter().chain(own.levels.iter().cloned()).collect(),
            codes: values.map(|code| (!code.is_nan()).then_some(code as u32)).collect(),
        };
        Ok(Variable::of_categories(categories.without_unused()))
    }
}

impl<'a> Builder<'a> {
    /// The covariate with this name: its own, or else its source's. With `source`, that of one source.
    fn given(&self, name: &str, source: Option<&str>) -> Vec<&'a PairCovariate> {
        let all = || {
            self.network
                .pair_covariates
                .iter()
                .filter(|own| source.is_none_or(|source| own.source == source))
        };
        let by_name: Vec<_> = all().filter(|own| own.name() == name).collect();
        if by_name.is_empty() {
            all().filter(|own| own.is_default && own.source == name).collect()
        } else {
            by_name
        }
    }

    /// The same, or else a layer of the network, which is then not fitted.
    fn pair_covariate(
        &mut self,
        call: &Call,
        name: &str,
        source: Option<&str>,
    ) -> Result<Cow<'a, PairCovariate>> {
        let ties = &self.network.ties;
        let layer = ties
            .layer_names()
            .position(|layer| layer == name)
            .filter(|_| !ties.is_signed() && source.is_none());
        match (&self.given(name, source)[..], layer) {
            ([only], _) => Ok(Cow::Borrowed(only)),
            ([first, second, ..], _) => Err(call.error(format!(
                "could be the {name:?} of {} or that of {}; write edgecov({}, {name:?}), or rename one",
                first.source, second.source, first.source
            ))),
            ([], Some(layer)) => {
                self.used_layers.push(layer);
                let row = |i: usize| ties.layers[layer].lists(0).of(i).iter().map(|&j| (j, 1.0)).collect();
                let values = Ok(PairValues { rows: (0..ties.node_count()).map(row).collect(), unlisted: 0.0 });
                Ok(Cow::Owned(PairCovariate { source: name.to_owned(), column: None, is_default: true, values, levels: Vec::new() }))
            }
            ([], None) => {
                let given = self.network.pair_covariates.iter().map(PairCovariate::name);
                let known: Vec<String> = given.chain(ties.layer_names()).map(|name| format!("{name:?}")).collect();
                let of_source = source.map(|source| format!(" of {source:?}")).unwrap_or_default();
                Err(call.error(format!("needs {name:?}{of_source}, which is not among the pair covariates and layers [{}]; check its name, or give it with {PAIR_COVARIATES}", known.join(", "))))
            }
        }
    }

    /// A pair without a value has the mean of those with one. It is unobserved, so only predictions see that.
    fn listed(&mut self, rows: &PairRows, values: &[f64]) -> Factor {
        let known = values.iter().zip(rows.weights()).filter(|(value, _)| !value.is_nan());
        let (sum, count) = known.fold((0.0, 0.0), |(sum, count), (value, weight)| {
            (sum + value * weight, count + weight)
        });
        let mean = (sum / f64::max(count, 1.0)) as f32;
        self.design
            .tables
            .push(rows.table(|row| if values[row].is_nan() { mean } else { values[row] as f32 }));
        self.design.table_means.push(mean);
        Factor::new(Form::Listed, self.design.tables.len() - 1)
    }

    fn note_missing(&mut self, call: &Call, rows: &PairRows, is_missing: impl Fn(usize) -> bool) {
        if (0..rows.pairs.len() + usize::from(rows.others > 0)).any(&is_missing) {
            let marks = rows.table(|row| if is_missing(row) { f32::NAN } else { 0.0 });
            self.incomplete_tables.push((call.text.clone(), marks));
        }
    }

    pub fn of_pairs(&mut self, call: &Call) -> Result<Columns> {
        let text = call.argument("x").unwrap_or_default();
        let attribute = call.argument("attrname").filter(|&name| name != "NULL").map(unquoted);
        let name = Expression::Column(attribute.unwrap_or(unquoted(text)).to_owned());
        let is_name = attribute.is_some()
            || !self.given(unquoted(text), None).is_empty()
            || self.network.ties.layer_names().any(|layer| layer == unquoted(text));
        let expression = if is_name { name } else { Expression::parse(text).unwrap_or(name) };
        let source = attribute.map(|_| unquoted(text));
        let names: Vec<String> = expression.columns().into_iter().map(str::to_owned).collect();
        let named =
            names.iter().map(|name| Ok((name.as_str(), self.pair_covariate(call, name, source)?)));
        let rows = PairRows::new(named.collect::<Result<_>>()?, self.network);
        let expression = expression.settled(&rows).map_err(|fault| call.error(fault))?;
        let variable = expression.evaluate(&rows).map_err(|fault| call.error(fault))?;
        check_labels(call, &expression, &rows)?;
        let has_levels = ["levels", "base"].iter().any(|option| call.argument(option).is_some());
        match &variable.numbers {
            Ok(values) if !has_levels => self.pair_amounts(call, &rows, values),
            _ => self.pair_categories(call, &rows, &variable.into_categories()),
        }
    }

    fn pair_amounts(&mut self, call: &Call, rows: &PairRows, values: &[f64]) -> Result<Columns> {
        if let Some(row) = values.iter().position(|value| value.abs() > MOST_VALUE) {
            let ids = &self.network.ids;
            let pair =
                rows.pairs.get(row).map_or("the pairs whose value is 0".into(), |&(i, j)| {
                    format!("the pair {:?} and {:?}", ids[i as usize], ids[j as usize])
                });
            return Err(call.error(format!("has no finite value for {pair}, as the log of 0 has none; mend it, or use another function, such as log1p")));
        }
        self.note_missing(call, rows, |row| values[row].is_nan());
        Ok(Columns::one(self.listed(rows, values), 0.0))
    }

    fn pair_categories(
        &mut self,
        call: &Call,
        rows: &PairRows,
        categories: &Categories,
    ) -> Result<Columns> {
        let mut counts = categories.counts();
        categories
            .codes
            .last()
            .into_iter()
            .flatten()
            .for_each(|&code| counts[code as usize] += rows.others as usize);
        let levels = Levels { call, names: &categories.levels, counts: &counts };
        let kept = levels.kept("levels", true)?;
        check_count(&call.text, kept.len())?;
        self.note_missing(call, rows, |row| categories.codes[row].is_none());
        let of_level = |&level: &usize| {
            let is_it: Vec<f64> = categories
                .codes
                .iter()
                .map(|&code| f64::from(code == Some(level as u32)))
                .collect();
            Part {
                label: Some(categories.levels[level].clone()),
                factors: vec![self.listed(rows, &is_it)],
                shift: 0.0,
            }
        };
        Ok(Columns { parts: kept.iter().map(of_level).collect(), baseline: levels.baseline(&kept) })
    }
}
