//! The pools, their health and load, and the choice among them. Nothing here does I/O.

mod choice;
mod configured;
mod group;
mod health;
mod images;
mod load;
mod matches;
pub mod matching;
mod members;
mod names;
mod order;
mod plan;
mod platform;
mod pool;
pub mod session_id;
mod slots;
mod spelling;
mod stereotype;

pub use choice::Choice;
pub use configured::Fleet;
pub use load::Load;
pub use matches::Need;
pub use members::Membership;
pub use names::standard_name;
pub use plan::{Avoid, Candidate, Plan};
pub use pool::{Naming, Pool};
pub use slots::{Room, Slots};
pub use spelling::Asking;
pub use stereotype::fits as fits_stereotype;
