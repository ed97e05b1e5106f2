//! The `registration` section, and the entry with which a pool registers.

use std::cell::RefCell;
use std::collections::HashSet;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use serde_json::{Map, Value};

use super::catalog::read_shares;
use super::field::Field;
use super::pools::{KEYS, credentials, read_pool};
use crate::config::{BusAddresses, Networks, Pool, Registration, Secret, Stereotype};

const DEFAULT_TTL: Duration = Duration::from_secs(30);
const MAX_TTL: Duration = Duration::from_secs(24 * 3600);
const MAX_BROWSERS: usize = 1000;
const MAX_STEREOTYPES: usize = 100;
/// Each of its browsers has a copy of these.
const MAX_WORD: usize = 256;
const MAX_ENDPOINT: usize = 2048;
const MAX_LABEL_VALUES: usize = 256;
const MAX_LABELS: usize = 64;
const MAX_LABEL_BYTES: usize = 4096;
/// These would have the router read its own files and secrets, or look names up, for whoever registers.
const NOT_FOR_MEMBERS: [&str; 5] = ["id", "credentials", "tls", "proxy_ref", "discover"];

/// One version of a browser on one platform that a member has. Empty text fits anything.
#[derive(Clone, Debug)]
pub struct OfferedBrowser {
    pub name: String,
    pub version: String,
    pub platform: String,
    /// Set for a node's slots, which are matched by this.
    pub stereotype: Option<Stereotype>,
    /// Set if it has fewer than the whole member.
    pub slots: Option<usize>,
}

impl OfferedBrowser {
    pub fn of_slots(stereotype: &Stereotype, slots: usize) -> Self {
        let text = |key: &str| stereotype.get(key).and_then(Value::as_str).unwrap_or_default().to_owned();
        let [name, version, platform] = ["browserName", "browserVersion", "platformName"].map(text);
        Self { name, version, platform, stereotype: Some(stereotype.clone()), slots: Some(slots) }
    }
}

/// Without the browsers' options, which Selenium never compares, and which can be large.
pub fn compared_part(stereotype: &Map<String, Value>) -> Stereotype {
    let is_options = |key: &str, value: &Value| value.is_object() && key.to_lowercase().contains("options");
    let kept = stereotype.iter().filter(|(key, value)| !is_options(key, value));
    Arc::new(kept.map(|(key, value)| (key.clone(), value.clone())).collect())
}

/// A hub may get its secret from a flag.
pub(super) fn read_section(field: Field<'_>, is_hub: bool) -> Option<Registration> {
    let section = field.object(&["secret_ref", "allowed_networks", "max_pools", "event_bus", "credentials"])?;
    let (default, secret) = (Registration::default(), section.get("secret_ref"));
    let networks = section.get("allowed_networks").not_empty();
    let bus = section.get("event_bus").object(&["publish", "subscribe"]);
    let address = |bus: &Field, key| bus.get(key).required().parsed(host_and_port).unwrap_or_default();
    let addresses =
        bus.as_ref().map(|bus| BusAddresses { publish: address(bus, "publish"), subscribe: address(bus, "subscribe") });
    if let Some((bus, BusAddresses { publish, subscribe })) = bus.as_ref().zip(addresses.as_ref())
        && publish == subscribe
        && !(publish.is_empty() || publish.ends_with(":0"))
    {
        bus.get("subscribe").report("must differ from publish");
    }
    let (credentials, token) = credentials(section.get("credentials")).unwrap_or_default();
    Some(Registration {
        credentials,
        token,
        secret: if is_hub { secret } else { secret.required() }
            .parsed(Secret::resolve_for_header)
            .unwrap_or(default.secret),
        networks: Networks(networks.is_present().then(|| networks.list(network).into())),
        max_pools: section.get("max_pools").positive().map_or(default.max_pools, |limit| limit as usize),
        event_bus: addresses,
        ..default
    })
}

fn network(text: &str) -> Result<IpNet, String> {
    let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
    match network.map_err(|_| "must be a CIDR, such as 10.0.0.0/8")? {
        // Addresses are compared in their own family.
        IpNet::V6(network) if network.network().to_ipv4_mapped().is_some() => {
            Err("must be written as IPv4, such as 10.0.0.0/8".into())
        }
        network => Ok(network),
    }
}

fn host_and_port(text: &str) -> Result<String, String> {
    let is_valid =
        text.rsplit_once(':').is_some_and(|(host, port)| !host.contains(['/', ' ']) && port.parse::<u16>().is_ok());
    if is_valid { Ok(text.into()) } else { Err("must be HOST:PORT or :PORT".into()) }
}

