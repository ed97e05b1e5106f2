//! Gives one of the router's own pages what it needs of the request.

use pingora_proxy::Session;
use tokio::time::timeout;

use super::links::router_address;
use super::request::Request;
use super::respond::{self, Stop};
use crate::api::{Page, Reply};
use crate::webdriver::Error;

const MAX_BODY: usize = 64 << 10;

pub async fn answer(session: &mut Session, request: &Request, page: Page<'_>) -> Result<Reply, Stop> {
    page.admit(&request.call(session.req_header()))?;
    let late = |_| Error::new(408, "timeout", "the request's body stopped arriving");
    let body = match page.has_body() {
        true => timeout(request.router.settings.proxy_timeout, read_body(session)).await.map_err(late)??,
        false => Vec::new(),
    };
    let head = session.req_header();
    Ok(page.answer(&request.call(head), body, || router_address(request, head)).await?)
}

async fn read_body(session: &mut Session) -> Result<Vec<u8>, Stop> {
    respond::invite_body(session).await;
    let mut body = Vec::new();
    while let Some(piece) = session.read_request_body().await.map_err(|_| Stop::Done)? {
        if body.len() + piece.len() > MAX_BODY {
            return Err(
                Error { status: 413, ..Error::invalid(format!("the body is over {} KiB", MAX_BODY >> 10)) }.into()
            );
        }
        body.extend_from_slice(&piece);
    }
    Ok(body)
}
