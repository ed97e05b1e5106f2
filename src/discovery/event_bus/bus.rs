//! What all connections of the event bus share.

use std::sync::{Arc, OnceLock};

use ahash::AHashSet;
use parking_lot::Mutex;
use serde_json::Value;
use tokio::sync::Semaphore;

use super::subscribers::{Audience, Subscribers};
use super::zmtp;
use crate::config::Registration;
use crate::runtime::Router;
use crate::webdriver::uuid;

const JOINS_AT_ONCE: usize = 256;
const LARGE_PARTS_AT_ONCE: usize = 4;

static OF_PROCESS: OnceLock<EventBus> = OnceLock::new();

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
        OF_PROCESS.get_or_init(|| Self {
            router,
            subscribers: Mutex::default(),
            joining: Mutex::default(),
            joins: Semaphore::new(JOINS_AT_ONCE),
            large_parts: Semaphore::new(LARGE_PARTS_AT_ONCE),
        })
    }

    pub fn of_process() -> Option<&'static Self> {
        OF_PROCESS.get()
    }

    /// `None` once a reload has turned registration off.
    pub(super) fn settings(&self) -> Option<Registration> {
        self.router.snapshot().config.registration.clone()
    }

    /// For a pool that is not on the bus itself.
    pub fn publish_for_pool(&self, name: &str, data: &[u8]) {
        self.publish((Audience::Listeners(None), true), name, data);
    }

    /// A subscriber drops what has another secret than its own, so an answer has the one that its event had.
    pub(super) fn publish(&self, (audience, has_certificates_secret): (Audience, bool), name: &str, data: &[u8]) {
        let subscribers = self.subscribers.lock();
        let Some(settings) = subscribers.has(audience).then(|| self.settings()).flatten() else { return };
        let secret = Value::from(settings.secret_for(has_certificates_secret).expose()).to_string();
        let message = zmtp::message(&[name.as_bytes(), secret.as_bytes(), uuid(rand::random()).as_bytes(), data]);
        subscribers.send(audience, &message.into());
    }
}
