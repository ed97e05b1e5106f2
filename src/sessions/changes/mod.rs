//! A change to the ledger, and the lists in which changes wait for other processes. `sharing` carries them.

mod journal;
mod outbox;
mod protocol;

pub use journal::Journal;
pub use outbox::{Barrier, Claimant, Intent, Outbox};
pub use protocol::{Answer, Change, Claim, Cursor, LAPSE, Limits, MemberNews, Report, Step, Store};
