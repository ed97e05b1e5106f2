//! The filters, the order and the pages of a list of sessions, live or ended.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::{Value, json};

use super::call::{Call, Whose, parameter};
use crate::auth::Owner;
use crate::observe::clock;
use crate::sessions::{About, Record};
use crate::webdriver::Error;

const MAX_PAGE: usize = 1000;
const MAX_TEXT: usize = 1024;

/// A session's place in the list. It means the same on every replica, and after the session has ended.
type Position<Text> = (u64, Text);

pub struct Search {
    owner: Option<Owner>,
    user: Option<String>,
    pool: Option<String>,
    /// In lower case.
    text: Option<String>,
    limit: usize,
    after: Option<Position<String>>,
}

pub struct Listed<'a> {
    pub record: &'a Record,
    pub about: &'a About,
    pub id_prefix: &'a str,
    pub last_seen_unix_ms: u64,
    /// Lower ones come first.
    pub order: u64,
}

pub struct Found<T> {
    pub sessions: Vec<T>,
    pub total: usize,
    pub next: Option<String>,
}

impl Found<Value> {
    pub fn describe(self) -> Value {
        json!({"sessions": self.sessions, "total": self.total, "next": self.next})
    }
}

impl Search {
    pub fn parse(call: &Call, whose: Whose) -> Result<Self, Error> {
        let (query, owner) = (call.query, (whose == Whose::Own).then(|| call.caller.owner.clone()));
        let given = |name| parameter(query, name).filter(|value| !value.is_empty());
        let limit =
            given("limit").map_or(Some(MAX_PAGE), |limit| limit.parse().ok().filter(|n| (1..=MAX_PAGE).contains(n)));
        let position = |cursor: String| {
            let (started, key) = cursor.split_once('.')?;
            Some((started.parse().ok()?, String::from_utf8(URL_SAFE_NO_PAD.decode(key).ok()?).ok()?))
        };
        let after = given("after")
            .map(|cursor| position(cursor).ok_or_else(|| Error::invalid("after must be the next of a page")));
        if given("q").is_some_and(|text| text.len() > MAX_TEXT) {
            return Err(Error::invalid(format!("q must be at most {MAX_TEXT} bytes")));
        }
        Ok(Self {
            owner,
            user: given("user"),
            pool: given("pool"),
            text: given("q").map(|text| text.to_lowercase()),
            limit: limit.ok_or_else(|| Error::invalid(format!("limit must be from 1 to {MAX_PAGE}")))?,
            after: after.transpose()?,
        })
    }

    /// Each session comes with whatever else `describe` needs.
    pub fn page<'a, More, T>(
        &self,
        listed: impl Iterator<Item = (Listed<'a>, More)>,
        describe: impl Fn(&Listed, &More) -> T,
    ) -> Found<T> {
        let mut found: Vec<_> = listed.filter(|(session, _)| self.admits(session)).collect();
        let total = found.len();
        if let Some((order, key)) = &self.after {
            found.retain(|(session, _)| session.position() > (*order, key));
        }
        found.sort_unstable_by_key(|(session, _)| session.position());
        let last = (found.len() > self.limit).then(|| found[self.limit - 1].0.position());
        let next = last.map(|(order, key)| format!("{order}.{}", URL_SAFE_NO_PAD.encode(key)));
        Found {
            sessions: found.iter().take(self.limit).map(|(session, more)| describe(session, more)).collect(),
            total,
            next,
        }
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
        (self.order, self.record.key.as_str())
    }

    pub fn describe(&self) -> Value {
        let (record, about) = (self.record, self.about);
        json!({
            "id": self.id(),
            "user": record.owner.name(),
            "pool": Some(record.key.pool()).filter(|pool| !pool.is_empty()),
            "protocol": about.protocol,
            "browser": about.browser,
            "version": about.version,
            "name": Some(&about.name).filter(|name| !name.is_empty()),
            "labels": about.labels.iter().cloned().collect::<Value>(),
            "started_at": clock::rfc3339(about.started_unix_ms),
            "last_seen_at": clock::rfc3339(self.last_seen_unix_ms.max(about.started_unix_ms)),
        })
    }
}
