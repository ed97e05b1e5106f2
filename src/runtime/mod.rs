//! The state of a running router: the live config, what outlasts any one config, and the work between requests.

mod accounts;
mod backends;
mod dropped;
mod failures;
mod history;
mod idle;
mod joining;
mod leftovers;
mod member_upkeep;
mod members;
mod router;
mod rules;
mod settings;
mod snapshot;
mod upkeep;

pub use accounts::{Charge, PageTurn, WHOLE_SHARE};
pub use failures::Failure;
pub use members::Inherited;
pub use router::{Phase, Router};
pub use rules::Rules;
pub use settings::{DataPath, Settings};
pub use snapshot::Snapshot;
pub use upkeep::Upkeep;
