//! What all pools have stored, and their settings for storing it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use http::Method;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use super::call::{Call, off_thread, parameter};
use super::reply::Reply;
use crate::backend::{self, Backend, OWN_REQUEST_TIMEOUT};
use crate::fleet::Pool;
use crate::fleet::session_id::Form;
use crate::kinds::Kind;
use crate::webdriver::{Error, clip};

const SETTINGS: &str = "/history/settings";
const POOLS_AT_ONCE: usize = 16;
const MAX_LISTING: usize = 64 << 20;
const MAX_ENTRY: usize = 16 << 10;
const MAX_NAMED: usize = 20;
const IN_PATH: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_');

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Files {
    Videos,
    Logs,
    Downloads,
}

impl Files {
    pub fn path(self) -> &'static str {
        match self {
            Self::Videos => "/video/",
            Self::Logs => "/logs/",
            Self::Downloads => "/downloads/",
        }
    }

    fn suffix(self) -> &'static str {
        if self == Self::Videos { ".mp4" } else { ".log" }
    }
}

type Answer = (Arc<Backend>, Result<backend::Reply, Error>);

/// Of the pools whose kind has the route, as they come: one that is kept waiting would hold its turn for a large reply.
fn ask_all<'a>(
    call: &'a Call,
    has_route: fn(&Kind) -> bool,
    (method, path): (Method, [&'static str; 2]),
    body: Option<Bytes>,
) -> impl Stream<Item = Answer> + Send + 'a {
    let ask = move |backend: Arc<Backend>| {
        let (method, body) = (method.clone(), body.clone());
        async move {
            backend.find_kind(&call.router.ledger).await;
            has_route(backend.pool.kind()).then_some(())?;
            let reply = backend.send((method, &path), body, call.caller, OWN_REQUEST_TIMEOUT).await;
            Some((backend, reply))
        }
    };
    stream::iter(call.snapshot.all_backends()).map(ask).buffer_unordered(POOLS_AT_ONCE).filter_map(std::future::ready)
}

pub async fn list(call: &Call<'_>, files: Files) -> Result<Reply, Error> {
    if parameter(call.query, "json").is_none() {
        return Err(Error::new(
            404,
            "unknown command",
            format!("name a session, or list all with {}?json", files.path()),
        ));
    }
    let has_route: fn(&Kind) -> bool =
        if files == Files::Downloads { |kind| kind.has_history_settings } else { |kind| kind.lists_files };
    let (form, mut listing) = (call.snapshot.rules.id_form, b"[".to_vec());
    let mut answers = ask_all(call, has_route, (Method::GET, [files.path(), "?json"]), None).boxed();
    while let Some((backend, reply)) = answers.next().await {
        let reply = match reply {
            Ok(reply) => reply,
            Err(error) => {
                log::warn!(backend = &*backend.pool.id, path = files.path(), error = &*error.message; "listing failed");
                continue;
            }
        };
        let (pool, status) = (backend.pool.clone(), reply.head.status);
        let add = move || {
            let entries = serde_json::from_slice::<Vec<&RawValue>>(&reply.body).ok().filter(|_| status.is_success());
            let public = entries.iter().flatten().filter_map(|entry| publish(entry, files, &pool, form));
            for entry in public {
                if listing.len() > MAX_LISTING {
                    break;
                }
                listing.extend(if listing.len() > 1 { &b","[..] } else { &[] });
                let _ = serde_json::to_writer(&mut listing, &entry);
            }
            (listing, entries.is_some())
        };
        let was_list;
        (listing, was_list) = off_thread(add).await?;
        if !was_list {
            backend.warn_of_lack(files.path(), &format!("it answered {} with no list of files", status.as_u16()));
        } else if listing.len() > MAX_LISTING {
            return Err(Error::unknown(502, format!("the listing is over {} MiB; ask each pool", MAX_LISTING >> 20)));
        }
    }
    listing.extend(b"]\n");
    Ok(Reply::content("application/json", listing))
}

/// An entry of a pool's listing, with names that lead through the router. Selenoid's are bare file names.
fn publish(entry: &RawValue, files: Files, pool: &Pool, form: Form) -> Option<Map<String, Value>> {
    let mut entry = match serde_json::from_str(Some(entry.get()).filter(|text| text.len() <= MAX_ENTRY)?).ok()? {
        Value::Object(entry) => entry,
        name @ Value::String(_) => Map::from_iter([("filename".to_owned(), name)]),
        _ => return None,
    };
    // The pool knows a Playwright session by its public ID.
    let public = |name: &str| match form.parse(name).is_some_and(|id| id.is_playwright()) {
        true => name.to_owned(),
        false => pool.public_id(name),
    };
    let text = |key: &str| entry.get(key).and_then(Value::as_str);
    let name = text("filename")?;
    let session = public(text("sessionId").unwrap_or_else(|| name.trim_end_matches(files.suffix())));
    let (key, address) = match files {
        Files::Downloads => {
            let below = utf8_percent_encode(text("relativePath").unwrap_or(name), IN_PATH);
            ("downloadUrl", format!("{}{session}/{below}", files.path()))
        }
        _ => ("filename", public(name)),
    };
    entry.extend([(key.to_owned(), address.into()), ("sessionId".to_owned(), session.into())]);
    Some(entry)
}

/// The pools that take the settings keep them, whatever the others say.
pub async fn put_settings(call: &Call<'_>, body: Vec<u8>) -> Result<Reply, Error> {
    let (mut taken, mut refusals) = (None, Vec::new());
    let mut answers =
        ask_all(call, |kind| kind.has_history_settings, (Method::PUT, [SETTINGS, ""]), Some(body.into())).boxed();
    while let Some((backend, reply)) = answers.next().await {
        let (status, why) =
            match reply.map(|reply| (reply.head.status.as_u16(), backend::is_json(&reply.head.headers), reply.body)) {
                Ok((200..300, true, body)) => {
                    taken.get_or_insert(body);
                    continue;
                }
                // Selenoid's welcome page answers any path.
                Ok((status @ (200..300 | 404), ..)) => {
                    backend.warn_of_lack(SETTINGS, &format!("it answered {status} with no settings"));
                    continue;
                }
                Ok((status @ (401 | 407), ..)) => (502, backend.refusal(status)),
                Ok((status, _, body)) => (status, clip(String::from_utf8_lossy(&body).trim(), 300).to_owned()),
                Err(_) if backend.pool.load.has_left.load(Relaxed) => continue,
                Err(error) => (error.status, error.message),
            };
        refusals.push((backend.pool.id.clone(), status, why));
    }
    refusals.sort();
    let Some(&(_, status, _)) = refusals.first() else {
        let none = || Error::unknown(503, "no pool is a Selenwright with history settings");
        return taken.map(|settings| Reply::content("application/json", settings)).ok_or_else(none);
    };
    let is_callers_fault = taken.is_none() && (400..500).contains(&status) && refusals.iter().all(|it| it.1 == status);
    let names: Vec<_> = refusals.iter().map(|(id, ..)| &**id).collect();
    let reasons = refusals.iter().take(MAX_NAMED).map(|(id, status, why)| format!("\n{id} ({status}): {why}"));
    let others = if taken.is_some() { "; the others took them" } else { "" };
    let message =
        format!("these pools refused the settings: {}{others}{}", names.join(", "), reasons.collect::<String>());
    Err(Error::unknown(if is_callers_fault { status } else { 502 }, message))
}
