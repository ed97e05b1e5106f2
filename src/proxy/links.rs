//! Addresses in a pool's replies, made to lead through the router.

use std::net::IpAddr;

use http::header::{self, HeaderName};
use pingora_http::{RequestHeader, ResponseHeader};
use url::{Host, Position, Url};

use super::origin::{FORWARDED_HOST, first};
use super::request::Request;
use crate::config::{Endpoint, parse_endpoint};
use crate::webdriver::command::Ids;

static FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");

/// Last labels that only a private DNS answers.
const PRIVATE_DOMAINS: [&str; 10] =
    ["local", "localhost", "localdomain", "internal", "svc", "lan", "home", "corp", "arpa", "consul"];

/// The address by which this client reaches the router.
pub fn router_address(request: &Request, head: &RequestHeader) -> Endpoint {
    if let Some(url) = &request.snapshot.config.public_url {
        return url.clone();
    }
    let client = request.client(head);
    let tls = first(client.headers, &FORWARDED_PROTO).map_or(client.tls, |proto| proto.eq_ignore_ascii_case("https"));
    let hosts = [first(client.headers, &FORWARDED_HOST), first(client.headers, &header::HOST)].into_iter().flatten();
    let mut usable = hosts.filter(|host| host.parse::<http::uri::Authority>().is_ok());
    let given =
        usable.find_map(|host| parse_endpoint(&format!("{}://{host}", if tls { "https" } else { "http" })).ok());
    let unnamed = || Endpoint { tls, host: "localhost".into(), port: if tls { 443 } else { 80 }, path: String::new() };
    Endpoint { path: request.snapshot.config.sub_path.clone(), ..given.unwrap_or_else(unnamed) }
}

/// The address that the client called, with the scheme and the path of a node's link, if that is for the same place.
///
/// A proxy in front of the hub may take a prefix off, and only the nodes' `--grid-url` then knows of it.
pub fn as_in_grid_url(called: &Endpoint, link: &str, node: &Endpoint) -> Option<Endpoint> {
    let link = Url::parse(link).ok().filter(|link| is_host_of(link, called))?;
    let (tls, port, path) = (link.scheme() == "wss", link.port_or_known_default()?, link.path().trim_end_matches('/'));
    // A proxy may also leave the port out of `Host`.
    let names_no_port = called.port == if called.tls { 443 } else { 80 };
    let is_same = port == called.port || names_no_port && (link.port().is_none() || !path.is_empty());
    let is_nodes_own = is_host_of(&link, node) && port == node.port;
    // `--hub` alone gives a link with neither, which says nothing of the way here.
    let says_more = tls || !path.is_empty();
    let path = if path.is_empty() { &called.path } else { path };
    (is_same && says_more && !is_nodes_own).then(|| Endpoint {
        tls,
        host: called.host.clone(),
        port,
        path: path.into(),
    })
}

/// Whether a URL is on a public host, and not on one of `ours`. A client can then reach it, and our pool may not serve it.
pub fn is_elsewhere(url: &Url, ours: &[&Endpoint]) -> bool {
    let is_global = |ip: IpAddr| match ip.to_canonical() {
        IpAddr::V4(ip) => {
            let is_shared = ip.octets()[0] == 100 && ip.octets()[1] & 0xc0 == 64;
            !(ip.is_private() || ip.is_loopback() || ip.is_link_local() || ip.is_unspecified() || is_shared)
        }
        IpAddr::V6(ip) => {
            !(ip.is_loopback() || ip.is_unique_local() || ip.is_unicast_link_local() || ip.is_unspecified())
        }
    };
    let is_public = match url.host() {
        Some(Host::Domain(name)) => {
            name.trim_end_matches('.').rsplit_once('.').is_some_and(|(_, last)| !PRIVATE_DOMAINS.contains(&last))
        }
        Some(Host::Ipv4(ip)) => is_global(ip.into()),
        Some(Host::Ipv6(ip)) => is_global(ip.into()),
        None => false,
    };
    is_public && !ours.iter().any(|endpoint| is_host_of(url, endpoint))
}

fn is_host_of(url: &Url, endpoint: &Endpoint) -> bool {
    url.host_str().is_some_and(|host| host.trim_matches(['[', ']']).eq_ignore_ascii_case(&endpoint.host))
}

/// Rewrites `Location` and `Content-Location` where they name the pool or the session.
pub fn relocate(reply: &mut ResponseHeader, pool: &Endpoint, ids: Option<Ids>, router: impl Fn() -> Endpoint) {
    for name in [header::LOCATION, header::CONTENT_LOCATION] {
        let given = reply.headers.get(&name).and_then(|value| value.to_str().ok());
        if let Some(location) = given.and_then(|given| relocated(given, pool, ids, &router())) {
            let _ = reply.insert_header(name, location);
        }
    }
}

fn relocated(location: &str, pool: &Endpoint, ids: Option<Ids>, router: &Endpoint) -> Option<String> {
    let with_public_id = |text: &str| String::from_utf8(ids?.outward_everywhere(text.as_bytes())?).ok();
    let absolute = if location.starts_with("//") {
        Url::parse(&format!("{}:{location}", pool.scheme()))
    } else {
        Url::parse(location)
    };
    let (origin, path) = match &absolute {
        Ok(url) => {
            let path = &url[Position::BeforePath..];
            let is_pool = is_host_of(url, pool) && url.port_or_known_default() == Some(pool.port);
            if !is_pool && (is_elsewhere(url, &[pool, router]) || with_public_id(path).is_none()) {
                return None;
            }
            (format!("{}://{}", router.scheme(), router.authority()), path)
        }
        Err(_) if location.starts_with('/') => (String::new(), location),
        Err(_) => return with_public_id(location),
    };
    let path = path.strip_prefix(&pool.path).filter(|rest| rest.starts_with('/')).unwrap_or(path);
    Some([&origin, &router.path, with_public_id(path).as_deref().unwrap_or(path)].concat())
}
