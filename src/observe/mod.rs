//! Time, logs, metrics and traces.

pub mod clock;
pub mod in_flight;
pub mod logging;
pub mod metrics;
pub mod shortage;
pub mod traces;

/// Cuts users' and backends' text to a size that is safe to keep and to show.
pub fn clip(text: &str, limit: usize) -> &str {
    &text[..text.floor_char_boundary(limit)]
}
