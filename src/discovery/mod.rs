//! The sources of members. Each calls `Router::announce` and `Router::dismiss`, and knows nothing else of the fleet.
//!
//! `joiner` is the other end of `registration`.

mod dns;
mod event_bus;
mod joiner;
pub mod registration;
mod sidecar;

pub use dns::Lookups;
#[cfg(any(test, fuzzing))]
pub use event_bus::fuzz_event_bus;
pub use event_bus::{BusSocket, EventBus, note_draining};
pub use joiner::{Joiner, Listed, Routers};
pub use sidecar::Sidecar;
