//! What a create asks for.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::terms::Reading;
use super::values::Capability;

pub type Labels = Arc<[(String, String)]>;

/// One way to satisfy a request. Empty text means that the client did not say.
///
/// What comes from `alwaysMatch` is shared with the other alternatives, so that many cost little more than one.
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
    pub selectors: Vec<Arc<Capability>>,
    /// All its small capabilities. They are read only where pools can register, as any may come to matter.
    pub values: Vec<Arc<Capability>>,
    pub name: String,
    pub labels: Labels,
    pub idle_timeout: Option<Duration>,
    pub files: Option<FileNames>,
    /// Its place in `firstMatch`.
    pub entry: usize,
    pub reading: Reading,
    /// Whether the client may expect a JSON Wire reply.
    pub speaks_legacy: bool,
    /// All that it asks is in `desiredCapabilities`.
    pub is_legacy: bool,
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
