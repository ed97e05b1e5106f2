//! What the hub does at each event of a node.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use ahash::{AHashMap, AHashSet};
use http::{HeaderMap, Method};
use parking_lot::Mutex;
use serde_json::Value;
use tokio::time::sleep;

use super::bus::EventBus;
use super::node_status::{NodeStatus, lifetime, parse};
use super::subscribers::Audience;
use crate::backend::{Backend, Destination, fetch_once};
use crate::config::{Member, Node, Origin};
use crate::observe::clock::Moment;
use crate::runtime::Router;
use crate::sessions::Key;
use crate::sessions::history::{End, LONG_SILENCE};
use crate::webdriver::capabilities::MAX_TEXT;
use crate::webdriver::clip;

/// A status on the bus may have been taken before a session that we know of began.
const STATUS_AGE: Duration = Duration::from_secs(5);
/// If a node has not exited by then, its subscriber is not at the address that we took it to be at.
const EXIT_WITHIN: Duration = Duration::from_secs(3);
const MAX_NODES: usize = 10_000;

/// One connection on which nodes speak. It is nearly always one node's.
pub struct Speaker {
    bus: &'static EventBus,
    address: IpAddr,
    /// By the node's own ID.
    nodes: Mutex<AHashMap<String, Heard>>,
    /// Whether it counts among the connections that may yet name a node.
    is_awaited: AtomicBool,
    /// As of its last event.
    pub has_certificates_secret: AtomicBool,
}

struct Heard {
    pool: Arc<str>,
    /// Those in its last status.
    sessions: AHashSet<Key>,
    was_drained: bool,
    times_announced: u32,
}

impl Speaker {
    pub fn new(bus: &'static EventBus, address: IpAddr) -> Arc<Self> {
        bus.subscribers.lock().count(address, 1, 0);
        bus.router.members.unidentified_nodes.fetch_add(1, Relaxed);
        Arc::new(Self {
            bus,
            address,
            nodes: Mutex::default(),
            is_awaited: true.into(),
            has_certificates_secret: false.into(),
        })
    }

    pub fn has_nodes(&self) -> bool {
        !self.nodes.lock().is_empty()
    }

    pub fn await_no_more(&self) {
        if self.is_awaited.swap(false, Relaxed) {
            self.bus.router.members.unidentified_nodes.fetch_sub(1, Relaxed);
        }
    }

    fn publish(&self, audience: Audience, name: &str, data: &[u8]) {
        self.bus.publish((audience, self.has_certificates_secret.load(Relaxed)), name, data);
    }

    pub fn hear(self: &Arc<Self>, name: &str, bytes: &[u8]) -> Result<(), String> {
        let router = self.bus.router;
        let data = || parse(bytes).map_err(|why| format!("the data of {} {why}", clip(name, 100)));
        let node_id = || match bytes.len() <= MAX_TEXT {
            true => serde_json::from_slice::<String>(bytes).map_err(|_| format!("{name} names no node")),
            false => Err(format!("{name} has over {MAX_TEXT} bytes")),
        };
        match name {
            "node-status" | "node-heartbeat" => {
                let (status, wants_answer) = (self.read(&data()?)?, name == "node-status");
                if self.pool_of(&status.node.id, Some(&status.pool)).is_some() {
                    self.take_in(status, Moment::now() - STATUS_AGE, false, wants_answer);
                } else if let joining = &mut self.bus.joining.lock()
                    && joining.len() < MAX_NODES
                    && joining.insert(status.pool.clone())
                {
                    tokio::spawn(self.clone().join(status.pool, Node { slots: Vec::new(), ..status.node }));
                }
            }
            "session-closed" => {
                let data = data()?;
                let id = data.as_str().or(data["sessionId"].as_str()).ok_or("session-closed names no session")?;
                for backend in self.pools(data["nodeId"].as_str()) {
                    let key = Key::new(&backend.pool.id, id);
                    // Its slot may come free only now, after the quit's reply.
                    backend.pool.load.ended.fetch_add(1, Relaxed);
                    if let Some(record) = router.ledger.record_of(&key) {
                        let last_seen = router.ledger.find(&backend.pool.id, id).map(|entry| entry.last_seen());
                        let is_idle = last_seen.is_none_or(|seen| seen.elapsed() >= LONG_SILENCE);
                        let end = if is_idle { End::Idle } else { End::Closed };
                        router.ledger.history.presume(record, end, last_seen.unwrap_or_else(Moment::now));
                        router.ledger.release(&key);
                    }
                }
                router.ledger.serve_waiters();
            }
            "node-drain-started" => {
                let backend = self.pool_of(&node_id()?, None);
                if let Some((id, node)) =
                    backend.as_ref().and_then(|backend| Some((&backend.pool.id, node_of(backend)?)))
                {
                    note_draining(router, id, node);
                }
            }
            "node-drain-complete" => return node_id().map(|id| self.let_exit(&id)),
            "node-removed" => {
                let status = self.read(&data()?)?;
                self.pool_of(&status.node.id, Some(&status.pool))
                    .iter()
                    .for_each(|backend| router.dismiss(&backend.pool.id));
            }
            _ => {}
        }
        // A node listens to the events of its own sessions.
        let is_of_node = name.starts_with("node-");
        self.publish(
            if is_of_node { Audience::Observers(None) } else { Audience::Listeners(Some(self.address)) },
            name,
            bytes,
        );
        Ok(())
    }

