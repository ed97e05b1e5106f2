//! A WebDriver server in front of this machine's Chromium, and a client that checks its replies.

use std::net::{SocketAddr, TcpStream};
use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::http::{self, JSON};
use crate::options::Bench;
use crate::servers::{self, free_address};
use gridlane::load::Result;
use gridlane::load::process::Process;
use gridlane::load::scratch::Scratch;

const TITLE: &str = "First";
const CHROMIUM_FLAGS: [&str; 5] = [
    "--headless",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
];

#[derive(Clone, Copy)]
pub enum Kind {
    Driver,
    Gridlane,
    Selenium,
}

impl Kind {
    pub fn label(self) -> &'static str {
        match self {
            Self::Driver => "Bare chromedriver",
            Self::Gridlane => "Gridlane",
            Self::Selenium => "Selenium's standalone",
        }
    }

    fn command(self, bench: &Bench, cache: &Scratch, address: SocketAddr) -> Result<Command> {
        let port = address.port();
        match self {
            Self::Driver => {
                let mut command = Command::new("chromedriver");
                command.arg(format!("--port={port}"));
                Ok(command)
            }
            Self::Gridlane => {
                let mut command = servers::gridlane(bench, "standalone");
                command.args(bench.flags()).arg("-listen").arg(address.to_string());
                Ok(command)
            }
            Self::Selenium => {
                let mut command = servers::selenium("standalone")?;
                command.args(["--host", "127.0.0.1", "--bind-host", "true", "--port"]).arg(port.to_string());
                // It takes the drivers on PATH, as we do, and neither downloads nor reports anything.
                command.args(["--tracing", "false", "--selenium-manager", "false"]);
                command.env("SE_OFFLINE", "true").env("SE_AVOID_STATS", "true").env("SE_CACHE_PATH", cache.path());
                Ok(command)
            }
        }
    }
}

pub struct Server {
    pub process: Process,
    /// Its working directory.
    pub directory: PathBuf,
    pub ready_after: Duration,
    kind: Kind,
    address: SocketAddr,
}

impl Server {
    /// On both cores, which its browsers inherit. Returns once its status says that it is ready.
    pub async fn start(bench: &Bench, cache: &Scratch, kind: Kind) -> Result<Self> {
        let (address, scratch) = (free_address()?, Scratch::new()?);
        let (command, directory) = (kind.command(bench, cache, address)?, scratch.path().canonicalize()?);
        let launched = Instant::now();
        let mut process = Process::start(command, &bench.both_cores(), scratch)?;
        process.wait_for(|_| TcpStream::connect(address).ok()).await?;
        let is_ready = |status: &Value| status["ready"].as_bool() == Some(true);
        http::poll(&process, address, &request(address, "GET", "/status", ""), is_ready).await?;
        Ok(Self { process, directory, ready_after: launched.elapsed(), kind, address })
    }

    /// Gives the new session's path.
    pub async fn create(&self) -> Result<String> {
        let mut flags = CHROMIUM_FLAGS.to_vec();
        // Chromium does not start as root with its sandbox on.
        if rustix::process::geteuid().is_root() {
            flags.push("--no-sandbox");
        }
        let body =
            json!({"capabilities": {"alwaysMatch": {"browserName": "chrome", "goog:chromeOptions": {"args": flags}}}});
        let value = self.ask("POST", "/session", &body.to_string()).await?;
        match value["sessionId"].as_str() {
            Some(id) if value["capabilities"]["browserVersion"].is_string() => Ok(format!("/session/{id}")),
            _ => Err(format!("{}: a create was answered with {value}", self.kind.label()).into()),
        }
    }

    pub async fn navigate(&self, session: &str) -> Result<()> {
        let url = format!("data:text/html,<title>{TITLE}</title>");
        self.expect("POST", &format!("{session}/url"), &json!({"url": url}).to_string(), Value::Null).await
    }

    pub async fn check_title(&self, session: &str) -> Result<()> {
        self.expect("GET", &format!("{session}/title"), "", Value::from(TITLE)).await
    }

    pub async fn delete(&self, session: &str) -> Result<()> {
        self.expect("DELETE", session, "", Value::Null).await
    }

    async fn expect(&self, method: &str, path: &str, body: &str, right: Value) -> Result<()> {
        let value = self.ask(method, path, body).await?;
        if value != right {
            return Err(format!("{}: {method} {path} gave {value}, and not {right}", self.kind.label()).into());
        }
        Ok(())
    }

    async fn ask(&self, method: &str, path: &str, body: &str) -> Result<Value> {
        let reply = http::ask(self.address, &request(self.address, method, path, body)).await;
        Ok(reply.map_err(|error| format!("{}: {error}", self.kind.label()))?)
    }
}

fn request(address: SocketAddr, method: &str, path: &str, body: &str) -> String {
    format!("{method} {path} HTTP/1.1\r\nHost: {address}\r\n{JSON}\r\nContent-Length: {}\r\n\r\n{body}", body.len())
}