/// The pool, its browsers and its `ttl`.
pub fn read_registered(id: &str, entry: &Value) -> Result<(Pool, Vec<OfferedBrowser>, Duration), String> {
    let mut entry = entry.as_object().cloned().ok_or("the body must be a JSON object")?;
    // Before any of it is read, as reading resolves references.
    let is_refused = |key: &&String| NOT_FOR_MEMBERS.iter().any(|refused| key.eq_ignore_ascii_case(refused));
    if let Some(key) = entry.keys().find(is_refused) {
        return Err(format!("{key} cannot be set by a pool that registers itself"));
    }
    for (key, default) in [("id", id.into()), ("region", "default".into()), ("weight", Value::from(1))] {
        if !entry.iter().any(|(given, value)| given.eq_ignore_ascii_case(key) && !value.is_null()) {
            entry.insert(key.into(), default);
        }
    }
    let labels = entry.iter().find(|(key, _)| key.eq_ignore_ascii_case("capabilities")).map(|(_, labels)| labels);
    labels.map_or(Ok(()), |labels| check_size(labels).map_err(|why| format!("capabilities {why}")))?;
    for (name, limit) in [("endpoint", MAX_ENDPOINT), ("region", MAX_WORD)] {
        let mut given = entry.iter().filter(|(key, _)| key.eq_ignore_ascii_case(name));
        if given.any(|(_, value)| value.as_str().is_some_and(|text| text.len() > limit)) {
            return Err(format!("{name} must be at most {limit} bytes"));
        }
    }
    let (document, problems) = (Value::Object(entry), RefCell::new(Vec::new()));
    let read =
        Field::root(&document, &problems).object(&[KEYS, &["ttl", "session_timeout", "slots"]].concat()).map(|entry| {
            let ttl = entry.get("ttl").period().unwrap_or(DEFAULT_TTL);
            if ttl > MAX_TTL {
                entry.get("ttl").report("must be at most 24h");
            }
            let mut browsers: Vec<_> = entry.get("slots").items().filter_map(slots).collect();
            if browsers.len() > MAX_STEREOTYPES {
                entry.get("slots").report(format_args!("must have at most {MAX_STEREOTYPES} entries"));
            } else if browsers.is_empty() || entry.get("browsers").is_present() {
                browsers.extend(offered(&entry));
            }
            let mut browser_names: Vec<_> = browsers.iter().map(|browser| browser.name.clone()).collect();
            browser_names.dedup();
            let session_timeout = entry.get("session_timeout").period();
            (Pool { browser_names, session_timeout, ..read_pool(&entry, &mut HashSet::new()) }, browsers, ttl)
        });
    let problems = problems.take();
    read.filter(|_| problems.is_empty()).ok_or_else(|| problems[..problems.len().min(10)].join("; "))
}

fn check_size(capabilities: &Value) -> Result<(), String> {
    let text = capabilities.to_string();
    let is_large = capabilities.as_object().map_or(0, Map::len) > MAX_LABELS
        || text.len() > MAX_LABEL_BYTES
        || text.matches([',', '{', '[']).count() > MAX_LABEL_VALUES;
    match is_large {
        true => Err(format!(
            "must have at most {MAX_LABELS} keys and {MAX_LABEL_BYTES} bytes, with {MAX_LABEL_VALUES} values in all"
        )),
        false => Ok(()),
    }
}

fn slots(item: Field<'_>) -> Option<OfferedBrowser> {
    let item = item.object(&["stereotype", "count"])?;
    let (stereotype, count) = (item.get("stereotype").required().map(), item.get("count").required().positive());
    let stereotype = compared_part(stereotype?);
    check_size(&Value::Object((*stereotype).clone())).map_err(|why| item.get("stereotype").report(why)).ok()?;
    Some(OfferedBrowser::of_slots(&stereotype, count? as usize))
}

fn offered(entry: &Field<'_>) -> Vec<OfferedBrowser> {
    fn or_any<'a>(list: &'a [&'a str]) -> &'a [&'a str] {
        if list.is_empty() { &[""] } else { list }
    }
    if !entry.get("browsers").is_present() {
        entry.get("browsers").report("is required");
    }
    let shares = read_shares(entry, None);
    let mut words = shares.iter().flat_map(|share| share.versions.iter().chain(&share.platforms).chain([&share.name]));
    if words.any(|word| word.len() > MAX_WORD) {
        entry.get("browsers").report(format_args!("must have no name, version or platform of over {MAX_WORD} bytes"));
        return Vec::new();
    }
    let browsers = shares.iter().flat_map(|share| {
        or_any(&share.versions).iter().flat_map(|version| {
            or_any(&share.platforms).iter().map(|platform| OfferedBrowser {
                name: share.name.into(),
                version: (*version).into(),
                platform: (*platform).into(),
                stereotype: None,
                slots: None,
            })
        })
    });
    let browsers: Vec<_> = browsers.take(MAX_BROWSERS + 1).collect();
    if browsers.len() > MAX_BROWSERS {
        entry.get("browsers").report(format_args!("must hold at most {MAX_BROWSERS} versions and platforms in all"));
    }
    browsers
}
