//! The validated model that every input compiles to. Serde never reads it.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use http::HeaderName;
use serde_json::{Map, Value};

use super::registration::{Discover, Networks, Registration, Selector};
use super::{Credentials, Secret, TlsFiles};
use crate::kinds::Kind;

#[derive(Debug)]
pub struct Config {
    pub dialect: Dialect,
    /// Names are unique and fit in a header value.
    pub users: Vec<User>,
    pub guest: Option<User>,
    /// What the admin's own sessions are matched against.
    pub admin_catalog: Arc<Catalog>,
    /// IDs are unique. Every pool index in the model points into this list.
    pub pools: Vec<Pool>,
    pub admin_token: Option<Secret>,
    /// Stands in for any user's password.
    pub root_token: Option<Secret>,
    pub identity: Option<Identity>,
    pub queue: Option<QueuePolicy>,
    pub history: Option<HistoryLimits>,
    pub idle_timeout: Duration,
    pub idle_sessions: IdleSessions,
    /// What `StoreUrl` takes. It may hold a password.
    pub store_url: Option<Secret>,
    pub public_url: Option<Endpoint>,
    /// May stand in front of every route. It is the path of `public_url`, if that is set.
    pub sub_path: String,
    pub registration: Option<Registration>,
    /// Lower-case `scheme://host[:port]` without a default port, or `*`. `None` turns CORS off.
    pub allowed_origins: Option<Vec<String>>,
    /// A web page of any origin may act, though without CORS it sees no reply.
    pub admits_any_page: bool,
    pub hides_console: bool,
    /// A session serves only its owner, the admin and the holders of its tickets.
    pub owner_only: bool,
    /// The input as `/config` shows it: references, never secrets.
    pub sanitized: Value,
    /// What was skipped, or kept from an earlier load, so that the rest could be served.
    pub warnings: Vec<String>,
}

impl Config {
    /// Whether pools can come and go without a reload.
    pub fn has_members(&self) -> bool {
        self.registration.is_some() || self.discovers()
    }

    pub fn discovers(&self) -> bool {
        self.dialect != Dialect::Ggr && self.pools.iter().any(|pool| pool.discover.is_some())
    }
}

/// What becomes of a session that has been silent for its idle time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IdleSessions {
    /// It stops counting, and is reported if its pool still has it.
    Report,
    End,
    /// It counts until a create waits for its slot or an hour has passed, and is then ended.
    EndWhenNeeded,
}

/// Which router's routes, IDs and errors to use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    Gridlane,
    Ggr,
    Standalone { overview: Overview },
    Hub { overview: Overview },
}

/// Who may look at the whole fleet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Overview {
    Admin,
    /// Whoever may create a session.
    Users,
    /// Only this machine can connect, and it is the admin.
    ThisMachine,
}

#[derive(Clone, Debug)]
pub struct User {
    pub name: String,
    /// `None` for the guest, and for a quota file whose owner is not in the users file.
    pub password: Option<Password>,
    pub max_sessions: Option<u32>,
    /// No entry holds a comma or a control character.
    pub groups: Vec<String>,
    /// Sorted pool indexes. `None` allows all.
    pub pools: Option<Vec<usize>>,
    /// Beside `pools`: the IDs of those that may register.
    pub member_pools: Vec<String>,
    pub catalog: Arc<Catalog>,
}

impl User {
    /// One with no password and no limits.
    pub fn unlimited(name: &str, catalog: Arc<Catalog>) -> Self {
        Self {
            name: name.into(),
            password: None,
            max_sessions: None,
            groups: Vec::new(),
            pools: None,
            member_pools: Vec::new(),
            catalog,
        }
    }
}

/// Hashes are kept whole, as htpasswd writes them, prefix included.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Password {
    Plain(Secret),
    Bcrypt(Secret),
    Apr1(Secret),
    Sha1(Secret),
}

#[derive(Debug, Default)]
pub struct Catalog {
    pub browsers: Vec<Browser>,
}

#[derive(Debug)]
pub struct Browser {
    pub name: String,
    pub protocols: Vec<Protocol>,
    /// Empty when there is none.
    pub default_version: String,
    pub default_platform: String,
    pub offers: Vec<Offer>,
}

/// One version of a browser on one platform, and where it runs.
#[derive(Debug)]
pub struct Offer {
    /// Empty serves every version.
    pub version: String,
    /// Empty serves every platform.
    pub platform: String,
    pub hosts: Vec<Host>,
}

