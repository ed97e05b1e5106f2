//! Selenium's event bus, on which nodes announce themselves. This file serves its connections.

mod bus;
mod events;
#[cfg(any(test, fuzzing))]
mod fuzz;
mod node_status;
mod subscribers;
mod zmtp;

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

pub use bus::EventBus;
use bytes::Bytes;
use events::Speaker;
pub use events::note_draining;
#[cfg(any(test, fuzzing))]
pub use fuzz::fuzz_event_bus;
use tokio::io::{AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};
use zmtp::{Fault, Next};

use crate::net::Socket;
use crate::net::waiting::{For, Waiting};
use crate::observe::clock::Moment;
use crate::runtime::Phase;
use crate::webdriver::Shortened;

const HANDSHAKE_LIMIT: Duration = Duration::from_secs(10);
/// A status holds its sessions' capabilities, extensions included.
const MAX_MESSAGE: u64 = 16 << 20;
/// Up to this, one is read without its long strings.
const MAX_SHORTENED: u64 = 512 << 20;
/// Only a few of these are read at a time.
const LARGE_PART: u64 = 256 << 10;
const LARGE_PART_LIMIT: Duration = Duration::from_secs(30);
/// Of the parts before the data, and of a subscription.
const MAX_SHORT_PART: u64 = 4096;
/// There are two connections for each node, and nearly all are silent.
const READ_BUFFER: usize = 256;
const WAITING_MESSAGES: usize = 1000;

/// Named for what the hub does on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BusSocket {
    Publish,
    Subscribe,
}

impl BusSocket {
    pub fn name(self) -> &'static str {
        match self {
            Self::Publish => "publish",
            Self::Subscribe => "subscribe",
        }
    }
}

type Peer = BufReader<TcpStream>;

impl EventBus {
    /// At a stop or a hand-over the connection is closed, and the node connects again by itself.
    pub async fn serve(&'static self, socket: BusSocket, tcp: TcpStream) {
        let Ok(address) = Socket::tune(&tcp).and_then(|()| tcp.peer_addr()) else { return };
        let address = SocketAddr::new(address.ip().to_canonical(), address.port());
        let waiting = Waiting::register(address.ip()).await;
        let mut peer = BufReader::with_capacity(READ_BUFFER, tcp);
        let serving = async {
            let (own, other) = if socket == BusSocket::Publish { ("PUB", "SUB") } else { ("SUB", "PUB") };
            peer.write_all(&zmtp::opening(own)).await?;
            let opened = timeout(HANDSHAKE_LIMIT, zmtp::read_opening(&mut peer, other)).await;
            opened.unwrap_or_else(|_| Err(Fault::Broken("its handshake took too long".into())))?;
            match socket {
                BusSocket::Publish => {
                    // A subscriber has no way to prove itself.
                    waiting.0.end();
                    waiting.0.begin(For::NextRequest, Moment::now());
                    self.tell(peer, address).await
                }
                BusSocket::Subscribe => self.listen(peer, address, &waiting.0).await,
            }
        };
        let ended = tokio::select! {
            ended = waiting.0.unless_closed(serving) => ended.unwrap_or(Ok(())),
            () = self.router.reached(Phase::Retiring) => Ok(()),
        };
        if let Err(Fault::Broken(why)) = ended {
            report(address, &why);
        }
    }

    async fn tell(&self, peer: Peer, address: SocketAddr) -> Result<(), Fault> {
        let (mut reader, mut writer) = tokio::io::split(peer);
        let (sender, mut messages) = mpsc::channel::<Bytes>(WAITING_MESSAGES);
        self.subscribers.lock().add(address.ip(), address.port(), sender.clone());
        let writing = async {
            while let Some(message) = messages.recv().await {
                writer.write_all(&message).await?;
            }
            Ok(())
        };
        let reading = async {
            loop {
                match zmtp::read_next(&mut reader).await? {
                    Next::Command(answer) => drop(sender.try_send(answer.into())),
                    // A subscription. A subscriber drops by itself what it has not asked for.
                    Next::Part { length: length @ ..=MAX_SHORT_PART, .. } => {
                        drop(zmtp::read_bytes(&mut reader, length).await?)
                    }
                    Next::Part { length, .. } => {
                        return Err(Fault::Broken(format!("it sent a subscription of {length} bytes")));
                    }
                }
            }
        };
        let ended = tokio::select! {
            ended = writing => ended,
            ended = reading => ended,
        };
        self.subscribers.lock().remove(address.ip(), address.port());
        ended
    }

