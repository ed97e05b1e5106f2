//! `/ping`, `/status`, `/wd/hub/status`, `/readyz`, `/quota` and `/host`.

use std::collections::hash_map::Entry;

use ahash::{AHashMap, AHashSet};
use http::header::USER_AGENT;
use serde::Serialize;
use serde_json::{Value, json};

use super::call::{Call, off_thread};
use super::grid::{Viewer, describe_nodes};
use super::reply::Reply;
use crate::auth::{Principal, Role};
use crate::config::Browser;
use crate::fleet::matching::distinct;
use crate::observe::clock::Moment;
use crate::runtime::Router;
use crate::webdriver::Error;

pub fn ping() -> Reply {
    Reply::content("application/json", "{\"service\":\"gridlane\",\"status\":\"ok\"}\n")
}

#[derive(Serialize)]
struct Status<Nodes> {
    #[serde(flatten)]
    rollup: Option<Value>,
    value: Readiness<Nodes>,
}

#[derive(Serialize)]
struct Readiness<Nodes> {
    ready: bool,
    message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    nodes: Option<Nodes>,
}

pub async fn rollup(call: &Call<'_>) -> Result<Reply, Error> {
    status(call, true).await
}

pub async fn hub(call: &Call<'_>) -> Result<Reply, Error> {
    status(call, false).await
}

async fn status(call: &Call<'_>, has_rollup: bool) -> Result<Reply, Error> {
    let (router, snapshot, viewer) = (call.router, call.snapshot.clone(), Viewer::of(call));
    let has_members = snapshot.config.has_members();
    let shows_nodes = snapshot.config.registration.is_some() && snapshot.rules.grid_scope.admits(call.caller.role);
    // WebdriverIO takes any `status` but 0 for an error of the legacy protocol.
    let minds_status = call.headers.get(USER_AGENT).is_some_and(|agent| agent.as_bytes().starts_with(b"webdriver/"));
    let work = move || {
        let (pools, now) = (snapshot.all_pools(), Moment::now());
        let open = pools.iter().filter(|pool| pool.is_ready(now)).count();
        let (ready, message) = match router.is_stopping() {
            true => (false, "the router is stopping".into()),
            false => (open > 0, format!("{open} of {} pools take sessions", pools.len())),
        };
        let rollup = has_rollup.then(|| {
            let available = pools.iter().filter(|pool| pool.is_healthy(now)).count();
            let status = if available > 0 { "ok" } else { "degraded" };
            let mut rollup =
                json!({"service": "gridlane", "status": status, "backend_count": pools.len(), "available_count": available});
            rollup.as_object_mut().filter(|_| minds_status).map(|fields| fields.shift_remove("status"));
            rollup
        });
        let nodes = shows_nodes.then(|| describe_nodes(router, &viewer, ["id", "uri"]));
        let status = Status { rollup, value: Readiness { ready, message, nodes } };
        // Start-up scripts search for `"ready": true`, spaced as Selenium writes it, or for Ggr's `"ready":true`.
        let is_compact = has_rollup || snapshot.rules.ggr_pages;
        let text = if is_compact { serde_json::to_string(&status) } else { serde_json::to_string_pretty(&status) };
        Reply::webdriver(text.unwrap_or_default() + "\n")
    };
    if has_members { off_thread(work).await } else { Ok(work()) }
}

pub fn ready(router: &Router) -> Reply {
    let (status, text) = if router.is_stopping() { (503, "stopping\n") } else { (200, "ready\n") };
    Reply { status, ..Reply::content("text/plain", text) }
}

pub async fn quota(call: &Call<'_>) -> Reply {
    let ledger = &call.router.ledger;
    ledger.sync().await;
    let standing = |principal: &Principal, mut entry: Value| {
        entry["quota"] = json!({"max_sessions": principal.user.max_sessions});
        entry["active_sessions"] = ledger.count(&principal.owner).into();
        entry
    };
    let own = (call.caller.role == Role::User).then(|| standing(call.caller, json!({"name": call.caller.name()})));
    let mut quota = json!({"users": Vec::from_iter(own)});
    if let Some(guest) = &call.snapshot.directory.guest {
        quota["guest"] = standing(guest, json!({}));
    }
    let members = call.snapshot.fleet.members.listing();
    let browsers = call.caller.user.catalog.browsers.iter().chain(members.browsers());
    quota["catalog"] = json!({"browsers": describe_all(browsers)});
    Reply::json(&quota)
}

/// One entry for each name, though members may offer more of a browser that the config lists too.
fn describe_all<'a>(browsers: impl Iterator<Item = &'a Browser>) -> Vec<Value> {
    let (mut entries, mut places) = (Vec::<Value>::new(), AHashMap::<_, usize>::new());
    for (name, entry) in browsers.map(|browser| (&browser.name, describe(browser))) {
        let known = match places.entry(name) {
            Entry::Occupied(place) => &mut entries[*place.get()],
            Entry::Vacant(place) => {
                place.insert(entries.len());
                entries.push(entry);
                continue;
            }
        };
        for key in ["versions", "platforms", "protocols"] {
            if let (Some(Value::Array(known)), Some(more)) = (known.get_mut(key), entry[key].as_array()) {
                let listed: AHashSet<_> = known.iter().cloned().collect();
                known.extend(more.iter().filter(|value| !listed.contains(*value)).cloned());
            }
        }
    }
    entries
}

fn describe(browser: &Browser) -> Value {
    let mut entry = json!({"name": browser.name, "versions": distinct(browser, |offer| &offer.version)});
    let platforms = distinct(browser, |offer| &offer.platform);
    if !platforms.is_empty() {
        entry["platforms"] = platforms.into();
    }
    entry["protocols"] = json!(browser.protocols);
    entry
}

pub async fn host(call: &Call<'_>, id: &str) -> Result<Reply, Error> {
    let snapshot = call.snapshot;
    // Ggr answers for a token alone.
    let backend = match snapshot.by_token(id) {
        Some(backend) => backend,
        None if snapshot.rules.ggr_pages && id.len() < 32 => {
            return Err(Error::invalid("a session ID has 32 characters or more"));
        }
        None => call.router.locate(id).await?.0,
    };
    let pool = &backend.pool.config;
    Ok(Reply::json(&json!({
        "Name": pool.endpoint.host,
        "Port": pool.endpoint.port,
        "Count": pool.weight,
        "Username": "",
        "Password": "",
        "backend": pool.id,
        "region": pool.region,
    })))
}
