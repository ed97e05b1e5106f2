//! The flags of every command that serves, and their defaults.

use std::num::NonZero;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::syntax::booleans;
use crate::config::{Secret, parse_duration};
use crate::observe::logging;
use crate::runtime::{DataPath, Settings};
use crate::server::{Address, Certificate, Options};

#[derive(Args)]
#[command(mut_args = booleans(&["reload_on_sighup", "upgrade"]))]
pub struct Serving {
    /// The address to serve on [default: :4444, 127.0.0.1:4444 for standalone, or :5555 for a node]
    #[arg(long, value_name = "ADDR")]
    pub listen: Option<Address>,

    /// A second address, which serves /metrics without credentials
    #[arg(long, value_name = "ADDR", value_parser = address_unless_empty)]
    metrics_listen: Option<Blankable<Address>>,

    /// Read the config again on SIGHUP
    #[arg(long, default_value = "true")]
    reload_on_sighup: bool,

    /// The longest wait for work in flight at a stop [default: 15s, or 5m with Ggr's flags]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    pub graceful_period: Option<Duration>,

    /// The longest that one pool may take to create a session [default: 30s]
    #[arg(long, value_name = "DURATION", value_parser = positive_duration)]
    session_attempt_timeout: Option<Duration>,

    /// The longest that a command may take [default: 5m]
    #[arg(long, value_name = "DURATION", value_parser = positive_duration)]
    proxy_timeout: Option<Duration>,

    #[arg(skip)]
    pub log_file: Option<PathBuf>,

    /// The form of log lines [default: text]
    #[arg(long, value_name = "FORMAT")]
    pub log_format: Option<logging::Format>,

    /// Filters for the log, such as warn or info,gridlane::request=off [default: RUST_LOG, or info]
    #[arg(long, value_name = "FILTERS", value_parser = logging::check_filters)]
    pub log_level: Option<String>,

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
    pub tls_cert: Option<PathBuf>,

    /// Its PEM key
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    pub tls_key: Option<PathBuf>,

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

/// A value that an empty string turns off. clap would read a bare `Option` as a flag that needs no value.
type Blankable<T> = Option<T>;

fn address_unless_empty(text: &str) -> Result<Blankable<Address>, &'static str> {
    Some(text).filter(|text| !text.is_empty()).map(str::parse).transpose()
}

pub fn positive_duration(text: &str) -> Result<Duration, String> {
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

const PROXY_TIMEOUT: Duration = Duration::from_secs(300);

impl Serving {
    pub fn tls_files(&self) -> Option<(PathBuf, PathBuf)> {
        self.tls_cert.clone().zip(self.tls_key.clone())
    }

    /// Reads the files and secrets that the flags name.
    pub fn resolve(&self, defaults: Defaults) -> Result<(Options, Settings), String> {
        if let Some(socket) = &self.upgrade_socket
            && !socket.with_file_name(".").is_dir()
        {
            return Err(format!("-upgrade-socket {}: its directory does not exist", socket.display()));
        }
        let certificate = self.tls_files().map(|(cert, key)| Certificate::load(cert, key));
        let cores = || std::thread::available_parallelism().map_or(1, NonZero::get);
        let options = Options {
            listen: self.listen.clone().map_or_else(|| defaults.listen.parse(), Ok)?,
            metrics_listen: self.metrics_listen.clone().flatten(),
            certificate: certificate.transpose()?,
            threads: self.threads.map_or_else(cores, usize::from),
            log_format: self.log_format.unwrap_or(logging::Format::Text),
            log_file: self.log_file.clone(),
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
            proxy_timeout: self.proxy_timeout.unwrap_or(PROXY_TIMEOUT),
            are_timeouts_given: (self.session_attempt_timeout.is_some(), self.proxy_timeout.is_some()),
            route_salt: salt.map_err(|why| format!("-route-salt {why}"))?,
            long_tokens: self.route_token_length,
            data_path: self.data_path,
        };
        Ok((options, settings))
    }
}
