//! The WebDriver wire format: capabilities, replies and errors.

pub mod capabilities;
pub mod command;
pub mod created;
mod edits;
mod error;
mod error_code;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod json;
pub mod plain;
pub mod session_event;
mod shortened;
mod uuid;

pub use edits::with_members;
pub use error::{Error, MAX_MESSAGE};
pub use error_code::ErrorCode;
pub use json::{has_more_values_than, raw_at, text_at};
pub use shortened::Shortened;

pub use crate::observe::clip;
pub use uuid::uuid;
