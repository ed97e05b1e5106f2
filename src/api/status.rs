//! `/ping`, `/status`, `/wd/hub/status`, `/readyz`, `/quota` and `/host`.

use std::sync::Arc;

use serde_json::{Value, json};

use super::call::{Call, off_thread};
use super::grid::describe_nodes;
use super::reply::Reply;
use crate::auth::{Principal, Role};
use crate::config::Browser;
use crate::fleet::Pool;
use crate::fleet::matching::distinct;
use crate::observe::clock::Moment;
use crate::runtime::{Router, Snapshot};
use crate::webdriver::Error;

pub fn ping() -> Reply {
    Reply::content("application/json", "{\"service\":\"gridlane\",\"status\":\"ok\"}\n")
}

pub async fn rollup(call: &Call<'_>) -> Result<Reply, Error> {
    with_readiness(call, |pools, value| {
        let available = pools.iter().filter(|pool| pool.is_healthy(Moment::now())).count();
        Reply::json(&json!({
            "service": "gridlane",
            "status": if available > 0 { "ok" } else { "degraded" },
            "backend_count": pools.len(),
            "available_count": available,
            "value": value,
        }))
    })
    .await
}

/// Start-up scripts search this for `"ready": true`, spaced as Selenium writes it, or for Ggr's `"ready":true`.
pub async fn hub(call: &Call<'_>) -> Result<Reply, Error> {
    let is_compact = call.snapshot.rules.ggr_pages;
    with_readiness(call, move |_, value| match json!({"value": value}) {
        status if is_compact => Reply::json(&status),
        status => Reply::content("application/json", format!("{status:#}\n")),
    })
    .await
}

async fn with_readiness(
    call: &Call<'_>,
    reply: impl FnOnce(&[Arc<Pool>], Value) -> Reply + Send + 'static,
) -> Result<Reply, Error> {
    let (router, snapshot) = (call.router, call.snapshot.clone());
    let has_members = snapshot.config.has_members();
    let shows_nodes = snapshot.config.registration.is_some() && snapshot.rules.grid_scope.admits(call.caller.role);
    let work = move || {
        let (pools, now) = (snapshot.all_pools(), Moment::now());
        let open = pools.iter().filter(|pool| pool.is_ready(now)).count();
        let mut value = match router.is_stopping() {
            true => json!({"ready": false, "message": "the router is stopping"}),
            false => json!({"ready": open > 0, "message": format!("{open} of {} pools take sessions", pools.len())}),
        };
        if shows_nodes {
            value["nodes"] = describe_nodes(router);
        }
        reply(&pools, value)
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
    let mut entries: Vec<Value> = Vec::new();
    for entry in browsers.map(describe) {
        let Some(known) = entries.iter_mut().find(|known| known["name"] == entry["name"]) else {
            entries.push(entry);
            continue;
        };
        for key in ["versions", "platforms", "protocols"] {
            if let (Some(Value::Array(known)), Some(more)) = (known.get_mut(key), entry[key].as_array()) {
                known.extend(more.iter().filter(|value| !known.contains(value)).cloned().collect::<Vec<_>>());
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

pub fn host(snapshot: &Snapshot, id: &str) -> Result<Reply, Error> {
    // Ggr answers for a token alone.
    let backend = match snapshot.by_token(id) {
        Some(backend) => backend,
        None if snapshot.rules.ggr_pages && id.len() < 32 => {
            return Err(Error::invalid("a session ID has 32 characters or more"));
        }
        None => snapshot.locate(id)?.0,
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
