//! Ended sessions, failed creates, and any session's timeline.

use std::sync::Arc;

use ahash::AHashMap;
use serde_json::{Value, json};

use super::call::{Call, Whose, off_thread};
use super::reply::Reply;
use super::search::{Found, Listed, Search};
use super::sessions::{find, no_session};
use crate::observe::clock;
use crate::runtime::Router;
use crate::sessions::history::{Ended, Event, Totals, What};
use crate::sessions::{About, Record};
use crate::webdriver::Error;

pub(super) async fn refresh(router: &'static Router) -> Result<(), Error> {
    if !router.ledger.history.is_on() {
        return Err(Error::new(404, "unknown command", r#"history is off; add "history": {} to the config"#));
    }
    router.refresh_history().await;
    Ok(())
}

pub async fn list(call: &Call<'_>, whose: Whose) -> Result<Reply, Error> {
    let (search, router) = (Search::parse(call, whose)?, call.router);
    refresh(router).await?;
    let Found { sessions, total, next } = off_thread(move || {
        let (mut all, mut prefixes) = (router.ledger.history.all_ended(), AHashMap::new());
        all.retain(|ended| !router.ledger.has_outlived(ended));
        for pool in all.iter().map(|ended| ended.record.key.pool()) {
            prefixes.entry(pool).or_insert_with(|| router.id_prefix(pool));
        }
        let listed =
            all.iter().filter_map(|ended| Some((listed(ended, prefixes.get(ended.record.key.pool())?)?, ended)));
        search.page(listed, |session, ended| (ended.record.key.clone(), describe(session, Some(ended))))
    })
    .await?;
    let (keys, mut sessions): (Vec<_>, Vec<_>) = sessions.into_iter().unzip();
    sessions.iter_mut().zip(router.totals(&keys).await).for_each(|(session, totals)| add_totals(session, totals));
    off_thread(move || Reply::json(&Found { sessions, total, next }.describe())).await
}

pub async fn timeline(call: &Call<'_>, whose: Whose, public: &str) -> Result<Reply, Error> {
    let router = call.router;
    refresh(router).await?;
    let (id, owner) = (public.to_owned(), (whose == Whose::Own).then(|| call.caller.owner.clone()));
    let record = match find(call, whose, public).await {
        Ok((_, record, _)) => record,
        Err(_) => {
            let record = off_thread(move || find_past(router, &id)).await?;
            record.filter(|record| owner.is_none_or(|owner| owner == record.owner)).ok_or_else(|| no_session(public))?
        }
    };
    let key = &record.key;
    let last_seen = router.ledger.find(key.pool(), key.upstream()).map(|entry| entry.last_seen().unix_ms());
    let ended = router.ledger.history.ended(key).filter(|ended| !router.ledger.has_outlived(ended));
    let (mut events, totals) = router.timeline(key).await;
    let dropped = (totals.commands + totals.notes).saturating_sub(events.len() as u64);
    events.sort_by_key(|event| event.unix_us);

    let last_event = events.last().map_or(0, |event| event.unix_us / 1000);
    let id_prefix = router.id_prefix(key.pool());
    let live = || {
        Some(Listed {
            record: &record,
            about: record.about.as_ref()?,
            id_prefix: &id_prefix,
            last_seen_unix_ms: last_seen.unwrap_or(last_event),
            order: 0,
        })
    };
    let session =
        ended.as_ref().map_or_else(live, |ended| listed(ended, &id_prefix)).ok_or_else(|| no_session(public))?;
    let mut session = describe(&session, ended.as_deref());
    add_totals(&mut session, totals);
    session["command_ms"] = (totals.command_us as f64 / 1000.0).into();

    let ending = ended.map(|ended| Event {
        unix_us: 1000 * ended.ended_unix_ms.max(last_event),
        what: What::Ended { end: ended.end },
    });
    let with_time = |event: Event| {
        let mut described = json!(event);
        described["at"] = clock::rfc3339(event.unix_us / 1000).into();
        described
    };
    off_thread(move || {
        let events: Value = events.into_iter().chain(ending).map(with_time).collect();
        Reply::json(&json!({"session": session, "events": events, "dropped": dropped}))
    })
    .await
}

/// Its pool may be long gone, so the ID cannot be looked up by its token.
fn find_past(router: &Router, public: &str) -> Option<Arc<Record>> {
    let form = router.snapshot().rules.id_form;
    let is_named = |record: &Record| {
        let (Some(_), key) = (public.strip_suffix(record.key.upstream()), &record.key) else { return false };
        let own = router.id_prefix(key.pool()) + key.upstream();
        // A token may be of either length.
        let is_alike = form.parse(&own).zip(form.parse(public)).is_some_and(|(one, other)| {
            one.upstream == other.upstream && (one.token.starts_with(other.token) || other.token.starts_with(one.token))
        });
        own == public || is_alike
    };
    let (departed, ended) = (router.ledger.history.departed(), router.ledger.history.all_ended());
    departed.iter().chain(ended.iter().map(|ended| &ended.record)).find(|record| is_named(record)).cloned()
}

fn listed<'a>(ended: &'a Ended, id_prefix: &'a str) -> Option<Listed<'a>> {
    let (record, last_seen_unix_ms) = (&*ended.record, ended.last_seen_unix_ms);
    Some(Listed {
        record,
        about: record.about.as_ref()?,
        id_prefix,
        last_seen_unix_ms,
        order: u64::MAX - ended.ended_unix_ms,
    })
}

fn describe(session: &Listed, ended: Option<&Ended>) -> Value {
    let (mut described, About { start, started_unix_ms, .. }) = (session.describe(), session.about);
    described["queued_ms"] = start.as_ref().map_or(0, |start| start.queued_ms).into();
    described["ended_at"] = ended.map(|ended| clock::rfc3339(ended.ended_unix_ms.max(*started_unix_ms))).into();
    described["end"] = json!(ended.map(|ended| ended.end));
    if let Some(failure) = ended.and_then(|ended| ended.failure.as_ref()) {
        described["failure"] = json!(failure);
    }
    described
}

fn add_totals(session: &mut Value, totals: Totals) {
    (session["commands"], session["errors"]) = (totals.commands.into(), totals.errors.into());
}
