//! Headers between a client and a pool: what passes, and what only the router may say.

use std::sync::{Arc, LazyLock};

use http::header::{self, HeaderName};
use http::{HeaderMap, HeaderValue, Method, Uri, Version};
use pingora_http::RequestHeader;

use crate::auth::{Principal, Role};
use crate::config::Identity;

pub const EXTERNAL_SESSION_ID: HeaderName = HeaderName::from_static("x-selenwright-external-session-id");
pub const REGISTRATION_SECRET: HeaderName = HeaderName::from_static("x-registration-secret");
/// Shows a hub that a node has its TLS key.
pub const KEY_PROOF: HeaderName = HeaderName::from_static("x-gridlane-key-proof");
/// Tells a node the ID under which Selenium Grid's routes show it.
pub const NODE_ID: HeaderName = HeaderName::from_static("x-gridlane-node-id");
/// Tells a node that a tunnel is to keep no session alive.
pub const WATCHER: HeaderName = HeaderName::from_static("x-gridlane-watcher");
pub const PLAYWRIGHT_BROWSER: HeaderName = HeaderName::from_static("x-playwright-browser");
static ROUTER_SECRET: HeaderName = HeaderName::from_static("x-router-secret");
static GROUPS: HeaderName = HeaderName::from_static("x-groups");
static FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
static FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
static FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");

/// This process's entry in `Via`, for a request of HTTP/1.1 and of HTTP/1.0.
static VIA: LazyLock<[HeaderValue; 2]> = LazyLock::new(|| {
    let name = format!("gridlane-{:012x}", rand::random::<u64>() >> 16);
    // Static text is not counted when it is cloned.
    ["1.1", "1.0"].map(|version| HeaderValue::from_static(format!("{version} {name}").leak()))
});

/// Whether a `Via` line says that the request has come through this process before.
pub fn has_passed_here(via: &HeaderValue) -> bool {
    memchr::memmem::find(via.as_bytes(), &VIA[0].as_bytes()["1.1 ".len()..]).is_some()
}

pub(super) fn add_via(headers: &mut HeaderMap, version: Version) {
    headers.append(header::VIA, VIA[usize::from(version == Version::HTTP_10)].clone());
}

/// Whom the router reads a pool's status as.
pub static ROUTER: LazyLock<Arc<Principal>> =
    LazyLock::new(|| Principal::unlisted(Role::User, "gridlane", Arc::default()));

/// What a config adds to, and takes from, every upstream request.
pub struct HeaderRules {
    identity: Option<Identity>,
    secret: Option<HeaderValue>,
    pub(super) forwards_authorization: bool,
}

impl HeaderRules {
    pub fn new(identity: Option<&Identity>, forwards_authorization: bool) -> Self {
        let secret = identity.and_then(|identity| identity.secret.as_ref());
        let mut secret = secret.and_then(|secret| HeaderValue::from_bytes(secret.expose().as_bytes()).ok());
        secret.iter_mut().for_each(|secret| secret.set_sensitive(true));
        Self { identity: identity.cloned(), secret, forwards_authorization }
    }

    fn passes(&self, name: &HeaderName, client: &Client) -> bool {
        match name.as_str() {
            // An admin's is the router's own token.
            "authorization" => self.forwards_authorization && client.caller.role != Role::Admin,
            // Drivers refuse any origin but a local one, so one that the router has accepted stops here.
            "origin" => !client.origin_accepted,
            // The router looks into replies, so they must not be compressed.
            "accept-encoding" => false,
            // For one hop only.
            "host"
            | "connection"
            | "keep-alive"
            | "proxy-connection"
            | "proxy-authorization"
            | "te"
            | "trailer"
            | "transfer-encoding"
            | "upgrade"
            | "http2-settings"
            | "expect" => false,
            // For the router alone to read or to say.
            "x-gridlane-admin-token"
            | "x-ggr-root-token"
            | "x-router-secret"
            | "x-registration-secret"
            | "x-groups"
            | "x-forwarded-user"
            | "x-admin"
            | "x-selenwright-external-session-id"
            | "x-selenwright-no-wait"
            | "x-selenoid-no-wait"
            | "x-forwarded-for"
            | "x-forwarded-host"
            | "x-forwarded-proto" => false,
            _ => !self
                .identity
                .as_ref()
                .is_some_and(|id| id.user_header == name || id.admin_header.as_ref() == Some(name)),
        }
    }

