//! A node's end of a ZeroMQ connection: ZMTP 3.0 with no security, and the PING of 3.1.

use std::net::{Ipv4Addr, SocketAddr};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};

use gridlane::load::Result;

const MORE: u8 = 1;
const LONG: u8 = 2;
const COMMAND: u8 = 4;
const GREETING_BYTES: usize = 64;
const SUBSCRIBE_TO_ALL: &[u8] = &[1];

pub struct Socket {
    stream: TcpStream,
    unread: Vec<u8>,
    /// Of the message that is arriving.
    parts: Vec<Vec<u8>>,
}

impl Socket {
    pub async fn subscriber(from: Ipv4Addr, to: SocketAddr) -> Result<Self> {
        let mut socket = Self::connect(from, to, "SUB").await?;
        socket.send(&[SUBSCRIBE_TO_ALL]).await?;
        Ok(socket)
    }

    /// Returns once the hub has subscribed.
    pub async fn publisher(from: Ipv4Addr, to: SocketAddr) -> Result<Self> {
        let mut socket = Self::connect(from, to, "PUB").await?;
        if socket.receive().await?.concat() != SUBSCRIBE_TO_ALL {
            return Err("the hub did not subscribe to every event".into());
        }
        Ok(socket)
    }

    async fn connect(from: Ipv4Addr, to: SocketAddr, socket_type: &str) -> Result<Self> {
        let tcp = TcpSocket::new_v4()?;
        tcp.bind(SocketAddr::from((from, 0)))?;
        let mut stream = tcp.connect(to).await.map_err(|error| format!("connecting to the bus at {to}: {error}"))?;
        stream.set_nodelay(true)?;

        let mut opening = b"\xff\0\0\0\0\0\0\0\x01\x7f\x03\0NULL".to_vec();
        opening.resize(GREETING_BYTES, 0);
        let mut ready = b"\x05READY\x0bSocket-Type".to_vec();
        ready.extend((socket_type.len() as u32).to_be_bytes());
        ready.extend_from_slice(socket_type.as_bytes());
        opening.extend(frame(COMMAND, &ready));
        stream.write_all(&opening).await?;

        let mut greeting = [0u8; GREETING_BYTES];
        stream.read_exact(&mut greeting).await?;
        let mut socket = Self { stream, unread: Vec::new(), parts: Vec::new() };
        let (flags, body) = socket.next_frame().await?;
        if greeting[0] != 0xff || flags & COMMAND == 0 || !body.starts_with(b"\x05READY") {
            return Err(format!("the handshake at {to} is not ZeroMQ's").into());
        }
        Ok(socket)
    }

    pub async fn send(&mut self, parts: &[&[u8]]) -> Result<()> {
        let mut bytes = Vec::new();
        for (index, part) in parts.iter().enumerate() {
            bytes.extend(frame(if index + 1 < parts.len() { MORE } else { 0 }, part));
        }
        Ok(self.stream.write_all(&bytes).await?)
    }

    /// The parts of the next message. Nothing that has arrived is lost if this is cancelled.
    pub async fn receive(&mut self) -> Result<Vec<Vec<u8>>> {
        loop {
            let (flags, body) = self.next_frame().await?;
            if flags & COMMAND == 0 {
                self.parts.push(body);
                if flags & MORE == 0 {
                    return Ok(std::mem::take(&mut self.parts));
                }
            } else if let Some(context) = body.strip_prefix(b"\x04PING").and_then(|rest| rest.get(2..)) {
                let pong = [b"\x04PONG".as_slice(), context].concat();
                self.stream.write_all(&frame(COMMAND, &pong)).await?;
            }
        }
    }

    async fn next_frame(&mut self) -> Result<(u8, Vec<u8>)> {
        loop {
            if let Some(whole) = self.take_frame() {
                return Ok(whole);
            }
            self.unread.reserve(256);
            if self.stream.read_buf(&mut self.unread).await? == 0 {
                return Err("the hub closed a connection of the bus".into());
            }
        }
    }

    /// Its flags and its body, if all of it has arrived.
    fn take_frame(&mut self) -> Option<(u8, Vec<u8>)> {
        let flags = *self.unread.first()?;
        let start: usize = if flags & LONG == 0 { 2 } else { 9 };
        let length = self.unread.get(1..start)?.iter().fold(0usize, |high, &byte| (high << 8) | usize::from(byte));
        let body = self.unread[start..].get(..length)?.to_vec();
        self.unread.drain(..start + length);
        Some((flags, body))
    }
}

fn frame(flags: u8, body: &[u8]) -> Vec<u8> {
    let head = match u8::try_from(body.len()) {
        Ok(length) => vec![flags, length],
        Err(_) => std::iter::once(flags | LONG).chain((body.len() as u64).to_be_bytes()).collect(),
    };
    [head.as_slice(), body].concat()
}
