//! Spans of time, as people write them.

const MINUTE: u64 = 60;
const HOUR: u64 = 60 * MINUTE;
const DAY: u64 = 24 * HOUR;

/// The seconds in `3600`, `1h`, `1h 30m`, `2 days` and the like.
pub fn parse_span(text: &str) -> Option<u64> {
    let mut rest = text.trim();
    if let Ok(seconds) = rest.parse() {
        return Some(seconds);
    }
    let mut total = 0_u64;
    loop {
        let (number, after) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit())?);
        let (unit, tail) =
            after.split_at(after.find(|c: char| c.is_ascii_digit()).unwrap_or(after.len()));
        let scale = match unit.trim().to_lowercase().as_str() {
            "s" | "sec" | "secs" | "second" | "seconds" => 1,
            "m" | "min" | "mins" | "minute" | "minutes" => MINUTE,
            "h" | "hr" | "hrs" | "hour" | "hours" => HOUR,
            "d" | "day" | "days" => DAY,
            "w" | "week" | "weeks" => 7 * DAY,
            _ => return None,
        };
        total = total.checked_add(number.parse::<u64>().ok()?.checked_mul(scale)?)?;
        if tail.is_empty() {
            return Some(total);
        }
        rest = tail;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn terms_add_up_and_anything_else_is_unreadable() {
        for (text, seconds) in [(" 90 ", 90), ("1H", 3600), ("1h 30m", 5400), ("2 days", 172_800)] {
            assert_eq!(parse_span(text), Some(seconds), "{text}");
        }
        for text in ["", "h", "-5", "1.5h", "1h 30", "1 000", "5 é", "99999999999999999w"] {
            assert_eq!(parse_span(text), None, "{text}");
        }
    }
}
