//! Moves sockets from one process to another: idle client connections, and the listeners.

use std::collections::HashMap;
use std::io::{self, ErrorKind, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};
use std::path::Path;
use std::time::Duration;

use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer, SendAncillaryMessage, SendFlags,
    recvmsg, sendmsg,
};
use tokio::io::Interest;
use tokio::net::{TcpStream, UnixDatagram, UnixStream};
use tokio::sync::Mutex;
use tokio::time::{sleep, timeout};

use crate::proxy::ListenerKind;

const PATIENCE: Duration = Duration::from_secs(2);
const PAUSE_WHEN_FULL: Duration = Duration::from_millis(1);

/// False if the successor is gone, or does not take it in time. Otherwise the caller must only drop it.
pub async fn pass_connection(successor: &Path, tcp: &TcpStream, kind: ListenerKind) -> bool {
    // The successor's queue is short, and thousands of connections move at once.
    static TURN: Mutex<()> = Mutex::const_new(());
    let send = || -> io::Result<usize> {
        let channel = std::os::unix::net::UnixDatagram::unbound()?;
        channel.connect(successor)?;
        let (descriptors, mut space) = ([tcp.as_fd()], [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))]);
        let mut control = SendAncillaryBuffer::new(&mut space);
        control.push(SendAncillaryMessage::ScmRights(&descriptors));
        Ok(sendmsg(&channel, &[IoSlice::new(kind.name().as_bytes())], &mut control, SendFlags::DONTWAIT)?)
    };
    let sending = async {
        let _turn = TURN.lock().await;
        loop {
            match send() {
                Err(error) if error.kind() == ErrorKind::WouldBlock => sleep(PAUSE_WHEN_FULL).await,
                sent => return sent.is_ok(),
            }
        }
    };
    timeout(PATIENCE, sending).await.unwrap_or(false)
}

pub fn receive_connection(channel: &UnixDatagram) -> io::Result<(OwnedFd, ListenerKind)> {
    let (mut name, mut space) = ([0; 16], [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))]);
    let mut control = RecvAncillaryBuffer::new(&mut space);
    let length = recvmsg(channel, &mut [IoSliceMut::new(&mut name)], &mut control, RecvFlags::CMSG_CLOEXEC)?.bytes;
    let kind = [ListenerKind::Main, ListenerKind::Metrics]
        .into_iter()
        .find(|kind| name.get(..length) == Some(kind.name().as_bytes()));
    let descriptor = control.drain().find_map(|message| match message {
        RecvAncillaryMessage::ScmRights(mut descriptors) => descriptors.next(),
        _ => None,
    });
    descriptor.zip(kind).ok_or_else(|| ErrorKind::InvalidData.into())
}

/// What Pingora's `Fds::send_to_sock` sends, by their keys. Its own receiver logs an error and sleeps for a second first.
pub async fn receive_listeners(channel: &UnixStream) -> io::Result<HashMap<String, OwnedFd>> {
    let receive = || {
        let (mut keys, mut space) = ([0; 2048], [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(32))]);
        let mut control = RecvAncillaryBuffer::new(&mut space);
        let length = recvmsg(channel, &mut [IoSliceMut::new(&mut keys)], &mut control, RecvFlags::CMSG_CLOEXEC)?.bytes;
        let keys =
            String::from_utf8_lossy(&keys[..length]).split_ascii_whitespace().map(String::from).collect::<Vec<_>>();
        match control.drain().next() {
            Some(RecvAncillaryMessage::ScmRights(descriptors)) => Ok(keys.into_iter().zip(descriptors).collect()),
            _ => Err(io::Error::other("the old process sent no listeners")),
        }
    };
    channel.async_io(Interest::READABLE, receive).await
}
