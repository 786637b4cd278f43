//! Copies of R's lists, which other threads may then use.

use calsm::{
    Caller, DataFrame, GraphObject, InMemory, InMemoryCovariates, InMemoryGraph, Index,
    NamedMatrix, Series,
};
use savvy::{
    IntegerSexp, ListSexp, LogicalSexp, NotAvailableValue, RawSexp, RealSexp, Result, Sexp,
    StringSexp,
};

/// A named list, in which a field that is missing or NULL is none.
pub struct Fields(pub ListSexp);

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

    /// What `convert` makes of a field that is a list, if it is there.
    pub fn part<T>(&self, name: &str, convert: fn(&Self) -> Result<T>) -> Result<Option<T>> {
        self.get::<ListSexp>(name)?.map(|list| convert(&Self(list))).transpose()
    }

    /// The same for each list in a field.
    pub fn parts<T>(&self, name: &str, convert: fn(&Self) -> Result<T>) -> Result<Vec<T>> {
        let lists = self.get::<ListSexp>(name)?;
        lists
            .iter()
            .flat_map(ListSexp::values_iter)
            .map(|list| convert(&Self(list.try_into()?)))
            .collect()
    }

    fn column(&self) -> Result<(String, Series)> {
        let series = match self.text("kind")?.as_deref() {
            Some("numbers") => Series::Numbers(self.reals("cells")?),
            Some("dates") => Series::Dates(self.reals("cells")?),
            // bit64 keeps each number in the bits of a double.
            Some("integer64") => Series::Whole(
                self.reals("cells")?.into_iter().map(|bits| bits.to_bits().cast_signed()).collect(),
            ),
            Some("ordered") => Series::Ordered(self.names("levels")?, self.counts("cells")?),
            Some("categories") => Series::Categories(self.names("levels")?, self.counts("cells")?),
            _ => Series::Text(self.names("levels")?, self.counts("cells")?),
        };
        Ok((self.text("name")?.unwrap_or_default(), series))
    }

    pub fn frame(&self) -> Result<DataFrame> {
        let mut frame = DataFrame::new(self.parts("columns", Self::column)?);
        frame.index = self.part("index", Self::column)?.map(|(name, cells)| Index { name, cells });
        Ok(frame)
    }

    fn matrix(&self) -> Result<NamedMatrix> {
        let [rows, columns] = self.counts("shape")?.try_into().unwrap_or([0; 2]);
        let cells = self.counts("i")?.into_iter().zip(self.counts("j")?).zip(self.reals("x")?);
        let mut matrix = NamedMatrix::new(
            [rows as usize, columns as usize],
            cells.map(|((i, j), x)| (i, j, x)).collect(),
        );
        let names =
            [self.part("row_names", Self::column)?, self.part("column_names", Self::column)?];
        matrix.names = names.map(|names| names.map(|column| column.1));
        Ok(matrix)
    }

    fn object(&self) -> Result<GraphObject> {
        let mut graph = GraphObject::default();
        graph.node_count = self.count("count")?.unwrap_or(0);
        graph.nodes = self.part("nodes", Self::frame)?.unwrap_or_default();
        graph.ends = self.pairs("ends")?;
        graph.edges = self.part("edges", Self::frame)?.unwrap_or_default();
        graph.is_directed = self.is("is_directed")?;
        graph.first_side = self.count("first_side")?;
        graph.unobserved = self.pairs("unobserved")?;
        Ok(graph)
    }

    fn graph(&self) -> Result<InMemoryGraph> {
        Ok(match self.text("form")?.as_deref() {
            Some("frame") => InMemoryGraph::Frame(self.frame()?),
            Some("matrix") => InMemoryGraph::Matrix(self.matrix()?),
            Some("file") => InMemoryGraph::File(self.text("path")?.unwrap_or_default().into()),
            Some("layers") => InMemoryGraph::Layers(self.parts("layers", Self::named_graph)?),
            _ => InMemoryGraph::Object(self.object()?),
        })
    }

    fn named_graph(&self) -> Result<(String, InMemoryGraph)> {
        Ok((self.text("name")?.unwrap_or_default(), self.graph()?))
    }

    pub fn covariates(&self) -> Result<InMemoryCovariates> {
        Ok(match self.text("form")?.as_deref() {
            Some("frame") => InMemoryCovariates::Frame(self.frame()?),
            Some("matrix") => InMemoryCovariates::Matrix(self.matrix()?),
            _ => InMemoryCovariates::Attributes(self.names("names")?),
        })
    }

    pub fn held(&self) -> Result<InMemory> {
        let mut held = InMemory::default();
        held.caller = Caller::R;
        held.graph = self.part("graph", Self::graph)?;
        held.covariates = self.part("covariates", Self::covariates)?;
        held.node_values = self.parts("node_values", Self::frame)?;
        held.unobserved = self.part("unobserved", Self::frame)?;
        held.pair_covariates = self.parts("pair_covariates", Self::named_graph)?;
        Ok(held)
    }
}
