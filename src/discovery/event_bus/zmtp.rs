//! As much of ZeroMQ's protocol as Selenium's bus needs: ZMTP 3.0 with no security, and the PING of 3.1.

use std::io;

use tokio::io::{AsyncRead, AsyncReadExt};

const MORE: u8 = 1;
const LONG: u8 = 2;
const COMMAND: u8 = 4;
const MAX_COMMAND: u64 = 4096;

/// For every event, whatever its name.
pub const SUBSCRIPTION: [u8; 3] = [0, 1, 1];

#[derive(Debug, PartialEq, Eq)]
pub enum Fault {
    Closed,
    Broken(String),
}

impl From<io::Error> for Fault {
    fn from(_: io::Error) -> Self {
        Self::Closed
    }
}

#[derive(Debug, PartialEq, Eq)]
pub enum Next {
    /// The head of a part of a message. Its bytes are yet to be read.
    Part { length: u64, has_more: bool },
    /// A command, with what to answer.
    Command(Vec<u8>),
}

fn frame(flags: u8, body: &[u8], into: &mut Vec<u8>) {
    match u8::try_from(body.len()) {
        Ok(short) => into.extend([flags, short]),
        Err(_) => into.extend([flags | LONG].into_iter().chain((body.len() as u64).to_be_bytes())),
    }
    into.extend_from_slice(body);
}

pub fn message(parts: &[&[u8]]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for (at, part) in parts.iter().enumerate() {
        frame(if at + 1 < parts.len() { MORE } else { 0 }, part, &mut bytes);
    }
    bytes
}

/// The greeting and the READY, which need not wait for the peer's.
pub fn opening(socket_type: &str) -> Vec<u8> {
    let mut bytes = b"\xff\0\0\0\0\0\0\0\x01\x7f\x03\0NULL".to_vec();
    bytes.resize(64, 0);
    let length = (socket_type.len() as u32).to_be_bytes();
    frame(COMMAND, &[b"\x05READY\x0bSocket-Type", &length[..], socket_type.as_bytes()].concat(), &mut bytes);
    bytes
}

/// Reads the peer's greeting and READY. It must be a socket of `peer_type`, or its extended form.
pub async fn read_opening(peer: &mut (impl AsyncRead + Unpin), peer_type: &str) -> Result<(), Fault> {
    let broken = |why: &str| Err(Fault::Broken(why.into()));
    let mut greeting = [0; 64];
    peer.read_exact(&mut greeting[..1]).await?;
    if greeting[0] != 0xff {
        return broken("it does not speak ZeroMQ");
    }
    peer.read_exact(&mut greeting[1..11]).await?;
    if greeting[9] & 1 == 0 || greeting[10] < 3 {
        return broken("it does not speak ZeroMQ 3");
    }
    peer.read_exact(&mut greeting[11..]).await?;
    if !greeting[12..].starts_with(b"NULL\0") {
        return broken("it asks for a security mechanism of ZeroMQ's, and the bus has none");
    }
    let (flags, length) = read_head(peer).await?;
    let ready = read_command(peer, length).await?;
    let is_type = |name: &str| {
        let property = [b"\x0bsocket-type", &(name.len() as u32).to_be_bytes()[..], name.as_bytes()].concat();
        ready.windows(property.len()).any(|window| window.eq_ignore_ascii_case(&property))
    };
    if flags & COMMAND == 0 || !ready.starts_with(b"\x05READY") {
        return broken("its handshake is not ZeroMQ's");
    } else if !is_type(peer_type) && !is_type(&format!("X{peer_type}")) {
        return broken(&format!("it is no {peer_type} socket; check that the bus's two ports are not swapped"));
    }
    Ok(())
}

pub async fn read_next(peer: &mut (impl AsyncRead + Unpin)) -> Result<Next, Fault> {
    let (flags, length) = read_head(peer).await?;
    if flags & COMMAND == 0 {
        return Ok(Next::Part { length, has_more: flags & MORE != 0 });
    }
    let (command, mut answer) = (read_command(peer, length).await?, Vec::new());
    if let Some(context) = command.strip_prefix(b"\x04PING").and_then(|rest| rest.get(2..)) {
        frame(COMMAND, &[b"\x04PONG", &context[..context.len().min(16)]].concat(), &mut answer);
    }
    Ok(Next::Command(answer))
}

async fn read_head(peer: &mut (impl AsyncRead + Unpin)) -> Result<(u8, u64), Fault> {
    let flags = peer.read_u8().await?;
    if flags > MORE | LONG | COMMAND {
        return Err(Fault::Broken("it sent what is no ZeroMQ frame".into()));
    }
    Ok((flags, if flags & LONG == 0 { peer.read_u8().await?.into() } else { peer.read_u64().await? }))
}

async fn read_command(peer: &mut (impl AsyncRead + Unpin), length: u64) -> Result<Vec<u8>, Fault> {
    if length > MAX_COMMAND {
        return Err(Fault::Broken(format!("it sent a command of {length} bytes")));
    }
    read_bytes(peer, length).await
}

/// Takes memory only as the bytes arrive.
pub async fn read_bytes(peer: &mut (impl AsyncRead + Unpin), length: u64) -> Result<Vec<u8>, Fault> {
    let mut bytes = Vec::with_capacity(length.min(64 << 10) as usize);
    if peer.take(length).read_to_end(&mut bytes).await? as u64 == length { Ok(bytes) } else { Err(Fault::Closed) }
}

pub async fn skip_bytes(peer: &mut (impl AsyncRead + Unpin), length: u64) -> Result<(), Fault> {
    Ok(tokio::io::copy(&mut peer.take(length), &mut tokio::io::sink()).await.map(drop)?)
}

/// Each part that a publisher sent, with whether more follow it, and why the reading ended.
#[cfg(any(test, fuzzing))]
pub async fn read_all(mut bytes: &[u8]) -> (Vec<(Vec<u8>, bool)>, Fault) {
    let mut parts = Vec::new();
    let reading = async {
        read_opening(&mut bytes, "PUB").await?;
        loop {
            if let Next::Part { length, has_more } = read_next(&mut bytes).await? {
                parts.push((read_bytes(&mut bytes, length).await?, has_more));
            }
        }
    };
    let ended: Result<(), Fault> = reading.await;
    (parts, ended.unwrap_err())
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn a_message_reads_back(parts in prop::collection::vec(prop::collection::vec(any::<u8>(), 0..600), 1..5)) {
            let bytes = [opening("XPUB"), message(&parts.iter().map(Vec::as_slice).collect::<Vec<_>>())].concat();
            let expected = parts.iter().enumerate().map(|(at, part)| (part.clone(), at + 1 < parts.len())).collect();
            prop_assert_eq!(read_all(&bytes).now_or_never(), Some((expected, Fault::Closed)));
        }
    }
}
