//! Tests of `duration.rs`, kept apart so that the benchmark can include that file alone.

use std::time::{Duration, Instant};

use proptest::prelude::*;

use super::{format_duration, parse_duration};

#[test]
fn reads_what_go_reads() {
    let cases = [("0", 0), ("-0s", 0), ("+.5s", 500), ("5.s", 5000), ("1m30s", 90_000), ("1.5h", 5_400_000)];
    for (text, millis) in cases {
        assert_eq!(parse_duration(text), Ok(Duration::from_millis(millis)), "{text}");
    }
}

#[test]
fn refuses_the_rest() {
    let endless = format!("{}h", "9".repeat(60));
    for text in ["", "5", "s", ".s", "1..2s", "1m30", "1 m", "1d", "-1s", "1000000h", endless.as_str()] {
        assert!(parse_duration(text).is_err(), "{text}");
    }
}

#[test]
fn prints_what_go_prints() {
    for text in ["0s", "7ns", "1.5\u{b5}s", "500ms", "10s", "5m0s", "2m46.854829503s", "100h0m0s"] {
        assert_eq!(format_duration(parse_duration(text).unwrap()), text);
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded())]

    #[test]
    fn what_is_printed_reads_back(bits in 0..3_000_000_000_000_000_000_u64, shift in 0..60_u32) {
        let duration = Duration::from_nanos(bits >> shift);
        prop_assert_eq!(parse_duration(&format_duration(duration)), Ok(duration));
    }

    #[test]
    fn any_text_is_refused_or_can_be_added_to_a_clock(text in "[-+0-9.hmsunµ ]{0,12}") {
        let usable = parse_duration(&text).ok().is_none_or(|span| Instant::now().checked_add(span).is_some());
        prop_assert!(usable);
    }
}
