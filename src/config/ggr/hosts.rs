//! Every host that a quota file has named. Sessions outlive their host's entry, so none is forgotten.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::config::address::{DEFAULT_VNC_PORT, parse_vnc};
use crate::config::{Endpoint, Pool, Vnc};
use crate::kinds::GGR_HOST;

/// What it takes to route to a host. It holds no credentials.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct KnownHost {
    pub(super) tls: bool,
    /// As written, since session IDs are derived from it, but without brackets.
    pub(super) name: String,
    pub(super) port: u16,
    pub(super) region: Arc<str>,
    pub(super) weight: u32,
    /// A valid `vnc` attribute, if there is one.
    pub(super) vnc: Option<String>,
}

impl KnownHost {
    fn id(&self) -> String {
        let scheme = if self.tls { "https://" } else { "" };
        let (open, close) = if self.name.contains(':') { ("[", "]") } else { ("", "") };
        format!("{scheme}{open}{}{close}:{}", self.name, self.port)
    }

    fn to_pool(&self, drain: bool) -> Pool {
        let at = |tls, port| Endpoint { tls, host: self.name.clone(), port, path: String::new() };
        let vnc = self.vnc.as_deref().and_then(|url| parse_vnc(url).ok());
        Pool {
            region: self.region.to_string(),
            weight: self.weight,
            drain,
            vnc: Some(vnc.unwrap_or_else(|| Vnc::Raw(at(false, DEFAULT_VNC_PORT)))),
            ..Pool::new(self.id(), at(self.tls, self.port), &GGR_HOST)
        }
    }
}

/// A host keeps its index for good, so the catalog of an earlier load stays valid.
#[derive(Default)]
pub struct Hosts {
    hosts: Vec<KnownHost>,
    indexes: HashMap<String, usize>,
}

impl Hosts {
    /// Gives the host's pool index. As in Ggr, the last entry read describes the host.
    pub fn record(&mut self, host: KnownHost) -> usize {
        match self.indexes.entry(host.id()) {
            Entry::Occupied(known) => {
                self.hosts[*known.get()] = host;
                *known.get()
            }
            Entry::Vacant(new) => {
                self.hosts.push(host);
                *new.insert(self.hosts.len() - 1)
            }
        }
    }

    pub fn remember(&mut self, host: KnownHost) {
        if !self.indexes.contains_key(&host.id()) {
            self.record(host);
        }
    }

    pub fn all(&self) -> &[KnownHost] {
        &self.hosts
    }

    /// One pool for each host. All drain but those at the `offered` indexes.
    pub fn to_pools(&self, offered: impl Iterator<Item = usize>) -> Vec<Pool> {
        let mut drained = vec![true; self.hosts.len()];
        for index in offered {
            drained[index] = false;
        }
        self.hosts.iter().zip(drained).map(|(host, drain)| host.to_pool(drain)).collect()
    }
}
