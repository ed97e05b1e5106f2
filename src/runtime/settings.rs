//! The flags that requests depend on.

use std::time::Duration;

use super::rules::Rules;
use crate::config::{Pool, Secret};
use crate::fleet::Naming;

pub struct Settings {
    pub attempt_timeout: Duration,
    pub proxy_timeout: Duration,
    /// Whether each of those two was given, and so holds for a node that has a timeout of its own too.
    pub are_timeouts_given: (bool, bool),
    pub route_salt: Option<Secret>,
    pub long_tokens: bool,
    pub data_path: DataPath,
}

/// At most this much past a node's timeout, so that the client gets the node's own error.
const NODE_ANSWERS: Duration = Duration::from_secs(30);

impl Settings {
    pub fn attempt_limit(&self, pool: &Pool) -> Duration {
        pool.session_timeout.filter(|_| !self.are_timeouts_given.0).unwrap_or(self.attempt_timeout)
    }

    pub fn command_limit(&self, pool: &Pool) -> Duration {
        let own = pool.session_timeout.filter(|_| !self.are_timeouts_given.1);
        own.map_or(self.proxy_timeout, |own| own.saturating_add(NODE_ANSWERS.min(own / 10)))
    }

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
