//! The pools, their health and load, and the choice among them. Nothing here does I/O.

mod health;
mod load;
pub mod matching;
mod plan;
mod pool;
pub mod session_id;

pub use load::Load;
pub use plan::{Avoid, Choice, Need, Plan};
pub use pool::{Fleet, Naming, Pool};
