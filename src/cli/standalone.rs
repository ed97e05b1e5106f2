//! `gridlane standalone`: this machine's browsers as the pools, open to guests.

use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use serde_json::json;
use tokio::net::TcpListener;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::process::{catch_signals, print};
use super::selenium::{STANDALONE, SeleniumFlags, gather};
use super::serving::{DEFAULTS, Defaults, Serving};
use super::syntax::booleans;
use crate::browsers::{self, Installed, Machine, PLAYWRIGHT, Policy};
use crate::config::{
    Access, Browser, Catalog, Config, DEFAULT_IDLE_TIMEOUT, Dialect, Endpoint, Host, IdleSessions, Offer, Overview,
    Pool, Protocol, QueuePolicy, Secret, User, compared_part,
};
use crate::kinds::{DRIVER, PLAYWRIGHT_SERVER};
use crate::runtime::Router;
use crate::server::{Options, Server};
use crate::sessions::Key;
use crate::sessions::history::End;

const LISTEN: &str = "127.0.0.1:4444";
const LOOK_FOR_SESSIONS: Duration = Duration::from_millis(250);

#[derive(clap::Args)]
#[command(mut_args = booleans(&["version"]))]
pub struct Args {
    /// Selenium's settings, in TOML or JSON. It may be repeated
    #[arg(long, value_name = "FILE")]
    config: Vec<PathBuf>,

    /// Print the version and exit
    #[arg(long, default_value = "false", hide_default_value = true)]
    version: bool,

    /// The most browsers that run at once. Other tests wait [default: no limit]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    max_sessions: Option<u32>,

    #[command(flatten)]
    serving: Serving,

    #[command(flatten)]
    selenium: SeleniumFlags<STANDALONE>,
}

pub async fn run(Args { config: files, version, max_sessions, mut serving, selenium }: Args) -> Result<(), String> {
    if version {
        return print(env!("CARGO_PKG_VERSION"));
    }
    let signals = catch_signals()?;
    let own = [("log-level", serving.log_level.clone()), ("max-sessions", max_sessions.map(|count| count.to_string()))];
    let (selenium, _) = gather(selenium, own, files)?;
    selenium.fill_in(&mut serving, LISTEN)?;
    let (options, settings) = serving.resolve(Defaults { listen: LISTEN, ..DEFAULTS })?;
    if options.upgrade_socket.is_some() {
        return Err("standalone cannot be upgraded, as its browsers end with it".into());
    }
    let tls = if options.certificate.is_some() { "s" } else { "" };
    let unbound = |error| format!("cannot listen on loopback: {error}");
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.map_err(unbound)?;
    let port = listener.local_addr().map_err(unbound)?.port();
    let secret = Secret::new(format!("{:032x}", rand::random::<u128>()));
    let (access, wanted) = (selenium.access()?, selenium.browsers(secret, settings.attempt_timeout)?);
    let installed = wanted.find().await?;
    let is_open = access.user.is_none() && !options.listen.is_loopback();
    let config = config(&installed, (port, &wanted.policy), access, options.listen.is_loopback());
    // The router makes the links, and ends silent sessions.
    let machine = Machine::leak(installed, Policy { grid_url: None, ..wanted.policy });
    tokio::spawn(browsers::serve(machine, listener, None));

    let open = "the standalone has no --password, so anyone who reaches it can run programs on this machine";
    let options =
        Options { warnings: selenium.warning().into_iter().chain(is_open.then(|| open.into())).collect(), ..options };
    let server = Server::start(options, settings, config, None).await?;
    tokio::spawn(stop_once_drained(machine, server.router, signals.stop.from_within.clone()));
    let ledger = &server.router.ledger;
    machine.on_exit(move |pool, session, was_quit| {
        ledger.end(&Key::new(pool, session), if was_quit { End::Quit } else { End::Crashed });
    });
    let host = match server.address() {
        address if address.ip().is_unspecified() => format!("localhost:{}", address.port()),
        address => address.to_string(),
    };
    let Installed { drivers, playwright, .. } = &machine.installed;
    let lines = [
        (!drivers.is_empty()).then(|| format!("WebDriver:  http{tls}://{host}/wd/hub")),
        playwright.as_ref().map(|_| format!("Playwright: ws{tls}://{host}/playwright")),
        Some(format!("Console:    http{tls}://{host}/ui/\n{}", machine.installed.report())),
    ];
    let _ = print(&lines.into_iter().flatten().collect::<Vec<_>>().join("\n"));
    server.run(signals).await;
    machine.stop().await;
    Ok(())
}

