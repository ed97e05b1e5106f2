//! `gridlane standalone`: this machine's drivers as the pools, open to guests.

use std::net::Ipv4Addr;
use std::sync::Arc;

use serde_json::json;

use super::drivers::{Driver, Drivers};
use super::process::{catch_signals, print};
use super::serving::{DEFAULTS, Defaults, Serving};
use crate::config::{
    Browser, Catalog, Config, DEFAULT_IDLE_TIMEOUT, Dialect, Endpoint, Host, IdleSessions, Offer, Pool, Protocol,
    QueuePolicy, User,
};
use crate::kinds::DRIVER;
use crate::server::Server;

pub async fn run(flags: Serving) -> Result<(), String> {
    let signals = catch_signals()?;
    let (options, settings) = flags.resolve(Defaults { listen: "127.0.0.1:4444", ..DEFAULTS })?;
    if options.upgrade_socket.is_some() {
        return Err("standalone cannot be upgraded, as its browsers end with it".into());
    }
    let scheme = if options.certificate.is_some() { "https" } else { "http" };
    let drivers = Drivers::start().await?;
    let config = config(&drivers.running, options.listen.is_loopback());
    let serve = async {
        let server = Server::start(options, settings, config, None).await?;
        let host = match server.address() {
            address if address.ip().is_unspecified() => format!("localhost:{}", address.port()),
            address => address.to_string(),
        };
        let browsers = drivers.running.iter().map(|(driver, _)| driver.browsers[0]).collect::<Vec<_>>().join(", ");
        let _ = print(&format!("WebDriver: {scheme}://{host}/wd/hub ({browsers})\nConsole:   {scheme}://{host}/ui/"));
        server.run(signals).await;
        Ok(())
    };
    let outcome = serve.await;
    drivers.stop().await;
    outcome
}

fn config(drivers: &[(Driver, u16)], loopback: bool) -> Config {
    let (mut pools, mut browsers) = (Vec::new(), Vec::new());
    for (driver, port) in drivers {
        let host = Host { pool: pools.len(), region: "".into(), weight: 1, credentials: None };
        browsers.extend(driver.browsers.iter().map(|&name| Browser {
            name: name.into(),
            protocols: vec![Protocol::WebDriver],
            default_version: String::new(),
            default_platform: String::new(),
            offers: vec![Offer { version: String::new(), platform: String::new(), hosts: vec![host.clone()] }],
        }));
        let endpoint = Endpoint { tls: false, host: Ipv4Addr::LOCALHOST.to_string(), port: *port, path: String::new() };
        pools.push(Pool { max_sessions: driver.max_sessions, ..Pool::new(driver.program.into(), endpoint, &DRIVER) });
    }
    let catalog = Arc::new(Catalog { browsers });
    let describe = |pool: &Pool| json!({"id": pool.id, "endpoint": format!("http://{}", pool.endpoint.authority()), "kind": "driver"});
    Config {
        dialect: Dialect::Standalone { loopback },
        sanitized: json!({"version": 1, "guest": {}, "backend_pools": pools.iter().map(describe).collect::<Vec<_>>()}),
        users: Vec::new(),
        guest: Some(User::unlimited("guest", catalog.clone())),
        admin_catalog: catalog,
        pools,
        admin_token: None,
        root_token: None,
        identity: None,
        queue: Some(QueuePolicy::default()),
        idle_timeout: DEFAULT_IDLE_TIMEOUT,
        idle_sessions: IdleSessions::EndWhenNeeded,
        store_url: None,
        public_url: None,
        sub_path: String::new(),
        registration: None,
        allowed_origins: None,
        warnings: Vec::new(),
    }
}