    /// The client's headers that the pool may see, and where they came from.
    pub(super) fn pass_on(&self, client: &Client, host: &HeaderValue) -> HeaderMap {
        let mut headers = HeaderMap::with_capacity(client.headers.len() + 8);
        headers.insert(header::HOST, host.clone());
        for (name, value) in client.headers.iter().filter(|(name, _)| self.passes(name, client)) {
            headers.append(name, value.clone());
        }
        named_by_connection(client.headers).for_each(|name| drop(headers.remove(name)));
        add_via(&mut headers, client.version);
        if client.method == Method::OPTIONS
            && let Some(hops) = hops_left(client.headers)
        {
            headers.insert(header::MAX_FORWARDS, hops.saturating_sub(1).into());
        }
        headers.insert(&FORWARDED_FOR, forwarded_for(client));
        if let Some(host) = client.headers.get(header::HOST) {
            headers.insert(&FORWARDED_HOST, host.clone());
        }
        headers.insert(&FORWARDED_PROTO, HeaderValue::from_static(if client.tls { "https" } else { "http" }));
        headers
    }

    pub(super) fn add_identity(&self, headers: &mut HeaderMap, caller: &Principal) {
        // Nobody's request gets no word from the router in its favour.
        let Some(identity) = self.identity.as_ref().filter(|_| caller.role != Role::Anonymous) else { return };
        headers.insert(&identity.user_header, caller.name_header.clone());
        let admin = identity.admin_header.as_ref().filter(|_| caller.role == Role::Admin);
        headers.extend(admin.map(|name| (name.clone(), HeaderValue::from_static("true"))));
        headers.extend(caller.groups_header.clone().map(|groups| (GROUPS.clone(), groups)));
        headers.extend(self.secret.clone().map(|secret| (ROUTER_SECRET.clone(), secret)));
    }
}

/// The side of a request that came from the client.
pub struct Client<'a> {
    pub method: &'a Method,
    pub version: Version,
    pub headers: &'a HeaderMap,
    pub caller: &'a Principal,
    pub address: &'a HeaderValue,
    pub tls: bool,
    pub origin_accepted: bool,
}

pub fn assemble(method: Method, target: Uri, headers: HeaderMap) -> RequestHeader {
    let (mut parts, ()) = http::Request::new(()).into_parts();
    (parts.method, parts.uri, parts.headers) = (method, target, headers);
    parts.into()
}

pub fn hops_left(headers: &HeaderMap) -> Option<u64> {
    headers.get(header::MAX_FORWARDS)?.to_str().ok()?.parse().ok()
}

fn connection_options(headers: &HeaderMap) -> impl Iterator<Item = &str> {
    let options =
        headers.get_all(header::CONNECTION).into_iter().flat_map(|line| line.as_bytes().split(|byte| *byte == b','));
    options.filter_map(|option| str::from_utf8(option.trim_ascii()).ok())
}

/// Pingora looks only at the first `Connection` line.
pub fn says_close(headers: &HeaderMap) -> bool {
    connection_options(headers).any(|option| option.eq_ignore_ascii_case("close"))
}

/// Neither side may talk the router out of the headers that frame a message.
pub(super) fn named_by_connection(headers: &HeaderMap) -> impl Iterator<Item = &str> {
    const KEPT: [&str; 6] = ["keep-alive", "close", "upgrade", "host", "content-length", "transfer-encoding"];
    connection_options(headers).filter(|name| !KEPT.iter().any(|kept| name.eq_ignore_ascii_case(kept)))
}

pub fn is_json(headers: &HeaderMap) -> bool {
    let content_type = headers.get(header::CONTENT_TYPE).map_or(&[][..], |value| value.as_bytes());
    content_type.get(..16).is_some_and(|start| start.eq_ignore_ascii_case(b"application/json"))
}

/// Adds the client's address to those that proxies before us have noted.
fn forwarded_for(client: &Client) -> HeaderValue {
    if !client.headers.contains_key(&FORWARDED_FOR) {
        return client.address.clone();
    }
    let hops = client.headers.get_all(&FORWARDED_FOR).into_iter().chain([client.address]);
    let hops = hops.map(HeaderValue::as_bytes).collect::<Vec<_>>().join(&b", "[..]);
    hops.try_into().unwrap_or_else(|_| client.address.clone())
}
