//! Starts a hub, ours or Selenium's, with the same flags.

use std::collections::HashSet;
use std::net::SocketAddr;
use std::process::Command;

use serde_json::Value;

use super::link::Bus;
use super::node::Node;
use crate::http;
use crate::options::Bench;
use crate::servers::{self, free_address};
use gridlane::load::Result;
use gridlane::load::client::Caller;
use gridlane::load::process::Process;
use gridlane::load::router::{PASSWORD, user_name};
use gridlane::load::scratch::Scratch;

pub struct Hub {
    pub process: Process,
    pub caller: Caller,
    pub bus: Bus,
    address: SocketAddr,
}

impl Hub {
    pub async fn gridlane(bench: &Bench, data_path: &str) -> Result<Self> {
        let mut command = servers::gridlane(bench, "hub");
        command.args(["-threads", "1", "-data-path", data_path]);
        Self::start(bench, command).await
    }

    pub async fn selenium(bench: &Bench) -> Result<Self> {
        let mut command = servers::selenium("hub")?;
        command.args(["--tracing", "false"]);
        Self::start(bench, command).await
    }

    async fn start(bench: &Bench, mut command: Command) -> Result<Self> {
        let (address, bus) = (free_address()?, Bus { publish: free_address()?, subscribe: free_address()? });
        let (user, secret) = (user_name(0), PASSWORD.as_str());
        command.args(["--host", "127.0.0.1", "--bind-host", "true", "--port"]).arg(address.port().to_string());
        command.arg("--publish-events").arg(format!("tcp://{}", bus.publish));
        command.arg("--subscribe-events").arg(format!("tcp://{}", bus.subscribe));
        command.args(["--registration-secret", secret, "--username", user.as_str(), "--password", secret]);
        let process = servers::start(command, bench.machine.router_core, Scratch::new()?, address).await?;
        let hub = Self { process, caller: Caller::new(address, &user, secret), bus, address };
        hub.expect_nodes(&[]).await?;
        Ok(hub)
    }

    /// Waits until its status lists these nodes, all of them up, and no other.
    pub async fn expect_nodes(&self, nodes: &[Node]) -> Result<()> {
        let wanted: HashSet<&str> = nodes.iter().map(|node| node.state.id.as_str()).collect();
        let lists_them = |status: &Value| {
            let Some(listed) = status["nodes"].as_array() else { return false };
            let up: HashSet<&str> = listed
                .iter()
                .filter(|node| node["availability"] == "UP")
                .filter_map(|node| node["id"].as_str())
                .collect();
            listed.len() == wanted.len() && up.iter().filter(|&&id| wanted.contains(id)).count() == wanted.len()
        };
        http::poll(&self.process, self.address, &self.caller.request("GET", "/status", ""), lists_them).await
    }
}
