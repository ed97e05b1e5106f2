//! Tells a client that has closed only its sending side from one that has left.
//!
//! The two look the same until something is sent, which the second answers with a reset. Every reply begins with the
//! same bytes, so those can go ahead, one at a time.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::AsyncWrite;
use tokio::time::{Instant, Sleep, sleep};

use super::socket::Socket;

const START_OF_REPLY: &[u8] = b"HTTP/1.1 ";
const FIRST_PAUSE: Duration = Duration::from_millis(5);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

pub struct HalfClose {
    /// How much of the reply has gone ahead, and is still to be left out of it.
    pub sent_ahead: usize,
    /// Set by the writer.
    pub has_written: bool,
    pause: Duration,
    alarm: Pin<Box<Sleep>>,
    is_due: bool,
}

impl HalfClose {
    pub fn new() -> Self {
        Self {
            sent_ahead: 0,
            has_written: false,
            pause: FIRST_PAUSE,
            alarm: Box::pin(sleep(FIRST_PAUSE)),
            is_due: true,
        }
    }

    /// Ready once the client is taken to have left.
    pub fn poll_left(&mut self, socket: &mut Socket, has_reply_begun: bool, cx: &mut Context) -> Poll<()> {
        loop {
            if std::mem::take(&mut self.is_due) {
                let next = START_OF_REPLY.get(self.sent_ahead..=self.sent_ahead).filter(|_| !has_reply_begun);
                if let Some(Poll::Ready(Ok(sent))) = next.map(|byte| Pin::new(&mut *socket).poll_write(cx, byte)) {
                    self.sent_ahead += sent;
                }
                // Within a reply that has stalled there is nothing to send, and so no way to tell.
                let has_stalled =
                    has_reply_begun && !std::mem::take(&mut self.has_written) && self.pause == LONGEST_PAUSE;
                if socket.is_broken() || has_stalled {
                    return Poll::Ready(());
                }
                self.pause = LONGEST_PAUSE.min(3 * self.pause);
                self.alarm.as_mut().reset(Instant::now() + self.pause);
            }
            ready!(self.alarm.as_mut().poll(cx));
            self.is_due = true;
        }
    }
}
