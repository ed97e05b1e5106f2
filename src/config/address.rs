//! URLs and web origins. An error never repeats a URL, which may hold a password.

use url::{Host, ParseError, Url};

use super::{Credentials, Endpoint, HttpProxy, Secret, Vnc};

pub const DEFAULT_VNC_PORT: u16 = 5900;

pub fn parse_endpoint(text: &str) -> Result<Endpoint, String> {
    endpoint_of(&parse_url(text, &["http", "https"])?)
}

/// As in Go, an address without a scheme is an `http://` one.
pub fn parse_proxy(text: &str) -> Result<HttpProxy, String> {
    let url = Url::parse(&if text.contains("://") { text.to_owned() } else { format!("http://{text}") });
    let url = url.ok().filter(|url| url.scheme() == "http");
    let url = url.ok_or("must name an HTTP proxy, as in http://[user:password@]host:port")?;
    Ok(HttpProxy {
        endpoint: Endpoint { path: String::new(), ..endpoint_of(&url)? },
        credentials: credentials_in(&url),
    })
}

/// A URL that may hold a user name and a password.
pub fn parse_login(text: &str) -> Result<(Endpoint, Option<Credentials>), String> {
    let Some((credentials, mut url)) = Url::parse(text).ok().and_then(|url| Some((credentials_in(&url)?, url))) else {
        return Ok((parse_endpoint(text)?, None));
    };
    let _ = (url.set_username(""), url.set_password(None));
    Ok((parse_endpoint(url.as_str())?, Some(credentials)))
}

fn credentials_in(url: &Url) -> Option<Credentials> {
    let secret = |text| Secret::new(percent_encoding::percent_decode_str(text).decode_utf8_lossy());
    let (username, password) = (url.username(), url.password().unwrap_or_default());
    (!username.is_empty()).then(|| Credentials { username: secret(username), password: secret(password) })
}

pub fn parse_vnc(text: &str) -> Result<Vnc, String> {
    let url = parse_url(text, &["vnc", "ws", "wss"])?;
    let endpoint = endpoint_of(&url)?;
    Ok(if url.scheme() == "vnc" { Vnc::Raw(endpoint) } else { Vnc::WebSocket(endpoint) })
}

/// The origin as a browser writes it: lower case, with no default port and no path.
pub fn normalize_origin(text: &str) -> Option<String> {
    let url = Url::parse(text).ok().filter(|_| text.contains("://") && !text.contains(['@', '?', '#', '*']))?;
    let host = url.host_str().filter(|_| matches!(url.path(), "" | "/"))?.to_ascii_lowercase();
    let port = url.port().map(|port| format!(":{port}")).unwrap_or_default();
    Some(format!("{}://{host}{port}", url.scheme()))
}

fn parse_url(text: &str, schemes: &[&str]) -> Result<Url, String> {
    let known = |scheme: &str| schemes.iter().any(|known| known.eq_ignore_ascii_case(scheme));
    let Some((_, rest)) = text.trim().split_once("://").filter(|(scheme, _)| known(scheme)) else {
        return Err(format!("must use {}", schemes.join(" or ")));
    };
    // The URL standard would take the first segment of `http:///path` for the host.
    let parsed = if rest.starts_with('/') { Err(ParseError::EmptyHost) } else { Url::parse(text) };
    match parsed {
        Ok(url) if url.username().is_empty() && url.password().is_none() => Ok(url),
        Ok(_) => Err("must not include credentials".into()),
        Err(ParseError::EmptyHost) => Err("must name a host".into()),
        Err(error) => Err(format!("is not a valid URL: {error}")),
    }
}

fn endpoint_of(url: &Url) -> Result<Endpoint, String> {
    let host = match url.host().ok_or("must name a host")? {
        Host::Ipv6(address) => address.to_string(),
        host => host.to_string(),
    };
    Ok(Endpoint {
        tls: matches!(url.scheme(), "https" | "wss"),
        host,
        port: url.port_or_known_default().unwrap_or(DEFAULT_VNC_PORT),
        path: url.path().trim_end_matches('/').to_owned(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn endpoint(tls: bool, host: &str, port: u16, path: &str) -> Endpoint {
        Endpoint { tls, host: host.into(), port, path: path.into() }
    }

    #[test]
    fn endpoints_get_default_ports_and_tidy_paths() {
        assert_eq!(parse_endpoint("HTTPS://Grid.example/a b/"), Ok(endpoint(true, "grid.example", 443, "/a%20b")));
        assert_eq!(parse_endpoint("http://[::1]:4444"), Ok(endpoint(false, "::1", 4444, "")));
        assert_eq!(parse_vnc("vnc://hub"), Ok(Vnc::Raw(endpoint(false, "hub", 5900, ""))));
        assert_eq!(parse_vnc("wss://hub:1/vnc/"), Ok(Vnc::WebSocket(endpoint(true, "hub", 1, "/vnc"))));
    }

    #[test]
    fn a_bad_endpoint_is_not_repeated() {
        for text in ["hub:4444", "ftp://hub", "http://", "http:///hub", "http://hub:99999", "http://me:hub@a"] {
            assert!(!parse_endpoint(text).unwrap_err().contains("hub"), "{text}");
        }
    }

    #[test]
    fn origins_are_written_as_browsers_write_them() {
        assert_eq!(normalize_origin("HTTPS://UI.example:443/").as_deref(), Some("https://ui.example"));
        assert_eq!(normalize_origin("http://[::1]:8080").as_deref(), Some("http://[::1]:8080"));
        for text in ["null", "*", "ui.example", "https://ui.example/app", "https://*.example", "https://a@b"] {
            assert_eq!(normalize_origin(text), None, "{text}");
        }
    }
}
