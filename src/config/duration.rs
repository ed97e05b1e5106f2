//! Durations in Go's notation, such as `1m30s`, `1.5h` and `500ms`.

use std::time::Duration;

const MICROSECOND: u128 = 1_000;
const MILLISECOND: u128 = 1_000_000;
const SECOND: u128 = 1_000_000_000;
const MINUTE: u128 = 60 * SECOND;
const HOUR: u128 = 60 * MINUTE;
/// Far enough from the limits of `Instant` that adding a duration to one never overflows.
const LONGEST: u128 = 100 * 8766 * HOUR;

pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    match total_nanoseconds(unsigned) {
        None => Err(format!("{text:?} is not a duration such as 500ms, 30s, 1m30s or 1.5h")),
        Some(total) if total > 0 && text.starts_with('-') => Err(format!("{text:?} is negative")),
        Some(total) if total > LONGEST => Err(format!("{text:?} is longer than 100 years")),
        Some(total) => Ok(Duration::from_nanos(total as u64)),
    }
}

fn total_nanoseconds(mut rest: &str) -> Option<u128> {
    if rest == "0" {
        return Some(0);
    }
    let in_number = |character: char| character.is_ascii_digit() || character == '.';
    let mut total: u128 = 0;
    loop {
        let (number, tail) = rest.split_at(rest.find(|character| !in_number(character))?);
        let (unit, tail) = tail.split_at(tail.find(in_number).unwrap_or(tail.len()));
        total = total.saturating_add(scale(number, unit_nanoseconds(unit)?)?);
        if tail.is_empty() {
            return Some(total);
        }
        rest = tail;
    }
}

fn unit_nanoseconds(unit: &str) -> Option<u128> {
    match unit {
        "ns" => Some(1),
        "us" | "\u{b5}s" | "\u{3bc}s" => Some(MICROSECOND),
        "ms" => Some(MILLISECOND),
        "s" => Some(SECOND),
        "m" => Some(MINUTE),
        "h" => Some(HOUR),
        _ => None,
    }
}

/// `number` holds only digits and dots.
fn scale(number: &str, unit: u128) -> Option<u128> {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    if fraction.contains('.') || (whole.is_empty() && fraction.is_empty()) {
        return None;
    }
    let digit = |byte: u8| u128::from(byte - b'0');
    let whole = whole.bytes().fold(0_u128, |sum, byte| sum.saturating_mul(10).saturating_add(digit(byte)));
    let fraction = fraction.bytes().rev().fold(0, |sum, byte| (sum + digit(byte) * unit) / 10);
    Some(whole.saturating_mul(unit).saturating_add(fraction))
}

pub fn format_duration(duration: Duration) -> String {
    let total = duration.as_nanos();
    let seconds = || decimal(total % MINUTE, SECOND);
    match total {
        0 => "0s".to_owned(),
        1..MICROSECOND => format!("{total}ns"),
        MICROSECOND..MILLISECOND => format!("{}\u{b5}s", decimal(total, MICROSECOND)),
        MILLISECOND..SECOND => format!("{}ms", decimal(total, MILLISECOND)),
        SECOND..MINUTE => format!("{}s", seconds()),
        MINUTE..HOUR => format!("{}m{}s", total / MINUTE, seconds()),
        _ => format!("{}h{}m{}s", total / HOUR, total % HOUR / MINUTE, seconds()),
    }
}

fn decimal(nanoseconds: u128, unit: u128) -> String {
    let text = format!("{}.{:0width$}", nanoseconds / unit, nanoseconds % unit, width = unit.ilog10() as usize);
    text.trim_end_matches('0').trim_end_matches('.').to_owned()
}
