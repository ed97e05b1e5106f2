//! Time, logs, metrics and traces.

pub mod clock;
pub mod in_flight;
pub mod log;
mod log_sink;
pub mod metrics;
pub mod shortage;
pub mod traces;
