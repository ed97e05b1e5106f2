//! `gridlane standalone`: this machine's browsers as the pools, open to guests.

use std::net::Ipv4Addr;
use std::sync::Arc;

use serde_json::json;
use tokio::net::TcpListener;

use super::process::{catch_signals, print};
use super::serving::{DEFAULTS, Defaults, Serving};
use crate::browsers::{self, Installed, Machine, PLAYWRIGHT, Policy};
use crate::config::{
    Browser, Catalog, Config, DEFAULT_IDLE_TIMEOUT, Dialect, Endpoint, Host, IdleSessions, Offer, Pool, Protocol,
    QueuePolicy, Secret, User,
};
use crate::kinds::{DRIVER, Kind, PLAYWRIGHT_SERVER};
use crate::server::Server;
use crate::sessions::Key;
use crate::sessions::history::End;

#[derive(clap::Args)]
pub struct Args {
    /// The most browsers that run at once. Other tests wait [default: no limit]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    max_sessions: Option<u32>,

    #[command(flatten)]
    serving: Serving,
}

pub async fn run(Args { max_sessions, serving }: Args) -> Result<(), String> {
    let signals = catch_signals()?;
    let (options, settings) = serving.resolve(Defaults { listen: "127.0.0.1:4444", ..DEFAULTS })?;
    if options.upgrade_socket.is_some() {
        return Err("standalone cannot be upgraded, as its browsers end with it".into());
    }
    let tls = if options.certificate.is_some() { "s" } else { "" };
    let unbound = |error| format!("cannot listen on loopback: {error}");
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.map_err(unbound)?;
    let port = listener.local_addr().map_err(unbound)?.port();
    let secret = Secret::new(format!("{:032x}", rand::random::<u128>()));
    let installed = Installed::find().await?;
    let config = config(&installed, (port, &secret), max_sessions, options.listen.is_loopback());
    let machine = Machine::leak(installed, Policy { secret, max_sessions, start_limit: settings.attempt_timeout });
    tokio::spawn(browsers::serve(machine, listener));

    let server = Server::start(options, settings, config, None).await?;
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

fn config(installed: &Installed, (port, secret): (u16, &Secret), max_sessions: Option<u32>, loopback: bool) -> Config {
    let (mut pools, mut browsers) = (Vec::new(), Vec::new());
    let mut add = |id: &str, kind: &'static Kind, protocol, names: Vec<&str>, version: &str| {
        let host = Host { pool: pools.len(), region: "".into(), weight: 1, credentials: None };
        browsers.extend(names.into_iter().map(|name| Browser {
            name: name.into(),
            protocols: vec![protocol],
            default_version: String::new(),
            default_platform: String::new(),
            offers: vec![Offer { version: version.into(), platform: String::new(), hosts: vec![host.clone()] }],
        }));
        let endpoint = Endpoint { tls: false, host: Ipv4Addr::LOCALHOST.to_string(), port, path: format!("/{id}") };
        let (protocols, registration_secret) = (vec![protocol], Some(secret.clone()));
        pools.push(Pool { protocols, registration_secret, ..Pool::new(id.into(), endpoint, kind) });
    };
    for driver in &installed.drivers {
        // With no version, as a test may name another browser's executable.
        add(driver.family.program, &DRIVER, Protocol::WebDriver, driver.family.names.into(), "");
    }
    if let Some(playwright) = &installed.playwright {
        let names = playwright.browsers.iter().map(|(name, _)| *name).collect();
        add(PLAYWRIGHT, &PLAYWRIGHT_SERVER, Protocol::Playwright, names, &playwright.version);
    }
    let catalog = Arc::new(Catalog { browsers });
    let describe = |Pool { id, endpoint, kind, .. }: &Pool| {
        let endpoint = format!("http://{}{}", endpoint.authority(), endpoint.path);
        json!({"id": id, "endpoint": endpoint, "kind": kind.map(|kind| kind.name)})
    };
    Config {
        dialect: Dialect::Standalone { loopback },
        sanitized: json!({"version": 1, "guest": {}, "backend_pools": pools.iter().map(describe).collect::<Vec<_>>()}),
        users: Vec::new(),
        // As a quota, the limit holds across the pools, and those who wait show in the queue.
        guest: Some(User { max_sessions, ..User::unlimited("guest", catalog.clone()) }),
        admin_catalog: catalog,
        pools,
        admin_token: None,
        root_token: None,
        identity: None,
        queue: Some(QueuePolicy { wait_for_quota: true, ..QueuePolicy::default() }),
        history: Some(Default::default()),
        idle_timeout: DEFAULT_IDLE_TIMEOUT,
        idle_sessions: IdleSessions::EndWhenNeeded,
        store_url: None,
        public_url: None,
        sub_path: String::new(),
        registration: None,
        allowed_origins: None,
        admits_any_page: false,
        owner_only: false,
        warnings: Vec::new(),
    }
}
