//! Reads a create's body, within a size limit and a budget of memory that all creates share.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use bytes::Bytes;
use pingora_error::ErrorType;
use pingora_proxy::Session;

use crate::api::off_thread;
use crate::proxy::respond;
use crate::sessions::Refusal;
use crate::webdriver::Error;

const MAX_BODY: usize = 64 << 20;
const BUDGET: usize = 256 << 20;

/// So that a few huge creates cannot shut the ordinary ones out.
const KEPT_FOR_SMALL: usize = 32 << 20;
const SMALL_BODY: usize = 64 << 10;
const HANDLED_IN_PLACE: usize = 256 << 10;
const GROWN_IN_STEPS: usize = 1 << 20;

static HELD: AtomicUsize = AtomicUsize::new(0);

/// Counts against the budget until the last slice of it is dropped.
#[derive(Default)]
struct Body {
    bytes: Vec<u8>,
    counted: usize,
}

/// `None` if the client left.
pub async fn read(session: &mut Session) -> Result<Option<Bytes>, Refusal> {
    let mut body = Body::default();
    body.make_room(respond::content_length(&session.req_header().headers).unwrap_or_default())?;
    respond::invite_body(session).await;
    loop {
        match session.read_request_body().await {
            Ok(Some(piece)) => {
                body.make_room(body.bytes.len() + piece.len())?;
                body.bytes.extend_from_slice(&piece);
            }
            Ok(None) => return Ok(Some(Bytes::from_owner(body))),
            Err(error) if *error.etype() == ErrorType::ReadTimedout => {
                return Err(Refusal::new("invalid", 408, "the request's body stopped arriving"));
            }
            Err(_) => return Ok(None),
        }
    }
}

/// Large JSON takes long enough that other requests would notice, so it gets another thread.
pub async fn sized<T: Send + 'static>(size: usize, work: impl FnOnce() -> T + Send + 'static) -> Result<T, Error> {
    if size > HANDLED_IN_PLACE { off_thread(work).await } else { Ok(work()) }
}

impl Body {
    fn make_room(&mut self, size: usize) -> Result<(), Refusal> {
        if size > MAX_BODY {
            return Err(Refusal::new(
                "too_large",
                413,
                "the body is over 64 MiB; send a smaller profile or fewer extensions",
            ));
        }
        let budget = if size <= SMALL_BODY { BUDGET + KEPT_FOR_SMALL } else { BUDGET };
        let more = size.saturating_sub(self.counted);
        if HELD.fetch_update(Relaxed, Relaxed, |held| Some(held + more).filter(|held| *held <= budget)).is_err() {
            return Err(Refusal::new("memory", 503, "the router holds too many large creates; try again shortly"));
        }
        self.counted += more;
        // Growing step by step would hold several copies at once. Pages that are never written cost nothing.
        let outgrown = self.bytes.capacity() >= GROWN_IN_STEPS && size > self.bytes.capacity();
        self.bytes.reserve((if outgrown { MAX_BODY } else { size }).saturating_sub(self.bytes.len()));
        Ok(())
    }
}

impl AsRef<[u8]> for Body {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for Body {
    fn drop(&mut self) {
        HELD.fetch_sub(self.counted, Relaxed);
    }
}
