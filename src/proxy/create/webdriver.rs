//! A WebDriver create.

use bytes::Bytes;
use futures_util::FutureExt;
use http::header;
use pingora_proxy::Session;

use super::attempt::{Attempt, Starter, unanswered};
use super::enveloped::Answered;
use super::placement::{SessionRequest, Started};
use super::publish::publish;
use super::refusal::{Asked, refuse};
use super::{body, enveloped};
use crate::api::queue_entry;
use crate::backend::{Excess, fetch};
use crate::config::{Protocol, Stereotype};
use crate::fleet::Need;
use crate::proxy::request::{CLIENT_LEFT, Request};
use crate::proxy::respond::{self, Stop};
use crate::runtime::Charge;
use crate::sessions::Refusal;
use crate::sessions::history::End;
use crate::sessions::launch::{Cause, FailedAttempt, discard_orphan};
use crate::webdriver::capabilities::{Copying, Spelling};
use crate::webdriver::created::Created;
use crate::webdriver::{Error, capabilities, plain};

/// The most that one takes beside what it shares with the others.
const ALTERNATIVE_SIZE: usize = 4096;

struct NewSession {
    body: Bytes,
    _charge: Charge,
}

/// `prefix` is the one that the client used.
pub async fn webdriver(session: &mut Session, request: &mut Request, prefix: &str) -> Stop {
    create(session, request, prefix).await.err().unwrap_or(Stop::Done)
}

async fn create(session: &mut Session, request: &mut Request, prefix: &str) -> Result<(), Stop> {
    let unread = Asked { protocol: Protocol::WebDriver, requested: None, notes: &Default::default() };
    let mut charge = body::charge_head(session, request).map_err(|refusal| refuse(request, unread, refusal))?;
    let Some(body) =
        body::read(session, request, &mut charge).await.map_err(|refusal| refuse(request, unread, refusal))?
    else {
        session.set_keepalive(None);
        return Ok(());
    };
    let (snapshot, text) = (request.snapshot.clone(), body.clone());
    let takes_members = snapshot.config.registration.is_some();
    let parse = move || {
        let (rules, fleet) = (snapshot.rules, &snapshot.fleet);
        if rules.is_strict {
            capabilities::validate(&text)?;
        }
        capabilities::parse(&text, rules.reading, &fleet.selector_keys, takes_members || fleet.has_stereotypes)
    };
    let alternatives = body::sized(body.len(), parse).await?;
    let alternatives = alternatives.map_err(|why| refuse(request, unread, Refusal::invalid(why)))?;
    let further = (alternatives.len() - 1) * ALTERNATIVE_SIZE;
    body::spend(&mut charge, further).map_err(|refusal| refuse(request, unread, refusal))?;

    let shown = takes_members.then(|| queue_entry(&alternatives));
    let need = Need { protocol: Protocol::WebDriver, alternatives, shown };
    let wanted = SessionRequest::new(session, request, need, NewSession { body, _charge: charge });
    let launched = wanted.place(session, request).await?;
    let Started { backend, session: Answered { created, .. }, .. } = &launched.started;
    let (upstream, version) = (created.id.clone(), created.version.clone());
    let reported = backend.pool.member.as_ref().and_then(|_| created.capabilities());
    let (mut started, slot, activity) = wanted.confirm(launched, &upstream, version.as_deref(), reported);
    let Started { backend, session: Answered { head, created, .. }, .. } = &mut started;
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
    type Started = Answered;
    const PROTOCOL: Protocol = Protocol::WebDriver;

    async fn start(
        &self,
        attempt: &Attempt<'_>,
        spelling: &Spelling,
        waits: bool,
    ) -> Result<Self::Started, FailedAttempt> {
        if let Some(envelope) = &attempt.backend.pool.kind().envelope {
            return Box::pin(enveloped::start(attempt, envelope, &self.body, spelling)).await;
        }
        let body = self.rewritten(attempt, spelling.clone()).await?;
        let outcome = Self::send(attempt, body.clone(), waits).await;
        let Some(refusal) = outcome.as_ref().err().filter(|failure| failure.cause == Cause::Invalid) else {
            return outcome;
        };
        // The pool's policy may forbid an option that it would not have seen without our copy.
        let copying = spelling.copying.min(Copying::Unrestricted);
        let plainer = self.rewritten(attempt, Spelling { copying, ..spelling.clone() }).await?;
        if plainer == body {
            return outcome;
        }
        log::warn!(backend = &*attempt.backend.pool.id, error = refusal.summary(); "options left out");
        Box::pin(Self::send(attempt, plainer, waits)).await
    }

    fn is_plain(&self) -> bool {
        plain::is_plain_create(&self.body)
    }

    fn stereotype(answered: &Answered) -> Option<&Stereotype> {
        answered.stereotype.as_ref()
    }

    fn id_to_delete(answered: Answered) -> Option<String> {
        Some(answered.created.id)
    }
}

impl NewSession {
    async fn rewritten(&self, attempt: &Attempt<'_>, spelling: Spelling) -> Result<Vec<Bytes>, FailedAttempt> {
        let (requested, body) = (attempt.choice.requested.clone(), self.body.clone());
        let rewritten = body::sized(body.len(), move || requested.rewrite(&body, &spelling)).await;
        rewritten.map_err(|error| FailedAttempt { cause: Cause::Invalid, error })
    }

    async fn send(attempt: &Attempt<'_>, body: Vec<Bytes>, waits: bool) -> Result<Answered, FailedAttempt> {
        let (backend, requested) = (attempt.backend, attempt.choice.requested);
        let head = attempt.head(&[backend.pool.kind().prefix, "/session"], waits)?;
        // One that does not wait is starting a browser, and only the reply tells which to delete.
        let leave = waits.then_some(&attempt.options.abandoned);
        let mut reply = fetch((&backend.destination, attempt.client.caller), head, body, (leave, Excess::IsShortened))
            .await
            .map_err(unanswered)?;
        attempt.check_size(&reply, &[&["value", "sessionId"], &["sessionId"]]).await?;

        let status = reply.head.status.as_u16();
        let may_be_error = memchr::memmem::find(&reply.body, b"\"status\"").is_some();
        let is_success =
            (200..300).contains(&status) && !(may_be_error && Error::in_reply(status, &reply.body).is_some());
        if let Some(created) = Created::parse(&reply.body).filter(|_| is_success) {
            return Ok(Answered { head: reply.head, created, stereotype: None });
        }
        let location = reply.head.headers.get(header::LOCATION).filter(|_| is_success || matches!(status, 301..=303));
        let created =
            location.and_then(|to| Created::from_location(to.to_str().ok()?, &reply.body, requested.speaks_legacy));
        let created = created.ok_or_else(|| attempt.refused(&reply))?;
        let _ = reply.head.set_status(200);
        Ok(Answered { head: reply.head, created, stereotype: None })
    }
}
