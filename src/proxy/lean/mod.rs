//! `-data-path lean`: moves the bytes of small commands and of tunnels without Pingora's proxy loop.
//!
//! It decides nothing. Every decision is a step of `command` or `tunnel`, as on the standard path.

mod exchange;
mod relay;

pub use exchange::exchange;
#[cfg(any(test, fuzzing))]
pub use exchange::fuzz_lean;
pub use relay::relay;