async fn stop_once_drained(machine: &Machine, router: &Router, stop: CancellationToken) {
    machine.room.draining.cancelled().await;
    router.snapshot().all_pools().iter().for_each(|pool| router.ledger.set_drained(&pool.id, true));
    while machine.room.used() > 0 {
        sleep(LOOK_FOR_SESSIONS).await;
    }
    stop.cancel();
}

fn config(installed: &Installed, (port, policy): (u16, &Policy), access: Access, loopback: bool) -> Config {
    let (mut pools, mut browsers) = (Vec::new(), Vec::<Browser>::new());
    let pool = |id: &str, kind| {
        let endpoint = Endpoint { tls: false, host: Ipv4Addr::LOCALHOST.to_string(), port, path: format!("/{id}") };
        Pool { registration_secret: Some(policy.secret.clone()), ..Pool::new(id.into(), endpoint, kind) }
    };
    let mut add = |pool: Pool, names: Vec<&str>, [version, platform]: [&str; 2]| {
        let hosts = vec![Host { pool: pools.len(), region: "".into(), weight: 1, credentials: None }];
        for name in names {
            let offer = Offer { version: version.into(), platform: platform.into(), hosts: hosts.clone() };
            match browsers.iter_mut().find(|known| known.name == name && known.protocols == pool.protocols) {
                Some(known) => known.offers.push(offer),
                None => browsers.push(Browser {
                    name: name.into(),
                    protocols: pool.protocols.clone(),
                    default_version: String::new(),
                    default_platform: String::new(),
                    offers: vec![offer],
                }),
            }
        }
        pools.push(pool);
    };
    for driver in &installed.drivers {
        // With no version but its stereotype's, as a test may name another browser's executable.
        let told = ["browserVersion", "platformName"].map(|key| driver.told(key).unwrap_or_default());
        let (stereotype, max_sessions) = (driver.stereotype.as_deref().map(compared_part), driver.max_sessions);
        add(Pool { stereotype, max_sessions, ..pool(&driver.pool, &DRIVER) }, driver.names(), told);
    }
    if let Some(playwright) = &installed.playwright {
        let names = playwright.browsers.iter().map(|(name, _)| *name).collect();
        add(
            Pool { protocols: vec![Protocol::Playwright], ..pool(PLAYWRIGHT, &PLAYWRIGHT_SERVER) },
            names,
            [&playwright.version, ""],
        );
    }
    let catalog = Arc::new(Catalog { browsers });
    let describe = |Pool { id, endpoint, kind, .. }: &Pool| {
        let endpoint = format!("http://{}{}", endpoint.authority(), endpoint.path);
        json!({"id": id, "endpoint": endpoint, "kind": kind.map(|kind| kind.name)})
    };
    let overview = match (&access.user, &access.public_url) {
        (Some(_), _) => Overview::Users,
        // An address for links means a proxy in front, through which others come.
        (None, None) if loopback => Overview::ThisMachine,
        (None, _) => Overview::Admin,
    };
    // As a quota, the limit holds across the pools, and those who wait show in the queue.
    let user = User { max_sessions: policy.max_sessions, ..User::unlimited("guest", catalog.clone()) };
    let guest = access.user.is_none().then(|| json!({}));
    let mut config = Config {
        dialect: Dialect::Standalone { overview },
        sanitized: json!({"version": 1, "guest": guest, "backend_pools": pools.iter().map(describe).collect::<Vec<_>>()}),
        users: Vec::new(),
        guest: None,
        admin_catalog: catalog,
        pools,
        admin_token: None,
        root_token: None,
        identity: None,
        queue: Some(QueuePolicy { wait_for_quota: true, ..QueuePolicy::default() }),
        history: Some(Default::default()),
        idle_timeout: policy.session_timeout.unwrap_or(DEFAULT_IDLE_TIMEOUT),
        idle_sessions: if policy.session_timeout.is_some() { IdleSessions::End } else { IdleSessions::EndWhenNeeded },
        store_url: None,
        public_url: None,
        sub_path: String::new(),
        registration: None,
        allowed_origins: None,
        admits_any_page: false,
        hides_console: false,
        owner_only: false,
        warnings: Vec::new(),
    };
    access.apply(&mut config, user);
    config
}
