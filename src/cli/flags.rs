//! The flags, and their defaults.

use std::num::NonZero;
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand};

use super::ping;
use super::syntax::booleans;
use crate::config::{GgrSource, Secret, Source, parse_duration};
use crate::observe::logging;
use crate::runtime::{DataPath, Settings};
use crate::server::{Address, Certificate, Options};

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
    Standalone(Box<Serving>),
    /// Measure this machine, and size a deployment for a workload
    Capacity(crate::capacity::Args),
    /// Exit 0 if a router on this machine answers
    Ping(ping::Args),
}

#[derive(Args)]
#[command(mut_args = booleans(&["reload_on_sighup", "upgrade"]))]
pub struct Serving {
    /// The address to serve on [default: :4444, or 127.0.0.1:4444 for standalone]
    #[arg(long, value_name = "ADDR")]
    listen: Option<Address>,

    /// A second address, which serves /metrics without credentials
    #[arg(long, value_name = "ADDR", value_parser = address_unless_empty)]
    metrics_listen: Option<Blankable<Address>>,

    /// Read the config again on SIGHUP
    #[arg(long, default_value = "true")]
    reload_on_sighup: bool,

    /// The longest wait for work in flight at a stop [default: 15s, or 5m with Ggr's flags]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    graceful_period: Option<Duration>,

    /// The longest that one pool may take to create a session [default: 30s]
    #[arg(long, value_name = "DURATION", value_parser = positive_duration)]
    session_attempt_timeout: Option<Duration>,

    /// The longest that a command may take
    #[arg(long, value_name = "DURATION", value_parser = positive_duration, default_value = "5m")]
    proxy_timeout: Duration,

    /// The form of log lines
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    log_format: logging::Format,

    /// Filters for the log, such as warn or info,gridlane::request=off [default: RUST_LOG, or info]
    #[arg(long, value_name = "FILTERS", value_parser = logging::check_filters)]
    log_level: Option<String>,

    /// How bytes are carried: by Pingora's proxy, or by a leaner loop of the router's own
    #[arg(long, value_name = "PATH", default_value = "standard")]
    data_path: DataPath,

    /// Threads that serve requests [default: the cores that this process may use]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,

    /// Hex digits in the route token of a new session ID; 32 suits the Go router
    #[arg(long, value_name = "N", default_value = "16")]
    #[arg(action = clap::ArgAction::Set, value_parser = PossibleValuesParser::new(["16", "32"]).map(|digits| digits == "32"))]
    route_token_length: bool,

    /// A secret that keys the route tokens, as env:NAME or file:PATH
    #[arg(long, value_name = "REF")]
    route_salt: Option<String>,

    /// A PEM certificate chain, which puts TLS on the main listener
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,

    /// Its PEM key
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,

    /// Take over from the running process, once that gets SIGQUIT
    #[arg(long, default_value = "false", hide_default_value = true, requires_if("true", "upgrade_socket"))]
    upgrade: bool,

    /// Where the old and the new process meet
    #[arg(long, value_name = "PATH")]
    upgrade_socket: Option<PathBuf>,

    /// The longest that a process serves its tunnels after handing over
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, default_value = "1h")]
    upgrade_period: Duration,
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

/// A value that an empty string turns off. clap would read a bare `Option` as a flag that needs no value.
type Blankable<T> = Option<T>;

fn address_unless_empty(text: &str) -> Result<Blankable<Address>, &'static str> {
    Some(text).filter(|text| !text.is_empty()).map(str::parse).transpose()
}

fn positive_duration(text: &str) -> Result<Duration, String> {
    Some(parse_duration(text)?).filter(|span| !span.is_zero()).ok_or_else(|| "expected a duration above zero".into())
}

/// What a flag that is not given means, which differs between Gridlane, Ggr and standalone.
pub struct Defaults {
    pub listen: &'static str,
    pub graceful_period: Duration,
    pub attempt_timeout: Duration,
}

pub const DEFAULTS: Defaults =
    Defaults { listen: ":4444", graceful_period: Duration::from_secs(15), attempt_timeout: Duration::from_secs(30) };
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

impl Serving {
    /// Reads the files and secrets that the flags name.
    pub fn resolve(&self, defaults: Defaults) -> Result<(Options, Settings), String> {
        if let Some(socket) = &self.upgrade_socket
            && !socket.with_file_name(".").is_dir()
        {
            return Err(format!("-upgrade-socket {}: its directory does not exist", socket.display()));
        }
        let certificate =
            self.tls_cert.clone().zip(self.tls_key.clone()).map(|(cert, key)| Certificate::load(cert, key));
        let cores = || std::thread::available_parallelism().map_or(1, NonZero::get);
        let options = Options {
            listen: self.listen.clone().map_or_else(|| defaults.listen.parse(), Ok)?,
            metrics_listen: self.metrics_listen.clone().flatten(),
            certificate: certificate.transpose()?,
            threads: self.threads.map_or_else(cores, usize::from),
            log_format: self.log_format,
            log_filters: self.log_level.clone(),
            warnings: Vec::new(),
            reload_on_sighup: self.reload_on_sighup,
            graceful_period: self.graceful_period.unwrap_or(defaults.graceful_period),
            upgrade: self.upgrade,
            upgrade_socket: self.upgrade_socket.clone(),
            upgrade_period: self.upgrade_period,
        };
        let salt = self.route_salt.as_deref().map(Secret::resolve).transpose();
        let settings = Settings {
            attempt_timeout: self.session_attempt_timeout.unwrap_or(defaults.attempt_timeout),
            proxy_timeout: self.proxy_timeout,
            route_salt: salt.map_err(|why| format!("-route-salt {why}"))?,
            long_tokens: self.route_token_length,
            data_path: self.data_path,
        };
        Ok((options, settings))
    }
}
