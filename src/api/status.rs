//! `/ping`, `/status`, `/wd/hub/status`, `/quota` and `/host`.

use serde_json::{Value, json};

use super::{Call, Reply};
use crate::auth::{Principal, Role};
use crate::config::Browser;
use crate::fleet::matching::distinct;
use crate::observe::clock::Moment;
use crate::runtime::Snapshot;
use crate::webdriver::Error;

pub fn ping() -> Reply {
    Reply::content("application/json", "{\"service\":\"gridlane\",\"status\":\"ok\"}\n")
}

pub fn rollup(snapshot: &Snapshot) -> Reply {
    let (pools, now) = (&snapshot.fleet.pools, Moment::now());
    let available = pools.iter().filter(|pool| pool.is_healthy(now)).count();
    let status = if available > 0 { "ok" } else { "degraded" };
    Reply::json(
        &json!({"service": "gridlane", "status": status, "backend_count": pools.len(), "available_count": available}),
    )
}

pub fn hub(snapshot: &Snapshot) -> Reply {
    let (pools, now) = (&snapshot.fleet.pools, Moment::now());
    let open = pools.iter().filter(|pool| pool.takes_sessions(now)).count();
    let message = format!("{open} of {} pools take sessions", pools.len());
    Reply::json(&json!({"value": {"ready": open > 0, "message": message}}))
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
