//! `gridlane node`: keeps this machine's browsers, or a backend, registered with routers.

use std::convert::Infallible;
use std::path::PathBuf;
use std::time::Duration;

use futures_util::future::{join_all, select_all};
use serde_json::{Value, json};
use tokio::time::{sleep, timeout};

use super::process::{catch_signals, print};
use super::selenium::{Browsers, NODE, SeleniumFlags, Settings, gather};
use super::serving::{Defaults, Serving};
use super::syntax::booleans;
use crate::browsers::{self, Driver, Installed, Machine, PLAYWRIGHT, Policy};
use crate::config::{
    Endpoint, Protocol, Secret, SharedCertificate, compared_part, format_duration, parse_endpoint, parse_login,
};
use crate::discovery::{Joiner, Routers, Sidecar};
use crate::observe::logging;
use crate::server::{self, Options, Signals};

/// A router gives up on a start sooner, by its own limit.
const DEFAULTS: Defaults =
    Defaults { listen: ":5555", graceful_period: Duration::from_secs(3600), attempt_timeout: Duration::from_secs(120) };
const REGISTER_PERIOD: Duration = Duration::from_secs(120);
const LOOK_FOR_SESSIONS: Duration = Duration::from_millis(250);

#[derive(clap::Args)]
#[command(mut_args = booleans(&["version"]))]
pub struct Args {
    /// A router or hub to register with. It may be repeated, and may hold a hub's user:password@
    // Each URL is read later, as Clap's errors would repeat a password.
    #[arg(long, value_name = "URL")]
    join: Vec<String>,

    /// Selenium's settings, in TOML or JSON. It may be repeated
    #[arg(long, value_name = "FILE")]
    config: Vec<PathBuf>,

    /// Print the version and exit
    #[arg(long, default_value = "false", hide_default_value = true)]
    version: bool,

    /// The registration secret, as env:NAME or file:PATH
    #[arg(long, value_name = "REF")]
    secret: Option<String>,

    /// A Selenwright or Selenoid to register, in place of this machine's browsers
    #[arg(long, value_name = "URL")]
    backend: Option<String>,

    /// A bearer token for reading the backend, as env:NAME or file:PATH
    #[arg(long, value_name = "REF", requires = "backend")]
    backend_token: Option<String>,

    /// The URL at which routers reach it [default: by this machine's address towards each]
    #[arg(long, value_name = "URL")]
    advertise: Option<String>,

    /// Its capacity [default: the cores, or the backend's]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    max_sessions: Option<u32>,

    #[command(flatten)]
    serving: Serving,

    #[command(flatten)]
    selenium: SeleniumFlags<NODE>,
}

pub async fn run(args: Args) -> Result<(), String> {
    let Args { join, config, version, secret, backend, backend_token, advertise, max_sessions, mut serving, selenium } =
        args;
    if version {
        return print(env!("CARGO_PKG_VERSION"));
    }
    let endpoint = |flag, url: Option<String>| {
        url.as_deref().map(parse_endpoint).transpose().map_err(|why| format!("{flag} {why}"))
    };
    let (backend, advertise, signals) =
        (endpoint("-backend", backend)?, endpoint("-advertise", advertise)?, catch_signals()?);
    let own = [("log-level", serving.log_level.clone()), ("max-sessions", max_sessions.map(|count| count.to_string()))];
    let (selenium, _) = gather(selenium, own, config)?;
    selenium.fill_in(&mut serving, DEFAULTS.listen)?;
    let (options, settings) = serving.resolve(DEFAULTS)?;
    if options.upgrade_socket.is_some() || options.metrics_listen.is_some() {
        return Err("a node takes no -upgrade-socket or -metrics-listen".into());
    }
    if backend.is_some() && join.is_empty() && selenium.text("hub").is_none() {
        return Err("-backend needs -join".into());
    }
    let routers = routers(&join, secret.as_deref(), &serving, &selenium)?;
    let token = backend_token.as_deref().map(Secret::resolve_for_header).transpose();
    let token = token.map_err(|why| format!("-backend-token {why}"))?;
    let advertised = advertise.or(selenium.url("external-url")?);
    logging::start(options.log_format, options.log_filters.as_deref(), options.log_file.as_deref())
        .map_err(|error| format!("cannot start the log: {error}"))?;
    match backend {
        Some(backend) => {
            let sidecar = Sidecar::new(&backend, routers.secret.as_ref(), token.as_ref());
            let (joiner, max_sessions) = (Joiner::new(&routers, backend, advertised), selenium.max_sessions()?);
            selenium.warning().iter().for_each(|warning| warn(warning));
            offer_backend((sidecar, joiner), max_sessions, signals, &options).await;
            Ok(())
        }
        None => {
            offer_browsers(
                (&selenium, join.is_empty()),
                (&routers, advertised),
                signals,
                options,
                settings.attempt_timeout,
            )
            .await
        }
    }
}

