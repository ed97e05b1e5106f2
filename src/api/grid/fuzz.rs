//! Fuzz targets for what only a hub reads: GraphQL, and a create as it is queued and sent to a node.

use std::hint::black_box;
use std::sync::{Arc, LazyLock};

use bytes::Bytes;
use serde_json::Value;
use tokio::runtime::{Builder, Runtime};

use super::graphql::{State, execute};
use super::nodes::{ShownNode, ShownSlot};
use super::queue_entry;
use crate::config::Node;
use crate::webdriver::capabilities::{Reading, Spelling, merge, parse};

/// `bytes` stands for a request's body, and for its query alone.
pub fn graphql(bytes: &[u8]) {
    static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Builder::new_current_thread().build().unwrap());
    let _inside = RUNTIME.enter();
    let request =
        serde_json::from_slice(bytes).unwrap_or_else(|_| async_graphql::Request::new(String::from_utf8_lossy(bytes)));
    let node = Node {
        id: "node".into(),
        url: "http://node:5555".into(),
        availability: "UP".into(),
        max_sessions: 1,
        session_timeout_ms: 300_000,
        heartbeat_ms: 60_000,
        version: String::new(),
        os: Default::default(),
        slots: Vec::new(),
        has_certificates_secret: false,
    };
    let slots = vec![ShownSlot { id: "slot".into(), stereotype: Arc::default(), session: None, last_start_unix_ms: 0 }];
    let node = Arc::new(ShownNode { node, availability: "UP", slots });
    let nodes = vec![node; 3];
    let state = State { url: "http://hub".into(), nodes, queue: vec![r#"{"capabilities":[{}]}"#.into()] };
    black_box(serde_json::to_vec(&execute(request, state)).unwrap());
}

pub fn hub_create(bytes: &[u8]) {
    let Ok(alternatives) = parse(bytes, Reading::W3c, &["acme:gpu".into()], true) else { return };
    let entry = queue_entry(&alternatives);
    assert!(entry.len() <= 8192 + 6 * bytes.len());
    assert!(!serde_json::from_str::<Value>(&entry).unwrap()["capabilities"].as_array().unwrap().is_empty());
    let (body, spelling) =
        (Bytes::copy_from_slice(bytes), Spelling { name: Some("chrome".into()), ..Spelling::default() });
    for requested in [alternatives.first(), alternatives.last()].into_iter().flatten() {
        let merged = merge(&body, requested, &spelling).unwrap().concat();
        assert!(merged.starts_with(br#"{"browserName":"chrome""#) && merged.len() <= 64 + bytes.len());
        serde_json::from_slice::<serde::de::IgnoredAny>(&merged).unwrap();
        requested.values.iter().for_each(|value| _ = black_box(value.equals(&Value::Array(Vec::new()))));
    }
}
