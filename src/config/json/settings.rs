//! The sections that mean the same with router.json's own users and pools as with Ggr's.

use std::sync::Arc;
use std::time::Duration;

use http::HeaderName;
use serde_json::Value;

use super::field::Field;
use crate::config::address::parse_endpoint;
use crate::config::{
    Config, DEFAULT_IDLE_TIMEOUT, Dialect, Endpoint, HistoryLimits, Identity, IdleSessions, QueuePolicy, Secret,
    StoreUrl, normalize_origin,
};

#[derive(Clone, Debug, Default)]
pub struct Settings {
    admin_token: Option<Secret>,
    identity: Option<Identity>,
    queue: Option<QueuePolicy>,
    history: Option<HistoryLimits>,
    idle_timeout: Option<Duration>,
    end_idle: bool,
    owner_only: bool,
    store_url: Option<Secret>,
    public_url: Option<Endpoint>,
    allowed_origins: Option<Vec<String>>,
    /// Holds references, and so no secrets.
    document: Value,
}

impl Settings {
    pub(super) fn read(root: &Field<'_>, document: &Value) -> Self {
        let sessions = root.get("sessions").object(&["idle_timeout", "end_idle", "store_ref", "owner_only"]);
        Self {
            admin_token: root.get("admin").object(&["token_ref"]).and_then(|admin| admin.get("token_ref").secret()),
            identity: identity(root.get("upstream_identity")),
            queue: queue(root.get("queue")),
            history: history(root.get("history")),
            idle_timeout: sessions.as_ref().and_then(|sessions| sessions.get("idle_timeout").period()),
            end_idle: sessions.as_ref().and_then(|sessions| sessions.get("end_idle").flag()).unwrap_or(false),
            owner_only: sessions.as_ref().and_then(|sessions| sessions.get("owner_only").flag()).unwrap_or(false),
            store_url: sessions.and_then(|sessions| sessions.get("store_ref").parsed(store_url)),
            public_url: root.get("public_url").parsed(parse_endpoint),
            allowed_origins: allowed_origins(root.get("cors")),
            document: document.clone(),
        }
    }

    /// A model with these settings, and as yet no users or pools.
    pub fn into_config(self, dialect: Dialect) -> Config {
        Config {
            dialect,
            users: Vec::new(),
            guest: None,
            admin_catalog: Arc::default(),
            pools: Vec::new(),
            admin_token: self.admin_token,
            root_token: None,
            identity: self.identity,
            queue: self.queue,
            history: self.history,
            idle_timeout: self.idle_timeout.unwrap_or(DEFAULT_IDLE_TIMEOUT),
            idle_sessions: if self.end_idle { IdleSessions::End } else { IdleSessions::Report },
            store_url: self.store_url,
            sub_path: self.public_url.as_ref().map(|url| url.path.clone()).unwrap_or_default(),
            public_url: self.public_url,
            registration: None,
            allowed_origins: self.allowed_origins,
            admits_any_page: false,
            hides_console: false,
            owner_only: self.owner_only,
            sanitized: self.document,
            warnings: Vec::new(),
        }
    }
}

fn identity(field: Field<'_>) -> Option<Identity> {
    let identity = field.object(&["user_header", "admin_header", "secret_ref"])?;
    let user_header = identity.get("user_header").required().parsed(header_name);
    let admin_header = identity.get("admin_header").parsed(header_name);
    let secret = identity.get("secret_ref").parsed(Secret::resolve_for_header);
    Some(Identity { user_header: user_header?, admin_header, secret })
}

fn header_name(text: &str) -> Result<HeaderName, String> {
    HeaderName::from_bytes(text.as_bytes()).map_err(|_| "is not a valid header name".to_owned())
}

fn queue(field: Field<'_>) -> Option<QueuePolicy> {
    let queue = field.object(&["timeout", "max_waiting", "wait_for_quota", "hold_unmatched"])?;
    let default = QueuePolicy::default();
    Some(QueuePolicy {
        timeout: queue.get("timeout").period().unwrap_or(default.timeout),
        max_waiting: queue.get("max_waiting").positive().map_or(default.max_waiting, |limit| limit as usize),
        wait_for_quota: queue.get("wait_for_quota").flag().unwrap_or(default.wait_for_quota),
        hold_unmatched: queue.get("hold_unmatched").flag().unwrap_or(default.hold_unmatched),
    })
}

fn history(field: Field<'_>) -> Option<HistoryLimits> {
    let (history, default) = (field.object(&["sessions", "commands"])?, HistoryLimits::default());
    let limit = |name, default| history.get(name).positive().map_or(default, |limit| limit as usize);
    Some(HistoryLimits { sessions: limit("sessions", default.sessions), commands: limit("commands", default.commands) })
}

fn store_url(reference: &str) -> Result<Secret, String> {
    let url = Secret::resolve(reference)?;
    StoreUrl::parse(&url).map(|_| url)
}

fn allowed_origins(field: Field<'_>) -> Option<Vec<String>> {
    let origins = field.object(&["allowed_origins"])?.get("allowed_origins");
    origins.is_present().then(|| origins.list(origin))
}

fn origin(text: &str) -> Result<String, String> {
    let origin = if text == "*" { Some(text.to_owned()) } else { normalize_origin(text) };
    origin.ok_or_else(|| "must be * or an origin with no path, such as https://ui.example.com".to_owned())
}
