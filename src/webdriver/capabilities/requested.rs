//! What a create asks for.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::places::Places;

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
    /// All its small capabilities. They are read only where pools can register, as any may come to matter.
    pub values: Map<String, Value>,
    pub name: String,
    pub labels: Vec<(String, String)>,
    pub idle_timeout: Option<Duration>,
    pub files: Option<FileNames>,
    pub places: Places,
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
