//! Who holds which browser, who waits for one, and how a request gets one.

mod allocator;
mod changes;
mod counts;
pub mod history;
pub mod launch;
mod ledger;
mod queue;
mod recent;
mod record;
mod redis;
mod refusal;
pub mod sharing;
mod silent;
#[cfg(test)]
mod simulation;
mod slot;
mod sweep;

pub use allocator::SlotRequest;
pub use changes::{Change, MemberNews};
pub use ledger::Ledger;
pub use recent::Recent;
pub use record::{About, Activity, Entry, Key, OnMember, Record, Waiting};
pub use refusal::Refusal;
pub use silent::SilentSession;
pub use slot::Slot;
