//! `gridlane node`: keeps a backend registered with routers.

use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::process::catch_signals;
use super::serving::Serving;
use crate::backend::Destination;
use crate::config::{Endpoint, Secret, parse_endpoint};
use crate::discovery::{Joiner, describe_backend, read_backend};
use crate::observe::logging;

const GRACEFUL_PERIOD: Duration = Duration::from_secs(3600);
const LOOK_FOR_SESSIONS: Duration = Duration::from_millis(250);

#[derive(clap::Args)]
pub struct Args {
    /// A router or hub to register with. It may be repeated
    #[arg(long, value_name = "URL", required = true, value_parser = parse_endpoint)]
    join: Vec<Endpoint>,

    /// The registration secret, as env:NAME or file:PATH
    #[arg(long, value_name = "REF")]
    secret: Option<String>,

    /// The Selenwright or Selenoid to register
    #[arg(long, value_name = "URL", value_parser = parse_endpoint)]
    backend: Endpoint,

    /// The URL at which routers reach it [default: by this machine's address towards each]
    #[arg(long, value_name = "URL", value_parser = parse_endpoint)]
    advertise: Option<Endpoint>,

    /// Its capacity [default: the backend's]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    max_sessions: Option<u32>,

    #[command(flatten)]
    serving: Serving,
}

pub async fn run(Args { join, secret, backend, advertise, max_sessions, serving }: Args) -> Result<(), String> {
    let mut signals = catch_signals()?;
    let secret =
        secret.as_deref().map(Secret::resolve_for_header).transpose().map_err(|why| format!("-secret {why}"))?;
    let format = serving.log_format.unwrap_or(logging::Format::Text);
    logging::start(format, serving.log_level.as_deref(), None)
        .map_err(|error| format!("cannot start the log: {error}"))?;

    let destination = Destination::new(&backend, None, None);
    let status = async || read_backend(&destination, secret.as_ref()).await;
    let mut joiner = Joiner::new(&join, secret.as_ref(), backend, advertise);
    tokio::select! {
        never = joiner.stay(async || describe_backend(&status().await?, max_sessions)) => match never {},
        () = signals.stop.requested() => {}
    }
    log::info!("gracefully stopping");
    joiner.leave().await;
    let sessions_end = async {
        while status().await.is_ok_and(|status| status.total_and_free.is_some_and(|(total, free)| free < total)) {
            sleep(LOOK_FOR_SESSIONS).await;
        }
    };
    let _ = timeout(serving.graceful_period.unwrap_or(GRACEFUL_PERIOD), sessions_end).await;
    Ok(())
}
