//! The WebDriver wire format: capabilities, replies and errors.

pub mod capabilities;
pub mod command;
pub mod created;
mod error;
#[cfg(test)]
mod fuzz;
mod json;

pub use error::Error;

/// Cuts users' and backends' text to a size that is safe to keep and to show.
pub fn clip(text: &str, limit: usize) -> &str {
    &text[..text.floor_char_boundary(limit)]
}
