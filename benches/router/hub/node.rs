//! A simulated Selenium node, whose browsers answer at once. It can be on the buses of several hubs.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::net::Ipv4Addr;
use std::rc::Rc;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::link::{Bus, HEARTBEAT, Link};
use crate::http::{JSON, Message, Wire};
use gridlane::load::router::PASSWORD;
use gridlane::load::{PATIENCE, Result, payload, within};

pub const SLOTS: usize = 4;
/// Its listener, and two connections to a bus.
pub const DESCRIPTORS: usize = 3;

const FIRST_HOST: Ipv4Addr = Ipv4Addr::new(127, 1, 0, 0);
/// Selenium's hub asks again with every command until it understands the reply, which would overstate its cost.
const MAX_TIMEOUT_READS: u64 = 10;
const FULL: &str = "org.openqa.selenium.RetrySessionRequestException";

pub fn uuid() -> String {
    let hex = format!("{:032x}", rand::random::<u128>());
    [&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-")
}

/// Closes all its connections, and refuses new ones, when dropped.
pub struct Node {
    pub state: Rc<State>,
    links: JoinSet<Result<()>>,
    leaving: CancellationToken,
    _server: JoinSet<()>,
}

impl Node {
    /// Each `index` has a loopback address of its own, as a hub tells nodes' connections apart by that.
    pub async fn join(index: usize, buses: &[Bus]) -> Result<Self> {
        let host = Ipv4Addr::from_bits(FIRST_HOST.to_bits() + u32::try_from(index)?);
        let listener = TcpListener::bind((host, 0)).await?;
        let state = Rc::new(State::new(host, &format!("http://{}", listener.local_addr()?)));
        let mut server = JoinSet::new();
        server.spawn_local(accept(listener, Rc::clone(&state)));

        let (mut links, leaving) = (JoinSet::new(), CancellationToken::new());
        for &bus in buses {
            let link = within(PATIENCE, "a node's join", Link::join(Rc::clone(&state), bus)).await?;
            links.spawn_local(link.attend(leaving.clone()));
        }
        Ok(Self { state, links, leaving, _server: server })
    }

    pub async fn leave(mut self) -> Result<()> {
        self.check()?;
        self.leaving.cancel();
        within(PATIENCE, "a node's drain", self.drained()).await
    }

    async fn drained(&mut self) -> Result<()> {
        while let Some(ended) = self.links.join_next().await {
            ended??;
        }
        Ok(())
    }

    /// Fails if it has lost a bus, or had a request that it could not answer. A hub may hide that and work harder.
    pub fn check(&mut self) -> Result<()> {
        if let Some(ended) = self.links.try_join_next() {
            ended??;
        }
        if self.state.timeout_reads.get() > MAX_TIMEOUT_READS {
            return Err("a hub keeps asking for /se/grid/node/status, so the simulated reply is wrong".into());
        }
        match self.state.unanswered.take() {
            Some(line) => Err(format!("a simulated node had no answer to {line}").into()),
            None => Ok(()),
        }
    }
}

pub struct State {
    pub id: String,
    pub host: Ipv4Addr,
    status: RefCell<Value>,
    sessions: RefCell<HashSet<String>>,
    unanswered: RefCell<Option<String>>,
    timeout_reads: Cell<u64>,
}

impl State {
    fn new(host: Ipv4Addr, url: &str) -> Self {
        let id = uuid();
        let slot = || {
            json!({
                "id": {"hostId": id, "id": uuid()},
                "lastStarted": "1970-01-01T00:00:00Z",
                "session": null,
                "stereotype": {"browserName": "chrome", "platformName": "linux"},
            })
        };
        let slots: Vec<Value> = std::iter::repeat_with(slot).take(SLOTS).collect();
        let heartbeat_ms = HEARTBEAT.as_secs() * 1000;
        let status = json!({
            "nodeId": id,
            "externalUri": url,
            "availability": "UP",
            "maxSessions": SLOTS,
            "heartbeatPeriod": heartbeat_ms,
            "sessionTimeout": 3_600_000,
            "version": "4.48.0",
            "osInfo": {"name": "Linux", "arch": "amd64", "version": "6.1"},
            "slots": slots,
        });
        Self {
            id,
            host,
            status: RefCell::new(status),
            sessions: RefCell::default(),
            unanswered: RefCell::default(),
            timeout_reads: Cell::new(0),
        }
    }

    pub fn status(&self) -> Value {
        self.status.borrow().clone()
    }

    pub fn is_idle(&self) -> bool {
        self.sessions.borrow().is_empty()
    }

    fn answer(&self, request: &Message) -> Option<String> {
        let mut words = request.line().split(' ');
        let value = match (words.next()?, words.next()?) {
            ("GET", "/status") => json!({"ready": true, "message": "Ready", "registered": true, "node": self.status()}),
            // Selenium's hub reads the session timeout here, from a status that is not inside a `value`.
            ("GET", "/se/grid/node/status") => {
                self.timeout_reads.set(self.timeout_reads.get() + 1);
                return Some(self.status().to_string());
            }
            ("POST", "/se/grid/node/session") => self.create(request)?,
            ("POST", path) => {
                let session = path.strip_prefix("/session/")?.strip_suffix("/element")?;
                let is_right =
                    self.sessions.borrow().contains(session) && request.body == payload::FIND_ELEMENT.as_bytes();
                return is_right.then(|| payload::COMMAND_REPLY.to_owned());
            }
            _ => return None,
        };
        Some(json!({"value": value}).to_string())
    }

    fn create(&self, request: &Message) -> Option<Value> {
        let asked: Value = serde_json::from_slice(&request.body).ok()?;
        let has_secret = request.header("x-registration-secret") == Some(PASSWORD.as_str());
        if !has_secret || asked["desiredCapabilities"]["browserName"] != "chrome" {
            return None;
        }
        let mut status = self.status.borrow_mut();
        let url = status["externalUri"].clone();
        let Some(slot) = status["slots"].as_array_mut()?.iter_mut().find(|slot| slot["session"].is_null()) else {
            return Some(json!({"exception": {"error": FULL, "message": "no slot is free"}}));
        };
        let (id, now) = (format!("{:032x}", rand::random::<u128>()), jiff::Timestamp::now().to_string());
        let reply = payload::create_reply(&id);
        let granted: Value = serde_json::from_str(&reply).ok()?;
        let session = json!({
            "sessionId": id,
            "capabilities": granted["value"]["capabilities"],
            "stereotype": slot["stereotype"],
            "start": now,
            "uri": url,
        });
        slot["session"] = session.clone();
        slot["lastStarted"] = Value::from(now);
        self.sessions.borrow_mut().insert(id);
        let encoded = BASE64_STANDARD.encode(reply);
        Some(json!({"sessionResponse": {"session": session, "downstreamEncodedResponse": encoded}}))
    }
}

async fn accept(listener: TcpListener, state: Rc<State>) {
    let mut connections = JoinSet::new();
    // A failure here or in a connection reaches the generator as a wrong reply, and is reported there.
    while let Ok((stream, _)) = listener.accept().await {
        while connections.try_join_next().is_some() {}
        connections.spawn_local(serve(stream, Rc::clone(&state)));
    }
}

async fn serve(stream: TcpStream, state: Rc<State>) -> Result<()> {
    let mut wire = Wire::new(stream)?;
    loop {
        let request = wire.receive().await?;
        let Some(body) = state.answer(&request) else {
            *state.unanswered.borrow_mut() = Some(request.line().to_owned());
            return wire.send("HTTP/1.1 404 Not Found\r\nConnection: close\r\nContent-Length: 0\r\n\r\n").await;
        };
        wire.send(&format!("HTTP/1.1 200 OK\r\n{JSON}\r\nContent-Length: {}\r\n\r\n{body}", body.len())).await?;
    }
}
