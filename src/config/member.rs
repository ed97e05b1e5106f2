//! A pool that was found or has registered itself. The serialized forms are stored in Redis and handed over in upgrades.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::address::parse_endpoint;
use super::json::{OfferedBrowser, read_registered};
use super::model::{Config, Endpoint, HealthPolicy, Pool};
use super::registration::Discover;
use crate::kinds::SELENIUM_NODE;

const NODE_HEALTH: HealthPolicy =
    HealthPolicy { enabled: true, failure_threshold: 1, cooldown: Duration::from_secs(5), probe_interval: None };

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Member {
    pub id: Arc<str>,
    pub origin: Origin,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Origin {
    /// `entry` is the ID of the configured pool whose name gave it.
    Dns {
        entry: String,
        host: String,
        port: u16,
    },
    /// The body of its registration.
    Registration(Value),
    EventBus(Node),
}

/// What a Selenium node says of itself, apart from its sessions.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Node {
    pub id: String,
    pub url: String,
    pub availability: String,
    pub max_sessions: u32,
    pub session_timeout_ms: u64,
    pub heartbeat_ms: u64,
    pub version: String,
    /// Its architecture, name and version.
    pub os: [String; 3],
    /// Each stereotype, with the IDs of its slots.
    pub slots: Vec<(Stereotype, Vec<String>)>,
}

type Stereotype = Arc<Map<String, Value>>;

impl Member {
    pub fn source(&self) -> &'static str {
        match self.origin {
            Origin::Dns { .. } => "dns",
            Origin::Registration(_) => "registration",
            Origin::EventBus(_) => "event-bus",
        }
    }

    pub fn node(&self) -> Option<&Node> {
        if let Origin::EventBus(node) = &self.origin { Some(node) } else { None }
    }

    /// The configured pool that stands for it.
    pub fn entry(&self) -> Option<&str> {
        if let Origin::Dns { entry, .. } = &self.origin { Some(entry) } else { None }
    }

    /// The pool that it is under `config`, and the browsers that it adds to the catalog.
    pub fn compile(&self, config: &Config) -> Result<(Pool, Vec<OfferedBrowser>), String> {
        let (id, registration) = (self.id.to_string(), config.registration.clone().unwrap_or_default());
        let (pool, browsers) = match &self.origin {
            Origin::Dns { entry, host, port } => {
                let entry = config.pools.iter().find(|pool| pool.id == *entry).ok_or("its entry is gone")?;
                let (name, address) = match entry.discover {
                    Some(Discover::Services) => (host, None),
                    _ => (&entry.endpoint.host, host.parse().ok()),
                };
                let endpoint = Endpoint { host: name.clone(), port: *port, ..entry.endpoint.clone() };
                return Ok((Pool { id, endpoint, address, discover: None, proxy: None, ..entry.clone() }, Vec::new()));
            }
            Origin::Registration(entry) => {
                let (pool, browsers, _) = read_registered(&id, entry)?;
                (Pool { credentials: registration.credentials, token: registration.token, ..pool }, browsers)
            }
            Origin::EventBus(node) => node.compile(id)?,
        };
        let secret = Some(registration.secret);
        Ok((Pool { allowed_networks: Some(registration.networks), registration_secret: secret, ..pool }, browsers))
    }
}

impl Node {
    pub fn endpoint(&self) -> Result<Endpoint, String> {
        parse_endpoint(&self.url).map_err(|why| format!("its externalUri {why}"))
    }

    fn compile(&self, id: String) -> Result<(Pool, Vec<OfferedBrowser>), String> {
        let slots = self.slots.iter().map(|(_, ids)| ids.len() as u32).sum();
        let pool = Pool {
            region: "default".into(),
            health: NODE_HEALTH,
            max_sessions: Some(self.max_sessions.min(slots)),
            drain: self.availability != "UP",
            ..Pool::new(id, self.endpoint()?, &SELENIUM_NODE)
        };
        let browsers = self.slots.iter().map(|(stereotype, _)| {
            let text = |key: &str| stereotype.get(key).and_then(Value::as_str).unwrap_or_default().to_owned();
            OfferedBrowser {
                name: text("browserName"),
                version: text("browserVersion"),
                platform: text("platformName"),
                stereotype: Some(stereotype.clone()),
            }
        });
        Ok((pool, browsers.collect()))
    }
}
