//! One count for several processes.
//!
//! Each process keeps a copy of the whole ledger and decides from it. A store has the last word on each reservation
//! and relays everyone's changes. The store is Redis for replicas, and the successor's own ledger in an upgrade.

mod memory;
mod merge;
pub(super) mod redis;
mod replica;
pub mod socket;
#[cfg(test)]
mod tests;

pub use self::redis::RedisStore;
