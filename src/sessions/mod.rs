//! Who holds which browser, who waits for one, and how a request gets one.

mod admission;
mod books;
mod desk;
pub mod launch;
mod ledger;
mod queue;
mod record;
mod refusal;
pub mod sharing;
#[cfg(test)]
mod simulation;
mod slot;

pub use desk::Brief;
pub use ledger::Ledger;
pub use record::{About, Entry, Key, Waiting};
pub use refusal::Refusal;
pub use slot::{Slot, Visit};
