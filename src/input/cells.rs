//! What a cell of a table means: nothing, a number, or text.

use crate::config::DataConfig;

/// Which mark parts a number's whole from its fraction. The other may then group its thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decimal {
    Point,
    Comma,
}

pub fn is_missing(cell: &str) -> bool {
    const WORDS: [&str; 11] =
        ["", "na", "n/a", "nan", "null", "none", "#n/a", "<na>", ".", "?", "-"];
    cell.len() <= 4 && WORDS.iter().any(|word| word.eq_ignore_ascii_case(cell.trim()))
}

/// Whether a cell is missing, unless the settings say that its word is a value.
pub fn is_absent(cell: &str, config: &DataConfig) -> bool {
    is_missing(cell) && !config.not_missing.iter().any(|word| word.eq_ignore_ascii_case(cell))
}

/// Whether a cell heads a row or a column of sums.
pub fn is_total(cell: &str) -> bool {
    const WORDS: [&str; 8] =
        ["total", "totals", "grand total", "sum", "gesamt", "summe", "totale", "totaal"];
    WORDS.iter().any(|word| word.eq_ignore_ascii_case(cell.trim_end_matches(':')))
}

/// The cell as a number, perhaps infinite, as a program or a spreadsheet would print one.
pub fn number(cell: &str, decimal: Decimal) -> Option<f64> {
    let (mark, group) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    if let Ok(value) = fast_float2::parse(cell)
        && (decimal == Decimal::Point || !cell.contains('.'))
    {
        return Some(value);
    }
    let is_unit = |c: char| c.is_whitespace() || matches!(c, '$' | '€' | '£' | '¥');
    let (cell, scale) = cell.trim().strip_suffix('%').map_or((cell, 1.0), |rest| (rest, 0.01));
    let cell = cell.trim_matches(is_unit);
    let negated =
        cell.strip_prefix(['-', '−']).or_else(|| cell.strip_prefix('(')?.strip_suffix(')'));
    let digits = negated.unwrap_or(cell.strip_prefix('+').unwrap_or(cell)).trim_matches(is_unit);
    if !digits.starts_with(|c: char| c.is_ascii_digit() || c == mark) {
        return None;
    }
    let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, ""));
    let groups: Vec<&str> = whole.split([group, ' ', '\u{a0}', '\u{202f}', '\'', '’']).collect();
    let grouped = (1..=3).contains(&groups[0].len())
        && !groups[0].starts_with('0')
        && groups[1..]
            .iter()
            .all(|part| part.len() == 3 && part.bytes().all(|byte| byte.is_ascii_digit()));
    if groups.len() > 1 && !grouped {
        return None;
    }
    let plain = if digits.contains(mark) {
        format!("{}.{fraction}", groups.concat())
    } else {
        groups.concat()
    };
    fast_float2::parse::<f64, _>(plain)
        .ok()
        .map(|value| value * scale * if negated.is_some() { -1.0 } else { 1.0 })
}

pub fn is_number(cell: &str) -> bool {
    number(cell, Decimal::Point).or_else(|| number(cell, Decimal::Comma)).is_some()
}

/// Whether a spreadsheet would run this text as a formula.
fn is_formula(text: &str) -> bool {
    text.starts_with(['=', '+', '-', '@', '\t', '\r'])
        && !text.parse::<f64>().is_ok_and(f64::is_finite)
}

/// Whether `text` is written with an apostrophe before it. Text that already looks so guarded gets
/// one more, which lets reading take exactly one off.
pub fn needs_guard(text: &str) -> bool {
    is_formula(text.trim_start_matches('\''))
}

/// Takes the guards off ids that this program wrote. A list with a bare formula was not written so,
/// and stays as it is.
pub fn unguard(ids: &mut [String]) {
    if !ids.iter().any(|id| is_formula(id)) {
        ids.iter_mut().filter(|id| needs_guard(id)).for_each(|id| _ = id.remove(0));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_read_as_people_write_them() {
        for (cell, point, comma) in [
            ("-1.5e3", Some(-1500.0), None),
            ("1,5", None, Some(1.5)),
            ("1,234", Some(1234.0), Some(1.234)),
            ("0,125", None, Some(0.125)),
            ("1.234,5", None, Some(1234.5)),
            ("$1,234.50", Some(1234.5), None),
            ("1\u{a0}234", Some(1234.0), Some(1234.0)),
            ("−50%", Some(-0.5), Some(-0.5)),
            ("1,5E-03", None, Some(0.0015)),
            ("1,2,3", None, None),
            ("2024-01-02", None, None),
        ] {
            assert_eq!(
                (number(cell, Decimal::Point), number(cell, Decimal::Comma)),
                (point, comma),
                "{cell}"
            );
        }
    }

    #[test]
    fn guards_come_off_exactly_as_they_went_on() {
        let ids = ["=1+1", "'=1+1", "-3.5", "@a", "'plain", "-inf", "'-3"];
        let mut written =
            ids.map(|id| if needs_guard(id) { format!("'{id}") } else { id.to_owned() });
        assert_eq!(written[..4], ["'=1+1", "''=1+1", "-3.5", "'@a"]);
        unguard(&mut written);
        assert_eq!(written, ids);
    }
}
