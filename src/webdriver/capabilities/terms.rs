//! What every reader of capabilities shares.

use crate::webdriver::clip;
use crate::webdriver::json;

pub const MAX_TEXT: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reading {
    W3c,
    /// Any vendor's options win over W3C's half, and that over the legacy one. A value of the wrong type is unset.
    Ggr,
}

/// A string, number or boolean as text of a bounded size.
pub fn scalar(raw: &str) -> Option<String> {
    match raw.as_bytes().first()? {
        b'"' => json::string(raw).map(|text| clip(&text, MAX_TEXT).into()),
        b'{' | b'[' | b'n' => None,
        _ => Some(clip(raw, MAX_TEXT).into()),
    }
}
