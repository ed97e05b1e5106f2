//! A WebDriver create.

use bytes::Bytes;
use futures_util::FutureExt;
use http::header;
use pingora_http::ResponseHeader;
use pingora_proxy::Session;

use super::placement::{Attempt, SessionRequest, Starter, unanswered};
use super::publish::publish;
use super::refusal::{Asked, refuse};
use super::{body, enveloped};
use crate::api::{off_thread, queue_entry};
use crate::backend::fetch;
use crate::config::Protocol;
use crate::fleet::Need;
use crate::proxy::request::{CLIENT_LEFT, Request};
use crate::proxy::respond::{self, Stop};
use crate::sessions::Refusal;
use crate::sessions::history::End;
use crate::sessions::launch::{FailedAttempt, discard_orphan};
use crate::webdriver::created::Created;
use crate::webdriver::{Error, capabilities, plain};

/// A larger body takes long enough to parse that other requests would notice.
const PARSED_IN_PLACE: usize = 256 << 10;

struct NewSession {
    body: Bytes,
}

/// `prefix` is the one that the client used.
pub async fn webdriver(session: &mut Session, request: &mut Request, prefix: &str) -> Stop {
    create(session, request, prefix).await.err().unwrap_or(Stop::Done)
}

async fn create(session: &mut Session, request: &mut Request, prefix: &str) -> Result<(), Stop> {
    let unread = Asked { protocol: Protocol::WebDriver, requested: None, notes: &Default::default() };
    let Some(body) = body::read(session).await.map_err(|refusal| refuse(request, unread, refusal))? else {
        session.set_keepalive(None);
        return Ok(());
    };
    let (snapshot, text) = (request.snapshot.clone(), body.clone());
    let takes_members = snapshot.config.registration.is_some();
    let parse =
        move || capabilities::parse(&text, snapshot.rules.reading, &snapshot.fleet.selector_keys, takes_members);
    let alternatives = if body.len() > PARSED_IN_PLACE { off_thread(parse).await? } else { parse() };
    let alternatives = alternatives.map_err(|why| refuse(request, unread, Refusal::invalid(why)))?;

    let shown = takes_members.then(|| queue_entry(&alternatives));
    let need = Need { protocol: Protocol::WebDriver, alternatives, shown };
    let wanted = SessionRequest::new(session, request, need, NewSession { body });
    let launched = wanted.place(session, request).await?;
    let (backend, (_, created)) = &launched.started;
    let (upstream, version) = (created.id.clone(), created.version.clone());
    let reported = backend.pool.member.as_ref().and_then(|_| created.capabilities());
    let (mut started, slot, activity) = wanted.confirm(launched, &upstream, version.as_deref(), reported);
    let (backend, (head, created)) = &mut started;
    let (pool, reply) =
        (backend.pool.clone(), publish(session.req_header(), request, prefix, backend, head, created).await);
    // The client's next request may go to another replica.
    request.router.ledger.sync().await;

    if respond::client_left(session).now_or_never().is_none() && respond::send(session, request, reply).await {
        slot.keep();
    } else {
        request.status = CLIENT_LEFT;
        let entry = activity.entry();
        request.router.ledger.history.end(entry.record.clone(), End::Closed, entry.last_seen());
        discard_orphan(&*wanted, &pool, started).await;
    }
    Ok(())
}

impl Starter for NewSession {
    type Started = (ResponseHeader, Created);
    const NEEDS_KIND: bool = true;

    async fn start(&self, attempt: &Attempt<'_>) -> Result<Self::Started, FailedAttempt> {
        let (backend, requested, options) = (attempt.backend, attempt.choice.requested, attempt.options);
        if let Some(envelope) = &backend.pool.kind().envelope {
            return Box::pin(enveloped::start(attempt, envelope, &self.body)).await;
        }
        let head = attempt.head(&[backend.pool.kind().prefix, "/session"])?;
        let body = requested.rewrite(&self.body, &attempt.choice.spelling(attempt.matching));
        // One that does not wait is starting a browser, and only the reply tells which to delete.
        let leave = options.wait.then_some(&options.abandoned);
        let mut reply = fetch(&backend.destination, head, body, leave).await.map_err(unanswered)?;

        let status = reply.head.status.as_u16();
        let may_be_error = memchr::memmem::find(&reply.body, b"\"status\"").is_some();
        let is_success =
            (200..300).contains(&status) && !(may_be_error && Error::in_reply(status, &reply.body).is_some());
        if let Some(created) = Created::parse(&reply.body).filter(|_| is_success) {
            return Ok((reply.head, created));
        }
        let location = reply.head.headers.get(header::LOCATION).filter(|_| is_success || matches!(status, 301..=303));
        let created = location
            .and_then(|to| Created::from_location(to.to_str().ok()?, &reply.body, requested.places.speaks_legacy()));
        let created = created.ok_or_else(|| attempt.refused(&reply))?;
        let _ = reply.head.set_status(200);
        let _ = reply.head.insert_header(header::CONTENT_TYPE, "application/json");
        Ok((reply.head, created))
    }

    fn is_plain(&self) -> bool {
        plain::is_plain_create(&self.body)
    }

    fn id_to_delete((_, created): Self::Started) -> Option<String> {
        Some(created.id)
    }
}
