//! The admin's view of pools, users and the queue, and the changes to them.

use std::sync::Arc;

use ahash::AHashMap;
use http::Method;
use serde_json::{Value, json};

use super::call::{Call, off_thread};
use super::reply::Reply;
use crate::fleet::Pool;
use crate::observe::clock::{self, Moment};
use crate::runtime::Router;
use crate::webdriver::{Error, clip};

pub async fn pools(call: &Call<'_>) -> Result<Reply, Error> {
    let router = call.router;
    router.ledger.sync().await;
    let describe = |pool: &Arc<Pool>| {
        json!({
            "id": pool.id,
            "region": pool.config.region,
            "kind": pool.kind().name,
            "source": pool.source(),
            "healthy": pool.is_healthy(Moment::now()),
            "draining": pool.is_draining(),
            "active_sessions": pool.load.count(),
            "max_sessions": pool.config.max_sessions,
            "last_error": pool.health.last_error(),
        })
    };
    off_thread(move || {
        router.hear_of_members();
        Reply::json(&json!({"pools": router.snapshot().all_pools().iter().map(describe).collect::<Value>()}))
    })
    .await
}

pub async fn drain(call: &Call<'_>, pool_id: &str) -> Result<Reply, Error> {
    let unknown = || Error::new(404, "unknown command", format!("there is no pool {}", clip(pool_id, 200)));
    let pool = &call.snapshot.backend(pool_id).ok_or_else(unknown)?.pool;
    let on = call.method == Method::POST;
    if let Some(entry) =
        pool.member.as_ref().and_then(|member| member.entry()).filter(|_| !on && pool.is_entry_drained())
    {
        return Err(Error::unknown(409, format!("all of {entry} is drained; resume that")));
    } else if !on && pool.config.drain && pool.member.as_ref().is_some_and(|member| member.entry().is_none()) {
        return Err(Error::unknown(409, format!("{} says itself that it drains", pool.id)));
    } else if !on && pool.config.drain {
        return Err(Error::unknown(409, format!("the config drains {}; remove its drain field and reload", pool.id)));
    }
    call.router.ledger.set_drained(&pool.id, on);
    call.router.ledger.sync().await;
    log::info!(backend = &*pool.id; "{}", if on { "pool drained" } else { "pool resumed" });
    Ok(Reply::json(&json!({"id": pool.id, "draining": on})))
}

pub async fn queue(router: &Router) -> Reply {
    let waiting = router.ledger.waiting_anywhere().await.into_iter().map(|waiter| {
        let since = clock::rfc3339(waiter.since_unix_ms);
        json!({"user": waiter.owner.name(), "browser": waiter.browser, "version": waiter.version, "since": since})
    });
    Reply::json(&json!({"waiting": waiting.collect::<Value>()}))
}

pub async fn clear_queue(router: &Router) -> Reply {
    Reply::json(&json!({"cleared": clear_waiters(router).await}))
}

pub async fn clear_waiters(router: &Router) -> usize {
    let cleared = router.ledger.waiting_anywhere().await.len();
    router.ledger.clear_queue();
    router.ledger.sync().await;
    log::info!(waiting = cleared; "queue cleared");
    cleared
}

pub async fn users(call: &Call<'_>) -> Reply {
    let (ledger, directory) = (&call.router.ledger, &call.snapshot.directory);
    let mut waiting = AHashMap::<_, u32>::new();
    for waiter in ledger.waiting_anywhere().await {
        *waiting.entry(waiter.owner).or_default() += 1;
    }
    let users = directory.users.iter().chain(&directory.guest).map(|principal| {
        json!({
            "name": principal.name(),
            "active_sessions": ledger.count(&principal.owner),
            "max_sessions": principal.user.max_sessions,
            "waiting": waiting.get(&principal.owner).unwrap_or(&0),
        })
    });
    Reply::json(&json!({"users": users.collect::<Value>()}))
}
