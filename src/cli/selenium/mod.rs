//! The settings of Selenium's hub, standalone and node, from wherever Selenium and its images take them.
//!
//! `table` says what becomes of each, `settings` holds them in their rank, and `serving` and `drivers` use them.

mod drivers;
mod environment;
mod files;
mod flags;
mod machine;
mod serving;
mod settings;
mod sources;
mod table;

#[cfg(any(test, fuzzing))]
pub use files::fuzz_files;
pub use flags::SeleniumFlags;
pub use machine::Browsers;
pub use settings::Settings;
pub use sources::gather;
pub use table::{HUB, NODE, STANDALONE};
