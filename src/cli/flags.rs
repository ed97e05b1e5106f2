//! The commands, and the flags of the router itself.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand};

use super::serving::{DEFAULTS, Defaults, Serving, positive_duration};
use super::syntax::booleans;
use super::{hub, node, ping, standalone};
use crate::config::{GgrSource, Secret, Source};
use crate::runtime::Settings;
use crate::server::Options;

/// A router for Selenium and Playwright test fleets. Each flag takes one dash or two.
#[derive(Parser)]
#[command(name = "gridlane", args_override_self = true, args_conflicts_with_subcommands = true)]
#[command(mut_args = booleans(&["check", "version", "guests_allowed", "verbose", "proxy_from_env"]))]
pub struct Flags {
    #[command(subcommand)]
    pub command: Option<Command>,

    /// The config file [default: router.json]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,

    /// Validate the config, print a summary and exit
    #[arg(long, default_value = "false", hide_default_value = true)]
    pub check: bool,

    /// Print the version and exit
    #[arg(long, default_value = "false", hide_default_value = true)]
    pub version: bool,

    /// Reach pools through HTTP_PROXY and HTTPS_PROXY, except those in NO_PROXY
    #[arg(long, default_value = "false", hide_default_value = true)]
    proxy_from_env: bool,

    #[command(flatten)]
    serving: Serving,

    #[command(flatten, next_help_heading = "Ggr's flags")]
    ggr: Ggr,
}

#[derive(Subcommand)]
pub enum Command {
    /// Serve this machine's browsers, with no config
    Standalone(Box<standalone::Args>),
    /// Take the place of Selenium Grid's hub
    Hub(Box<hub::Args>),
    /// Offer this machine's browsers, or a backend, to a router or a hub
    Node(Box<node::Args>),
    /// Measure this machine, and size a deployment for a workload
    Capacity(crate::capacity::Args),
    /// Exit 0 if a router on this machine answers
    Ping(ping::Args),
}

/// Any of these selects Ggr's files.
#[derive(Args, Default, PartialEq)]
struct Ggr {
    /// The directory of quota files [default: quota]
    #[arg(long = "quotaDir", value_name = "DIR")]
    quota_dir: Option<PathBuf>,

    /// The htpasswd or properties file [default: .htpasswd]
    #[arg(long, value_name = "FILE")]
    users: Option<PathBuf>,

    /// Admit callers who send no credentials
    #[arg(long)]
    guests_allowed: Option<bool>,

    /// The quota file that guests use [default: guest]
    #[arg(long, value_name = "NAME")]
    guests_quota: Option<String>,

    /// Stands in for any password, in X-Ggr-Root-Token
    #[arg(long, value_name = "TOKEN")]
    root_token: Option<String>,

    /// The longest that one host may take to create a session [default: 5m]
    #[arg(long, value_name = "DURATION", value_parser = positive_duration)]
    timeout: Option<Duration>,

    /// Accepted; every request is logged in any case
    #[arg(long)]
    verbose: Option<bool>,
}

const GGR_PERIOD: Duration = Duration::from_secs(300);

impl Flags {
    pub fn is_ggr(&self) -> bool {
        self.ggr().is_some()
    }

    fn ggr(&self) -> Option<&Ggr> {
        Some(&self.ggr).filter(|ggr| **ggr != Ggr::default())
    }

    /// Whether the default config was looked for in vain.
    pub fn lacks_config(&self) -> bool {
        self.config.is_none() && self.source().config.is_some_and(|path| !path.exists())
    }

    pub fn source(&self) -> Source {
        let ggr = self.ggr().map(|ggr| GgrSource {
            quota_dir: ggr.quota_dir.clone().unwrap_or_else(|| "quota".into()),
            users: ggr.users.clone().unwrap_or_else(|| ".htpasswd".into()),
            guests_allowed: ggr.guests_allowed.unwrap_or_default(),
            guests_quota: ggr.guests_quota.clone().unwrap_or_else(|| "guest".into()),
            root_token: ggr.root_token.clone().filter(|token| !token.is_empty()).map(Secret::new),
        });
        Source {
            config: self.config.clone().or_else(|| ggr.is_none().then(|| "router.json".into())),
            ggr,
            hub: None,
            proxy_from_env: self.proxy_from_env,
        }
    }

    pub fn resolve(&self) -> Result<(Options, Settings), String> {
        self.serving.resolve(self.ggr().map_or(DEFAULTS, |ggr| Defaults {
            graceful_period: GGR_PERIOD,
            attempt_timeout: ggr.timeout.unwrap_or(GGR_PERIOD),
            ..DEFAULTS
        }))
    }
}