/// A pool's part in an offer. Quota files weigh one host differently from offer to offer.
#[derive(Clone, Debug)]
pub struct Host {
    pub pool: usize,
    pub region: Arc<str>,
    /// Zero takes no sessions.
    pub weight: u32,
    /// Sent with the create alone.
    pub credentials: Option<Arc<Credentials>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Protocol {
    WebDriver,
    Playwright,
}

impl Protocol {
    pub fn name(self) -> &'static str {
        match self {
            Self::WebDriver => "webdriver",
            Self::Playwright => "playwright",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Pool {
    pub id: String,
    pub endpoint: Endpoint,
    /// `None` leaves it to the pool's status.
    pub kind: Option<&'static Kind>,
    pub region: String,
    pub weight: u32,
    pub protocols: Vec<Protocol>,
    pub credentials: Option<Credentials>,
    /// Sent as a bearer token. It fits in a header value, and is never set beside `credentials`.
    pub token: Option<Secret>,
    pub proxy: Option<HttpProxy>,
    pub autoscaled: bool,
    /// The browsers' names as the pool's own entry spells them.
    pub browser_names: Vec<String>,
    pub health: HealthPolicy,
    pub max_sessions: Option<u32>,
    /// The `capabilities` that a request can select this pool by.
    pub labels: Map<String, Value>,
    pub drain: bool,
    pub tls: Option<Arc<TlsFiles>>,
    /// `None` when VNC is a WebSocket route of the endpoint itself.
    pub vnc: Option<Vnc>,
    /// Set for an entry that stands for the members of its name, and takes no sessions itself.
    pub discover: Option<Discover>,
    /// Where to connect, in place of the addresses of the endpoint's name.
    pub address: Option<IpAddr>,
    /// Set for a pool that has registered itself.
    pub allowed_networks: Option<Networks>,
    /// Sent in `X-Registration-Secret`.
    pub registration_secret: Option<Secret>,
    /// Set if all its browsers have one, which a request must then fit.
    pub stereotype: Option<Stereotype>,
    /// Set for a node that ends silent sessions after this.
    pub session_timeout: Option<Duration>,
    /// Set for a node that takes sessions in Selenium's order, and not in turn.
    pub standing: Option<Standing>,
}

/// The capabilities of a slot, as Selenium calls them.
pub type Stereotype = Arc<Map<String, Value>>;

/// What Selenium's order knows of a node, apart from its sessions.
#[derive(Clone, Debug)]
pub struct Standing {
    pub selector: Selector,
    /// Distinct names.
    pub browsers: usize,
    pub slots: usize,
    pub versions: Vec<String>,
    /// Its UUID's halves, which Java compares with their signs.
    pub id: (i64, i64),
}

impl Pool {
    /// A WebDriver pool with every option at its default.
    pub fn new(id: String, endpoint: Endpoint, kind: &'static Kind) -> Self {
        Self {
            id,
            endpoint,
            kind: Some(kind),
            region: String::new(),
            weight: 1,
            protocols: vec![Protocol::WebDriver],
            credentials: None,
            token: None,
            proxy: None,
            autoscaled: false,
            browser_names: Vec::new(),
            health: HealthPolicy::default(),
            max_sessions: None,
            labels: Map::new(),
            drain: false,
            tls: None,
            vnc: None,
            discover: None,
            address: None,
            allowed_networks: None,
            registration_secret: None,
            stereotype: None,
            session_timeout: None,
            standing: None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Endpoint {
    pub tls: bool,
    /// A name or an address, without brackets.
    pub host: String,
    pub port: u16,
    /// Empty, or percent-encoded with a leading slash and no trailing one.
    pub path: String,
}

impl Endpoint {
    /// The host and port as a `Host` header gives them.
    pub fn authority(&self) -> String {
        let host = if self.host.contains(':') { format!("[{}]", self.host) } else { self.host.clone() };
        match (self.tls, self.port) {
            (false, 80) | (true, 443) => host,
            (_, port) => format!("{host}:{port}"),
        }
    }

    /// The same with the port always written.
    pub fn host_and_port(&self) -> String {
        let (open, close) = if self.host.contains(':') { ("[", "]") } else { ("", "") };
        format!("{open}{}{close}:{}", self.host, self.port)
    }

    pub fn url(&self) -> String {
        format!("{}://{}{}", self.scheme(), self.host_and_port(), self.path)
    }

    pub fn scheme(&self) -> &'static str {
        if self.tls { "https" } else { "http" }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Vnc {
    /// A VNC server on a TCP port.
    Raw(Endpoint),
    /// A WebSocket at the endpoint's path, followed by the session ID.
    WebSocket(Endpoint),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HttpProxy {
    pub endpoint: Endpoint,
    pub credentials: Option<Credentials>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HealthPolicy {
    pub enabled: bool,
    /// At least one.
    pub failure_threshold: u32,
    pub cooldown: Duration,
    /// Never zero.
    pub probe_interval: Option<Duration>,
}

impl Default for HealthPolicy {
    fn default() -> Self {
        Self { enabled: false, failure_threshold: 1, cooldown: Duration::from_secs(30), probe_interval: None }
    }
}

#[derive(Clone, Debug)]
pub struct Identity {
    pub user_header: HeaderName,
    pub admin_header: Option<HeaderName>,
    /// Fits in a header value.
    pub secret: Option<Secret>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QueuePolicy {
    pub timeout: Duration,
    pub max_waiting: usize,
    pub wait_for_quota: bool,
    pub hold_unmatched: bool,
}

impl Default for QueuePolicy {
    fn default() -> Self {
        Self { timeout: Duration::from_secs(300), max_waiting: 1000, wait_for_quota: false, hold_unmatched: false }
    }
}

/// Neither is zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HistoryLimits {
    pub sessions: usize,
    pub commands: usize,
}

impl Default for HistoryLimits {
    fn default() -> Self {
        Self { sessions: 10_000, commands: 100 }
    }
}

pub const DEFAULT_IDLE_TIMEOUT: Duration = Duration::from_secs(300);
