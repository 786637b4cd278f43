//! The table of the terms and that of the variances, as text.

use super::summary::Summary;
use crate::regression::table::TermEstimate;
use crate::regression::variances::VarianceEstimate;

/// The least width of a figure.
const FIGURE: usize = 9;

/// A label, some figures, and what follows them.
struct Line {
    label: String,
    figures: Vec<String>,
    remarks: String,
}

/// The labels to the left and the figures to the right, each in its column.
fn laid_out(lines: &[Line]) -> Vec<String> {
    let width = lines.iter().map(|line| line.label.chars().count()).max().unwrap_or(0);
    let of_column = |k: usize| {
        lines
            .iter()
            .filter_map(|line| line.figures.get(k))
            .map(String::len)
            .fold(FIGURE, usize::max)
    };
    let text = |line: &Line| {
        let figures: String = line
            .figures
            .iter()
            .enumerate()
            .map(|(k, figure)| format!(" {figure:>0$}", of_column(k)))
            .collect();
        format!("{:width$} {figures}  {}", line.label, line.remarks).trim_end().to_owned()
    };
    lines.iter().map(text).collect()
}

fn header(label: &str, figures: &[&str]) -> Line {
    Line {
        label: label.into(),
        figures: figures.iter().map(|&name| name.into()).collect(),
        remarks: String::new(),
    }
}

impl TermEstimate {
    /// Its baseline and its caution, for beside its figures.
    pub(crate) fn remarks(&self) -> String {
        let baseline = self.baseline.iter().map(|baseline| format!("Baseline: {baseline}."));
        let caution = self.caution.iter().map(|caution| format!("Caution: {caution}."));
        baseline.chain(caution).collect::<Vec<_>>().join(" ")
    }

    fn line(&self) -> Line {
        let decimals = self.decimals();
        let figures = [self.estimate, self.sd, self.lower, self.upper]
            .map(|figure| format!("{figure:.decimals$}"));
        let mixing =
            self.ess.zip(self.rhat).map(|(ess, rhat)| [format!("{ess:.0}"), format!("{rhat:.3}")]);
        Line {
            label: self.label(),
            figures: figures.into_iter().chain(mixing.into_iter().flatten()).collect(),
            remarks: self.remarks(),
        }
    }
}

impl VarianceEstimate {
    /// Its name, with its layer, and its relation if the fit has `both`.
    pub(crate) fn label(&self, both: bool) -> String {
        let is_apart = both && self.relation == "weights";
        let marks = [(!self.layer.is_empty(), &self.layer), (is_apart, &self.relation)];
        marks
            .iter()
            .filter(|mark| mark.0)
            .fold(self.name.clone(), |label, mark| format!("{label} [{}]", mark.1))
    }

    /// Its estimate, and from MCMC its sd and its interval.
    pub(crate) fn figures(&self) -> Vec<String> {
        let decimals = (2.0 - self.estimate.abs().log10()).clamp(3.0, 9.0) as usize;
        [Some(self.estimate), self.sd, self.lower, self.upper]
            .into_iter()
            .flatten()
            .map(|figure| format!("{figure:.decimals$}"))
            .collect()
    }
}

impl Summary {
    /// Whether links and weights are relations of their own.
    pub(crate) fn has_both_relations(&self) -> bool {
        ["links", "weights"]
            .iter()
            .all(|relation| self.variances.iter().any(|row| row.relation == *relation))
    }

    /// The clear effects in words, and then what was done about hidden groups.
    pub(crate) fn term_sentences(&self) -> Vec<String> {
        let carried = (!self.hidden_groups.is_empty()).then(|| {
            let is_moved = |row: &&TermEstimate| {
                row.if_independent.is_some_and(|other| (other - row.estimate).abs() > row.sd)
            };
            let earlier = |row: &TermEstimate| {
                format!(
                    "{} {:.2$}",
                    row.label(),
                    row.if_independent.unwrap_or_default(),
                    row.decimals()
                )
            };
            let moved: Vec<String> = self.terms.iter().filter(is_moved).map(earlier).collect();
            let without = if moved.is_empty() {
                String::new()
            } else {
                format!(
                    " Without that, as in latentnet and amen, the table would have {}.",
                    moved.join(", ")
                )
            };
            format!(
                "The fit allows for hidden groups that follow the columns of {}.{without}",
                self.hidden_groups.join(" and ")
            )
        });
        self.terms.iter().filter_map(TermEstimate::sentence).chain(carried).collect()
    }

    /// The table of the terms as lines of text, the clear effects in words, and the variances. It is empty without terms.
    pub fn term_lines(&self) -> Vec<String> {
        if self.terms.is_empty() {
            return Vec::new();
        }
        let (names, is_sampled) =
            (["estimate", "sd", "5%", "95%", "ESS", "R-hat"], self.mcmc.is_some());
        let terms = [header("term", &names[..if is_sampled { 6 } else { 4 }])]
            .into_iter()
            .chain(self.terms.iter().map(TermEstimate::line));
        let variance = |row: &VarianceEstimate| Line {
            label: row.label(self.has_both_relations()),
            figures: row.figures(),
            remarks: String::new(),
        };
        let variances = [header("variance of", &names[..if is_sampled { 4 } else { 1 }])]
            .into_iter()
            .chain(self.variances.iter().map(variance));
        [
            laid_out(&terms.collect::<Vec<_>>()),
            self.term_sentences(),
            laid_out(&variances.collect::<Vec<_>>()),
        ]
        .concat()
    }
}
