//! The settings for pools that come and go.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;

use super::secret::{Credentials, Secret};
use super::tls::{SharedCertificate, TlsFiles};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Discover {
    Addresses,
    Services,
}

impl Discover {
    pub fn name(self) -> &'static str {
        match self {
            Self::Addresses => "dns",
            Self::Services => "dns-srv",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Registration {
    /// Fits in a header value. It is empty only in a hub that was given none.
    pub secret: Secret,
    /// As a pool's, for those that register over HTTP.
    pub credentials: Option<Credentials>,
    pub token: Option<Secret>,
    pub networks: Networks,
    pub max_pools: usize,
    pub event_bus: Option<BusAddresses>,
    /// How often a Selenium node's status is read.
    pub check_nodes_every: Duration,
    pub selector: Selector,
    /// Set in a hub that serves TLS.
    pub certificate: Option<SharedCertificate>,
}

/// Which of the nodes that have room gets a session.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Selector {
    /// Spreads the load.
    #[default]
    Default,
    /// Fills one node after another, so that an autoscaler can remove the rest.
    Greedy,
}

impl Default for Registration {
    fn default() -> Self {
        Self {
            secret: Secret::new(""),
            credentials: None,
            token: None,
            networks: Networks::default(),
            max_pools: 10_000,
            event_bus: None,
            check_nodes_every: Duration::from_secs(120),
            selector: Selector::Default,
            certificate: None,
        }
    }
}

impl Registration {
    pub fn accepts(&self, offered: &[u8]) -> bool {
        self.secret.is(offered) || self.secret_of_certificate().is_some_and(|secret| secret.is(offered))
    }

    /// It stands for the empty secret, and proves no more.
    pub fn secret_of_certificate(&self) -> Option<&Secret> {
        self.certificate.as_ref().filter(|_| self.secret.expose().is_empty()).map(|certificate| &certificate.secret)
    }

    pub fn secret_for(&self, is_of_certificate: bool) -> &Secret {
        self.secret_of_certificate().filter(|_| is_of_certificate).unwrap_or(&self.secret)
    }

    pub fn trust(&self) -> Option<Arc<TlsFiles>> {
        self.certificate.as_ref().map(|certificate| certificate.trust.clone())
    }
}

/// Each is `HOST:PORT`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BusAddresses {
    pub publish: String,
    pub subscribe: String,
}

/// Where a pool that registers itself may be. `None` is the default.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Networks(pub Option<Arc<[IpNet]>>);

impl Networks {
    pub fn check(&self, address: IpAddr) -> Result<(), String> {
        let address = address.to_canonical();
        let is_allowed = match (&self.0, address) {
            (Some(listed), _) => listed.iter().any(|network| network.contains(&address)),
            // Linux takes all of 0.0.0.0/8 for this machine.
            (None, IpAddr::V4(ip)) => {
                !(ip.is_link_local() || ip.is_multicast() || ip.is_broadcast() || ip.octets()[0] == 0)
            }
            (None, IpAddr::V6(ip)) => !(ip.is_unicast_link_local() || ip.is_multicast() || ip.is_unspecified()),
        };
        if is_allowed { Ok(()) } else { Err(format!("{address} is outside registration.allowed_networks")) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allows(networks: &Networks, address: &str) -> bool {
        networks.check(address.parse().unwrap()).is_ok()
    }

    #[test]
    fn the_default_refuses_link_local_multicast_and_unspecified_addresses_in_either_family() {
        for address in
            ["169.254.1.1", "::ffff:169.254.1.1", "fe80::1", "224.0.0.1", "ff02::1", "0.0.0.0", "0.1.2.3", "::"]
        {
            assert!(!allows(&Networks::default(), address), "{address}");
        }
        for address in ["127.0.0.1", "::1", "10.1.2.3", "192.0.2.1", "fd00::1"] {
            assert!(allows(&Networks::default(), address), "{address}");
        }
    }

    #[test]
    fn an_ipv6_network_does_not_admit_an_ipv4_address_in_its_form() {
        let networks = Networks(Some(["::/0".parse().unwrap(), "10.0.0.0/8".parse().unwrap()].into()));
        assert!(allows(&networks, "::ffff:10.0.0.1") && !allows(&networks, "::ffff:127.0.0.1"));
    }
}
