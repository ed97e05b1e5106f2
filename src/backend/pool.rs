//! A pool as something to send requests to.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::{self, HeaderMap};
use http::{HeaderValue, Method, Uri, Version};
use pingora_http::RequestHeader;

use super::call::{self, Excess, Reply};
use super::destination::Destination;
use super::head::{Client, HeaderRules, REGISTRATION_SECRET, ROUTER, add_via, assemble, is_json};
use super::reading::Monitor;
use crate::auth::{Principal, basic_header};
use crate::config::{Endpoint, Vnc};
use crate::fleet::Pool;
use crate::kinds::Lookup;
use crate::observe::traces::Span;
use crate::webdriver::Error;
use crate::webdriver::command::quit_has_ended;

pub const JSON_IN_UTF_8: HeaderValue = HeaderValue::from_static("application/json; charset=utf-8");
pub const NO_CACHE: HeaderValue = HeaderValue::from_static("no-cache");
pub const OWN_REQUEST_TIMEOUT: Duration = Duration::from_secs(30);

pub struct Backend {
    pub pool: Arc<Pool>,
    pub destination: Destination,
    /// Set when VNC is not a route of `destination`.
    pub vnc: Option<Destination>,
    pub(super) monitor: Arc<Monitor>,
    header_rules: Arc<HeaderRules>,
    authorization: Option<HeaderValue>,
    registration_secret: Option<HeaderValue>,
}

impl Backend {
    /// `previous` is the pool of the same ID before a reload.
    pub fn new(pool: Arc<Pool>, header_rules: Arc<HeaderRules>, previous: Option<&Arc<Self>>) -> Self {
        let config = &pool.config;
        let unchanged = previous.filter(|old| {
            let old = &old.pool.config;
            (&old.endpoint, &old.proxy, old.address) == (&config.endpoint, &config.proxy, config.address)
        });
        let secret = config.registration_secret.as_ref().map(|secret| HeaderValue::try_from(secret.expose()));
        let mut registration_secret = secret.and_then(Result::ok);
        registration_secret.iter_mut().for_each(|value| value.set_sensitive(true));
        let reach = |endpoint, proxy| Destination::new(endpoint, config.tls.as_deref(), proxy);
        let bearer =
            config.token.as_ref().and_then(|token| HeaderValue::try_from(format!("Bearer {}", token.expose())).ok());
        let mut authorization = config.credentials.as_ref().map(basic_header).or(bearer);
        authorization.iter_mut().for_each(|value| value.set_sensitive(true));
        Self {
            destination: reach(&config.endpoint, config.proxy.as_ref())
                .at(config.address)
                .confined_to(config.allowed_networks.clone())
                .with_addresses_of(unchanged.map(|old| &old.destination)),
            vnc: config.vnc.as_ref().map(|(Vnc::Raw(endpoint) | Vnc::WebSocket(endpoint))| reach(endpoint, None)),
            monitor: unchanged.map(|old| old.monitor.clone()).unwrap_or_default(),
            authorization,
            registration_secret,
            header_rules,
            pool,
        }
    }

    /// Another port of the pool's host, such as the one on which Firefox serves BiDi.
    pub fn at_port(&self, port: u16) -> Destination {
        let config = &self.pool.config;
        let endpoint = Endpoint { tls: false, host: config.endpoint.host.clone(), port, path: String::new() };
        let destination = Destination::new(&endpoint, None, config.proxy.as_ref());
        destination.at(config.address).confined_to(config.allowed_networks.clone())
    }

    /// The head of a client's request as the pool gets it. `edit` has the last word.
    pub fn request(
        &self,
        destination: &Destination,
        target: Uri,
        client: &Client,
        span: &Span,
        edit: impl FnOnce(&mut HeaderMap),
    ) -> RequestHeader {
        let mut headers = self.header_rules.pass_on(client, &destination.host_header);
        span.pass_on(&mut headers);
        if self.pool.kind().needs_charset && client.method == Method::POST && is_json(&headers) {
            headers.insert(header::CONTENT_TYPE, JSON_IN_UTF_8);
        }
        self.add_credentials(&mut headers, client.caller);
        edit(&mut headers);
        assemble(client.method.clone(), target, headers)
    }

