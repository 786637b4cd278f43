//! Copies of R's lists, which other threads may then use.

use calsm::{Column, Covariates, EdgeTable, Sparse};
use savvy::{
    IntegerSexp, ListSexp, LogicalSexp, NotAvailableValue, RawSexp, RealSexp, Result, Sexp,
    StringSexp,
};

/// A named list, in which a field that is missing or NULL is none.
pub struct Fields(pub ListSexp);

/// Typed columns or, if there are names, compressed sparse rows.
pub struct CovariateInput {
    absent: Vec<bool>,
    table: Vec<(String, Column)>,
    names: Vec<String>,
    offsets: Vec<u32>,
    columns: Vec<u32>,
    values: Vec<f32>,
}

type Encoded = calsm::Result<(Covariates, Vec<String>)>;

impl CovariateInput {
    /// With any warnings. `encode` takes the columns and the number of rows.
    pub fn build(self, encode: impl FnOnce(&[(String, Column)], usize) -> Encoded) -> Encoded {
        let (mut covariates, warnings) = match self.names.len() {
            0 => encode(&self.table, self.absent.len())?,
            width => (
                Covariates::new(Sparse::from_csr(
                    width,
                    &self.offsets,
                    &self.columns,
                    &self.values,
                )?)
                .with_names(self.names)?,
                Vec::new(),
            ),
        };
        covariates.absent = self.absent;
        Ok((covariates, warnings))
    }
}

impl Fields {
    fn get<T: TryFrom<Sexp, Error = savvy::Error>>(&self, name: &str) -> Result<Option<T>> {
        self.0.get(name).filter(|value| !value.is_null()).map(T::try_from).transpose()
    }

    pub fn texts(&self, name: &str) -> Result<Option<Vec<Option<String>>>> {
        let copy = |texts: StringSexp| {
            texts.iter().map(|text| (!text.is_na()).then(|| text.to_owned())).collect()
        };
        Ok(self.get(name)?.map(copy))
    }

    pub fn names(&self, name: &str) -> Result<Vec<String>> {
        Ok(self.texts(name)?.into_iter().flatten().map(Option::unwrap_or_default).collect())
    }

    pub fn text(&self, name: &str) -> Result<Option<String>> {
        Ok(self.names(name)?.into_iter().next())
    }

    pub fn reals(&self, name: &str) -> Result<Vec<f64>> {
        Ok(self.get::<RealSexp>(name)?.map(|reals| reals.to_vec()).unwrap_or_default())
    }

    /// R's NA and negative numbers become places past any end, which the library refuses.
    pub fn counts(&self, name: &str) -> Result<Vec<u32>> {
        Ok(self
            .get::<IntegerSexp>(name)?
            .map(|counts| counts.iter().map(|&count| count.cast_unsigned()).collect())
            .unwrap_or_default())
    }

    pub fn count(&self, name: &str) -> Result<Option<usize>> {
        Ok(self.counts(name)?.first().map(|&count| count as usize))
    }

    fn truths(&self, name: &str) -> Result<Vec<bool>> {
        Ok(self.get::<LogicalSexp>(name)?.map(|truths| truths.to_vec()).unwrap_or_default())
    }

    pub fn is(&self, name: &str) -> Result<bool> {
        Ok(self.truths(name)? == [true])
    }

    pub fn bytes(&self, name: &str) -> Result<Vec<u8>> {
        Ok(self.get::<RawSexp>(name)?.map(|bytes| bytes.to_vec()).unwrap_or_default())
    }

    /// From an integer matrix of two columns.
    fn pairs(&self, name: &str) -> Result<Vec<(u32, u32)>> {
        let ends = self.counts(name)?;
        let (sources, targets) = ends.split_at(ends.len() / 2);
        Ok(sources.iter().copied().zip(targets.iter().copied()).collect())
    }

    pub fn edges(&self) -> Result<EdgeTable> {
        // A weight past 32 bits must not turn into no tie, or into an infinite one.
        let narrowed =
            |x: f64| if x.is_normal() { x.abs().clamp(1e-37, 1e37).copysign(x) } else { x } as f32;
        let (values, layers) = (self.reals("weights")?, self.names("layer_names")?);
        let mut table = EdgeTable::default();
        table.ends = self.pairs("ends")?;
        table.values = (!values.is_empty()).then(|| values.into_iter().map(narrowed).collect());
        table.layers = (!layers.is_empty()).then_some((layers, self.counts("layers")?));
        table.sides = self.texts("sides")?;
        table.unobserved = self.pairs("unobserved")?;
        table.weighted = self.is("weighted")?;
        table.has_directions = self.is("has_directions")?;
        table.is_matrix = self.is("is_matrix")?;
        Ok(table)
    }

    pub fn covariates(&self) -> Result<CovariateInput> {
        let column = |column: Sexp| {
            let own = Self(column.try_into()?);
            let amounts =
                || own.reals("cells").map(|values| values.into_iter().map(Some).collect());
            let cells = || own.texts("cells").map(Option::unwrap_or_default);
            let column = match own.text("kind")?.as_deref() {
                Some("numbers") => Column::Numbers(amounts()?),
                Some("dates") => Column::Dates(amounts()?),
                Some("categories") => Column::Categories(cells()?),
                _ => Column::Text(cells()?),
            };
            Ok((own.text("name")?.unwrap_or_default(), column))
        };
        Ok(CovariateInput {
            absent: self.truths("absent")?,
            table: self
                .get::<ListSexp>("table")?
                .iter()
                .flat_map(ListSexp::values_iter)
                .map(column)
                .collect::<Result<_>>()?,
            names: self.names("names")?,
            offsets: self.counts("offsets")?,
            columns: self.counts("columns")?,
            values: self.reals("entries")?.into_iter().map(|value| value as f32).collect(),
        })
    }
}
