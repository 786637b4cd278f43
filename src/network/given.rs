//! What is known of the nodes and of their pairs as it was given, which is how the terms see it.

use super::{Origin, PairValues};

/// A column of a node table, with one cell a node.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct GivenColumn {
    pub name: String,
    /// If it was declared to hold categories: their own order, which is empty if they have none.
    pub declared_levels: Option<Vec<String>>,
    /// How the covariates read it, if they took it for numbers or dates.
    pub as_amounts: Option<Origin>,
    pub has_decimal_comma: bool,
    text: String,
    cell_ends: Vec<usize>,
}

impl GivenColumn {
    /// `None` is a missing value.
    pub fn new<S: AsRef<str>>(name: &str, cells: impl Iterator<Item = Option<S>>) -> Self {
        let mut column = Self { name: name.to_owned(), ..Self::default() };
        for cell in cells {
            column.text.push_str(cell.as_ref().map_or("", S::as_ref));
            column.cell_ends.push(column.text.len());
        }
        column
    }

    pub fn cells(&self) -> impl Iterator<Item = Option<&str>> + Clone {
        let starts = [0].into_iter().chain(self.cell_ends.iter().copied());
        starts
            .zip(&self.cell_ends)
            .map(|(start, &end)| (start < end).then(|| &self.text[start..end]))
    }
}

/// A covariate of pairs.
#[derive(Clone, Debug, PartialEq)]
pub struct PairCovariate {
    /// The file or the object that it is of.
    pub source: String,
    /// Its own name there, if it has one.
    pub column: Option<String>,
    /// Whether the source's name alone stands for it.
    pub is_default: bool,
    /// NaN is missing. A fault counts only if a term uses it.
    pub values: Result<PairValues, String>,
    /// If it holds categories, their names. Each value is then a place among those, from 1.
    pub levels: Vec<String>,
}

impl PairCovariate {
    pub fn name(&self) -> &str {
        self.column.as_deref().unwrap_or(&self.source)
    }
}

/// Values that are only alike or not.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Categories {
    /// In their order.
    pub levels: Vec<String>,
    /// For each row its place among those, if it has a value.
    pub codes: Vec<Option<u32>>,
}

impl Categories {
    /// Each distinct number, from the least.
    pub fn of_numbers(values: &[f64]) -> Self {
        // Adding zero makes one value of 0 and -0.
        let mut distinct: Vec<f64> =
            values.iter().filter(|x| !x.is_nan()).map(|x| x + 0.0).collect();
        distinct.sort_unstable_by(f64::total_cmp);
        distinct.dedup();
        let code =
            |x: &f64| (!x.is_nan()).then(|| distinct.partition_point(|other| other < x) as u32);
        Self {
            codes: values.iter().map(code).collect(),
            levels: distinct.iter().map(f64::to_string).collect(),
        }
    }

    pub fn of(&self, row: usize) -> Option<&str> {
        self.codes[row].map(|code| self.levels[code as usize].as_str())
    }

    /// Only the levels at these places, in this order. A row of any other has no value.
    pub fn select(&self, places: &[usize]) -> Self {
        let mut new_codes = vec![None; self.levels.len()];
        places.iter().zip(0..).for_each(|(&place, code)| new_codes[place] = Some(code));
        Self {
            levels: places.iter().map(|&place| self.levels[place].clone()).collect(),
            codes: self.codes.iter().map(|code| new_codes[(*code)? as usize]).collect(),
        }
    }

    /// The rows that each level has.
    pub fn counts(&self) -> Vec<usize> {
        let mut counts = vec![0; self.levels.len()];
        self.codes.iter().flatten().for_each(|&code| counts[code as usize] += 1);
        counts
    }

    pub fn without_unused(&self) -> Self {
        let counts = self.counts();
        self.select(&(0..counts.len()).filter(|&place| counts[place] > 0).collect::<Vec<_>>())
    }
}

/// One value a row, as numbers, as categories or as both.
#[derive(Clone, Debug, PartialEq)]
pub struct Variable {
    /// NaN is missing. If it holds no numbers, this says what it holds instead.
    pub numbers: Result<Vec<f64>, String>,
    /// Unless they are just the distinct numbers.
    categories: Option<Categories>,
}

impl Variable {
    pub fn new(numbers: Result<Vec<f64>, String>, categories: Categories) -> Self {
        Self { numbers, categories: Some(categories) }
    }

    pub fn of_numbers(values: Vec<f64>) -> Self {
        Self { numbers: Ok(values), categories: None }
    }

    pub fn of_categories(categories: Categories) -> Self {
        Self::new(Err("categories".into()), categories)
    }

    pub fn into_categories(self) -> Categories {
        self.categories.unwrap_or_else(|| Categories::of_numbers(&self.numbers.unwrap_or_default()))
    }
}
