//! What a node says and hears on one hub's event bus.

use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use serde_json::{Value, json};
use tokio::time::{Instant, interval_at, timeout};
use tokio_util::sync::CancellationToken;

use super::node::{State, uuid};
use super::zmtp::Socket;
use gridlane::load::Result;
use gridlane::load::router::PASSWORD;

/// Selenium's default.
pub const HEARTBEAT: Duration = Duration::from_secs(60);
const ANNOUNCE_AGAIN: Duration = Duration::from_secs(2);

/// Where a hub publishes, and where it subscribes.
#[derive(Clone, Copy)]
pub struct Bus {
    pub publish: SocketAddr,
    pub subscribe: SocketAddr,
}

pub struct Link {
    node: Rc<State>,
    subscriber: Socket,
    publisher: Socket,
}

impl Link {
    /// Returns once the hub has said that it has added the node.
    pub async fn join(node: Rc<State>, bus: Bus) -> Result<Self> {
        let subscriber = Socket::subscriber(node.host, bus.publish).await?;
        let publisher = Socket::publisher(node.host, bus.subscribe).await?;
        let mut link = Self { node, subscriber, publisher };
        loop {
            link.fire_status("node-status").await?;
            if let Ok(heard) = timeout(ANNOUNCE_AGAIN, link.hear("node-added")).await {
                heard?;
                break;
            }
        }
        Ok(link)
    }

    /// Sends heartbeats until `leaving`, and then drains as an idle node does.
    pub async fn attend(mut self, leaving: CancellationToken) -> Result<()> {
        // The nodes of a real fleet have started at any time, so their heartbeats are spread out.
        let mut beats = interval_at(Instant::now() + HEARTBEAT.mul_f64(rand::random::<f64>()), HEARTBEAT);
        loop {
            tokio::select! {
                _ = beats.tick() => self.fire_status("node-heartbeat").await?,
                message = self.subscriber.receive() => drop(message?),
                message = self.publisher.receive() => drop(message?),
                () = leaving.cancelled() => break,
            }
        }
        let id = json!(self.node.id);
        self.fire("node-drain-started", &id).await?;
        self.fire("node-drain-complete", &id).await?;
        self.hear("node-drain-complete").await?;
        self.fire_status("node-removed").await
    }

    async fn fire_status(&mut self, name: &str) -> Result<()> {
        let status = self.node.status();
        self.fire(name, &status).await
    }

    async fn fire(&mut self, name: &str, data: &Value) -> Result<()> {
        let (secret, id, data) = (quoted(&PASSWORD), uuid(), data.to_string());
        self.publisher.send(&[name.as_bytes(), secret.as_bytes(), id.as_bytes(), data.as_bytes()]).await
    }

    /// Waits for the event of this name whose data is this node's ID.
    async fn hear(&mut self, wanted: &str) -> Result<()> {
        let (own_secret, own_id) = (quoted(&PASSWORD), quoted(&self.node.id));
        loop {
            let parts = self.subscriber.receive().await?;
            let [name, secret, _, data] = parts.as_slice() else {
                return Err(format!("the hub published an event of {} parts", parts.len()).into());
            };
            if secret.as_slice() != own_secret.as_bytes() {
                return Err("the hub published an event with the wrong secret".into());
            }
            if name.as_slice() == wanted.as_bytes() && data.as_slice() == own_id.as_bytes() {
                return Ok(());
            }
        }
    }
}

fn quoted(text: &str) -> String {
    Value::from(text).to_string()
}
