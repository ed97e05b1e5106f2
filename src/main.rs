//! Gridlane, a router for browser-test fleets. `docs/architecture.md` is the map of these modules.

#![deny(unsafe_code)]

mod api;
mod auth;
mod backend;
mod capacity;
mod cli;
mod config;
mod fleet;
mod load;
mod observe;
mod proxy;
mod runtime;
mod server;
mod sessions;
#[cfg(test)]
mod testing;
mod webdriver;
mod wire;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    cli::run()
}
