//! Listing, searching and ending sessions.

use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::{Value, json};
use tokio::time::{Duration, sleep};

use super::{Call, Reply, Whose, aside, parameter};
use crate::auth::Owner;
use crate::config::Protocol;
use crate::fleet::Fleet;
use crate::observe::{clock, log};
use crate::sessions::{About, Entry};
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

/// A live session on a pool that is still configured.
struct Listed<'a> {
    entry: &'a Entry,
    about: &'a About,
    id_prefix: &'a str,
}

pub async fn list(call: &Call<'_>, whose: Whose) -> Result<Reply, Error> {
    let search = Search::parse(call.query, (whose == Whose::Own).then(|| call.caller.owner.clone()))?;
    let (ledger, fleet) = (&call.router.ledger, call.snapshot.fleet.clone());
    ledger.sync().await;
    aside(move || Reply::json(&search.page(&ledger.sessions(), &fleet))).await
}

pub async fn end(call: &Call<'_>, whose: Whose, public: &str) -> Result<Reply, Error> {
    let ledger = &call.router.ledger;
    ledger.sync().await;
    let found = call.snapshot.locate(public).ok().and_then(|(backend, id)| {
        let record = ledger.find(&backend.pool.id, id.upstream)?.record.clone();
        let protocol = record.about.as_ref()?.protocol;
        (whose == Whose::Everyones || record.owner == call.caller.owner).then_some((backend, record, protocol))
    });
    let (backend, record, protocol) =
        found.ok_or_else(|| Error::no_session(format!("there is no session {}", clip(public, 200))))?;
    let key = &record.key;
    match protocol {
        Protocol::WebDriver => {
            backend.delete_session(key.upstream(), &call.snapshot.directory.acting_as(&record.owner)).await?;
            ledger.release(key);
            ledger.sync().await;
        }
        Protocol::Playwright => {
            ledger.end_tunnel(key);
            // Its holder may be another process. Waiting a little keeps it out of the caller's next list.
            for _ in (0..50).take_while(|_| ledger.find(key.pool(), key.upstream()).is_some()) {
                sleep(Duration::from_millis(10)).await;
                ledger.sync().await;
            }
        }
    }
    log::info("session ended", |line| line.text("subject", call.caller.name()).text("session", public));
    Ok(Reply::json(&json!({"value": null})))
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

    fn page(&self, entries: &[Arc<Entry>], fleet: &Fleet) -> Value {
        let listed = entries.iter().filter_map(|entry| {
            let id_prefix = &fleet.by_id(entry.record.key.pool())?.id_prefix;
            Some(Listed { entry, about: entry.record.about.as_ref()?, id_prefix })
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
        let (record, about) = (&session.entry.record, session.about);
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
        [self.id_prefix, self.entry.record.key.upstream()].concat()
    }

    fn position(&self) -> Position<&'a str> {
        (self.about.started_unix_ms, std::borrow::Borrow::borrow(&self.entry.record.key))
    }

    fn describe(&self) -> Value {
        let (record, about) = (&self.entry.record, self.about);
        json!({
            "id": self.id(),
            "user": record.owner.name(),
            "pool": record.key.pool(),
            "protocol": about.protocol,
            "browser": about.browser,
            "version": about.version,
            "name": Some(&about.name).filter(|name| !name.is_empty()),
            "labels": about.labels.iter().cloned().collect::<Value>(),
            "started_at": clock::rfc3339(about.started_unix_ms),
            "last_seen_at": clock::rfc3339(self.entry.last_seen_unix_ms().max(about.started_unix_ms)),
        })
    }
}
