//! Starts each proxy, and the backends that they share.

use std::net::SocketAddr;
use std::process::Command;

use clap::ValueEnum;
use serde_json::json;

use super::Traffic;
use crate::options::Bench;
use crate::servers::{self, free_address, program};
use gridlane::load::client::Caller;
use gridlane::load::fleet::Fleet;
use gridlane::load::process::Process;
use gridlane::load::router::{self, PASSWORD, Router, user_name};
use gridlane::load::scratch::Scratch;
use gridlane::load::{PATIENCE, Result, payload, within};

#[derive(Clone, Copy, PartialEq, Eq, Hash, ValueEnum)]
pub enum Peer {
    Lean,
    Standard,
    Baseline,
    Nginx,
    Haproxy,
    Pingora,
    Grid,
}

impl Peer {
    pub fn label(self) -> &'static str {
        match self {
            Self::Lean => "Gridlane, lean",
            Self::Standard => "Gridlane, standard",
            Self::Baseline => "Baseline",
            Self::Nginx => "nginx",
            Self::Haproxy => "HAProxy",
            Self::Pingora => "Bare Pingora",
            Self::Grid => "Selenium Grid",
        }
    }

    /// Selenium Grid has no route for Playwright.
    pub fn carries(self, traffic: Traffic) -> bool {
        self != Self::Grid || !matches!(traffic, Traffic::SmallMessage | Traffic::LargeMessage | Traffic::Idle)
    }
}

/// An nginx with canned replies for WebDriver, and a simulated pool for tunnels. Both are on the load's core.
pub struct Backends {
    http: SocketAddr,
    tunnels: SocketAddr,
    _nginx: Process,
    _fleet: Fleet,
}

impl Backends {
    pub async fn start(bench: &Bench) -> Result<Self> {
        let (http, directory) = (free_address()?, Scratch::new()?);
        directory.write("screenshot.json", &payload::SCREENSHOT)?;
        let site = include_str!("conf/backend.conf")
            .replace("@listen", &http.to_string())
            .replace("@create_reply", &payload::create_reply("$request_id"))
            .replace("@command_reply", payload::COMMAND_REPLY)
            .replace("@delete_reply", payload::DELETE_REPLY);
        let nginx = servers::start(nginx(&directory, &site)?, bench.machine.load_core, directory, http).await?;
        let fleet = Fleet::start(1)?;
        Ok(Self { http, tunnels: fleet.pools[0], _nginx: nginx, _fleet: fleet })
    }

    fn fill(&self, template: &str, listen: SocketAddr) -> String {
        template
            .replace("@listen", &listen.to_string())
            .replace("@http", &self.http.to_string())
            .replace("@tunnels", &self.tunnels.to_string())
    }
}

/// A proxy with one live session.
pub struct Running {
    pub peer: Peer,
    pub process: Process,
    pub address: SocketAddr,
    pub caller: Caller,
    /// The session's path.
    pub session: String,
}

impl Running {
    pub async fn start(bench: &Bench, backends: &Backends, peer: Peer) -> Result<Self> {
        let (process, address) = launch(bench, backends, peer).await?;
        let caller = Caller::new(address, &user_name(0), &PASSWORD);
        let mut connection = caller.connect().await?;
        let session = within(PATIENCE, "the first create", connection.create(&caller, payload::CAPABILITIES)).await?;
        Ok(Self { peer, process, address, caller, session })
    }
}

async fn launch(bench: &Bench, backends: &Backends, peer: Peer) -> Result<(Process, SocketAddr)> {
    let (address, directory) = (free_address()?, Scratch::new()?);
    let command = match peer {
        Peer::Standard | Peer::Lean | Peer::Baseline => {
            let mut config = router::config(1, &[backends.http, backends.tunnels]);
            config["backend_pools"][0]["protocols"] = json!(["webdriver"]);
            config["backend_pools"][1]["protocols"] = json!(["playwright"]);
            let binary = if peer == Peer::Baseline { bench.options.baseline.as_ref() } else { Some(&bench.binary) };
            let binary = std::path::absolute(binary.ok_or("name the baseline's binary with --baseline")?)?;
            let flags: &[&str] = if peer == Peer::Lean { &["-data-path", "lean"] } else { &[] };
            let router = Router::start(&binary, flags, &config, &[bench.machine.router_core]).await?;
            return Ok((router.process, router.address));
        }
        Peer::Nginx => nginx(&directory, &backends.fill(include_str!("conf/proxy.conf"), address))?,
        Peer::Haproxy => {
            let config = backends.fill(include_str!("conf/haproxy.cfg"), address);
            let mut command = program("haproxy");
            command.args(["-db", "-f"]).arg(directory.write("haproxy.cfg", &config)?);
            command
        }
        Peer::Pingora => {
            let mut command = Command::new(std::env::current_exe()?);
            command.arg("--pass-through").args([address, backends.http, backends.tunnels].map(|each| each.to_string()));
            command
        }
        Peer::Grid => {
            let config = backends.fill(include_str!("conf/grid.toml"), address);
            let mut command = servers::selenium("standalone")?;
            command.arg("--port").arg(address.port().to_string());
            command.arg("--config").arg(directory.write("grid.toml", &config)?);
            command
        }
    };
    Ok((servers::start(command, bench.machine.router_core, directory, address).await?, address))
}

fn nginx(directory: &Scratch, site: &str) -> Result<Command> {
    directory.write("site.conf", site)?;
    let mut command = program("nginx");
    command.args(["-e", "stderr", "-p"]).arg(directory.path());
    command.arg("-c").arg(directory.write("nginx.conf", include_str!("conf/nginx.conf"))?);
    Ok(command)
}
