//! A create that gets no session, as the metrics, the operator and the history know it.

use crate::config::Protocol;
use crate::fleet::standard_name;
use crate::observe::clock;
use crate::observe::metrics::METRICS;
use crate::proxy::request::Request;
use crate::proxy::respond::Stop;
use crate::runtime::Failure;
use crate::sessions::history::{self, Notes};
use crate::sessions::{About, Key, Record, Refusal};
use crate::webdriver::capabilities::Requested;
use crate::webdriver::{Error, ErrorCode, clip};

/// The reason of a create whose client gave up. Only the history hears of it.
pub const LEFT: &str = "left";

#[derive(Clone, Copy)]
pub struct Asked<'a> {
    pub protocol: Protocol,
    /// `None` if the request could not be read.
    pub requested: Option<&'a Requested>,
    pub notes: &'a Notes,
}

pub fn refuse(request: &mut Request, asked: Asked, Refusal { reason, mut error }: Refusal) -> Stop {
    error.status = request.snapshot.rules.failure_status.filter(|_| reason == "failed").unwrap_or(error.status);
    let rules = request.snapshot.rules;
    let has_one_failure = rules.is_grid || rules.is_strict && asked.protocol == Protocol::WebDriver;
    if has_one_failure && matches!(reason, "no_match" | "queue_timeout" | "queue_cleared" | "failed") {
        error = Error::not_created(500, error.message);
    }
    let requested = asked.requested.cloned().unwrap_or_default();
    if request.router.ledger.history.is_on() {
        note_in_history(request, asked, &requested, (reason, &error));
    }
    if reason == LEFT {
        return Stop::Done;
    }
    METRICS.refusals.with_label_values(&[reason]).inc();
    let (Requested { browser, version, name, .. }, reason) = (requested, clip(&error.message, 2000).to_owned());
    request.error = Some(reason.clone());
    request.router.failures.record(Failure {
        at: clock::rfc3339(clock::unix_ms()),
        user: request.caller().name().into(),
        browser,
        version,
        name: Some(name).filter(|name| !name.is_empty()),
        status: error.status,
        reason,
    });
    error.into()
}

fn note_in_history(request: &Request, asked: Asked, requested: &Requested, (reason, error): (&str, &Error)) {
    // Under the catalog's name, so that it counts with that browser's sessions.
    let listed =
        request.caller().user.catalog.browsers.iter().filter(|browser| browser.protocols.contains(&asked.protocol));
    let is_alike = |name: &str| {
        name.eq_ignore_ascii_case(&requested.browser)
            || standard_name(name).is_some_and(|name| standard_name(&requested.browser) == Some(name))
    };
    let alike = listed
        .map(|browser| &browser.name)
        .filter(|name| is_alike(name))
        .min_by_key(|name| **name != requested.browser);
    let about = About {
        protocol: asked.protocol,
        browser: alike.unwrap_or(&requested.browser).as_str().into(),
        version: requested.version.as_str().into(),
        name: requested.name.as_str().into(),
        labels: requested.labels[..].into(),
        start: asked.notes.start(),
        ..About::unknown()
    };
    let owner = request.caller().owner.clone();
    let record = Record { key: Key::of_failure(), owner, holder: None, about: Some(about), on_member: None };
    let code = ErrorCode::of(&error.code).name().filter(|_| reason != LEFT);
    let failure = history::Failure { status: error.status, reason: reason.into(), error: code.map(Into::into) };
    request.router.ledger.history.failed(record, failure, asked.notes);
}
