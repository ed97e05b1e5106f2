//! A pool that was found or has registered itself. The serialized forms are stored in Redis and handed over in upgrades.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::address::parse_endpoint;
use super::json::{OfferedBrowser, read_registered};
use super::model::{Config, Dialect, Endpoint, HealthPolicy, Pool, Standing, Stereotype};
use super::registration::{Discover, Selector};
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
    /// Its secret is the one that Selenium makes of a certificate.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_certificates_secret: bool,
}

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
                let (credentials, token) = (registration.credentials.clone(), registration.token.clone());
                (Pool { credentials, token, ..pool }, browsers)
            }
            Origin::EventBus(node) => node.compile(id)?,
        };
        // A weight asks for turns.
        let is_node = self.node().is_some()
            || matches!(config.dialect, Dialect::Hub { .. }) && pool.weight == 1 && pool.max_sessions.is_some();
        let secret = registration.secret_for(self.node().is_some_and(|node| node.has_certificates_secret));
        let pool = Pool {
            standing: is_node.then(|| self.standing(registration.selector, &pool, &browsers)),
            registration_secret: Some(secret.clone()),
            tls: registration.trust(),
            allowed_networks: Some(registration.networks),
            ..pool
        };
        Ok((pool, browsers))
    }

    fn standing(&self, selector: Selector, pool: &Pool, browsers: &[OfferedBrowser]) -> Standing {
        let id = self.node().and_then(|node| u128::from_str_radix(&node.id.replace('-', ""), 16).ok());
        let (id, capacity) = (id.unwrap_or_default(), pool.max_sessions.unwrap_or_default() as usize);
        let distinct = |of: fn(&OfferedBrowser) -> String| browsers.iter().map(of).collect::<BTreeSet<_>>();
        Standing {
            selector,
            browsers: distinct(|browser| browser.name.to_lowercase()).len(),
            slots: browsers.iter().map(|browser| browser.slots.unwrap_or(capacity)).sum(),
            versions: distinct(|browser| browser.version.to_lowercase()).into_iter().collect(),
            id: ((id >> 64) as i64, id as i64),
        }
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
            session_timeout: Some(Duration::from_millis(self.session_timeout_ms)).filter(|span| !span.is_zero()),
            ..Pool::new(id, self.endpoint()?, &SELENIUM_NODE)
        };
        let browsers = self.slots.iter().map(|(stereotype, ids)| OfferedBrowser::of_slots(stereotype, ids.len()));
        Ok((pool, browsers.collect()))
    }
}
