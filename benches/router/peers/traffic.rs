//! The workloads, and the generator that each one uses.

use std::time::Duration;

use clap::ValueEnum;

use super::peer::{Peer, Running};
use super::wrk::{self, Request};
use crate::meter::{Reading, generate, meter};
use crate::options::Bench;
use crate::workers::{CONNECTIONS, Churner, Commands, Echoer, FEW_CONNECTIONS, open_many};
use gridlane::load::drive::{Pace, Worker};
use gridlane::load::{Result, payload};

/// Selenium Grid would only queue at the full fixed rate, so it is offered this share.
pub const GRID_RATE_SHARE: f64 = 0.1;

pub fn large_message() -> &'static str {
    &payload::SCREENSHOT[..100_000]
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, ValueEnum)]
pub enum Traffic {
    Get,
    Post,
    FixedRate,
    Screenshot,
    Create,
    SmallMessage,
    LargeMessage,
    // Stays last: it is weighed, and the others are timed.
    Idle,
}

impl Traffic {
    pub fn label(self, bench: &Bench) -> String {
        match self {
            Self::Get => "GET command".to_owned(),
            Self::Post => "POST command".to_owned(),
            Self::FixedRate => format!("POST command at {}/s", bench.options.rate),
            Self::Screenshot => "1 MiB screenshot".to_owned(),
            Self::Create => "Create and delete".to_owned(),
            Self::SmallMessage => "Small tunnel message".to_owned(),
            Self::LargeMessage => "100 kB tunnel message".to_owned(),
            Self::Idle => format!("{} idle tunnels", bench.shrunk(super::memory::TUNNELS)),
        }
    }

    pub(super) async fn measure(self, bench: &Bench, subject: &Running) -> Result<Reading> {
        let (caller, period) = (&subject.caller, bench.period());
        match self {
            Self::Get => with_wrk(subject, &GET, period).await,
            Self::Post => with_wrk(subject, &POST, period).await,
            Self::Screenshot => {
                let request = Request { method: "GET", command: "screenshot", body: "", reply: &payload::SCREENSHOT };
                with_wrk(subject, &request, period).await
            }
            Self::FixedRate => {
                let share = if subject.peer == Peer::Grid { GRID_RATE_SHARE } else { 1.0 };
                let workers = Commands::for_session(caller, &subject.session).workers().await?;
                with_workers(subject, workers, Pace::Rate(f64::from(bench.options.rate) * share), period).await
            }
            Self::Create => {
                let workers = open_many(FEW_CONNECTIONS, || Churner::connect(caller)).await?;
                with_workers(subject, workers, Pace::Saturate, period).await
            }
            Self::SmallMessage => echo(subject, CONNECTIONS, payload::MESSAGE, period).await,
            Self::LargeMessage => echo(subject, FEW_CONNECTIONS, large_message(), period).await,
            Self::Idle => Err("idle tunnels are weighed, not timed".into()),
        }
    }
}

const GET: Request = Request { method: "GET", command: "element/active", body: "", reply: payload::COMMAND_REPLY };
const POST: Request =
    Request { method: "POST", command: "element", body: payload::FIND_ELEMENT, reply: payload::COMMAND_REPLY };

/// Opens the connections to the backend, and gives the JVM time to compile.
pub async fn warm_up(bench: &Bench, subject: &Running) -> Result<()> {
    let period = if subject.peer == Peer::Grid { bench.duration_or(30) } else { Duration::from_secs(1) };
    with_wrk(subject, &POST, period).await.map(drop)
}

async fn with_wrk(subject: &Running, request: &Request<'_>, period: Duration) -> Result<Reading> {
    meter(&subject.process, wrk::run(subject, request, period)).await
}

async fn echo(subject: &Running, tunnels: usize, message: &'static str, period: Duration) -> Result<Reading> {
    let workers = open_many(tunnels, || Echoer::connect(&subject.caller, message)).await?;
    with_workers(subject, workers, Pace::Saturate, period).await
}

async fn with_workers<W: Worker>(
    subject: &Running,
    mut workers: Vec<W>,
    pace: Pace,
    period: Duration,
) -> Result<Reading> {
    // A connection's first request also pays for accepting it.
    generate(&mut workers, Pace::Saturate, period / 20).await?;
    meter(&subject.process, generate(&mut workers, pace, period)).await
}
