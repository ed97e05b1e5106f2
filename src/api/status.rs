//! `/ping`, `/status`, `/wd/hub/status`, `/readyz`, `/quota` and `/host`.

use serde_json::{Value, json};

use super::call::Call;
use super::reply::Reply;
use crate::auth::{Principal, Role};
use crate::config::Browser;
use crate::fleet::matching::distinct;
use crate::observe::clock::Moment;
use crate::runtime::{Router, Snapshot};
use crate::webdriver::Error;

pub fn ping() -> Reply {
    Reply::content("application/json", "{\"service\":\"gridlane\",\"status\":\"ok\"}\n")
}

pub fn rollup(call: &Call) -> Reply {
    let (pools, now) = (&call.snapshot.fleet.pools, Moment::now());
    let available = pools.iter().filter(|pool| pool.is_healthy(now)).count();
    let status = if available > 0 { "ok" } else { "degraded" };
    Reply::json(&json!({
        "service": "gridlane",
        "status": status,
        "backend_count": pools.len(),
        "available_count": available,
        "value": readiness(call),
    }))
}

/// Start-up scripts search this for `"ready": true`, spaced as Selenium writes it, or for Ggr's `"ready":true`.
pub fn hub(call: &Call) -> Reply {
    let status = json!({"value": readiness(call)});
    if call.snapshot.rules.ggr_pages {
        Reply::json(&status)
    } else {
        Reply::content("application/json", format!("{status:#}\n"))
    }
}

fn readiness(call: &Call) -> Value {
    if call.router.is_stopping() {
        return json!({"ready": false, "message": "the router is stopping"});
    }
    let (pools, now) = (&call.snapshot.fleet.pools, Moment::now());
    let open = pools.iter().filter(|pool| pool.is_ready(now)).count();
    json!({"ready": open > 0, "message": format!("{open} of {} pools take sessions", pools.len())})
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
    quota["catalog"] = json!({"browsers": call.caller.user.catalog.browsers.iter().map(describe).collect::<Value>()});
    Reply::json(&quota)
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
    let pool = match snapshot.fleet.by_token(id) {
        Some(pool) => &pool.config,
        None if snapshot.rules.ggr_pages && id.len() < 32 => {
            return Err(Error::invalid("a session ID has 32 characters or more"));
        }
        None => &snapshot.locate(id)?.0.pool.config,
    };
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
