//! Listing, searching and ending sessions.

use std::sync::Arc;

use ahash::AHashMap;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::{Value, json};
use tokio::time::{Duration, sleep};

use super::call::{Call, Whose, off_thread, parameter};
use super::reply::Reply;
use crate::auth::{Owner, Role};
use crate::config::Protocol;
use crate::fleet::Pool;
use crate::observe::clock::{self, Moment};
use crate::sessions::{About, Entry, Key, Ledger, Record, SilentSession};
use crate::webdriver::{Error, clip};

const MAX_PAGE: usize = 1000;

/// A session's place in the list. It means the same on every replica, and after the session has ended.
type Position<Text> = (u64, Text);

struct Search {
    owner: Option<Owner>,
    user: Option<String>,
    pool: Option<String>,
    /// In lower case.
    text: Option<String>,
    limit: usize,
    after: Option<Position<String>>,
}

/// A live or abandoned session on a pool that is still configured.
struct Listed<'a> {
    record: &'a Record,
    about: &'a About,
    id_prefix: &'a str,
    last_seen: Moment,
    is_abandoned: bool,
}

pub async fn list(call: &Call<'_>, whose: Whose) -> Result<Reply, Error> {
    let search = Search::parse(call.query, (whose == Whose::Own).then(|| call.caller.owner.clone()))?;
    let (router, ledger) = (call.router, &call.router.ledger);
    ledger.sync().await;
    off_thread(move || {
        router.hear_of_members();
        Reply::json(&search.page(&ledger.sessions(), &ledger.abandoned(), &router.snapshot().all_pools()))
    })
    .await
}

pub async fn end(call: &Call<'_>, whose: Whose, public: &str) -> Result<Reply, Error> {
    let ledger = &call.router.ledger;
    ledger.sync().await;
    let found = call.router.locate(public).await.ok().and_then(|(backend, id)| {
        let record = ledger.record_of(&Key::new(&backend.pool.id, id.upstream))?;
        let protocol = record.about.as_ref()?.protocol;
        (whose == Whose::Everyones || record.owner == call.caller.owner).then_some((backend, record, protocol))
    });
    let (backend, record, protocol) = found.ok_or_else(|| no_session(public))?;
    let key = &record.key;
    match protocol {
        Protocol::WebDriver => {
            backend.find_kind(ledger).await;
            backend.delete_session(key.upstream(), &call.snapshot.directory.acting_as(&record.owner)).await?;
            ledger.release(key);
            ledger.sync().await;
        }
        Protocol::Playwright => close_tunnel(ledger, key).await,
    }
    log::info!(subject = call.caller.name(), session = public; "session ended");
    Ok(Reply::json(&json!({"value": null})))
}

/// The pool says who may end it. One that has no route for that leaves it to the owner and the admin.
pub async fn end_playwright_session(call: &Call<'_>, public: &str) -> Result<(), Error> {
    let (ledger, (backend, id)) = (&call.router.ledger, call.router.locate(public).await?);
    if !id.is_playwright() {
        return Err(no_session(public));
    }
    ledger.sync().await;
    let key = Key::new(&backend.pool.id, id.upstream);
    let is_own =
        ledger.record_of(&key).map(|record| record.owner == call.caller.owner || call.caller.role == Role::Admin);
    match (backend.delete_playwright_session(public, call.caller).await.map(|reply| reply.head.status.as_u16()), is_own)
    {
        (Ok(204), _) => {}
        (Ok(403), _) => {
            return Err(Error::unknown(
                403,
                format!("pool {} does not let this user end the session", backend.pool.id),
            ));
        }
        (_, Some(true)) => {}
        (Ok(status @ (401 | 407)), _) => return Err(Error::unknown(502, backend.refusal(status))),
        (Err(error), _) => {
            return Err(Error { message: format!("pool {} failed: {}", backend.pool.id, error.message), ..error });
        }
        (Ok(_), _) => return Err(no_session(public)),
    }
    close_tunnel(ledger, &key).await;
    Ok(())
}

async fn close_tunnel(ledger: &Ledger, key: &Key) {
    ledger.end_tunnel(key);
    // Its holder may be another process. Waiting a little keeps it out of the caller's next list.
    for _ in (0..50).take_while(|_| ledger.find(key.pool(), key.upstream()).is_some()) {
        sleep(Duration::from_millis(10)).await;
        ledger.sync().await;
    }
}

