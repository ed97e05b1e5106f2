//! `HTTP_PROXY`, `HTTPS_PROXY` and `NO_PROXY`, read as Go reads them.

use std::net::IpAddr;

use ipnet::IpNet;

use super::address::parse_proxy;
use super::{Config, Endpoint, Secret};

pub struct ProxyEnv {
    /// Whether `-proxy-from-env` was given.
    is_obeyed: bool,
    /// The name and value of the variable for `http://` pools, and of that for `https://` ones.
    variables: [Option<(String, Secret)>; 2],
    no_proxy: String,
}

impl ProxyEnv {
    pub fn read(is_obeyed: bool) -> Self {
        let variable = |name: &str| {
            [name.to_owned(), name.to_lowercase()].into_iter().find_map(|name| {
                let value = std::env::var(&name).ok().filter(|value| !value.is_empty())?;
                Some((name, Secret::new(value)))
            })
        };
        let no_proxy = variable("NO_PROXY").map(|(_, list)| list.expose().to_lowercase()).unwrap_or_default();
        Self { is_obeyed, variables: ["HTTP_PROXY", "HTTPS_PROXY"].map(variable), no_proxy }
    }

    /// Gives a proxy to each pool that has none of its own.
    pub fn apply(&self, config: &mut Config) -> Result<(), String> {
        for pool in
            config.pools.iter_mut().filter(|pool| self.is_obeyed && pool.proxy.is_none() && pool.discover.is_none())
        {
            if let Some((name, url)) = self.variable_for(&pool.endpoint) {
                pool.proxy = Some(parse_proxy(url.expose()).map_err(|why| format!("{name} {why}"))?);
            }
        }
        Ok(())
    }

    /// Names a variable that the Go router would have obeyed, and this one does not.
    pub fn warning(&self, config: &Config) -> Option<String> {
        config.pools.iter().filter(|pool| pool.proxy.is_none()).find_map(|pool| {
            let (name, _) = self.variable_for(&pool.endpoint)?;
            Some(format!("{name} is set, but pool {} is reached directly; pass -proxy-from-env to obey it", pool.id))
        })
    }

    fn variable_for(&self, endpoint: &Endpoint) -> Option<&(String, Secret)> {
        self.variables[usize::from(endpoint.tls)].as_ref().filter(|_| !is_exempt(endpoint, &self.no_proxy))
    }
}

fn is_exempt(endpoint: &Endpoint, no_proxy: &str) -> bool {
    let (host, ip) = (endpoint.host.to_lowercase(), endpoint.host.parse::<IpAddr>().ok());
    let covers = |entry: &str| {
        if let Ok(network) = entry.parse::<IpNet>() {
            return ip.is_some_and(|ip| network.contains(&ip));
        }
        let (name, port) = match entry.rsplit_once(':') {
            Some((name, port)) if entry.parse::<IpAddr>().is_err() => (name.trim_matches(['[', ']']), Some(port)),
            _ => (entry, None),
        };
        let fits = match (ip, name.trim_start_matches('*')) {
            (Some(ip), name) => name.parse() == Ok(ip),
            (None, "") => false,
            (None, suffix) if suffix.starts_with('.') => host.ends_with(suffix),
            (None, domain) => host.strip_suffix(domain).is_some_and(|rest| rest.is_empty() || rest.ends_with('.')),
        };
        entry == "*" || fits && port.is_none_or(|port| port.parse() == Ok(endpoint.port))
    };
    host == "localhost" || ip.is_some_and(|ip| ip.is_loopback()) || no_proxy.split(',').map(str::trim).any(covers)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::parse_endpoint;

    #[test]
    fn no_proxy_takes_names_addresses_networks_and_ports() {
        let exempt = |url: &str, list| is_exempt(&parse_endpoint(url).unwrap(), list);
        for list in ["*", "a.example", "example", ".example", "*.example", "x, a.example:4444"] {
            assert!(exempt("http://a.example:4444", list), "{list}");
        }
        for list in ["", ",", "xample", ".a.example", "a.example:80", "10.0.0.0/8"] {
            assert!(!exempt("http://a.example:4444", list), "{list}");
        }
        assert!(exempt("http://10.1.2.3", "10.0.0.0/8") && exempt("http://[fd00::1]:1", "[fd00::1]:1"));
        assert!(exempt("http://[fd00::1]", "fd00::1") && !exempt("http://10.1.2.3", "3"));
        assert!(exempt("http://localhost", "") && exempt("http://127.0.0.9", ""));
    }
}
