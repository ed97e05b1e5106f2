//! Builds the heads of upstream requests: what passes from the client, and what only the router may say.

use std::sync::{Arc, LazyLock};

use http::header::{self, HeaderName};
use http::{HeaderMap, HeaderValue, Method, Uri};
use pingora_http::RequestHeader;

use super::{Backend, Site};
use crate::auth::{Principal, Role};
use crate::config::Identity;
use crate::observe::traces::Span;
use crate::webdriver::Error;

pub const EXTERNAL_SESSION_ID: HeaderName = HeaderName::from_static("x-selenwright-external-session-id");
static ROUTER_SECRET: HeaderName = HeaderName::from_static("x-router-secret");
static GROUPS: HeaderName = HeaderName::from_static("x-groups");
static FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
static FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
static FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");

/// Whom the router reads a pool's status as.
pub(super) static ROUTER: LazyLock<Arc<Principal>> =
    LazyLock::new(|| Principal::unlisted(Role::User, "gridlane", Arc::default()));

/// What a config adds to, and takes from, every upstream request.
pub struct Stamps {
    identity: Option<Identity>,
    secret: Option<HeaderValue>,
    forwards_authorization: bool,
}

impl Stamps {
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
            "accept-encoding" => !client.reply_is_read,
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

    fn stamp(&self, headers: &mut HeaderMap, caller: &Principal) {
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
    /// The router looks into the reply, so it must not be compressed.
    pub reply_is_read: bool,
}

impl Backend {
    /// `target` is the whole path and query, from the endpoint's own path on. `edit` has the last word.
    pub fn request(
        &self,
        site: &Site,
        target: Uri,
        client: &Client,
        span: &Span,
        edit: impl FnOnce(&mut HeaderMap),
    ) -> RequestHeader {
        let mut headers = HeaderMap::with_capacity(client.headers.len() + 8);
        headers.insert(header::HOST, site.host_header.clone());
        for (name, value) in client.headers.iter().filter(|(name, _)| self.stamps.passes(name, client)) {
            headers.append(name, value.clone());
        }
        let options = client.headers.get_all(header::CONNECTION).into_iter().filter_map(|value| value.to_str().ok());
        for name in options.flat_map(|value| value.split(',')).map(str::trim) {
            // A client may not talk the router out of the headers that frame the request.
            if !["keep-alive", "host", "content-length"].iter().any(|kept| name.eq_ignore_ascii_case(kept)) {
                headers.remove(name);
            }
        }
        headers.insert(&FORWARDED_FOR, forwarded_for(client));
        headers.extend(client.headers.get(header::HOST).map(|host| (FORWARDED_HOST.clone(), host.clone())));
        headers.insert(&FORWARDED_PROTO, HeaderValue::from_static(if client.tls { "https" } else { "http" }));
        span.pass_on(&mut headers);
        self.vouch(&mut headers, client.caller);
        edit(&mut headers);
        assemble(client.method.clone(), target, headers)
    }

    pub(super) fn own_request(
        &self,
        method: Method,
        path: &str,
        acting_as: &Principal,
    ) -> Result<RequestHeader, Error> {
        let mut headers = HeaderMap::from_iter([(header::HOST, self.site.host_header.clone())]);
        self.vouch(&mut headers, acting_as);
        Ok(assemble(method, self.site.target(&[path])?, headers))
    }

    fn vouch(&self, headers: &mut HeaderMap, caller: &Principal) {
        if let Some(credentials) = &self.credentials {
            headers.insert(header::AUTHORIZATION, credentials.clone());
        }
        self.stamps.stamp(headers, caller);
    }
}

impl Site {
    /// The endpoint's path, and then `pieces`.
    pub fn target(&self, pieces: &[&str]) -> Result<Uri, Error> {
        let mut target =
            String::with_capacity(self.endpoint.path.len() + pieces.iter().map(|piece| piece.len()).sum::<usize>());
        target.push_str(&self.endpoint.path);
        target.extend(pieces.iter().copied());
        target.try_into().map_err(|error| Error::invalid(format!("the path cannot be sent to the pool: {error}")))
    }
}

pub fn assemble(method: Method, target: Uri, headers: HeaderMap) -> RequestHeader {
    let (mut parts, ()) = http::Request::new(()).into_parts();
    (parts.method, parts.uri, parts.headers) = (method, target, headers);
    parts.into()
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
