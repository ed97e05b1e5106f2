//! Reads a create's body, within limits on its size and its time, and charges it to its caller as it comes.

use bytes::Bytes;
use pingora_proxy::Session;
use tokio::time::timeout;

use crate::api::off_thread;
use crate::proxy::request::{MAX_CREATE, Request};
use crate::proxy::respond;
use crate::runtime::{Charge, WHOLE_SHARE};
use crate::sessions::Refusal;
use crate::webdriver::Error;

const HANDLED_IN_PLACE: usize = 256 << 10;
const GROWN_IN_STEPS: usize = 256 << 10;

/// `None` if the client left.
pub async fn read(session: &mut Session, request: &Request, charge: &mut Charge) -> Result<Option<Bytes>, Refusal> {
    let declared = respond::content_length(&session.req_header().headers);
    check_size(declared.unwrap_or_default())?;
    let unread = |error: Error| Refusal::new("invalid", error.status, error.message);
    let reading = async {
        respond::invite_body(session).await;
        let mut body = Vec::new();
        loop {
            let piece = match respond::read_piece(session).await {
                Ok(Some(piece)) => piece,
                Ok(None) => return Ok(Some(body.into())),
                Err(cause) => return respond::unread_body(&cause).map_or(Ok(None), |error| Err(unread(error))),
            };
            let size = body.len() + piece.len();
            check_size(size)?;
            spend(charge, piece.len())?;
            if size > GROWN_IN_STEPS {
                // Growing step by step would hold several copies at once. Pages that are never written cost nothing.
                body.reserve_exact(declared.unwrap_or(MAX_CREATE).saturating_sub(body.len()));
            }
            body.extend_from_slice(&piece);
        }
    };
    timeout(request.router.settings.proxy_timeout, reading).await.map_err(|_| unread(respond::slow_body()))?
}

fn check_size(size: usize) -> Result<(), Refusal> {
    let why = "the body is over 64 MiB; send a smaller profile or fewer extensions";
    if size > MAX_CREATE { Err(Refusal::new("too_large", 413, why)) } else { Ok(()) }
}

/// Opens a create's charge with its head, of which a waiter holds two copies.
pub fn charge_head(session: &Session, request: &Request) -> Result<Charge, Refusal> {
    let head = session.req_header();
    let client = request.client(head);
    let size: usize = client.headers.iter().map(|(name, value)| name.as_str().len() + value.len()).sum();
    let mut charge = request.router.accounts.charge(client.caller, client.address);
    spend(&mut charge, 2 * (size + head.raw_path().len())).map(|()| charge)
}

pub fn spend(charge: &mut Charge, bytes: usize) -> Result<(), Refusal> {
    let refusal = || Refusal::new("memory", 503, format!("this caller's creates hold {WHOLE_SHARE}"));
    if charge.add(bytes) { Ok(()) } else { Err(refusal()) }
}

/// Large JSON takes long enough that other requests would notice, so it gets another thread.
pub async fn sized<T: Send + 'static>(size: usize, work: impl FnOnce() -> T + Send + 'static) -> Result<T, Error> {
    if size > HANDLED_IN_PLACE { off_thread(work).await } else { Ok(work()) }
}
