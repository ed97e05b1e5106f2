//! The flags, and what every suite is given.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Parser, ValueEnum, value_parser};
use serde_json::Value;

use crate::peers::{Peer, Traffic};
use crate::scale::Case;
use gridlane::load::Result;
use gridlane::load::machine::Machine;
use gridlane::load::router::Router;

#[derive(Clone, Copy, ValueEnum)]
pub enum Suite {
    Peers,
    Scale,
    Placement,
    Hub,
    Standalone,
    Store,
    History,
    Capacity,
    Soak,
}

impl Suite {
    /// The page of the manual that shows its results.
    pub fn page(self) -> &'static str {
        if matches!(self, Self::Store) { "docs/capacity.md" } else { "docs/performance.md" }
    }
}

/// Measures Gridlane. GRIDLANE_BIN names another binary than the one that Cargo has just built.
#[derive(Parser)]
#[command(bin_name = "scripts/bench")]
pub struct Options {
    #[arg(value_enum, default_values = ["peers", "scale", "placement", "hub", "standalone", "store", "history", "capacity"])]
    pub suites: Vec<Suite>,

    /// Interleaved rounds of each measurement
    #[arg(long, default_value_t = 5, value_parser = value_parser!(u32).range(1..))]
    pub rounds: u32,

    /// The length of one measurement
    #[arg(long, default_value_t = 1, value_parser = value_parser!(u64).range(1..))]
    pub seconds: u64,

    /// Commands a second in measurements at a fixed rate
    #[arg(long, default_value_t = 5000, value_parser = value_parser!(u32).range(10..))]
    pub rate: u32,

    /// Only these, in the peers suite
    #[arg(long, value_enum, value_delimiter = ',')]
    pub peers: Vec<Peer>,

    /// Only these, in the peers suite
    #[arg(long, value_enum, value_delimiter = ',')]
    pub workloads: Vec<Traffic>,

    /// Only these, in the scale suite
    #[arg(long, value_enum, value_delimiter = ',')]
    pub cases: Vec<Case>,

    /// Another Gridlane binary, such as the last release, to measure as one more peer
    #[arg(long, value_name = "FILE")]
    pub baseline: Option<PathBuf>,

    /// The data path, wherever a table does not show both
    #[arg(long, default_value = "standard", value_parser = ["standard", "lean"])]
    pub data_path: String,

    /// Seconds for the soak [default: 600], the capacity ramp [60], the hub's memory samples [100] and Selenium Grid's
    /// warm-up [30]
    #[arg(long, value_parser = value_parser!(u64).range(1..))]
    pub duration: Option<u64>,

    /// Divide the numbers of sessions, tunnels, pools, nodes, users and files by this, for a trial run
    #[arg(long, default_value_t = 1, value_parser = value_parser!(u32).range(1..=100))]
    pub shrink: u32,

    /// Put the results into docs/performance.md and docs/capacity.md
    #[arg(long, conflicts_with_all = ["peers", "workloads", "cases", "shrink", "baseline", "data_path"])]
    pub write: bool,

    /// Be the bare Pingora peer: where to listen, the HTTP backend and the WebSocket backend
    #[arg(long, hide = true, num_args = 3)]
    pub pass_through: Vec<SocketAddr>,

    /// Cargo passes this to every benchmark
    #[arg(long = "bench", hide = true)]
    _from_cargo: bool,
}

pub struct Bench {
    pub options: Options,
    pub machine: Machine,
    pub binary: PathBuf,
}

impl Bench {
    pub fn new(options: Options, machine: Machine) -> Result<Self> {
        if machine.load_core == machine.router_core {
            return Err("the benchmark needs two cores: one for the router and one for the load".into());
        }
        let binary = std::env::var_os("GRIDLANE_BIN").unwrap_or_else(|| env!("CARGO_BIN_EXE_gridlane").into());
        Ok(Self { options, machine, binary: std::path::absolute(binary)? })
    }

    pub fn period(&self) -> Duration {
        Duration::from_secs(self.options.seconds)
    }

    pub fn duration_or(&self, seconds: u64) -> Duration {
        Duration::from_secs(self.options.duration.unwrap_or(seconds))
    }

    pub fn shrunk(&self, count: usize) -> usize {
        count.div_ceil(self.options.shrink as usize)
    }

    pub fn both_cores(&self) -> [usize; 2] {
        [self.machine.load_core, self.machine.router_core]
    }

    pub fn flags(&self) -> [&str; 2] {
        ["-data-path", &self.options.data_path]
    }

    /// Starts the binary with one thread, on a core of its own.
    pub async fn router(&self, config: &Value) -> Result<Router> {
        Router::start(&self.binary, &self.flags(), config, &[self.machine.router_core]).await
    }

    /// Says how to read a table of interleaved rounds.
    pub fn legend(&self, baseline: &str) -> String {
        let Options { rounds, seconds, .. } = self.options;
        format!(
            "Each cell is the median of {rounds} rounds of {seconds} s, ± half their range, \
             and the median ratio to {baseline} in the same round."
        )
    }
}

/// The variants that a flag asked for, or all of them, in their declared order.
pub fn chosen<T: ValueEnum + PartialEq>(asked: &[T]) -> Vec<T> {
    T::value_variants().iter().filter(|variant| asked.is_empty() || asked.contains(variant)).cloned().collect()
}

/// A variant as its flag spells it.
pub fn name_of(variant: &impl ValueEnum) -> String {
    variant.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}