    /// The pool that is this very node, and has not left. Another node may have taken its address.
    fn pool_of(&self, node: &str, pool: Option<&Arc<str>>) -> Option<Arc<Backend>> {
        let router = self.bus.router;
        let backend = match pool.cloned().or_else(|| Some(self.nodes.lock().get(node)?.pool.clone())) {
            Some(pool) => router.snapshot().backend(&pool),
            None => router.members.live(|member| member.node().is_some_and(|known| known.id == node)).pop(),
        };
        backend.filter(|backend| {
            node_of(backend).is_some_and(|known| known.id == node) && !backend.pool.load.has_left.load(Relaxed)
        })
    }

    /// Those that an event on this connection may be about. After an upgrade, it has named none until its next heartbeat.
    fn pools(&self, node: Option<&str>) -> Vec<Arc<Backend>> {
        let (router, nodes) = (self.bus.router, self.nodes.lock());
        let named = |id: &str| node.is_none_or(|node| node == id);
        match nodes.is_empty() {
            true => router.members.live(|member| member.node().is_some_and(|known| named(&known.id))),
            false => nodes
                .iter()
                .filter(|(id, _)| named(id))
                .filter_map(|(_, heard)| router.snapshot().backend(&heard.pool))
                .collect(),
        }
    }

    async fn join(self: Arc<Self>, pool: Arc<str>, claimed: Node) {
        let (_turn, began) = (self.bus.joins.acquire().await, Moment::now());
        match self.read_status(&claimed).await {
            Ok(status) => self.take_in(status, began, true, true),
            Err(why) => refuse(&claimed, &why),
        }
        self.bus.joining.lock().remove(&pool);
    }

    async fn read_status(&self, node: &Node) -> Result<NodeStatus, String> {
        let settings = self.bus.settings().ok_or("registration is off")?;
        let destination = Destination::new(&node.endpoint()?, settings.trust().as_deref(), None);
        let destination = destination.confined_to(Some(settings.networks));
        let reply = fetch_once(&destination, (Method::GET, "/status"), HeaderMap::new(), Vec::new()).await?;
        if !reply.head.status.is_success() {
            return Err(format!("its status is a {}", reply.head.status.as_u16()));
        }
        let mut document = parse(&reply.body).map_err(|why| format!("its status {why}"))?;
        let own = document.pointer_mut("/value/node").filter(|own| own["nodeId"] == *node.id && own.is_object());
        let own = own.ok_or("the status at its address is not this node's; check the node's --host and --port")?;
        own["externalUri"] = node.url.clone().into();
        self.read(own)
    }

    fn read(&self, status: &Value) -> Result<NodeStatus, String> {
        NodeStatus::read(status, |node, pool| self.pool_of(node, Some(pool)).is_some())
    }

