//! What a create asks for, and the few edits that make a pool read it as the router did.

mod halves;
mod places;
mod read;
mod rewrite;
#[cfg(test)]
mod tests;

use std::time::Duration;

pub use read::parse;
pub use rewrite::{Halves, Spelling};
use serde::{Deserialize, Serialize};
use serde_json::Value;

pub const MAX_TEXT: usize = 256;

/// One way to satisfy a request. Empty text means that the client did not say.
#[derive(Clone, Debug, Default)]
pub struct Requested {
    pub browser: String,
    /// `browser` is a device's name.
    pub is_device: bool,
    /// Where no browser is named, the one that the vendor's options are for.
    pub implied_browser: &'static str,
    pub version: String,
    pub platform: String,
    pub region: String,
    /// The capabilities that it sets among those which pools name.
    pub selectors: Vec<(String, Value)>,
    pub name: String,
    pub labels: Vec<(String, String)>,
    pub idle_timeout: Option<Duration>,
    pub files: Option<FileNames>,
    pub places: places::Places,
}

/// What a session calls its stored files. Empty means that they are named by its ID.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct FileNames {
    pub video: Box<str>,
    pub log: Box<str>,
}

impl FileNames {
    /// A name that could lead out of the pool's folder is not used.
    pub fn new(video: String, log: String) -> Option<Self> {
        let kept = |name: String| {
            if name.contains(['/', '\\']) || name.starts_with("..") || name == "." { "".into() } else { name.into() }
        };
        Some(Self { video: kept(video), log: kept(log) }).filter(|names| *names != Self::default())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reading {
    W3c,
    /// Any vendor's options win over W3C's half, and that over the legacy one. A value of the wrong type is unset.
    Ggr,
}