    async fn listen(&'static self, mut peer: Peer, address: SocketAddr, waiting: &Waiting) -> Result<(), Fault> {
        peer.write_all(&zmtp::SUBSCRIPTION).await?;
        let speaker = Speaker::new(self, address.ip());
        let checking = async {
            while let Some(settings) = self.settings() {
                sleep(settings.check_nodes_every).await;
                Box::pin(speaker.check_nodes(false)).await;
            }
        };
        let ended = tokio::select! {
            ended = self.read_events(&mut peer, &speaker, address, waiting) => ended,
            () = checking => Ok(()),
        };
        tokio::spawn(async move { speaker.check_nodes(true).await });
        ended
    }

    async fn read_events(
        &self,
        peer: &mut Peer,
        speaker: &Arc<Speaker>,
        address: SocketAddr,
        waiting: &Waiting,
    ) -> Result<(), Fault> {
        // A node repeats itself, so each fault is told once.
        let mut last_fault = None;
        loop {
            let outcome = self.read_event(peer, speaker).await?.and_then(|(name, data)| speaker.hear(&name, &data));
            outcome.iter().filter(|()| speaker.has_nodes()).for_each(|()| waiting.end());
            if let Some(why) = outcome.err().filter(|why| last_fault.as_ref() != Some(why)) {
                speaker.await_no_more();
                report(address, &why);
                last_fault = Some(why);
            }
        }
    }

    /// The name and the data, or why this one message is dropped. No memory goes to the data before its secret is checked.
    async fn read_event(&self, peer: &mut Peer, speaker: &Speaker) -> Result<Result<(String, Vec<u8>), String>, Fault> {
        let (mut parts, mut size, mut verdict) = (Vec::new(), 0u64, Ok(()));
        loop {
            let (length, has_more) = match zmtp::read_next(peer).await? {
                Next::Part { length, has_more } => (length, has_more),
                Next::Command(answer) => {
                    peer.write_all(&answer).await?;
                    continue;
                }
            };
            size = size.saturating_add(length);
            let is_data = verdict.is_ok() && parts.len() == 3;
            if size > if is_data { MAX_SHORTENED } else { MAX_MESSAGE } {
                return Err(too_large());
            } else if parts.len() == 4 || parts.len() < 3 && length > MAX_SHORT_PART {
                verdict = verdict.and(Err(NO_EVENT));
            }
            match verdict {
                Ok(()) if length > LARGE_PART => {
                    let _turn = self.large_parts.acquire().await;
                    let part = timeout(LARGE_PART_LIMIT, Box::pin(read_large(peer, length))).await;
                    parts.push(part.map_err(|_| Fault::Broken("a large message took over 30 s".into()))??);
                    // It must not be kept past its turn, waiting for more parts.
                    verdict = verdict.and(if has_more { Err(NO_EVENT) } else { Ok(()) });
                    parts.retain(|_| !has_more);
                }
                Ok(()) => parts.push(zmtp::read_bytes(peer, length).await?),
                Err(_) => Box::pin(zmtp::skip_bytes(peer, length)).await?,
            }
            if verdict.is_ok() && parts.len() == 2 && !self.is_secret(&parts[1], speaker) {
                verdict = Err("its registration secret is wrong, so its events are dropped");
            }
            if !has_more {
                let parts = verdict.and_then(|()| <[_; 4]>::try_from(parts).map_err(|_| NO_EVENT));
                return Ok(parts
                    .map(|[name, _, _, data]| (String::from_utf8_lossy(&name).into(), data))
                    .map_err(Into::into));
            }
        }
    }

    fn is_secret(&self, part: &[u8], speaker: &Speaker) -> bool {
        let offered = serde_json::from_slice::<String>(part).ok();
        let accepted = self.settings().zip(offered).filter(|(settings, offered)| settings.accepts(offered.as_bytes()));
        let is_of_certificate = accepted.map(|(settings, offered)| !settings.secret.is(offered.as_bytes()));
        is_of_certificate.inspect(|is| speaker.has_certificates_secret.store(*is, Relaxed)).is_some()
    }
}

async fn read_large(peer: &mut Peer, length: u64) -> Result<Vec<u8>, Fault> {
    if length <= MAX_MESSAGE {
        return zmtp::read_bytes(peer, length).await;
    }
    let mut shortened = Shortened::default();
    for done in (0..length).step_by(LARGE_PART as usize) {
        shortened.add(&zmtp::read_bytes(peer, LARGE_PART.min(length - done)).await?);
        if shortened.bytes.len() as u64 > MAX_MESSAGE {
            return Err(too_large());
        }
    }
    Ok(shortened.bytes)
}

fn too_large() -> Fault {
    Fault::Broken(format!("it sent a message of over {} MiB", MAX_MESSAGE >> 20))
}

const NO_EVENT: &str = "it sent a message that is no event of Selenium's, with a name, a secret, an ID and data";

fn report(address: SocketAddr, why: &str) {
    log::warn!(addr = &*address.to_string(), error = why; "event bus fault");
}
