//! Selenium Grid's GraphQL schema.

use std::sync::{Arc, LazyLock};

use async_graphql::{
    Context, EmptyMutation, EmptySubscription, Enum, ID, Object, Request, Response, Schema, SimpleObject, scalar,
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::nodes::{ShownNode, ShownSession, ShownSlot};
use super::query_cost::{self, Sizes};
use crate::observe::clock;

const MAX_DEPTH: usize = 20;
const MAX_ERRORS: usize = 100;
const MAX_FIELDS: usize = 500;
/// A field that lists the fleet counts as this many, so that aliases cannot multiply a large answer.
const LIST_COST: usize = 40;

static SCHEMA: LazyLock<Schema<GridQuery, EmptyMutation, EmptySubscription>> = LazyLock::new(|| {
    Schema::build(GridQuery, EmptyMutation, EmptySubscription)
        .limit_depth(MAX_DEPTH)
        .limit_complexity(MAX_FIELDS)
        .finish()
});

/// The fleet at one moment.
pub struct State {
    pub url: String,
    pub nodes: Vec<Arc<ShownNode>>,
    /// As Grid's queue lists them.
    pub queue: Vec<std::sync::Arc<str>>,
}

/// It belongs on a thread that may block.
pub fn execute(mut request: Request, state: State) -> Response {
    let (nodes, waiters) = (state.nodes.len(), state.queue.len());
    let sizes = Sizes { nodes, sessions: state.nodes.iter().flat_map(sessions).count(), waiters };
    if let Err(why) = query_cost::check(&mut request, sizes) {
        return Response::from_errors(vec![async_graphql::ServerError::new(why, None)]);
    }
    let mut response = tokio::runtime::Handle::current().block_on(SCHEMA.execute(request.data(state)));
    // One wrong variable can be told of for each of its uses.
    response.errors.truncate(MAX_ERRORS);
    response
}

#[derive(Serialize, Deserialize)]
struct Uri(String);
scalar!(Uri);

#[derive(Clone, Copy, PartialEq, Eq, Enum)]
enum Status {
    Up,
    Draining,
    Down,
}

struct GridQuery;

#[Object]
impl GridQuery {
    async fn grid(&self, context: &Context<'_>) -> Grid {
        let State { url, nodes, queue } = context.data_unchecked();
        let running = || nodes.iter().filter(|node| node.availability != "DOWN");
        Grid {
            uri: Uri(url.clone()),
            total_slots: running().map(|node| node.slots.len()).sum(),
            node_count: nodes.len(),
            max_session: running().map(|node| node.node.max_sessions as usize).sum(),
            session_count: nodes.iter().flat_map(sessions).count(),
            version: format!("gridlane {}", env!("CARGO_PKG_VERSION")),
            session_queue_size: queue.len(),
        }
    }

    async fn sessions_info(&self) -> Sessions {
        Sessions
    }

    async fn nodes_info(&self) -> Nodes {
        Nodes
    }

    #[graphql(complexity = "LIST_COST + child_complexity")]
    async fn session(&self, context: &Context<'_>, id: String) -> async_graphql::Result<Session> {
        let mut all = context.data_unchecked::<State>().nodes.iter().flat_map(sessions);
        let found = all.find(|session| session.shown().is_some_and(|shown| shown.id == id || shown.is_also_named(&id)));
        found.ok_or_else(|| "No ongoing session found with the requested session id.".into())
    }
}

#[derive(SimpleObject)]
struct Grid {
    uri: Uri,
    total_slots: usize,
    node_count: usize,
    max_session: usize,
    session_count: usize,
    version: String,
    session_queue_size: usize,
}

struct Sessions;

#[Object]
impl Sessions {
    #[graphql(complexity = "LIST_COST")]
    async fn session_queue_requests(&self, context: &Context<'_>) -> Vec<Option<String>> {
        let first =
            |entry: &str| Some(serde_json::from_str::<serde_json::Value>(entry).ok()?["capabilities"][0].to_string());
        context.data_unchecked::<State>().queue.iter().map(|entry| first(entry)).collect()
    }

    #[graphql(complexity = "LIST_COST + child_complexity")]
    async fn sessions(&self, context: &Context<'_>) -> Vec<Option<Session>> {
        context.data_unchecked::<State>().nodes.iter().flat_map(sessions).map(Some).collect()
    }
}

struct Nodes;

#[Object]
impl Nodes {
    #[graphql(complexity = "LIST_COST + child_complexity")]
    async fn nodes(&self, context: &Context<'_>) -> Vec<Node> {
        context.data_unchecked::<State>().nodes.iter().cloned().map(Node).collect()
    }
}

struct Node(Arc<ShownNode>);

#[Object]
impl Node {
    async fn id(&self) -> ID {
        self.0.node.id.as_str().into()
    }

    async fn uri(&self) -> Uri {
        Uri(self.0.node.url.clone())
    }

    async fn status(&self) -> Status {
        match self.0.availability {
            "UP" => Status::Up,
            "DRAINING" => Status::Draining,
            _ => Status::Down,
        }
    }

    async fn max_session(&self) -> u32 {
        self.0.node.max_sessions
    }

    async fn session_timeout(&self) -> String {
        // As Java writes a duration: PT5M.
        jiff::SignedDuration::from_millis(self.0.node.session_timeout_ms.try_into().unwrap_or(i64::MAX)).to_string()
    }

    async fn slot_count(&self) -> usize {
        self.0.slots.len()
    }

    #[graphql(complexity = "LIST_COST + child_complexity")]
    async fn sessions(&self) -> Vec<Option<Session>> {
        sessions(&self.0).map(Some).collect()
    }

    async fn session_count(&self) -> usize {
        sessions(&self.0).count()
    }

    async fn stereotypes(&self) -> String {
        let alike = self.0.slots.chunk_by(|one, other| Arc::ptr_eq(&one.stereotype, &other.stereotype));
        alike
            .map(|slots| json!({"slots": slots.len(), "stereotype": slots[0].stereotype}))
            .collect::<Value>()
            .to_string()
    }

    async fn version(&self) -> &str {
        &self.0.node.version
    }

    async fn os_info(&self) -> OsInfo {
        let [arch, name, version] = self.0.node.os.clone();
        OsInfo { arch, name, version }
    }
}

#[derive(SimpleObject)]
struct OsInfo {
    arch: String,
    name: String,
    version: String,
}

/// A node, and one of its slots that is in use.
struct Session(Arc<ShownNode>, usize);

fn sessions(node: &Arc<ShownNode>) -> impl Iterator<Item = Session> {
    (0..node.slots.len()).filter(|&at| node.slots[at].session.is_some()).map(|at| Session(node.clone(), at))
}

impl Session {
    fn in_slot(&self) -> &ShownSlot {
        &self.0.slots[self.1]
    }

    fn shown(&self) -> Option<&ShownSession> {
        self.in_slot().session.as_ref()
    }

    fn started_unix_ms(&self) -> u64 {
        self.shown().map_or(0, |session| session.started_unix_ms)
    }

    fn start(&self) -> String {
        let time = jiff::Timestamp::from_millisecond(self.started_unix_ms() as i64).unwrap_or_default();
        time.strftime("%d/%m/%Y %H:%M:%S").to_string()
    }
}

#[Object]
impl Session {
    async fn id(&self) -> &str {
        self.shown().map_or("", |session| &session.id)
    }

    async fn capabilities(&self) -> String {
        json!(self.shown().map(|session| &session.capabilities)).to_string()
    }

    async fn start_time(&self) -> String {
        self.start()
    }

    async fn uri(&self) -> Uri {
        Uri(self.0.node.url.clone())
    }

    async fn node_id(&self) -> &str {
        &self.0.node.id
    }

    async fn node_uri(&self) -> Uri {
        Uri(self.0.node.url.clone())
    }

    async fn session_duration_millis(&self) -> String {
        clock::unix_ms().saturating_sub(self.started_unix_ms()).to_string()
    }

    async fn slot(&self) -> Option<Slot> {
        let slot = self.in_slot();
        Some(Slot { id: slot.id.clone(), stereotype: json!(slot.stereotype).to_string(), last_started: self.start() })
    }
}

#[derive(SimpleObject)]
struct Slot {
    id: String,
    stereotype: String,
    last_started: String,
}
