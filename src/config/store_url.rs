//! The URL of a store: one Redis, the sentinels of one, or a cluster.

use redis::{ConnectionAddr, IntoConnectionInfo, RedisConnectionInfo};

use super::secret::Secret;

const SENTINEL_PORT: u16 = 26379;
const FORMS: &str = "must name a URL such as redis://[user:password@]host[:port][/database], \
    redis+sentinel://[user:password@]host:port[,…]/name[/database] or redis+cluster://[user:password@]host:port[,…], \
    or one of those with rediss";

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Layout {
    Single,
    /// With the master's name.
    Sentinel(String),
    Cluster,
}

#[derive(Clone)]
pub struct StoreUrl {
    pub layout: Layout,
    pub tls: bool,
    /// Never empty.
    pub hosts: Vec<(String, u16)>,
    pub login: RedisConnectionInfo,
}

impl StoreUrl {
    /// No error quotes the URL, which may hold a password.
    pub fn parse(url: &Secret) -> Result<Self, String> {
        let (scheme, rest) = url.expose().split_once("://").ok_or(FORMS)?;
        let (scheme, layout) = scheme.split_once('+').map_or((scheme, None), |(scheme, layout)| (scheme, Some(layout)));
        let (authority, path) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
        let (user, hosts) = authority.split_at(authority.rfind('@').map_or(0, |at| at + 1));
        let (layout, path) = match (scheme, layout) {
            ("redis" | "rediss", None) if !hosts.contains(',') => (Layout::Single, path),
            ("redis" | "rediss", Some("cluster")) if matches!(path, "" | "/" | "/0") => (Layout::Cluster, ""),
            ("redis" | "rediss", Some("cluster")) => {
                return Err("must name no database, as a cluster has only one".into());
            }
            ("redis" | "rediss", Some("sentinel")) => {
                let path = path.strip_prefix('/').unwrap_or_default();
                let (name, database) = path.split_at(path.find(['/', '?', '#']).unwrap_or(path.len()));
                if name.is_empty() {
                    return Err(
                        "must give the master's name after the sentinels, as in redis+sentinel://host:26379/name"
                            .into(),
                    );
                }
                (Layout::Sentinel(percent_encoding::percent_decode_str(name).decode_utf8_lossy().into()), database)
            }
            _ => return Err(FORMS.into()),
        };
        let mut parsed = Self { layout, tls: scheme == "rediss", hosts: Vec::new(), login: Default::default() };
        for host in hosts.split(',') {
            let info = format!("{scheme}://{user}{host}{path}").into_connection_info().map_err(|_| FORMS)?;
            let (ConnectionAddr::Tcp(name, port) | ConnectionAddr::TcpTls { host: name, port, .. }) = info.addr()
            else {
                return Err(FORMS.into());
            };
            let lacks_port =
                matches!(parsed.layout, Layout::Sentinel(_)) && (host.ends_with(']') || !host.contains(':'));
            parsed.hosts.push((name.clone(), if lacks_port { SENTINEL_PORT } else { *port }));
            parsed.login = info.redis_settings().clone();
        }
        Ok(parsed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(url: &str) -> Result<StoreUrl, String> {
        StoreUrl::parse(&Secret::new(url))
    }

    #[test]
    fn sentinels_have_their_own_port_and_share_the_login() {
        let url = parse("rediss+sentinel://u:p%40s@a,[::1]:7,[::2]/my%20name/3").unwrap();
        assert_eq!(url.hosts, [("a".into(), 26379), ("::1".into(), 7), ("::2".into(), 26379)]);
        assert_eq!((url.layout, url.tls), (Layout::Sentinel("my name".into()), true));
        assert_eq!((url.login.username(), url.login.password(), url.login.db()), (Some("u"), Some("p@s"), 3));
    }

    #[test]
    fn no_refusal_quotes_the_password() {
        for rest in [
            "+sentinel://:hunter2@a",
            "+cluster://:hunter2@a/1",
            "+x://:hunter2@a",
            "://:hunter2@a,b",
            "+cluster://:hunter2@a,",
        ] {
            assert!(!parse(&format!("redis{rest}")).err().unwrap().contains("hunter2"), "{rest}");
        }
    }
}
