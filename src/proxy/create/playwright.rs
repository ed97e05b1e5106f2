//! A Playwright upgrade: a create whose session lives as long as its tunnel.

use http::{HeaderName, header};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use pingora_proxy::Session;

use super::attempt::{Attempt, Starter, unanswered};
use super::body::charge_head;
use super::placement::{SessionRequest, Started};
use super::refusal::{Asked, refuse};
use crate::api::{Reply, decode, parameter};
use crate::backend::{EXTERNAL_SESSION_ID, Handshake, PLAYWRIGHT_BROWSER, SANDBOX, Upgraded, handshake};
use crate::config::Protocol;
use crate::fleet::Need;
use crate::fleet::session_id::new_playwright_id;
use crate::kinds::PlaywrightRoute;
use crate::observe::metrics::METRICS;
use crate::proxy::request::{Request, is_websocket, query_for_pool};
use crate::proxy::respond::{self, Stop};
use crate::sessions::launch::{Cause, FailedAttempt};
use crate::sessions::{Activity, Refusal, Slot};
use crate::webdriver::capabilities::{MAX_TEXT, Requested, Spelling, is_label};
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
    let header =
        |name| session.req_header().headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default();
    let (named, agent) = (header(PLAYWRIGHT_BROWSER), header(header::USER_AGENT));
    // As for Playwright's server, the query wins over the header.
    let named = parameter(query, "browser").filter(|name| !name.is_empty()).unwrap_or_else(|| named.into());
    let requested = Requested {
        browser: bounded(&if browser.is_empty() { named.into() } else { decode(browser) }),
        version: bounded(&if version.is_empty() { version_of_client(agent).into() } else { decode(version) }),
        name: option("name"),
        region: option("region"),
        ..Requested::default()
    };
    let charge = match is_websocket(session.req_header()) && respond::check_upgrade(session).is_ok() {
        true => charge_head(session, request),
        false => Err(Refusal::invalid("this route is a WebSocket; use Playwright's connect()")),
    };
    let asked = Asked { protocol: Protocol::Playwright, requested: Some(&requested), notes: &Default::default() };
    let _charge = charge.map_err(|refusal| refuse(request, asked, refusal))?;
    let need = Need { protocol: Protocol::Playwright, alternatives: vec![requested], shown: None };
    let wanted = SessionRequest::new(session, request, need, Upgrade { query: query_for_pool(query, &[]).into() });
    let launched = wanted.place(session, request).await.map_err(|stop| match stop {
        Stop::Error(error) if error.status == WRONG_VERSION => {
            let reply = Reply { status: error.status, ..Reply::content("text/plain; charset=utf-8", error.message) };
            Stop::Reply(reply.with(header::CONTENT_SECURITY_POLICY, SANDBOX))
        }
        stop => stop,
    })?;
    let upstream = launched.started.session.0.clone();
    let (Started { backend, session: (_, mut upgraded), .. }, slot, activity) =
        wanted.confirm(launched, &upstream, None, None);
    METRICS.playwright_events.with_label_values(&[&*backend.pool.id, "upgraded"]).inc();
    let _ = upgraded.head.insert_header(SESSION_ID, backend.pool.public_id(&upstream));
    request.router.ledger.sync().await;
    Ok((upgraded, slot, activity))
}

/// From a `User-Agent` such as `Playwright/1.56.1 (x64; debian 12) node/20.1`. Empty for any other.
fn version_of_client(agent: &str) -> &str {
    agent.strip_prefix("Playwright/").and_then(|rest| rest.split([' ', '-']).next()).unwrap_or_default()
}

/// Playwright's server knows three browsers, whatever the catalog calls them.
fn engine_of(browser: &str) -> &str {
    match crate::fleet::standard_name(browser) {
        Some("chrome" | "MicrosoftEdge") => "chromium",
        Some("safari") => "webkit",
        Some(name) => name,
        None if browser.eq_ignore_ascii_case("webkit") => "webkit",
        None => browser,
    }
}

impl Starter for Upgrade {
    /// With the session's upstream ID.
    type Started = (String, Upgraded);
    const PROTOCOL: Protocol = Protocol::Playwright;

    async fn start(
        &self,
        attempt: &Attempt<'_>,
        spelling: &Spelling,
        waits: bool,
    ) -> Result<Self::Started, FailedAttempt> {
        let outcome = self.ask(attempt, (spelling, waits), "/").await;
        let (pool, is_bare) =
            (&attempt.backend.pool, |failure: &FailedAttempt| failure.error.code != "invalid argument");
        let has_path = pool.kind().playwright == PlaywrightRoute::Root && !pool.config.endpoint.path.is_empty();
        match outcome {
            // `run-server --path` takes its path only as it was written, and an endpoint does not tell how that was.
            Err(failure) if has_path && matches!(failure.error.status, 400 | 404) && is_bare(&failure) => {
                Box::pin(self.ask(attempt, (spelling, waits), "")).await
            }
            outcome => outcome,
        }
    }

    fn is_plain(&self) -> bool {
        self.query.is_empty()
    }

    fn id_to_delete(_: Self::Started) -> Option<String> {
        None
    }
}

impl Upgrade {
    /// `root` follows the endpoint's path at a server that has its WebSocket there.
    async fn ask(
        &self,
        attempt: &Attempt<'_>,
        (spelling, waits): (&Spelling, bool),
        root: &str,
    ) -> Result<(String, Upgraded), FailedAttempt> {
        let (backend, upstream) = (attempt.backend, new_playwright_id());
        let [browser, version] = [&spelling.name, &spelling.version].map(|text| text.as_deref().unwrap_or_default());
        let without = |dropped| query_for_pool(self.query.trim_start_matches('?'), dropped);
        let mut head = match backend.pool.kind().playwright {
            PlaywrightRoute::Named => {
                let [browser, version] =
                    [browser, version].map(|text| utf8_percent_encode(text, IN_SEGMENT).to_string());
                let is_refused = backend.pool.kind().takes_only_ascii && !is_label(&attempt.choice.requested.name);
                let query = without(if is_refused { &["name"] } else { &[] });
                attempt.head(&["/playwright/", &browser, "/", &version, &query], waits)?
            }
            PlaywrightRoute::Root => {
                // The server would take a browser in the query before the one that was matched.
                let mut head = attempt.head(&[root, &without(&["browser"])], waits)?;
                let _ = head.insert_header(PLAYWRIGHT_BROWSER, engine_of(browser));
                head
            }
        };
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
}