    /// Brings the member and the ledger in line with a status that was taken after `began`.
    fn take_in(self: &Arc<Self>, mut status: NodeStatus, began: Moment, is_joining: bool, wants_answer: bool) {
        status.node.has_certificates_secret = self.has_certificates_secret.load(Relaxed);
        if let Some(known) = self.pool_of(&status.node.id, Some(&status.pool)).as_deref().and_then(node_of) {
            status.keep_order_of(known);
        }
        let (router, NodeStatus { pool, node, sessions, last_start_unix_us }) = (self.bus.router, &status);
        if is_joining {
            router.ledger.load_of(pool).last_start_unix_us.store(*last_start_unix_us, Relaxed);
        }
        if let Err(error) = router.announce(status.member(), lifetime(node)) {
            return refuse(node, &error.message);
        }
        let listed = sessions.iter().map(|record| record.key.upstream().to_owned()).collect();
        for entry in router.ledger.keep_only(pool, &listed, began).into_iter().filter(|_| is_joining) {
            // Another node had this address.
            router.ledger.history.presume(entry.record.clone(), End::PoolLost, entry.last_seen());
        }

        let mut nodes = self.nodes.lock();
        self.await_no_more();
        if nodes.is_empty() {
            self.bus.subscribers.lock().count(self.address, 0, 1);
        } else if nodes.len() >= MAX_NODES {
            nodes.clear();
        }
        let before = nodes.remove(&node.id);
        // In one status alone, it may be a session that is just beginning or has just ended here.
        let is_settled = |key| is_joining || before.as_ref().is_some_and(|before| before.sessions.contains(key));
        sessions.iter().filter(|record| is_settled(&record.key)).for_each(|record| router.ledger.adopt(record.clone()));
        let heard = Heard {
            pool: pool.clone(),
            sessions: sessions.iter().map(|record| record.key.clone()).collect(),
            was_drained: node.availability == "DRAINING" && sessions.is_empty(),
            times_announced: before.as_ref().map_or(0, |before| before.times_announced) + u32::from(wants_answer),
        };
        // The end of its drain was lost, as when a hub restarts.
        let is_stuck = heard.was_drained && before.is_some_and(|before| before.was_drained);
        if wants_answer {
            // One that asks again and again has not heard the answers.
            let to =
                if heard.times_announced < 3 { Audience::Observers(Some(self.address)) } else { Audience::Everyone };
            self.publish(to, "node-added", Value::from(&*node.id).to_string().as_bytes());
        }
        nodes.insert(node.id.clone(), heard);
        drop(nodes);
        router.ledger.serve_waiters();
        if is_stuck && router.snapshot().backend(pool).is_some_and(|backend| backend.pool.load.count() == 0) {
            self.let_exit(&node.id);
        }
    }

    /// A node exits when it hears its own event from the hub.
    fn let_exit(self: &Arc<Self>, node: &str) {
        let (bus, speaker, data) = (self.bus, Arc::downgrade(self), Value::from(node).to_string());
        self.pool_of(node, None).iter().for_each(|backend| bus.router.dismiss(&backend.pool.id));
        self.publish(Audience::Observers(Some(self.address)), "node-drain-complete", data.as_bytes());
        tokio::spawn(async move {
            sleep(EXIT_WITHIN).await;
            if let Some(speaker) = speaker.upgrade() {
                speaker.publish(Audience::Everyone, "node-drain-complete", data.as_bytes());
            }
        });
    }

    /// Reads the status of its nodes. With `has_closed` it is only to see whether they live.
    pub async fn check_nodes(self: &Arc<Self>, has_closed: bool) {
        let ids: Vec<_> = self.nodes.lock().keys().cloned().collect();
        for backend in ids.iter().filter_map(|id| self.pool_of(id, None)) {
            let (router, began, Some(node)) = (self.bus.router, Moment::now(), node_of(&backend)) else { continue };
            match self.read_status(node).await {
                // It may have left, or another may have its address, by now.
                _ if self.pool_of(&node.id, None).is_none() => {}
                Ok(_) if has_closed => {}
                Ok(status) => self.take_in(status, began, false, false),
                Err(_) if backend.read_status(&router.ledger).await.is_err_and(|unread| unread.is_gone()) => {
                    self.pool_of(&node.id, None).iter().for_each(|backend| router.dismiss(&backend.pool.id));
                }
                Err(why) => backend.pool.blame(&why, false),
            }
        }
    }
}

impl Drop for Speaker {
    fn drop(&mut self) {
        self.bus.subscribers.lock().count(self.address, -1, -isize::from(self.has_nodes()));
        self.await_no_more();
    }
}

/// Places nothing more on a node, ahead of its next status. An idle one may have left already.
pub fn note_draining(router: &Router, pool: &Arc<str>, node: &Node) {
    let origin = Origin::EventBus(Node { availability: "DRAINING".into(), ..node.clone() });
    router.amend(Member { id: pool.clone(), origin }, lifetime(node));
}

fn node_of(backend: &Backend) -> Option<&Node> {
    backend.pool.selenium_node()
}

fn refuse(node: &Node, why: &str) {
    log::warn!(url = &*node.url, error = why; "node refused");
}
