//! Small static plots, each an SVG that stands on its own when saved.

/// Blue and vermilion, from Okabe and Ito's palette for colour-blind readers.
pub const BLUE: &str = "#0072b2";
pub const VERMILION: &str = "#d55e00";

const SIZE: [f64; 2] = [360.0, 270.0];
/// The plotting area along each axis, from its low end to its high one.
const AREA: [[f64; 2]; 2] = [[62.0, 346.0], [226.0, 12.0]];

pub struct Plot<'a> {
    pub labels: [&'a str; 2],
    pub points: Vec<[f64; 2]>,
    pub line: bool,
    /// The radius of the dots, or zero for none.
    pub dots: f64,
    /// Whether both axes share a range, with the line y = x drawn.
    pub diagonal: bool,
    pub colour: &'a str,
    /// More lines, behind the points.
    pub others: Vec<Series<'a>>,
}

pub struct Series<'a> {
    pub points: Vec<[f64; 2]>,
    pub colour: &'a str,
    pub width: f64,
}

/// Round values that span the range, a step of 1, 2 or 5 times a power of ten apart.
fn ticks(low: f64, high: f64) -> Vec<f64> {
    let pad =
        if high - low > 1e-9 * high.abs().max(1e-9) { 0.0 } else { (low.abs() / 2.0).max(1e-3) };
    let (low, high) = (low - pad, high + pad);
    let power = 10f64.powf(((high - low) / 5.0).log10().floor());
    let step = [1.0, 2.0, 5.0]
        .into_iter()
        .map(|unit| unit * power)
        .find(|step| (high - low) / step <= 5.001)
        .unwrap_or(10.0 * power);
    ((low / step + 1e-9).floor() as i64..=(high / step - 1e-9).ceil() as i64)
        .map(|k| k as f64 * step)
        .collect()
}

fn tick_label(value: f64, ticks: &[f64]) -> String {
    let greatest = ticks[0].abs().max(ticks[ticks.len() - 1].abs());
    let (unit, suffix) = [(1e6, "M"), (1e4, "k")]
        .into_iter()
        .find(|unit| greatest >= unit.0)
        .map_or((1.0, ""), |(unit, suffix)| (if suffix == "k" { 1e3 } else { unit }, suffix));
    let decimals = (-((ticks[1] - ticks[0]) / unit * 1.001).log10().floor()).max(0.0) as usize;
    if value == 0.0 {
        "0".into()
    } else {
        format!("{:.decimals$}{suffix}", value / unit).replace('-', "−")
    }
}

impl<'a> Plot<'a> {
    pub fn of_lines(labels: [&'a str; 2], others: Vec<Series<'a>>) -> Self {
        Self {
            labels,
            points: Vec::new(),
            line: false,
            dots: 0.0,
            diagonal: false,
            colour: BLUE,
            others,
        }
    }

    pub fn svg(&self) -> String {
        let points: Vec<&[f64; 2]> =
            self.points.iter().filter(|point| point.iter().all(|x| x.is_finite())).collect();
        let axes = [0, 1].map(|axis| {
            let values = points
                .iter()
                .copied()
                .chain(self.others.iter().flat_map(|series| &series.points))
                .flat_map(|point| if self.diagonal { &point[..] } else { &point[axis..=axis] });
            let origin = (self.diagonal
                || (points.is_empty()
                    && self.others.iter().all(|series| series.points.is_empty())))
            .then_some(&0.0);
            let (low, high) = values
                .chain(origin)
                .fold((f64::MAX, f64::MIN), |(low, high), &x| (low.min(x), high.max(x)));
            ticks(low, high)
        });
        let place = |axis: usize, value: f64| {
            let (ticks, [from, to]) = (&axes[axis], AREA[axis]);
            from + (to - from) * (value - ticks[0]) / (ticks[ticks.len() - 1] - ticks[0])
        };
        let ([[left, right], [bottom, top]], [width, height], colour) = (AREA, SIZE, self.colour);
        let mut svg = format!(
            r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" role="img" aria-label="{} against {}" font-family="sans-serif" font-size="11" fill="#444"><rect width="{width}" height="{height}" fill="#fff"/>"##,
            self.labels[1], self.labels[0]
        );
        for &tick in &axes[0] {
            let (x, label) = (place(0, tick), tick_label(tick, &axes[0]));
            svg += &format!(
                r##"<path d="M{x:.1} {bottom}V{top}" stroke="#e8e8e8"/><text x="{x:.1}" y="{}" text-anchor="middle">{label}</text>"##,
                bottom + 16.0
            );
        }
        for &tick in &axes[1] {
            let (y, label) = (place(1, tick), tick_label(tick, &axes[1]));
            svg += &format!(
                r##"<path d="M{left} {y:.1}H{right}" stroke="#e8e8e8"/><text x="{}" y="{:.1}" text-anchor="end">{label}</text>"##,
                left - 6.0,
                y + 4.0
            );
        }
        svg += &format!(
            r#"<text x="{}" y="{}" text-anchor="middle" font-size="12">{}</text>"#,
            (left + right) / 2.0,
            height - 8.0,
            self.labels[0]
        );
        svg += &format!(
            r#"<text transform="translate(13 {}) rotate(-90)" text-anchor="middle" font-size="12">{}</text>"#,
            (top + bottom) / 2.0,
            self.labels[1]
        );
        if self.diagonal {
            svg += &format!(
                r##"<path d="M{left} {bottom}L{right} {top}" stroke="#888" stroke-dasharray="4 4"/>"##
            );
        }
        for Series { points, colour, width } in &self.others {
            let path: String = points
                .iter()
                .map(|point| format!("{:.1},{:.1} ", place(0, point[0]), place(1, point[1])))
                .collect();
            svg += &format!(
                r#"<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="{width}"/>"#
            );
        }
        let placed = points.iter().map(|point| (place(0, point[0]), place(1, point[1])));
        if self.line {
            let path: String = placed.clone().map(|(x, y)| format!("{x:.1},{y:.1} ")).collect();
            svg += &format!(
                r#"<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="1.8"/>"#
            );
        }
        if self.dots > 0.0 {
            let dots: String = placed
                .map(|(x, y)| format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="{}"/>"#, self.dots))
                .collect();
            svg += &format!(
                r#"<g fill="{colour}" fill-opacity="{}">{dots}</g>"#,
                if self.line { 1.0 } else { 0.4 }
            );
        }
        svg + "</svg>"
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round_and_cover_even_a_range_of_nothing() {
        let labels = |low, high| {
            ticks(low, high)
                .iter()
                .map(|&tick| tick_label(tick, &ticks(low, high)))
                .collect::<Vec<_>>()
        };
        assert_eq!(labels(0.0, 1.0), ["0", "0.2", "0.4", "0.6", "0.8", "1.0"]);
        assert_eq!(labels(-41_300.0, -37_000.0), ["−42k", "−41k", "−40k", "−39k", "−38k", "−37k"]);
        assert!(labels(5.0, 5.0).len() > 1 && labels(0.0, 0.0).len() > 1);
    }
}
