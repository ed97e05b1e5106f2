//! `gridlane node`: keeps this machine's browsers, or a backend, registered with routers.

use std::convert::Infallible;
use std::time::Duration;

use futures_util::future::{join_all, select_all};
use serde_json::{Value, json};
use tokio::time::{sleep, timeout};

use super::process::{catch_signals, print};
use super::serving::{Defaults, Serving};
use crate::browsers::{self, Installed, Machine, PLAYWRIGHT, Policy};
use crate::config::{Credentials, Endpoint, Protocol, Secret, parse_endpoint, parse_login};
use crate::discovery::{Joiner, Sidecar};
use crate::observe::logging;
use crate::server::{self, Options, Signals};

/// A router gives up on a start sooner, by its own limit.
const DEFAULTS: Defaults =
    Defaults { listen: ":5555", graceful_period: Duration::from_secs(3600), attempt_timeout: Duration::from_secs(120) };
const LOOK_FOR_SESSIONS: Duration = Duration::from_millis(250);

#[derive(clap::Args)]
pub struct Args {
    /// A router or hub to register with. It may be repeated, and may hold a hub's user:password@
    // Read later, as Clap's errors would repeat the password.
    #[arg(long, value_name = "URL", required = true)]
    join: Vec<String>,

    #[arg(skip)]
    routers: Vec<(Endpoint, Option<Credentials>)>,

    /// The registration secret, as env:NAME or file:PATH
    #[arg(long, value_name = "REF")]
    secret: Option<String>,

    /// A Selenwright or Selenoid to register, in place of this machine's browsers
    #[arg(long, value_name = "URL", value_parser = parse_endpoint)]
    backend: Option<Endpoint>,

    /// A bearer token for reading the backend, as env:NAME or file:PATH
    #[arg(long, value_name = "REF", requires = "backend")]
    backend_token: Option<String>,

    /// The URL at which routers reach it [default: by this machine's address towards each]
    #[arg(long, value_name = "URL", value_parser = parse_endpoint)]
    advertise: Option<Endpoint>,

    /// Its capacity [default: the cores, or the backend's]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    max_sessions: Option<u32>,

    #[command(flatten)]
    serving: Serving,
}

pub async fn run(mut args: Args) -> Result<(), String> {
    let routers = args.join.iter().map(|url| parse_login(url).map_err(|why| format!("-join {why}")));
    args.routers = routers.collect::<Result<_, _>>()?;
    args.routers.iter().filter_map(|(_, login)| login.as_ref()).for_each(|login| login.password.keep_from_programs());
    let signals = catch_signals()?;
    let secret = args.secret.as_deref().map(Secret::resolve_for_header).transpose();
    let secret = secret.map_err(|why| format!("-secret {why}"))?;
    let token = args.backend_token.as_deref().map(Secret::resolve_for_header).transpose();
    let token = token.map_err(|why| format!("-backend-token {why}"))?;
    let (options, settings) = args.serving.resolve(DEFAULTS)?;
    if options.certificate.is_some() || options.upgrade_socket.is_some() || options.metrics_listen.is_some() {
        return Err("a node takes no -tls-cert, -upgrade-socket or -metrics-listen".into());
    }
    logging::start(options.log_format, options.log_filters.as_deref(), None)
        .map_err(|error| format!("cannot start the log: {error}"))?;
    match args.backend.clone() {
        Some(backend) => offer_backend(args, backend, [secret, token], signals, &options).await,
        None => offer_browsers(args, secret, signals, &options, settings.attempt_timeout).await?,
    }
    Ok(())
}

async fn offer_backend(
    args: Args,
    backend: Endpoint,
    [secret, token]: [Option<Secret>; 2],
    mut signals: Signals,
    options: &Options,
) {
    let sidecar = Sidecar::new(&backend, secret.as_ref(), token.as_ref());
    let mut joiner = Joiner::new(&args.routers, secret.as_ref(), backend, args.advertise);
    tokio::select! {
        never = joiner.stay(async || sidecar.describe(args.max_sessions).await) => match never {},
        () = signals.stop.requested() => {}
    }
    log::info!("gracefully stopping");
    joiner.leave().await;
    let sessions_end = async {
        while sidecar.status().await.is_ok_and(|status| status.total_and_free.is_some_and(|(total, free)| free < total))
        {
            sleep(LOOK_FOR_SESSIONS).await;
        }
    };
    wind_down(sessions_end, signals, options).await;
}

