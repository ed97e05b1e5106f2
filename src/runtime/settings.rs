//! The flags that requests depend on.

use std::time::Duration;

use crate::config::Secret;

pub struct Settings {
    pub attempt_timeout: Duration,
    pub proxy_timeout: Duration,
    pub route_salt: Option<Secret>,
    pub long_tokens: bool,
    pub data_path: DataPath,
}

/// How bytes are carried. Every decision is the same on both.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum DataPath {
    #[default]
    Standard,
    Lean,
}

impl DataPath {
    pub fn name(self) -> &'static str {
        match self {
            Self::Standard => "standard",
            Self::Lean => "lean",
        }
    }
}
