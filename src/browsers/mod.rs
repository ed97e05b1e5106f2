//! This machine's browsers, served as a pool. Standalone routes to it on loopback, and a node registers it.
//!
//! Each session has a driver or a Playwright server of its own, so that a crash or a hang costs no other.

mod body;
mod create;
mod driver;
mod family;
mod files;
mod hop;
mod installed;
pub mod keeper;
mod launch_options;
mod machine;
mod playwright;
mod process;
mod room;
mod routes;
mod session;
mod status;
mod stereotype;
mod upload;
mod wanted;

pub use driver::{Driver, Sought};
pub use family::{Engine, FAMILIES, Family};
pub use installed::{Installed, PLAYWRIGHT};
pub use machine::{Machine, Policy};
pub use routes::serve;
#[cfg(any(test, fuzzing))]
pub use wanted::fuzz_standalone_create;
