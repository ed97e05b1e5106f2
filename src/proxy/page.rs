//! Gives one of the router's own pages what it needs of the request, and sends its reply.

use pingora_proxy::Session;
use tokio::time::timeout;

use super::links::router_address;
use super::request::Request;
use super::respond::{self, Stop};
use super::route::{MAX_FOR_PAGE, too_large};
use crate::api::Page;
use crate::runtime::{PageTurn, WHOLE_SHARE};
use crate::webdriver::Error;

/// No more than a request's own head and body may be.
const SENT_FREE: usize = 64 << 10;

pub async fn answer(session: &mut Session, request: &mut Request, page: Page<'_>) -> Stop {
    serve(session, request, page).await.err().unwrap_or(Stop::Done)
}

async fn serve(session: &mut Session, request: &mut Request, page: Page<'_>) -> Result<(), Stop> {
    page.admit(&request.call(session.req_header()))?;
    let body = if page.has_body() { read_body(session, request, MAX_FOR_PAGE).await? } else { Vec::new() };
    let turn = if page.is_costly() { Some(take_turn(session, request).await) } else { None };
    let head = session.req_header();
    let reply = page.answer(&request.call(head), body, || router_address(request, head)).await?;
    // A client that does not read must hold no turn, so a large reply counts as the caller's memory.
    let is_charged = turn.is_some() && reply.body.len() > SENT_FREE;
    let mut charge = is_charged.then(|| request.router.accounts.charge(request.caller(), request.client(head).address));
    if charge.as_mut().is_some_and(|charge| !charge.add(reply.body.len())) {
        return Err(Error::unknown(503, format!("this caller's unread pages hold {WHOLE_SHARE}")).into());
    }
    drop(turn);
    respond::send(session, request, reply).await;
    Ok(())
}

async fn take_turn(session: &mut Session, request: &Request) -> PageTurn {
    // A body that never comes must not hold it.
    respond::drain_small_body(session).await;
    request.router.accounts.page_turn(request.caller(), request.client(session.req_header()).address).await
}

pub async fn read_body(session: &mut Session, request: &Request, limit: usize) -> Result<Vec<u8>, Stop> {
    timeout(request.router.settings.proxy_timeout, read_pieces(session, limit))
        .await
        .map_err(|_| respond::slow_body())?
}

async fn read_pieces(session: &mut Session, limit: usize) -> Result<Vec<u8>, Stop> {
    respond::invite_body(session).await;
    let (mut body, unread) = (Vec::new(), |cause: Box<_>| respond::unread_body(&cause).map_or(Stop::Done, Stop::Error));
    while let Some(piece) = respond::read_piece(session).await.map_err(unread)? {
        if body.len() + piece.len() > limit {
            return Err(too_large(limit).into());
        }
        body.extend_from_slice(&piece);
    }
    Ok(body)
}
