//! The flags of `gridlane capacity`.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use crate::config::parse_duration;
use crate::load::workload::Workload;
use crate::runtime::DataPath;

#[derive(clap::Args, Debug)]
pub struct Args {
    /// Sessions that run at once, over the whole fleet
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = clap::value_parser!(u32).range(1..))]
    pub sessions: u32,

    /// Commands that each session sends in a second
    #[arg(long, value_name = "RATE", default_value = "1", value_parser = rate)]
    pub commands_per_second: f64,

    /// How long a session lasts
    #[arg(long, value_name = "DURATION", default_value = "2m", value_parser = period)]
    pub session_length: Duration,

    /// The share of commands that fetch a 1 MiB screenshot, as 0.01 or 1%
    #[arg(long, value_name = "SHARE", default_value = "1%", value_parser = share)]
    pub screenshot_share: f64,

    /// The share of sessions that are Playwright tunnels, as 0.2 or 20%
    #[arg(long, value_name = "SHARE", default_value = "20%", value_parser = share)]
    pub playwright_share: f64,

    /// The latency that 99% of requests must stay within, when browsers answer at once
    #[arg(long, value_name = "DURATION", default_value = "25ms", value_parser = period)]
    pub p99: Duration,

    /// The most cores that one replica may have
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u32).range(1..))]
    pub cores_per_replica: u32,

    /// The -data-path that the deployment will use
    #[arg(long, value_name = "PATH", default_value = "standard")]
    pub data_path: DataPath,

    /// Roughly how long to measure
    #[arg(long, value_name = "DURATION", default_value = "1m", value_parser = period)]
    pub duration: Duration,

    /// Print JSON instead of the table
    #[arg(
        long,
        value_name = "BOOL",
        action = clap::ArgAction::Set,
        num_args = 0..=1,
        require_equals = true,
        default_value = "false",
        default_missing_value = "true"
    )]
    pub json: bool,

    /// Also write a report with the latency curve to this file
    #[arg(long, value_name = "FILE")]
    pub html: Option<PathBuf>,
}

impl Args {
    pub(super) fn workload(&self) -> Workload {
        Workload {
            sessions: self.sessions as usize,
            commands_per_second: self.commands_per_second,
            session_length: self.session_length,
            screenshot_share: self.screenshot_share,
            playwright_share: self.playwright_share,
        }
    }

    pub(super) fn budget_ms(&self) -> f64 {
        self.p99.as_secs_f64() * 1e3
    }
}

fn rate(text: &str) -> Result<f64, String> {
    number(text, 0.0..=10_000.0).ok_or_else(|| "expected a number from 0 to 10000".to_owned())
}

fn share(text: &str) -> Result<f64, String> {
    let share = match text.strip_suffix('%') {
        Some(percent) => number(percent, 0.0..=100.0).map(|percent| percent / 100.0),
        None => number(text, 0.0..=1.0),
    };
    share.ok_or_else(|| "expected a share from 0 to 1, or from 0% to 100%".to_owned())
}

fn number(text: &str, range: RangeInclusive<f64>) -> Option<f64> {
    text.parse().ok().filter(|number| range.contains(number))
}

fn period(text: &str) -> Result<Duration, String> {
    let period = parse_duration(text)?;
    if period.is_zero() { Err("expected a duration above zero".to_owned()) } else { Ok(period) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_share_is_a_fraction_or_a_percentage() {
        assert_eq!(share("0.25"), Ok(0.25));
        assert_eq!(share("25%"), Ok(0.25));
        for wrong in ["25", "101%", "-0.1", "NaN", "%", ""] {
            assert!(share(wrong).is_err(), "{wrong}");
        }
    }
}
