//! Moves an idle client connection from one process to another.

use std::io::{self, ErrorKind, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};
use std::path::Path;

use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer, SendAncillaryMessage, SendFlags,
    recvmsg, sendmsg,
};
use tokio::net::UnixDatagram;

use crate::net::Socket;
use crate::proxy::ListenerKind;

/// Gives the connection back if it cannot move now.
pub fn pass_connection(successor: &Path, connection: Socket, kind: ListenerKind) -> Result<(), Socket> {
    let Socket::Tcp(tcp) = &connection else { return Err(connection) };
    let send = || -> io::Result<usize> {
        let channel = std::os::unix::net::UnixDatagram::unbound()?;
        channel.connect(successor)?;
        let (descriptors, mut space) = ([tcp.as_fd()], [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))]);
        let mut control = SendAncillaryBuffer::new(&mut space);
        control.push(SendAncillaryMessage::ScmRights(&descriptors));
        Ok(sendmsg(&channel, &[IoSlice::new(kind.name().as_bytes())], &mut control, SendFlags::DONTWAIT)?)
    };
    send().map(drop).map_err(|_| connection)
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