fn warn(warning: &str) {
    log::warn!(warning; "config warning");
}

/// Gridlane's own flags win over Selenium's that mean the same.
fn routers(join: &[String], secret: Option<&str>, serving: &Serving, selenium: &Settings) -> Result<Routers, String> {
    let certificate =
        serving.tls_files().map(|(cert, key)| SharedCertificate::load((&cert, &key), None)).transpose()?;
    let addresses = join.iter().map(|url| parse_login(url).map_err(|why| format!("-join {why}")));
    let mut addresses = addresses.collect::<Result<Vec<_>, _>>()?;
    if addresses.is_empty() {
        addresses.push(selenium.hub(certificate.is_some())?);
    }
    for (_, login) in &mut addresses {
        *login = login.take().or(selenium.login()?);
        login.iter().for_each(|login| login.password.keep_from_programs());
    }
    let secret = secret.map(Secret::resolve_for_header).transpose().map_err(|why| format!("-secret {why}"))?;
    Ok(Routers { addresses, secret: secret.or(selenium.secret()?), certificate })
}

async fn offer_backend(
    (sidecar, mut joiner): (Sidecar, Joiner),
    max_sessions: Option<u32>,
    mut signals: Signals,
    options: &Options,
) {
    tokio::select! {
        never = joiner.stay(async || sidecar.describe(max_sessions).await, drop) => match never {},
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
    wind_down(sessions_end, &mut signals, options).await;
}

/// One that is started as Selenium's node is `answers_probes` as that does.
async fn offer_browsers(
    (selenium, answers_probes): (&Settings, bool),
    (routers, advertised): (&Routers, Option<Endpoint>),
    mut signals: Signals,
    mut options: Options,
    start_limit: Duration,
) -> Result<(), String> {
    let wanted = selenium.browsers(routers.secret.clone().unwrap_or(Secret::new("")), start_limit)?;
    let patience = selenium.seconds("register-period")?.unwrap_or(REGISTER_PERIOD);
    let patience = (selenium.switch("register-shutdown-on-failure")? == Some(true)).then_some(patience);
    let installed = wanted.find().await?;
    let (listener, local) = server::listen_alone(&options.listen)?;
    if routers.secret.is_none() && !local.ip().is_loopback() {
        warn("the node has no -secret, so anyone who reaches it can run programs on this machine");
    }
    let _ = print(&installed.report());
    let of_all = installed.drivers.iter().map(|driver| driver.max_sessions).sum::<Option<u32>>();
    let capacity = wanted.policy.max_sessions.unwrap_or_else(Browsers::cores);
    let capacity = of_all.filter(|_| installed.playwright.is_none()).map_or(capacity, |of_all| of_all.min(capacity));
    let host =
        selenium.text("host").map_or_else(|| local.ip().to_string(), |host| host.trim_matches(['[', ']']).into());
    selenium.warning().iter().for_each(|warning| warn(warning));
    let own = Endpoint { tls: options.certificate.is_some(), host, port: local.port(), path: String::new() };
    let join = |(path, entry): (String, Value)| {
        let below = |endpoint: &Endpoint| Endpoint { path: [&*endpoint.path, &path].concat(), ..endpoint.clone() };
        (Joiner::new(routers, below(&own), advertised.as_ref().map(below)), entry)
    };
    let mut joiners: Vec<_> =
        entries(&installed, capacity, wanted.policy.session_timeout).into_iter().map(join).collect();
    let machine = Machine::leak(installed, Policy { max_sessions: Some(capacity), answers_probes, ..wanted.policy });
    tokio::spawn(browsers::serve(machine, listener, options.certificate.take()));

    let is_signalled = tokio::select! {
        never = stay(&mut joiners, machine, false) => match never {},
        never = end_silent_sessions(machine) => match never {},
        why = fails_to_join(machine, patience) => return Err(why),
        () = signals.stop.requested() => true,
        () = machine.room.draining.cancelled() => false,
    };
    log::info!("gracefully stopping");
    let mut sessions_end = Box::pin(async {
        let waiting = async {
            // The pause comes first, for a create that was on its way.
            sleep(LOOK_FOR_SESSIONS).await;
            machine.room.draining.cancel();
            while machine.room.used() > 0 {
                machine.end_silent_sessions(true).await;
                sleep(LOOK_FOR_SESSIONS).await;
            }
        };
        // A router that restarts meanwhile must still find the sessions.
        tokio::select! {
            never = stay(&mut joiners, machine, true) => match never {},
            () = waiting => {}
        }
        // For the reply to the last quit.
        sleep(LOOK_FOR_SESSIONS).await;
    });
    // A drain has no limit until a signal comes.
    if is_signalled || tokio::select! { () = &mut sessions_end => false, () = signals.stop.requested() => true } {
        wind_down(&mut sessions_end, &mut signals, &options).await;
    }
    drop(sessions_end);
    join_all(joiners.into_iter().map(|(joiner, _)| joiner.leave())).await;
    machine.stop().await;
    Ok(())
}

async fn stay(joiners: &mut [(Joiner, Value)], machine: &Machine, is_draining: bool) -> Infallible {
    let staying = joiners.iter_mut().enumerate().map(|(at, (joiner, entry))| {
        entry["drain"] = is_draining.into();
        let tell = move |listed| _ = (at == 0).then(|| *machine.listed.lock() = listed);
        Box::pin(joiner.stay(async || Ok(entry.clone()), tell))
    });
    select_all(staying).await.0
}

/// Never resolves without `patience`, or once the node has been seen to be listed.
async fn fails_to_join(machine: &Machine, patience: Option<Duration>) -> String {
    let joined = async {
        while machine.listed.lock().is_none() {
            sleep(LOOK_FOR_SESSIONS).await;
        }
    };
    match patience {
        Some(limit) if timeout(limit, joined).await.is_err() => {
            format!("no hub was joined in {}", format_duration(limit))
        }
        _ => std::future::pending().await,
    }
}

/// A second signal ends the wait, which can be long.
async fn wind_down(sessions_end: impl Future<Output = ()>, signals: &mut Signals, options: &Options) {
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
fn entries(installed: &Installed, capacity: u32, session_timeout: Option<Duration>) -> Vec<(String, Value)> {
    let browser = |name: &str, version: &str| {
        let versions = Some([version]).filter(|_| !version.is_empty());
        json!({"name": name, "versions": versions, "platforms": ["linux"]})
    };
    let found = installed.drivers.iter().filter(|driver| driver.stereotype.is_none());
    let found = found.flat_map(|driver| driver.names().into_iter().map(|name| browser(name, &driver.version)));
    let slots = |driver: &Driver| {
        let count = driver.max_sessions.unwrap_or(capacity).min(capacity);
        Some(json!({"stereotype": compared_part(driver.stereotype.as_ref()?), "count": count}))
    };
    let of_playwright = installed
        .playwright
        .iter()
        .flat_map(|playwright| playwright.browsers.iter().map(|(name, _)| browser(name, &playwright.version)));
    let pools: [(_, _, Vec<_>, Vec<_>, _); 2] = [
        (
            String::new(),
            Protocol::WebDriver,
            found.collect(),
            installed.drivers.iter().filter_map(slots).collect(),
            session_timeout,
        ),
        (format!("/{PLAYWRIGHT}"), Protocol::Playwright, of_playwright.collect(), Vec::new(), None),
    ];
    let describe = |(path, protocol, browsers, slots, session_timeout): (_, _, Vec<_>, Vec<_>, Option<_>)| {
        let health = json!({"enabled": true, "cooldown": "5s"});
        let mut entry =
            json!({"kind": "selenwright", "protocols": [protocol], "max_sessions": capacity, "health": health});
        // Release 2.1.0 refuses the keys that it does not know, so none is sent without need.
        let lists = [("browsers", browsers), ("slots", slots)].into_iter().filter(|(_, list)| !list.is_empty());
        lists.for_each(|(key, list)| entry[key] = list.into());
        session_timeout.into_iter().for_each(|span| entry["session_timeout"] = format_duration(span).into());
        (path, entry)
    };
    pools.into_iter().filter(|(_, _, browsers, slots, _)| browsers.len() + slots.len() > 0).map(describe).collect()
}
