//! Keeps a pool registered with routers.

use std::cell::RefCell;
use std::convert::Infallible;
use std::net::IpAddr;
use std::time::Duration;

use futures_util::future::join_all;
use http::{HeaderMap, HeaderValue, Method, header};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;
use tokio::time::sleep;

use crate::auth::basic_header;
use crate::backend::{Destination, JSON_IN_UTF_8, KEY_PROOF, NODE_ID, REGISTRATION_SECRET, fetch_once};
use crate::config::{Credentials, Endpoint, Secret, SharedCertificate};
use crate::net::Socket;
use crate::webdriver::{Error, clip};

/// Several renewals can be lost within the `ttl`.
const RENEW_EVERY: Duration = Duration::from_secs(5);
const TTL: &str = "20s";
const RETRY_EVERY: Duration = Duration::from_secs(1);

/// Whom to register with, and how to prove oneself there.
pub struct Routers {
    pub addresses: Vec<(Endpoint, Option<Credentials>)>,
    pub secret: Option<Secret>,
    pub certificate: Option<SharedCertificate>,
}

/// How a router shows a pool.
#[derive(Clone)]
pub struct Listed {
    pub node_id: String,
    pub url: String,
}

pub struct Joiner {
    routers: Vec<Joined>,
    /// As this machine knows the pool.
    own: Endpoint,
    advertised: Option<Endpoint>,
}

struct Joined {
    router: Destination,
    headers: HeaderMap,
    /// The path of the last registration, which may have arrived even if its answer did not.
    path: Option<String>,
    /// So that the log tells only of changes.
    last: Option<Result<(), String>>,
}

impl Joiner {
    pub fn new(
        Routers { addresses, secret, certificate }: &Routers,
        own: Endpoint,
        advertised: Option<Endpoint>,
    ) -> Self {
        let mut headers = HeaderMap::from_iter([(header::CONTENT_TYPE, JSON_IN_UTF_8)]);
        headers.extend(in_header(secret.as_ref()).map(|secret| (REGISTRATION_SECRET, secret)));
        let join = |(router, login): &(Endpoint, Option<Credentials>)| {
            let mut headers = headers.clone();
            headers.extend(login.as_ref().map(|login| (header::AUTHORIZATION, basic_header(login))));
            let certificate = certificate.as_ref().filter(|_| router.tls);
            headers.extend(in_header(certificate.map(|own| &own.proof)).map(|proof| (KEY_PROOF, proof)));
            let router = Endpoint { path: router.path.trim_end_matches("/wd/hub").into(), ..router.clone() };
            Joined {
                router: Destination::new(&router, certificate.map(|own| &*own.trust), None),
                headers,
                path: None,
                last: None,
            }
        };
        Self { routers: addresses.iter().map(join).collect(), own, advertised }
    }

    /// Renews the registration for as long as `describe` gives an entry. `tell` hears how the first router that has it
    /// shows it.
    pub async fn stay(
        &mut self,
        describe: impl AsyncFn() -> Result<Value, String>,
        tell: impl Fn(Option<Listed>),
    ) -> Infallible {
        let Self { routers, own, advertised } = self;
        let listings = RefCell::new(vec![None; routers.len()]);
        // Each by itself, so that a router which hangs does not cost the registration at another.
        let keep = async |(at, joined): (usize, &mut Joined)| loop {
            let registering = async {
                let mut entry = describe().await?;
                let endpoint = match advertised.clone() {
                    Some(advertised) => advertised,
                    None => as_seen_from(&joined.router, own).await?,
                };
                entry["endpoint"] = endpoint.url().into();
                entry["ttl"] = TTL.into();
                let id = endpoint.host_and_port() + &endpoint.path.replace('/', "-");
                let path = format!("/fleet/pools/{}", utf8_percent_encode(&id, NON_ALPHANUMERIC));
                let node_id =
                    ask(&joined.router, (Method::PUT, joined.path.insert(path)), &joined.headers, Some(entry));
                Ok(Listed { node_id: node_id.await?, url: endpoint.url() })
            };
            let outcome = registering.await;
            let pause = if outcome.is_ok() { RENEW_EVERY } else { RETRY_EVERY };
            listings.borrow_mut()[at] = outcome.clone().ok();
            tell(listings.borrow().iter().flatten().next().cloned());
            joined.note(outcome.map(drop));
            sleep(pause).await;
        };
        join_all(routers.iter_mut().enumerate().map(keep)).await;
        std::future::pending().await
    }

    pub async fn leave(self) {
        let leaving = self.routers.iter().filter_map(|joined| {
            Some(ask(&joined.router, (Method::DELETE, joined.path.as_ref()?), &joined.headers, None))
        });
        join_all(leaving).await;
    }
}

impl Joined {
    fn note(&mut self, outcome: Result<(), String>) {
        let url = format!("{}://{}", self.router.endpoint.scheme(), self.router.endpoint.authority());
        match &outcome {
            _ if self.last.as_ref() == Some(&outcome) => {}
            Ok(()) => log::info!(url = &*url; "registered"),
            Err(why) => log::warn!(url = &*url, error = &**why; "registration failed"),
        }
        self.last = Some(outcome);
    }
}

pub(super) fn in_header(secret: Option<&Secret>) -> Option<HeaderValue> {
    let mut value = HeaderValue::try_from(secret?.expose()).ok()?;
    value.set_sensitive(true);
    Some(value)
}

/// Gives the pool's ID as a node, if the router tells that.
async fn ask(
    router: &Destination,
    line: (Method, &str),
    headers: &HeaderMap,
    body: Option<Value>,
) -> Result<String, String> {
    let reply =
        fetch_once(router, line, headers.clone(), body.map(|body| body.to_string().into()).into_iter().collect())
            .await?;
    match reply.head.status.as_u16() {
        200 => Ok(reply.head.headers.get(NODE_ID).and_then(|id| id.to_str().ok()).unwrap_or_default().into()),
        status => {
            let said = Error::in_reply(status, &reply.body).map(|error| error.message).unwrap_or_default();
            Err(format!("the router answered {status}: {}", clip(&said, 500)))
        }
    }
}

async fn as_seen_from(router: &Destination, own: &Endpoint) -> Result<Endpoint, String> {
    let address = own.host.parse::<IpAddr>().ok();
    if own.host != "localhost" && !address.is_some_and(|ip| ip.is_loopback() || ip.is_unspecified()) {
        return Ok(own.clone());
    }
    let local = match router.open().await? {
        Socket::Tcp(tcp) => tcp.local_addr(),
        Socket::Tls(tls) => tls.get_ref().0.local_addr(),
    };
    let local = local.map_err(|error| error.to_string())?.ip().to_canonical();
    // A router on this machine reaches a loopback address as it is.
    let is_as_good = local.is_loopback() && !address.is_some_and(|ip| ip.is_unspecified());
    Ok(if is_as_good { own.clone() } else { Endpoint { host: local.to_string(), ..own.clone() } })
}
