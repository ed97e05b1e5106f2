//! The `backend_pools` section.

use std::collections::HashSet;
use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::catalog::{Listing, Share, read_protocols, read_shares};
use super::field::{Field, choose};
use crate::config::address::{parse_endpoint, parse_proxy};
use crate::config::tls::load_certificates;
use crate::config::{Credentials, Discover, Endpoint, HealthPolicy, KeyPair, Pool, Secret, TlsFiles, parse_duration};
use crate::kinds;

pub const KEYS: &[&str] = &[
    "id",
    "endpoint",
    "kind",
    "region",
    "weight",
    "protocols",
    "credentials",
    "health",
    "max_sessions",
    "browsers",
    "capabilities",
    "drain",
    "tls",
    "autoscaled",
    "proxy_ref",
    "discover",
];

/// The pools, and beside each the part of the catalog that it serves.
pub fn read_pools<'a>(section: Field<'a>, listings: &[Listing<'a>]) -> (Vec<Pool>, Vec<Vec<Share<'a>>>) {
    let mut ids = HashSet::new();
    let entries = section.items().filter_map(|item| item.object(KEYS));
    let read = |entry| {
        let (pool, shares) = (read_pool(&entry, &mut ids), read_shares(&entry, Some(listings)));
        (Pool { browser_names: shares.iter().map(|share| share.name.to_owned()).collect(), ..pool }, shares)
    };
    entries.map(read).unzip()
}

/// A faulty pool is still read whole, so that its other faults show and references to it hold.
pub fn read_pool<'a>(pool: &Field<'a>, ids: &mut HashSet<&'a str>) -> Pool {
    let id = pool.get("id").required().unique(ids).unwrap_or_default().to_owned();
    let endpoint = pool.get("endpoint").required().parsed(parse_endpoint);
    let endpoint = endpoint.unwrap_or(Endpoint { tls: true, host: String::new(), port: 0, path: String::new() });
    let kind = pool.get("kind").parsed(|word| choose(word, kinds::ALL, |kind| kind.name));
    let autoscaled = pool.get("autoscaled").flag().unwrap_or(false);
    if autoscaled && kind.is_some_and(|kind| !kind.has_own_queue) {
        pool.get("autoscaled").report("needs a pool with a queue of its own, such as the kind selenium-grid");
    }
    let ways = [Discover::Addresses, Discover::Services];
    let discover = pool.get("discover").parsed(|word| choose(word, &ways, Discover::name));
    if discover.is_some() && endpoint.host.parse::<IpAddr>().is_ok() {
        pool.get("discover").report("needs an endpoint with a name, not an address");
    } else if discover.is_some() && pool.get("proxy_ref").is_present() {
        pool.get("discover").report("cannot stand beside proxy_ref, as a proxy looks the name up by itself");
    }
    let (credentials, token) = credentials(pool.get("credentials")).unwrap_or_default();
    Pool {
        kind,
        region: pool.get("region").required().text().unwrap_or_default().to_owned(),
        weight: pool.get("weight").required().positive().unwrap_or(1),
        protocols: read_protocols(pool),
        credentials,
        token,
        proxy: pool.get("proxy_ref").parsed(|reference| parse_proxy(Secret::resolve(reference)?.expose())),
        autoscaled,
        health: health(pool.get("health")).unwrap_or_default(),
        max_sessions: pool.get("max_sessions").positive(),
        labels: pool.get("capabilities").map().cloned().unwrap_or_default(),
        drain: pool.get("drain").flag().unwrap_or(false),
        tls: tls(pool.get("tls"), &endpoint).map(Arc::new),
        discover,
        ..Pool::new(id, endpoint, &kinds::DRIVER)
    }
}

/// A user name and password, or a token.
pub(super) fn credentials(field: Field<'_>) -> Option<(Option<Credentials>, Option<Secret>)> {
    let credentials = field.object(&["username_ref", "password_ref", "token_ref"])?;
    let [username, password, token] = ["username_ref", "password_ref", "token_ref"].map(|key| credentials.get(key));
    if token.text().is_some() {
        if username.text().or(password.text()).is_some() {
            token.report("cannot stand beside username_ref and password_ref");
        }
        return Some((None, token.parsed(Secret::resolve_for_header)));
    }
    let (username, password) = (username.required().secret(), password.required().secret());
    Some((Some(Credentials { username: username?, password: password? }), None))
}

fn health(field: Field<'_>) -> Option<HealthPolicy> {
    let health = field.object(&["enabled", "failure_threshold", "cooldown", "probe_interval"])?;
    let default = HealthPolicy::default();
    let probe_interval = health.get("probe_interval").period();
    let threshold = health.get("failure_threshold");
    let failures = threshold.integer().unwrap_or(0);
    if failures < 0 {
        threshold.report("must be zero or greater");
    }
    // The Go router takes any Go duration here, and a negative one acts as zero.
    let cooldown = health.get("cooldown").parsed(|text| match text.strip_prefix('-') {
        Some(size) if parse_duration(size).is_ok() => Ok(Duration::ZERO),
        _ => parse_duration(text).map_err(|error| format!("is invalid: {error}")),
    });
    Some(HealthPolicy {
        enabled: health.get("enabled").flag().unwrap_or(probe_interval.is_some()),
        failure_threshold: u32::try_from(failures.max(1)).unwrap_or(u32::MAX),
        cooldown: cooldown.unwrap_or(default.cooldown),
        probe_interval,
    })
}

fn tls(field: Field<'_>, endpoint: &Endpoint) -> Option<TlsFiles> {
    let tls = field.object(&["ca_file", "cert_file", "key_file"])?;
    if !endpoint.tls {
        tls.report("needs an https:// endpoint");
    }
    let unusable = |error: String| format!("cannot be used: {error}");
    let ca = tls.get("ca_file").parsed(|path| load_certificates(Path::new(path)).map_err(unusable));
    let (cert_file, key_file) = (tls.get("cert_file"), tls.get("key_file"));
    let client = match (cert_file.text(), key_file.text()) {
        (Some(cert), Some(key)) => tls.check(KeyPair::load(Path::new(cert), Path::new(key)).map_err(unusable)),
        (Some(_), None) => key_file.check(Err("is required with cert_file".into())),
        (None, Some(_)) => cert_file.check(Err("is required with key_file".into())),
        (None, None) => None,
    };
    Some(TlsFiles { ca: ca.unwrap_or_default(), client, same_as_ours: Vec::new() })
}
