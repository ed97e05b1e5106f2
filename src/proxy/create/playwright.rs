//! A Playwright upgrade: a create whose session lives as long as its tunnel.

use http::HeaderName;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use pingora_proxy::Session;

use super::placement::{Attempt, SessionRequest, Starter, refuse, unanswered};
use crate::api::{Reply, decode, parameter};
use crate::backend::{EXTERNAL_SESSION_ID, Handshake, Upgraded, handshake};
use crate::config::Protocol;
use crate::fleet::Need;
use crate::fleet::session_id::new_playwright_id;
use crate::observe::metrics::METRICS;
use crate::proxy::request::{Request, is_websocket, query_for_pool};
use crate::proxy::respond::{self, Stop};
use crate::sessions::launch::{Cause, FailedAttempt};
use crate::sessions::{Activity, Refusal, Slot};
use crate::webdriver::capabilities::{FileNames, MAX_TEXT, Requested};
use crate::webdriver::clip;

const SESSION_ID: HeaderName = HeaderName::from_static("x-selenwright-session-id");
const IN_SEGMENT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');
/// Playwright's server explains a mismatch of versions with this status, in text that its client prints.
const WRONG_VERSION: u16 = 428;

struct Upgrade {
    /// With its question mark, if there is one.
    query: String,
}

pub async fn playwright(
    session: &mut Session,
    request: &mut Request,
    browser: &str,
    version: &str,
    query: &str,
) -> Result<(Upgraded, Slot, Activity), Stop> {
    let bounded = |text: &str| clip(text, MAX_TEXT).to_owned();
    let option = |name| bounded(&parameter(query, name).unwrap_or_default());
    let requested = Requested {
        browser: bounded(&decode(browser)),
        version: bounded(&decode(version)),
        name: option("name"),
        region: option("region"),
        files: FileNames::new(option("videoName"), option("logName")),
        ..Requested::default()
    };
    if !is_websocket(session.req_header()) || respond::check_upgrade(session).is_err() {
        let refusal = Refusal::invalid("this route is a WebSocket; use Playwright's connect()");
        return Err(refuse(request, Some(&requested), refusal).into());
    }
    let need = Need { protocol: Protocol::Playwright, alternatives: vec![requested], shown: None };
    let wanted = SessionRequest::new(session, request, need, Upgrade { query: query_for_pool(query, &[]).into() });
    let launched = wanted.place(session, request).await.map_err(|stop| match stop {
        Stop::Error(error) if error.status == WRONG_VERSION => {
            Stop::Reply(Reply { status: error.status, ..Reply::content("text/plain; charset=utf-8", error.message) })
        }
        stop => stop,
    })?;
    let upstream = launched.started.1.0.clone();
    let ((backend, (_, mut upgraded)), slot, activity) = wanted.confirm(launched, &upstream, None, None);
    METRICS.playwright_events.with_label_values(&[&*backend.pool.id, "upgraded"]).inc();
    let _ = upgraded.head.insert_header(SESSION_ID, backend.pool.public_id(&upstream));
    request.router.ledger.sync().await;
    Ok((upgraded, slot, activity))
}

impl Starter for Upgrade {
    /// With the session's upstream ID.
    type Started = (String, Upgraded);
    const NEEDS_KIND: bool = false;

    async fn start(&self, attempt: &Attempt<'_>) -> Result<Self::Started, FailedAttempt> {
        let (backend, upstream) = (attempt.backend, new_playwright_id());
        let (browser, version) = attempt.choice.playwright_spelling();
        let [browser, version] = [&*browser, version].map(|text| utf8_percent_encode(text, IN_SEGMENT).to_string());
        let mut head = attempt.head(&["/playwright/", &browser, "/", &version, &self.query])?;
        let _ = head.insert_header(EXTERNAL_SESSION_ID, backend.pool.public_id(&upstream));
        METRICS.playwright_events.with_label_values(&[&*backend.pool.id, "started"]).inc();
        match handshake(&backend.destination, head, Some(&attempt.options.abandoned)).await.map_err(unanswered)? {
            Handshake::Granted(upgraded) => Ok((upstream, upgraded)),
            // Selenoid's welcome page answers any path.
            Handshake::Refused(reply) if reply.head.status.as_u16() < 400 => {
                let why = format!(
                    "the pool answered {} and opened no WebSocket; check its protocols",
                    reply.head.status.as_u16()
                );
                Err(FailedAttempt::new(Cause::Unsupported, 502, why))
            }
            Handshake::Refused(reply) => Err(attempt.refused(&reply)),
        }
    }

    fn is_plain(&self) -> bool {
        self.query.is_empty()
    }

    fn id_to_delete(_: Self::Started) -> Option<String> {
        None
    }
}
