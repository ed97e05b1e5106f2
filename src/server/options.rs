//! The flags that the process itself depends on.

use std::path::PathBuf;
use std::time::Duration;

use super::certificate::Certificate;
use super::listener::Address;
use crate::observe::logging;

pub struct Options {
    pub listen: Address,
    pub metrics_listen: Option<Address>,
    pub certificate: Option<Certificate>,
    pub threads: usize,
    pub log_format: logging::Format,
    pub log_file: Option<PathBuf>,
    pub log_filters: Option<String>,
    /// About the flags, to be logged once there is a log.
    pub warnings: Vec<String>,
    pub reload_on_sighup: bool,
    pub graceful_period: Duration,
    /// Take the listeners from a running process.
    pub upgrade: bool,
    pub upgrade_socket: Option<PathBuf>,
    pub upgrade_period: Duration,
}
