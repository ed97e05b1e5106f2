//! What all connections of the event bus share.

use std::net::IpAddr;
use std::sync::Arc;

use ahash::AHashSet;
use parking_lot::Mutex;
use serde_json::Value;
use tokio::sync::Semaphore;

use super::subscribers::Subscribers;
use super::zmtp;
use crate::config::Registration;
use crate::runtime::Router;
use crate::webdriver::uuid;

const JOINS_AT_ONCE: usize = 256;
const LARGE_PARTS_AT_ONCE: usize = 4;

pub struct EventBus {
    pub(super) router: &'static Router,
    pub(super) subscribers: Mutex<Subscribers>,
    /// The pools whose status is being read before they join.
    pub(super) joining: Mutex<AHashSet<Arc<str>>>,
    /// Turns for those reads, each of which takes a descriptor.
    pub(super) joins: Semaphore,
    pub(super) large_parts: Semaphore,
}

impl EventBus {
    /// A process has one for its whole life.
    pub fn leak(router: &'static Router) -> &'static Self {
        Box::leak(Box::new(Self {
            router,
            subscribers: Mutex::default(),
            joining: Mutex::default(),
            joins: Semaphore::new(JOINS_AT_ONCE),
            large_parts: Semaphore::new(LARGE_PARTS_AT_ONCE),
        }))
    }

    /// `None` once a reload has turned registration off.
    pub(super) fn settings(&self) -> Option<Registration> {
        self.router.snapshot().config.registration.clone()
    }

    /// To the node at that address, or with `None` to all.
    pub(super) fn publish(&self, node: Option<IpAddr>, name: &str, data: &[u8]) {
        let Some(settings) = self.settings() else { return };
        let (secret, id) = (Value::from(settings.secret.expose()).to_string(), uuid(rand::random()));
        let message = zmtp::message(&[name.as_bytes(), secret.as_bytes(), id.as_bytes(), data]);
        self.subscribers.lock().send(node, &message.into());
    }
}
