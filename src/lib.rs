//! Gridlane, a router for browser-test fleets. `docs/architecture.md` is the map of these modules.
//!
//! This library promises nothing. It exists for the binary and the benchmark.

#![doc(hidden)]
#![deny(unsafe_code)]

mod api;
mod auth;
mod backend;
mod browsers;
mod capacity;
mod cli;
mod config;
mod discovery;
mod fleet;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod kinds;
pub mod load;
mod net;
mod observe;
mod proxy;
mod runtime;
mod server;
mod sessions;
#[cfg(test)]
mod testing;
mod webdriver;

pub use cli::run;
pub use server::Allocator;
