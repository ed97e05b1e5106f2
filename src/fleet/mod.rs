//! The pools, their health and load, and the choice among them. Nothing here does I/O.

mod choice;
mod health;
mod load;
pub mod matching;
mod names;
mod plan;
mod platform;
mod pool;
pub mod session_id;
mod slots;
mod spelling;

pub use choice::Choice;
pub use load::Load;
pub use plan::{Avoid, Candidate, Need, Plan};
pub use pool::{Fleet, Naming, Pool};
pub use slots::{Room, Slots};
