//! The routes of Selenium Grid's hub, for its nodes' probes and its autoscaler.

#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod graphql;
mod nodes;
mod query_cost;

use std::collections::BTreeMap;
use std::sync::Arc;

use http::Method;
pub(super) use nodes::Viewer;
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::call::{Call, decode, off_thread};
use super::registration::{settings, wrong_secret};
use super::reply::Reply;
use super::sessions::no_session;
use crate::auth::{Role, Scope};
use crate::backend::{Backend, REGISTRATION_SECRET};
use crate::config::Endpoint;
use crate::kinds::SELENWRIGHT;
use crate::runtime::Router;
use crate::webdriver::capabilities::{Requested, shown};
use crate::webdriver::{Error, clip, raw_at, uuid};

/// Each alternative repeats `alwaysMatch`, so none is added to an entry that has reached this size.
const MAX_QUEUE_ENTRY: usize = 4096;

/// Text in a variant is a node's or a session's ID, still percent-encoded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GridPage<'a> {
    Query,
    Queue,
    Drain(&'a str),
    Node(&'a str),
    Nodes,
    Session(&'a str),
    SessionUri(&'a str),
}

impl GridPage<'_> {
    pub(super) fn admit(self, call: &Call) -> Result<(), Error> {
        let settings = settings(call)?;
        let has_secret =
            call.headers.get(REGISTRATION_SECRET).is_some_and(|offered| settings.accepts(offered.as_bytes()));
        // An empty secret proves nothing, but no web page can send its header.
        let is_proven = has_secret && (!settings.secret.expose().is_empty() || Scope::User.admits(call.caller.role));
        let changes_nothing = self == Self::Query || call.method.is_safe();
        if changes_nothing || is_proven || call.caller.role == Role::Admin { Ok(()) } else { Err(wrong_secret()) }
    }

    pub(super) async fn answer(self, call: &Call<'_>, body: Vec<u8>, address: Endpoint) -> Result<Reply, Error> {
        let router = call.router;
        let outcome = |value, message: &str| Reply::webdriver(json!({"value": value, "message": message}).to_string());
        Ok(match self {
            Self::Query => query(call, body, address).await?,
            Self::Queue if call.method == Method::DELETE => {
                let cleared = super::fleet::clear_waiters(router).await;
                let message = format!("Cleared {cleared} requests from the queue");
                Reply::webdriver(json!({"value": cleared, "message": message, "cleared_requests": cleared}).to_string())
            }
            Self::Queue => Reply::webdriver(format!(r#"{{"value":[{}]}}"#, queue(router).await.join(","))),
            Self::Drain(id) => match find_node(call, &decode(id)).await {
                Some(backend) => {
                    drain(router, &backend).await?;
                    outcome(true, "Node status was successfully set to draining.")
                }
                None => outcome(false, &format!("there is no node {}", clip(id, 200))),
            },
            Self::Node(id) => {
                find_node(call, &decode(id)).await.iter().for_each(|backend| router.dismiss(&backend.pool.id));
                Reply::empty(200)
            }
            Self::Nodes => {
                let (viewer, keys) = (Viewer::of(call), ["nodeId", "externalUri"]);
                off_thread(move || Reply::value(&BTreeMap::from([("nodes", describe_nodes(router, &viewer, keys))])))
                    .await?
            }
            Self::Session(id) => Reply::value(&session(call, &decode(id)).await?),
            Self::SessionUri(id) => Reply::value(&session(call, &decode(id)).await?["uri"]),
        })
    }
}

/// A waiting create, as Grid's queue lists it.
pub fn queue_entry(alternatives: &[Requested]) -> Arc<str> {
    let mut room = MAX_QUEUE_ENTRY;
    let show = |requested: &Requested| Value::from(shown(requested.values.iter().map(|it| (&it.key, &it.scalar))));
    let fits = |shown: &Value| {
        let left = room.saturating_sub(shown.to_string().len());
        std::mem::replace(&mut room, left) > 0
    };
    let capabilities: Value = alternatives.iter().map(show).take_while(fits).collect();
    json!({"requestId": uuid(rand::random()), "capabilities": capabilities}).to_string().into()
}

/// For `/status`, each made only as it is written. It belongs on a thread that may block.
pub(super) fn describe_nodes(router: &Router, viewer: &Viewer, keys: [&'static str; 2]) -> impl Serialize + use<> {
    struct Described(Vec<Arc<nodes::ShownNode>>, [&'static str; 2]);
    impl Serialize for Described {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            serializer.collect_seq(self.0.iter().map(|node| node.describe(self.1)))
        }
    }
    Described(nodes::all(router, viewer), keys)
}

async fn session(call: &Call<'_>, id: &str) -> Result<Value, Error> {
    call.router.ledger.sync().await;
    let backend = call.router.locate(id).await.map_err(|_| no_session(id))?.0;
    let shown = nodes::of_pool(call.router, &backend.pool, &Viewer::of(call)).ok_or_else(|| no_session(id))?;
    let slot = shown.slots.iter().find(|slot| slot.session.as_ref().is_some_and(|held| held.is_also_named(id)));
    slot.and_then(|slot| slot.describe_session(&shown.node)).ok_or_else(|| no_session(id))
}

async fn queue(router: &Router) -> Vec<Arc<str>> {
    router.ledger.waiting_anywhere().await.into_iter().filter_map(|waiter| waiter.shown).collect()
}

async fn query(call: &Call<'_>, body: Vec<u8>, address: Endpoint) -> Result<Reply, Error> {
    let (router, viewer) = (call.router, Viewer::of(call));
    let request =
        serde_json::from_slice::<async_graphql::Request>(&body).ok().filter(|request| !request.query.is_empty());
    let request =
        request.ok_or_else(|| Error::invalid(r#"the body must be JSON, as in {"query": "{ grid { nodeCount } }"}"#))?;
    let (url, waiting) =
        (format!("{}://{}{}", address.scheme(), address.authority(), address.path), queue(router).await);
    off_thread(move || {
        router.hear_of_members();
        let state = graphql::State { url, queue: waiting, nodes: nodes::all(router, &viewer) };
        Reply::json(&graphql::execute(request, state))
    })
    .await
}

async fn find_node(call: &Call<'_>, id: &str) -> Option<Arc<Backend>> {
    call.router.ledger.sync().await;
    call.router.hear_of_members();
    let nodes = call.router.members.live(|member| member.node().is_none_or(|node| node.id == id));
    nodes.into_iter().find(|backend| backend.pool.node_id().is_some_and(|known| known == id))
}

async fn drain(router: &Router, backend: &Backend) -> Result<(), Error> {
    // `gridlane node` names this kind. A sidecar names none, and its backend must go on.
    let may_exit = backend.pool.config.kind.is_some_and(|kind| kind.name == SELENWRIGHT.name);
    if let Some(node) = backend.pool.selenium_node() {
        backend.drain_node().await?;
        crate::discovery::note_draining(router, &backend.pool.id, node);
    } else if may_exit && backend.drain_node().await.is_ok_and(|reply| raw_at(&reply.body, &["value"]) == Some("true"))
    {
        // A drain of ours would outlast the node, and hold for the next one at its address.
        router.dismiss(&backend.pool.id);
    } else {
        router.ledger.set_drained(&backend.pool.id, true);
    }
    router.ledger.sync().await;
    Ok(())
}
