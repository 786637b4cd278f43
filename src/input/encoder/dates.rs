//! Dates in their usual spellings, as days since 1 January 1970.

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
const LONGEST: usize = 48;
/// A year of two digits under this is of the 2000s, as POSIX has it.
const PIVOT: i64 = 69;

fn is_leap(year: i64) -> bool {
    year % 4 == 0 && (year % 100 != 0 || year % 400 == 0)
}

fn civil(year: i64, month: i64, day: i64) -> Option<f64> {
    let lengths = [31, 28 + i64::from(is_leap(year)), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
    let before = lengths.get(..usize::try_from(month - 1).ok()?)?;
    let leap_days = |year: i64| year / 4 - year / 100 + year / 400;
    let days = 365 * (year - 1970) + leap_days(year - 1) - leap_days(1969)
        + before.iter().sum::<i64>()
        + day
        - 1;
    ((1..=*lengths.get(before.len())?).contains(&day) && (1000..3000).contains(&year))
        .then_some(days as f64)
}

/// A moment in ISO 8601, to the minute.
pub fn date_text(days: f64) -> String {
    const MINUTES_A_DAY: i64 = 24 * 60;
    const DAYS_A_YEAR: f64 = 365.2425;
    let minutes = (days * MINUTES_A_DAY as f64).round() as i64;
    let (day, minute) =
        (minutes.div_euclid(MINUTES_A_DAY) as f64, minutes.rem_euclid(MINUTES_A_DAY));
    let latest_year = 1971 + (day / DAYS_A_YEAR).floor().clamp(-1e4, 1e4) as i64;
    let months =
        (latest_year - 2..=latest_year).flat_map(|year| (1..=12).map(move |month| (year, month)));
    let mut starts = months.filter_map(|(year, month)| Some((year, month, civil(year, month, 1)?)));
    let Some((year, month, start)) = starts.rfind(|start| start.2 <= day) else {
        return format!("day {day} from 1970");
    };
    let time =
        if minute == 0 { String::new() } else { format!(" {:02}:{:02}", minute / 60, minute % 60) };
    format!("{year}-{month:02}-{:02}{time}", day - start + 1.0)
}

fn named(word: &str, names: &[&str]) -> Option<i64> {
    names.iter().position(|name| word.len() >= 3 && name.starts_with(word)).map(|at| at as i64 + 1)
}

/// The date, and the time of day as a fraction. A time zone is passed over.
fn without_time(text: &str) -> Option<(&str, f64)> {
    let Some(colon) = text.find(':') else { return Some((text, 0.0)) };
    let date = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
    let hour: f64 = text[date.len()..colon].parse().ok()?;
    let minute: f64 = text.get(colon + 1..colon + 3)?.parse().ok()?;
    let hour = match () {
        () if text.ends_with("pm") => hour % 12.0 + 12.0,
        () if text.ends_with("am") => hour % 12.0,
        () => hour,
    };
    Some((date.strip_suffix('t').unwrap_or(date), (hour + minute / 60.0) / 24.0))
}

/// `day_first` settles 01/02/2024, and nothing else.
pub fn days(cell: &str, day_first: bool) -> Option<f64> {
    if cell.len() > LONGEST {
        return None;
    }
    let text = cell.to_lowercase();
    let (date, time) = without_time(&text)?;
    let mut parts = date
        .split(['-', '/', '.', ',', ' ', '\u{a0}', '年', '月', '日'])
        .filter(|part| !part.is_empty() && *part != "of")
        .peekable();
    parts.next_if(|word| named(word, &WEEKDAYS).is_some());
    let (mut numbers, mut month) = (Vec::new(), None);
    for part in parts {
        let digits = ["st", "nd", "rd", "th"]
            .iter()
            .find_map(|ending| part.strip_suffix(ending))
            .unwrap_or(part);
        match digits.parse::<u32>() {
            Ok(number) => numbers.push((i64::from(number), digits.len())),
            Err(_) if month.is_none() => month = Some(named(part, &MONTHS)?),
            Err(_) => return None,
        }
    }
    let year = |(year, digits): (i64, usize)| match digits {
        4 => Some(year),
        2 => Some(year + if year < PIVOT { 2000 } else { 1900 }),
        _ => None,
    };
    let date = match (month, &numbers[..]) {
        (Some(month), &[(year, 4), (day, _)]) => civil(year, month, day),
        (Some(month), &[(day, _), last]) => civil(year(last)?, month, day),
        (Some(month), &[(year, 4)]) => civil(year, month, 1),
        (None, &[(year, 4), (month, 1 | 2), (day, 1 | 2)]) => civil(year, month, day),
        // 1.2.10 is a version.
        (None, &[(a, first @ (1 | 2)), (b, second @ (1 | 2)), last])
            if !date.contains('.') || first + second == 4 || last.1 == 4 =>
        {
            if day_first {
                civil(year(last)?, b, a)
            } else {
                civil(year(last)?, a, b)
            }
        }
        (None, &[(year @ 1900..2100, 4), (month, 2)] | &[(month, 2), (year @ 1900..2100, 4)])
            if date.contains(['-', '/']) =>
        {
            civil(year, month, 1)
        }
        (None, &[(all @ 19_000_000..21_000_000, 8)]) => {
            civil(all / 10_000, all / 100 % 100, all % 100)
        }
        _ => None,
    };
    Some(date? + time)
}

/// Whether the day comes first, if some cell can be read only one way.
pub fn order<'a>(mut cells: impl Iterator<Item = &'a str>) -> Option<bool> {
    cells.find_map(|cell| {
        let (day_first, month_first) = (days(cell, true).is_some(), days(cell, false).is_some());
        (day_first != month_first).then_some(day_first)
    })
}

/// Where no cell tells, dots are European, and slashes more often American.
pub fn likelier_order<'a>(mut cells: impl Iterator<Item = &'a str>) -> bool {
    !cells.any(|cell| cell.contains('/'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_day_reads_alike_in_every_spelling() {
        for cell in [
            "2024-03-01",
            "2024/3/1",
            "01.03.2024",
            "1/3/24",
            "1 March 2024",
            "March 1st, 2024",
            "01-Mar-24",
            "Fri, 1 Mar 2024",
            "2024-03-01T00:00:00Z",
            "1/3/2024 12:00 AM",
            "20240301",
            "2024-03",
            "Mar 2024",
            "2024年3月1日",
        ] {
            assert_eq!(days(cell, true), Some(19_783.0), "{cell}");
        }
        assert_eq!(
            (days("03/01/2024 6:00 pm", false), days("1969-12-31", true)),
            (Some(19_783.75), Some(-1.0))
        );
        for cell in [
            "2023-02-29",
            "1.2.10",
            "13/13/2020",
            "may",
            "2024",
            "2020.12",
            "GO:0000002",
            "555-12-3456",
        ] {
            assert_eq!(days(cell, true), None, "{cell}");
        }
    }
}
