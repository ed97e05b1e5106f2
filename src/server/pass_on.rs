//! Moves an idle client connection from one process to another.

use std::io::{self, ErrorKind, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};
use std::path::Path;
use std::time::Duration;

use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer, SendAncillaryMessage, SendFlags,
    recvmsg, sendmsg,
};
use tokio::net::{TcpStream, UnixDatagram};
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
