//! Copies a tunnel's bytes both ways. An idle tunnel holds no buffer.

use std::cell::RefCell;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::time::timeout;

use super::frames::{Frames, close_frame};
use crate::wire::{self, Socket};

const SCRATCH_SIZE: usize = 64 << 10;
/// How long a client gets to take a tunnel's last bytes.
const FAREWELL: Duration = Duration::from_secs(10);

thread_local! {
    static SCRATCH: RefCell<Box<[u8]>> = RefCell::new(vec![0; SCRATCH_SIZE].into());
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Closed,
    ClientLeft,
    BackendLeft,
    RouterStopped,
    SessionEnded,
}

impl End {
    pub fn reason(self) -> &'static str {
        match self {
            Self::Closed => "closed",
            Self::ClientLeft => "the client left",
            Self::BackendLeft => "the pool left",
            Self::RouterStopped => "the router stopped",
            Self::SessionEnded => "the session was ended",
        }
    }

    /// The close code that the client is owed.
    pub fn code(self) -> Option<u16> {
        match self {
            Self::Closed | Self::ClientLeft => None,
            Self::BackendLeft => Some(1011),
            Self::RouterStopped | Self::SessionEnded => Some(1001),
        }
    }
}

/// One direction.
struct Lane {
    /// What the receiver would not take yet. Nothing more is read until it has.
    unsent: Vec<u8>,
    needs_flush: bool,
}

enum Lost {
    Sender,
    Receiver,
}

/// `over` is called once the session is over, before the client can learn of it.
pub async fn run(
    mut client: Socket,
    mut backend: Socket,
    to_client: Vec<u8>,
    to_backend: Vec<u8>,
    stop: impl Future<Output = End>,
    mut over: impl FnMut(),
) -> End {
    let mut frames = Frames::default();
    frames.see(&to_client);
    let (mut outward, mut inward) = (Lane::new(to_client), Some(Lane::new(to_backend)));
    let mut stop = pin!(stop);
    let end = poll_fn(|cx| {
        match inward.as_mut().map(|lane| lane.poll_carry(cx, &mut client, &mut backend, |_| {})) {
            Some(Poll::Ready(Lost::Sender)) => return Poll::Ready(End::ClientLeft),
            // What the backend sent before it left is still to be read.
            Some(Poll::Ready(Lost::Receiver)) => inward = None,
            Some(Poll::Pending) | None => {}
        }
        let see = |bytes: &[u8]| {
            frames.see(bytes);
            if frames.saw_close() {
                over();
            }
        };
        match outward.poll_carry(cx, &mut backend, &mut client, see) {
            Poll::Ready(Lost::Sender) => Poll::Ready(End::BackendLeft),
            Poll::Ready(Lost::Receiver) => Poll::Ready(End::ClientLeft),
            Poll::Pending => stop.as_mut().poll(cx),
        }
    })
    .await;
    drop(backend);
    over();
    if end != End::ClientLeft {
        let mut last = outward.unsent;
        if let Some(code) = end.code().filter(|_| frames.is_between_frames() && !frames.saw_close()) {
            last.extend(close_frame(code, end.reason()));
        }
        let _ = Box::pin(timeout(FAREWELL, client.write_all(&last))).await;
        Box::pin(wire::linger(client)).await;
    }
    if frames.saw_close() { End::Closed } else { end }
}

impl Lane {
    fn new(unsent: Vec<u8>) -> Self {
        Self { needs_flush: !unsent.is_empty(), unsent }
    }

    fn poll_carry(
        &mut self,
        cx: &mut Context,
        from: &mut Socket,
        to: &mut Socket,
        mut see: impl FnMut(&[u8]),
    ) -> Poll<Lost> {
        loop {
            while !self.unsent.is_empty() {
                match ready!(Pin::new(&mut *to).poll_write(cx, &self.unsent)) {
                    Ok(0) | Err(_) => return Poll::Ready(Lost::Receiver),
                    Ok(sent) if sent == self.unsent.len() => self.unsent = Vec::new(),
                    Ok(sent) => drop(self.unsent.drain(..sent)),
                }
            }
            if self.needs_flush {
                if ready!(Pin::new(&mut *to).poll_flush(cx)).is_err() {
                    return Poll::Ready(Lost::Receiver);
                }
                self.needs_flush = false;
            }
            let lost = ready!(SCRATCH.with_borrow_mut(|scratch| {
                let mut read = ReadBuf::new(scratch);
                if ready!(Pin::new(&mut *from).poll_read(cx, &mut read)).is_err() || read.filled().is_empty() {
                    return Poll::Ready(Some(Lost::Sender));
                }
                see(read.filled());
                let sent = match Pin::new(&mut *to).poll_write(cx, read.filled()) {
                    Poll::Ready(Ok(sent)) => sent,
                    Poll::Ready(Err(_)) => return Poll::Ready(Some(Lost::Receiver)),
                    Poll::Pending => 0,
                };
                (self.unsent, self.needs_flush) = (read.filled()[sent..].into(), true);
                Poll::Ready(None)
            }));
            if let Some(lost) = lost {
                return Poll::Ready(lost);
            }
        }
    }
}