    fn add_credentials(&self, headers: &mut HeaderMap, caller: &Principal) {
        if let Some(authorization) = &self.authorization {
            headers.insert(header::AUTHORIZATION, authorization.clone());
        }
        // A Selenium node passes a command's headers on, and may relay it to a cloud.
        if self.pool.kind().envelope.is_none() {
            self.add_registration_secret(headers);
        }
        self.header_rules.add_identity(headers, caller);
    }

    pub fn add_registration_secret(&self, headers: &mut HeaderMap) {
        if let Some(secret) = &self.registration_secret {
            headers.insert(REGISTRATION_SECRET, secret.clone());
        }
    }

    /// Whether the pool judges the client's own password, as a host of Ggr's does.
    pub fn sees_clients_credentials(&self) -> bool {
        self.header_rules.forwards_authorization && self.authorization.is_none()
    }

    /// A request of the router's own, with no body.
    pub async fn ask(
        &self,
        method: Method,
        path: &[&str],
        acting_as: &Principal,
        limit: Duration,
    ) -> Result<Reply, Error> {
        self.send((method, path), None, acting_as, limit).await
    }

    pub async fn send(
        &self,
        (method, path): (Method, &[&str]),
        json: Option<Bytes>,
        acting_as: &Principal,
        limit: Duration,
    ) -> Result<Reply, Error> {
        let mut headers = HeaderMap::from_iter([(header::HOST, self.destination.host_header.clone())]);
        self.add_credentials(&mut headers, acting_as);
        add_via(&mut headers, Version::HTTP_11);
        if method == Method::POST {
            self.add_registration_secret(&mut headers);
            headers.extend([(header::CONTENT_TYPE, JSON_IN_UTF_8), (header::CONTENT_LENGTH, 0.into())]);
        }
        headers.extend(json.as_ref().map(|_| (header::CONTENT_TYPE, JSON_IN_UTF_8)));
        let head = assemble(method, self.destination.target(path)?, headers);
        // A Grid's status holds its sessions' capabilities.
        let is_grid = self.pool.kind().lookup == Lookup::Stereotype;
        let terms = (None, if is_grid { Excess::IsShortened } else { Excess::Fails });
        match tokio::time::timeout(
            limit,
            call::fetch((&self.destination, acting_as), head, Vec::from_iter(json), terms),
        )
        .await
        {
            Ok(reply) => reply.map_err(|unanswered| Error::unknown(502, unanswered.why)),
            Err(_) => Err(Error::new(504, "timeout", "the pool did not answer in time")),
        }
    }

    /// `rest` follows the session's path.
    pub async fn ask_session(
        &self,
        method: Method,
        upstream: &str,
        rest: &str,
        owner: &Principal,
    ) -> Result<Reply, Error> {
        self.ask(method, &[self.pool.kind().prefix, "/session/", upstream, rest], owner, OWN_REQUEST_TIMEOUT).await
    }

    /// Ends a WebDriver session as its owner. False if it had ended already.
    pub async fn delete_session(&self, upstream: &str, owner: &Principal) -> Result<bool, Error> {
        let head = self.ask_session(Method::DELETE, upstream, "", owner).await?.head;
        match head.status.as_u16() {
            status if quit_has_ended(status, is_json(&head.headers)) => Ok(status != 404),
            status => Err(Error::unknown(502, format!("pool {} answered {status} to the delete", self.pool.id))),
        }
    }

    /// Tells a node to finish its sessions and exit.
    pub async fn drain_node(&self) -> Result<Reply, Error> {
        let reply = self.ask(Method::POST, &["/se/grid/node/drain"], &ROUTER, OWN_REQUEST_TIMEOUT).await?;
        match reply.head.status {
            status if status.is_success() => Ok(reply),
            status => {
                Err(Error::unknown(502, format!("pool {} answered {} to the drain", self.pool.id, status.as_u16())))
            }
        }
    }

    /// Asks the pool to end a Playwright session, which it knows by the public ID.
    pub async fn delete_playwright_session(&self, public: &str, caller: &Principal) -> Result<Reply, Error> {
        self.ask(Method::DELETE, &["/playwright/session/", public], caller, OWN_REQUEST_TIMEOUT).await
    }
}