async fn offer_browsers(
    args: Args,
    secret: Option<Secret>,
    mut signals: Signals,
    options: &Options,
    start_limit: Duration,
) -> Result<(), String> {
    let installed = Installed::find().await?;
    let (listener, local) = server::listen_alone(&options.listen)?;
    if secret.is_none() && !local.ip().is_loopback() {
        let warning = "the node has no -secret, so anyone who reaches it can run programs on this machine";
        log::warn!(warning; "config warning");
    }
    let _ = print(&installed.report());
    let capacity =
        args.max_sessions.unwrap_or(std::thread::available_parallelism().map_or(1, |cores| cores.get() as u32));
    let own = Endpoint { tls: false, host: local.ip().to_string(), port: local.port(), path: String::new() };
    let join = |(path, entry): (String, Value)| {
        let below = |endpoint: &Endpoint| Endpoint { path: [&*endpoint.path, &path].concat(), ..endpoint.clone() };
        (Joiner::new(&args.routers, secret.as_ref(), below(&own), args.advertise.as_ref().map(below)), entry)
    };
    let mut joiners: Vec<_> = entries(&installed, capacity).into_iter().map(join).collect();
    let policy = Policy { secret: secret.unwrap_or(Secret::new("")), max_sessions: Some(capacity), start_limit };
    let machine = Machine::leak(installed, policy);
    tokio::spawn(browsers::serve(machine, listener));

    let staying = joiners.iter_mut().map(|(joiner, entry)| Box::pin(joiner.stay(async || Ok(entry.clone()))));
    tokio::select! {
        (never, ..) = select_all(staying) => match never {},
        never = end_silent_sessions(machine) => match never {},
        () = signals.stop.requested() => {}
    }
    log::info!("gracefully stopping");
    join_all(joiners.into_iter().map(|(joiner, _)| joiner.leave())).await;
    // The pause comes first, for a create that was on its way, and last, for the reply to the last quit.
    let sessions_end = async {
        sleep(LOOK_FOR_SESSIONS).await;
        while machine.used() > 0 {
            machine.end_silent_sessions(true).await;
            sleep(LOOK_FOR_SESSIONS).await;
        }
        sleep(LOOK_FOR_SESSIONS).await;
    };
    wind_down(sessions_end, signals, options).await;
    machine.stop().await;
    Ok(())
}

/// A second signal ends the wait, which can be long.
async fn wind_down(sessions_end: impl Future<Output = ()>, mut signals: Signals, options: &Options) {
    tokio::select! {
        _ = timeout(options.graceful_period, sessions_end) => {}
        () = signals.stop.requested() => {}
    }
}

async fn end_silent_sessions(machine: &Machine) -> Infallible {
    loop {
        sleep(4 * LOOK_FOR_SESSIONS).await;
        machine.end_silent_sessions(false).await;
    }
}

/// A pool for each protocol, as an entry's browsers hold for all its protocols. Each comes with its path.
fn entries(installed: &Installed, capacity: u32) -> Vec<(String, Value)> {
    let browser = |name: &str, version: &str| {
        let versions = Some([version]).filter(|_| !version.is_empty());
        json!({"name": name, "versions": versions, "platforms": ["linux"]})
    };
    let of_drivers = installed
        .drivers
        .iter()
        .flat_map(|driver| driver.family.names.iter().map(|name| browser(name, &driver.version)));
    let of_playwright = installed
        .playwright
        .iter()
        .flat_map(|playwright| playwright.browsers.iter().map(|(name, _)| browser(name, &playwright.version)));
    let pools: [(_, _, Vec<_>); 2] = [
        (String::new(), Protocol::WebDriver, of_drivers.collect()),
        (format!("/{PLAYWRIGHT}"), Protocol::Playwright, of_playwright.collect()),
    ];
    let describe = |(path, protocol, browsers)| {
        let health = json!({"enabled": true, "cooldown": "5s"});
        let kind = "selenwright";
        (
            path,
            json!({"kind": kind, "protocols": [protocol], "browsers": browsers, "max_sessions": capacity, "health": health}),
        )
    };
    pools.into_iter().filter(|(.., browsers)| !browsers.is_empty()).map(describe).collect()
}