fn no_session(public: &str) -> Error {
    Error::no_session(format!("there is no session {}", clip(public, 200)))
}

impl Search {
    fn parse(query: &str, owner: Option<Owner>) -> Result<Self, Error> {
        let given = |name| parameter(query, name).filter(|value| !value.is_empty());
        let limit =
            given("limit").map_or(Some(MAX_PAGE), |limit| limit.parse().ok().filter(|n| (1..=MAX_PAGE).contains(n)));
        let position = |cursor: String| {
            let (started, key) = cursor.split_once('.')?;
            Some((started.parse().ok()?, String::from_utf8(URL_SAFE_NO_PAD.decode(key).ok()?).ok()?))
        };
        let after = given("after")
            .map(|cursor| position(cursor).ok_or_else(|| Error::invalid("after must be the next of a page")));
        Ok(Self {
            owner,
            user: given("user"),
            pool: given("pool"),
            text: given("q").map(|text| text.to_lowercase()),
            limit: limit.ok_or_else(|| Error::invalid(format!("limit must be from 1 to {MAX_PAGE}")))?,
            after: after.transpose()?,
        })
    }

    fn page(&self, live: &[Arc<Entry>], abandoned: &[SilentSession], pools: &[Arc<Pool>]) -> Value {
        let prefixes: AHashMap<_, _> = pools.iter().map(|pool| (&*pool.id, &*pool.id_prefix)).collect();
        let live = live.iter().map(|entry| (&entry.record, entry.last_seen(), false));
        let abandoned = abandoned.iter().map(|silent| (&silent.record, silent.last_seen, true));
        let listed = live.chain(abandoned).filter_map(|(record, last_seen, is_abandoned)| {
            let id_prefix = prefixes.get(record.key.pool())?;
            Some(Listed { record, about: record.about.as_ref()?, id_prefix, last_seen, is_abandoned })
        });
        let mut found: Vec<_> = listed.filter(|session| self.admits(session)).collect();
        let total = found.len();
        if let Some((started, key)) = &self.after {
            found.retain(|session| session.position() > (*started, key));
        }
        found.sort_unstable_by_key(Listed::position);
        let last = (found.len() > self.limit).then(|| found[self.limit - 1].position());
        let next = last.map(|(started, key)| format!("{started}.{}", URL_SAFE_NO_PAD.encode(key)));
        json!({"sessions": found.iter().take(self.limit).map(Listed::describe).collect::<Value>(), "total": total, "next": next})
    }

    fn admits(&self, session: &Listed) -> bool {
        let (record, about) = (session.record, session.about);
        let mentions = |text: &String| {
            let has = |field: &str| field.to_lowercase().contains(text);
            [&*about.name, record.owner.name(), record.key.pool(), &about.browser, &session.id()].into_iter().any(has)
                || about.labels.iter().any(|(key, value)| has(&format!("{key}={value}")))
        };
        self.owner.as_ref().is_none_or(|owner| *owner == record.owner)
            && self.user.as_ref().is_none_or(|user| user == record.owner.name())
            && self.pool.as_ref().is_none_or(|pool| pool == record.key.pool())
            && self.text.as_ref().is_none_or(mentions)
    }
}

impl<'a> Listed<'a> {
    fn id(&self) -> String {
        [self.id_prefix, self.record.key.upstream()].concat()
    }

    fn position(&self) -> Position<&'a str> {
        (self.about.started_unix_ms, std::borrow::Borrow::borrow(&self.record.key))
    }

    fn describe(&self) -> Value {
        let (record, about) = (self.record, self.about);
        let mut described = json!({
            "id": self.id(),
            "user": record.owner.name(),
            "pool": record.key.pool(),
            "protocol": about.protocol,
            "browser": about.browser,
            "version": about.version,
            "name": Some(&about.name).filter(|name| !name.is_empty()),
            "labels": about.labels.iter().cloned().collect::<Value>(),
            "started_at": clock::rfc3339(about.started_unix_ms),
            "last_seen_at": clock::rfc3339(self.last_seen.unix_ms().max(about.started_unix_ms)),
        });
        if self.is_abandoned {
            described["abandoned"] = true.into();
        }
        described
    }
}
