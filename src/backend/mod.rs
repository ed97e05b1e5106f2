//! Talking to a pool: its kind's ways, its addresses, the heads of requests, and its status.

mod addresses;
mod call;
mod head;
mod kind;
mod site;
mod status;

use std::sync::Arc;

pub use addresses::Refused;
pub use call::{Reply, describe, fetch, handshake, prepare};
pub use head::{Client, EXTERNAL_SESSION_ID, Stamps, assemble};
use http::{HeaderValue, Method};
pub use kind::Ways;
pub use site::{NO_ROOTS, Site, tune};

use crate::auth::{Principal, basic_header};
use crate::config::Vnc;
use crate::fleet::Pool;
use crate::webdriver::Error;

pub struct Backend {
    pub pool: Arc<Pool>,
    pub site: Arc<Site>,
    pub ways: &'static Ways,
    /// Set when VNC is not a route of `site`.
    pub vnc_site: Option<Site>,
    stamps: Arc<Stamps>,
    credentials: Option<HeaderValue>,
    monitor: Arc<status::Monitor>,
}

impl Backend {
    /// `previous` is the pool of the same ID before a reload.
    pub fn new(pool: Arc<Pool>, stamps: Arc<Stamps>, previous: Option<&Arc<Self>>) -> Self {
        let config = &pool.config;
        let ways = Ways::of(config.kind);
        let unchanged = previous.filter(|old| old.pool.config.endpoint == config.endpoint);
        let site = |endpoint| Site::new(endpoint, config.tls.as_deref(), ways.idle_timeout);
        Self {
            site: Arc::new(site(&config.endpoint).with_addresses_of(unchanged.map(|old| &*old.site))),
            vnc_site: config.vnc.as_ref().map(|(Vnc::Raw(endpoint) | Vnc::WebSocket(endpoint))| site(endpoint)),
            credentials: config.credentials.as_ref().map(basic_header),
            monitor: unchanged.map(|old| old.monitor.clone()).unwrap_or_default(),
            ways,
            stamps,
            pool,
        }
    }

    /// Ends a WebDriver session as its owner. One that has ended already counts as ended.
    pub async fn delete_session(&self, upstream: &str, owner: &Principal) -> Result<(), Error> {
        let path = format!("{}/session/{upstream}", self.ways.prefix);
        let head = self.own_request(Method::DELETE, &path, owner)?;
        let reply = call::fetch_within(&self.site, head, call::DELETE_TIMEOUT).await?;
        match reply.head.status.as_u16() {
            200..300 | 404 => Ok(()),
            status => Err(Error::unknown(502, format!("pool {} answered {status} to the delete", self.pool.id))),
        }
    }
}
