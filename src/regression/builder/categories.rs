//! The terms of the nodes' categories.

use super::{Builder, Columns, Part, check_count};
use crate::error::Result;
use crate::input::loose;
use crate::model::terms::{Factor, Form};
use crate::network::Categories;
use crate::regression::expression::Expression;
use crate::regression::formula::Call;
use crate::regression::levels::Levels;
use crate::regression::readings::{Reading, Rule};
use foldhash::HashMap;

fn part(label: String, factors: Vec<Factor>) -> Part {
    Part { label: Some(label), factors, shift: 0.0 }
}

/// Those that the `parameter` keeps, and the names of the others.
fn chosen(
    call: &Call,
    categories: &Categories,
    parameter: &str,
    has_base: bool,
) -> Result<(Categories, Option<String>)> {
    let levels = Levels { call, names: &categories.levels, counts: &categories.counts() };
    let kept = levels.kept(parameter, has_base)?;
    Ok((categories.select(&kept), levels.baseline(&kept)))
}

impl Builder<'_> {
    fn categories(&mut self, call: &Call) -> Result<(Expression, Categories)> {
        let (expression, variable) = self.variable(call, "attr")?;
        let (categories, mut seen) = (variable.into_categories(), HashMap::default());
        let twins = categories
            .levels
            .iter()
            .find_map(|level| Some((seen.insert(loose(level), level)?, level)));
        if let Some((one, other)) = twins {
            self.warnings.push(format!("the term {} keeps apart categories that differ only in letter case, a final full stop or leading zeros, first {one:?} and {other:?}; if they are one, spell them alike", call.text));
        }
        Ok((expression, categories))
    }

    /// Those of the nodes on one `side`, or of all.
    fn on_side(&self, mut categories: Categories, side: Option<usize>) -> Categories {
        for (node, code) in categories.codes.iter_mut().enumerate() {
            code.take_if(|_| side.is_some_and(|side| side != self.side_of(node)));
        }
        categories.without_unused()
    }

    fn indicator(&mut self, form: Form, of: &Expression, level: &str, by_side: [f32; 2]) -> Factor {
        let reading = Reading { of: vec![of.clone()], rule: Rule::Is(level.to_owned()), by_side };
        Factor::new(form, self.slot(vec![reading]))
    }

    fn indicators(
        &mut self,
        call: &Call,
        form: Form,
        of: &Expression,
        levels: Vec<String>,
        by_side: [f32; 2],
    ) -> Result<Vec<Part>> {
        check_count(&call.text, levels.len())?;
        let of_level = |level: String| {
            let factor = self.indicator(form, of, &level, by_side);
            part(level, vec![factor])
        };
        Ok(levels.into_iter().map(of_level).collect())
    }

    /// Whether both ends have the same category: any, or with `diff` each in turn.
    pub fn matches(&mut self, call: &Call) -> Result<Columns> {
        let (of, categories) = self.categories(call)?;
        let (Categories { levels, .. }, others) = chosen(call, &categories, "levels", false)?;
        if call.truth("diff")? {
            return Ok(Columns {
                parts: self.indicators(call, Form::Product, &of, levels, [1.0; 2])?,
                baseline: None,
            });
        }
        let rule = Rule::Code { levels, is_whole: others.is_none() };
        let slot = self.slot(vec![Reading { of: vec![of], rule, by_side: [1.0; 2] }]);
        Ok(Columns::one(Factor::new(Form::Match, slot), 0.0))
    }

    /// For each category but the baseline, the ends that have it: one, both, or that of one `mode`.
    pub fn factor(&mut self, call: &Call, form: Form, mode: Option<usize>) -> Result<Columns> {
        let ((of, categories), side) =
            (self.categories(call)?, mode.map(|mode| self.modes()[mode]));
        let categories = self.on_side(categories, side);
        let by_side = self.by_side(side, |node| categories.codes[node].is_some());
        let (kept, baseline) = chosen(call, &categories, "levels", true)?;
        Ok(Columns { parts: self.indicators(call, form, &of, kept.levels, by_side)?, baseline })
    }

    /// For each pair of categories but the baseline, whether the ends have them. The pairs are in ergm's order: down the
    /// columns of the mixing matrix, or of its upper triangle.
    pub fn mixing(&mut self, call: &Call) -> Result<Columns> {
        let (of, categories) = self.categories(call)?;
        let (has_sides, is_directed) =
            (self.network.ties.sides().is_some(), self.network.ties.is_directed());
        let at_end = |end: usize, of_side: &str| {
            let parameter =
                if has_sides && call.argument(of_side).is_some() { of_side } else { "levels" };
            let own = self.on_side(categories.clone(), has_sides.then_some(self.modes()[end]));
            chosen(call, &own, parameter, false).map(|found| found.0)
        };
        let (rows, columns) = (at_end(0, "b1levels")?, at_end(1, "b2levels")?);
        check_count(&call.text, rows.levels.len().max(columns.levels.len()))?;
        let is_ordered = has_sides || is_directed;
        let all =
            (0..columns.levels.len()).flat_map(|b| (0..rows.levels.len()).map(move |a| (a, b)));
        let cells: Vec<(usize, usize)> = all.filter(|(a, b)| is_ordered || a <= b).collect();
        let names: Vec<String> = cells
            .iter()
            .map(|&(a, b)| format!("{}.{}", rows.levels[a], columns.levels[b]))
            .collect();
        let (row_counts, column_counts) = (rows.counts(), columns.counts());
        let counts: Vec<usize> =
            cells.iter().map(|&(a, b)| row_counts[a] * column_counts[b]).collect();
        let levels = Levels { call, names: &names, counts: &counts };
        let kept = levels.kept("levels2", true)?;
        check_count(&call.text, kept.len())?;
        let mut parts = Vec::new();
        for &at in &kept {
            let (a, b) = (&rows.levels[cells[at].0], &columns.levels[cells[at].1]);
            let ends = match (has_sides, is_directed) {
                (true, _) => vec![
                    (Form::Sum, a, self.by_mode([1.0, 0.0])),
                    (Form::Sum, b, self.by_mode([0.0, 1.0])),
                ],
                (false, true) => vec![(Form::Source, a, [1.0; 2]), (Form::Target, b, [1.0; 2])],
                (false, false) if a == b => vec![(Form::Product, a, [1.0; 2])],
                (false, false) => vec![(Form::Sum, a, [1.0; 2]), (Form::Sum, b, [1.0; 2])],
            };
            let factors = ends
                .into_iter()
                .map(|(form, level, by_side)| self.indicator(form, &of, level, by_side));
            parts.push(part(names[at].clone(), factors.collect()));
        }
        Ok(Columns { parts, baseline: levels.baseline(&kept) })
    }
}
