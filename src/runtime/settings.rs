//! The flags that requests depend on.

use std::time::Duration;

use super::rules::Rules;
use crate::config::Secret;
use crate::fleet::Naming;

pub struct Settings {
    pub attempt_timeout: Duration,
    pub proxy_timeout: Duration,
    pub route_salt: Option<Secret>,
    pub long_tokens: bool,
    pub data_path: DataPath,
}

impl Settings {
    pub(super) fn naming(&self, rules: &Rules) -> Naming<'_> {
        Naming {
            form: rules.id_form,
            salt: self.route_salt.as_ref().map(Secret::expose),
            long_tokens: self.long_tokens,
        }
    }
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
