//! Listing, watching and ending live sessions.

use std::sync::Arc;

use ahash::AHashMap;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};
use tokio::time::{Duration, sleep};

use super::call::{Call, Whose, off_thread};
use super::reply::Reply;
use super::search::{Listed, Search};
use crate::auth::Role;
use crate::backend::Backend;
use crate::config::Protocol;
use crate::observe::clock::Moment;
use crate::sessions::history::End;
use crate::sessions::{Key, Ledger, Record};
use crate::webdriver::{Error, clip};

/// The query parameter of a tunnel that only looks at a session's screen.
pub const WATCH: &str = "watch";
const IN_SEGMENT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

/// The live and the abandoned ones, on pools that are still configured.
pub async fn list(call: &Call<'_>, whose: Whose) -> Result<Reply, Error> {
    let (search, router, ledger) = (Search::parse(call, whose)?, call.router, &call.router.ledger);
    ledger.sync().await;
    off_thread(move || {
        router.hear_of_members();
        let (live, abandoned, pools) = (ledger.sessions(), ledger.abandoned(), router.snapshot().all_pools());
        let prefixes: AHashMap<_, _> = pools.iter().map(|pool| (&*pool.id, &*pool.id_prefix)).collect();
        let live = live.iter().map(|entry| (&entry.record, entry.last_seen(), false));
        let abandoned = abandoned.iter().map(|silent| (&silent.record, silent.last_seen, true));
        let listed = live.chain(abandoned).filter_map(|(record, last_seen, is_abandoned)| {
            let (id_prefix, about) = (prefixes.get(record.key.pool())?, record.about.as_ref()?);
            let (last_seen_unix_ms, order) = (last_seen.unix_ms(), about.started_unix_ms);
            Some((Listed { record, about, id_prefix, last_seen_unix_ms, order }, is_abandoned))
        });
        let page = search.page(listed, |session, is_abandoned| {
            let mut described = session.describe();
            if *is_abandoned {
                described["abandoned"] = true.into();
            }
            described
        });
        Reply::json(&page.describe())
    })
    .await
}

/// Another's session is as unknown as one that does not exist.
pub(super) async fn find(
    call: &Call<'_>,
    whose: Whose,
    public: &str,
) -> Result<(Arc<Backend>, Arc<Record>, Protocol), Error> {
    let ledger = &call.router.ledger;
    ledger.sync().await;
    let found = call.router.locate(public).await.ok().and_then(|(backend, id)| {
        let record = ledger.record_of(&Key::new(&backend.pool.id, id.upstream))?;
        let protocol = record.about.as_ref()?.protocol;
        (whose == Whose::Everyones || record.owner == call.caller.owner).then_some((backend, record, protocol))
    });
    found.ok_or_else(|| no_session(public))
}

/// With a ticket, as a web page cannot put credentials on a WebSocket.
pub async fn ways_to_watch(call: &Call<'_>, whose: Whose, public: &str) -> Result<Reply, Error> {
    let (backend, _, protocol) = find(call, whose, public).await?;
    backend.find_kind(&call.router.ledger).await;
    let id = utf8_percent_encode(public, IN_SEGMENT).to_string();
    let ticket = call.router.tickets.issue(call.snapshot.ticket_secret.as_ref(), call.caller, &id).await;
    // Where callers need no credentials, the admin has none that a ticket could stand for.
    let ticket =
        ticket.filter(|_| !call.snapshot.rules.is_local).map(|ticket| format!("&ticket={ticket}")).unwrap_or_default();
    let screens =
        backend.pool.kind().screens.iter().filter(|(via, ..)| protocol == Protocol::WebDriver || *via == "vnc");
    let ways = screens
        .map(|(via, before, after)| json!({"via": via, "path": format!("{before}{id}{after}?{WATCH}=1{ticket}")}));
    Ok(Reply::json(&json!({"ways": ways.collect::<Value>()})))
}

pub async fn end(call: &Call<'_>, whose: Whose, public: &str) -> Result<Reply, Error> {
    let (ledger, (backend, record, protocol)) = (&call.router.ledger, find(call, whose, public).await?);
    let key = &record.key;
    match protocol {
        Protocol::WebDriver => {
            backend.find_kind(ledger).await;
            backend.delete_session(key.upstream(), &call.snapshot.directory.acting_as(&record.owner)).await?;
            ledger.history.end(record.clone(), End::Admin, Moment::now());
            ledger.release(key);
            ledger.sync().await;
        }
        Protocol::Playwright => close_tunnel(ledger, key).await,
    }
    log::info!(subject = call.caller.name(), session = public; "session ended");
    Ok(Reply::value(&()))
}

/// The pool says who may end it. One that has no route for that leaves it to the owner and the admin.
pub async fn end_playwright_session(call: &Call<'_>, public: &str) -> Result<(), Error> {
    let (ledger, (backend, id)) = (&call.router.ledger, call.router.locate(public).await?);
    if !id.is_playwright() {
        return Err(no_session(public));
    }
    ledger.sync().await;
    let key = Key::new(&backend.pool.id, id.upstream);
    let record = ledger.record_of(&key);
    let is_own = record.as_ref().map(|record| record.owner == call.caller.owner || call.caller.role == Role::Admin);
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
    record.into_iter().for_each(|record| ledger.history.end(record, End::Quit, Moment::now()));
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

pub(super) fn no_session(public: &str) -> Error {
    Error::no_session(format!("there is no session {}", clip(public, 200)))
}
