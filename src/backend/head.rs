//! Headers between a client and a pool: what passes, and what only the router may say.

use std::sync::{Arc, LazyLock};

use http::header::{self, HeaderName};
use http::{HeaderMap, HeaderValue, Method, Uri};
use pingora_http::{RequestHeader, ResponseHeader};

use crate::auth::{Principal, Role};
use crate::config::Identity;

pub const EXTERNAL_SESSION_ID: HeaderName = HeaderName::from_static("x-selenwright-external-session-id");
pub const REGISTRATION_SECRET: HeaderName = HeaderName::from_static("x-registration-secret");
/// Tells a node that a tunnel is to keep no session alive.
pub const WATCHER: HeaderName = HeaderName::from_static("x-gridlane-watcher");
pub const PLAYWRIGHT_BROWSER: HeaderName = HeaderName::from_static("x-playwright-browser");
static ROUTER_SECRET: HeaderName = HeaderName::from_static("x-router-secret");
static GROUPS: HeaderName = HeaderName::from_static("x-groups");
static FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
static FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
static FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");

/// Whom the router reads a pool's status as.
pub(super) static ROUTER: LazyLock<Arc<Principal>> =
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

/// Neither side may talk the router out of the headers that frame a message.
fn named_by_connection(headers: &HeaderMap) -> impl Iterator<Item = &str> {
    const KEPT: [&str; 6] = ["keep-alive", "close", "upgrade", "host", "content-length", "transfer-encoding"];
    let options = headers.get_all(header::CONNECTION).into_iter().filter_map(|value| value.to_str().ok());
    options
        .flat_map(|value| value.split(','))
        .map(str::trim)
        .filter(|name| !KEPT.iter().any(|kept| name.eq_ignore_ascii_case(kept)))
}

/// Takes out of a pool's reply what describes its connection, or would send a client round the router.
pub fn remove_hop_headers(head: &mut ResponseHeader) {
    let is_upgrade = head.status == http::StatusCode::SWITCHING_PROTOCOLS;
    let is_for_hop = |name: &&HeaderName| match name.as_str() {
        "keep-alive" | "proxy-connection" | "proxy-authenticate" | "te" | "trailer" | "alt-svc" => true,
        "upgrade" => !is_upgrade,
        _ => false,
    };
    let named = named_by_connection(&head.headers).filter_map(|name| HeaderName::try_from(name).ok());
    for name in head.headers.keys().filter(is_for_hop).cloned().chain(named).collect::<Vec<_>>() {
        head.remove_header(&name);
    }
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
