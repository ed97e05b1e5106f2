//! What a web page may do: CORS, and the guards against pages of other sites.

use std::net::IpAddr;

use http::header::{self, HeaderName};
use http::{HeaderMap, HeaderValue, Method};
use pingora_http::ResponseHeader;

use crate::api::Reply;
use crate::config::Config;

pub static FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
static FETCH_SITE: HeaderName = HeaderName::from_static("sec-fetch-site");

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Origin {
    /// The request names none.
    #[default]
    Absent,
    Own,
    Listed,
    /// Allowed by `*`, which never covers the credentials that a browser has stored.
    Anyone,
    /// It may act, as the checks are off, but is granted no reply.
    Unchecked,
    Foreign,
}

impl Origin {
    pub fn of(headers: &HeaderMap, config: &Config) -> Self {
        let Some(origin) = headers.get(header::ORIGIN) else { return Self::Absent };
        let origin = origin.to_str().unwrap_or_default().to_ascii_lowercase();
        let public = config.public_url.as_ref().map(|url| url.authority());
        let own = [first(headers, &header::HOST), first(headers, &FORWARDED_HOST), public.as_deref()];
        let lists = |wanted: &str| config.allowed_origins.iter().flatten().any(|allowed| allowed == wanted);
        let authority = origin.strip_prefix("http://").or_else(|| origin.strip_prefix("https://"));
        match authority {
            _ if lists(&origin) => Self::Listed,
            _ if lists("*") => Self::Anyone,
            _ if config.admits_any_page => Self::Unchecked,
            Some(authority) if own.iter().flatten().any(|own| own.eq_ignore_ascii_case(authority)) => Self::Own,
            _ => Self::Foreign,
        }
    }

    pub fn is_accepted(self) -> bool {
        !matches!(self, Self::Absent | Self::Foreign)
    }

    /// Browsers leave `Origin` out of some requests, but still say whether another site made them.
    pub fn is_another_site(self, headers: &HeaderMap) -> bool {
        self == Self::Foreign || self == Self::Absent && says_another_site(headers)
    }

    /// The answer to a preflight. `grant` adds the permission itself.
    pub fn preflight(self, method: &Method, headers: &HeaderMap) -> Option<Reply> {
        if self == Self::Absent || method != Method::OPTIONS {
            return None;
        }
        let mut reply = Reply::empty(204).with(header::ACCESS_CONTROL_MAX_AGE, "600");
        reply
            .headers
            .push((header::ACCESS_CONTROL_ALLOW_METHODS, headers.get(header::ACCESS_CONTROL_REQUEST_METHOD)?.clone()));
        let asked = headers.get_all(header::ACCESS_CONTROL_REQUEST_HEADERS).into_iter();
        reply.headers.extend(asked.map(|names| (header::ACCESS_CONTROL_ALLOW_HEADERS, names.clone())));
        Some(reply)
    }

    /// Makes a reply say what the list allows, whatever its backend said.
    pub fn grant(self, request: &HeaderMap, reply: &mut ResponseHeader) -> pingora_error::Result<()> {
        reply.remove_header(&header::ACCESS_CONTROL_ALLOW_ORIGIN);
        reply.remove_header(&header::ACCESS_CONTROL_ALLOW_CREDENTIALS);
        reply.append_header(header::VARY, HeaderValue::from_static("Origin"))?;
        match (self, request.get(header::ORIGIN)) {
            (Self::Listed, Some(origin)) => {
                reply.insert_header(header::ACCESS_CONTROL_ALLOW_CREDENTIALS, "true")?;
                reply.insert_header(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin)
            }
            (Self::Anyone, _) => reply.insert_header(header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"),
            _ => Ok(()),
        }
    }
}

pub fn says_another_site(headers: &HeaderMap) -> bool {
    matches!(first(headers, &FETCH_SITE), Some("cross-site" | "same-site"))
}

/// Whether `Origin` is one that no foreign site's DNS can stand behind.
pub fn is_fixed_origin(headers: &HeaderMap, config: &Config) -> bool {
    let origin = first(headers, &header::ORIGIN).and_then(|origin| url::Url::parse(origin).ok());
    origin.as_ref().and_then(url::Url::host).is_some_and(|host| match host {
        url::Host::Domain(name) => {
            name == "localhost" || config.public_url.as_ref().is_some_and(|url| url.host == name)
        }
        url::Host::Ipv4(_) | url::Host::Ipv6(_) => true,
    })
}

/// False for a name that a foreign site's DNS has pointed at this machine.
pub fn names_loopback(headers: &HeaderMap) -> bool {
    let Some(host) = first(headers, &header::HOST) else { return !headers.contains_key(header::HOST) };
    host.parse::<http::uri::Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost") || name.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback())
    })
}

/// The first entry of a header to which proxies may have added.
pub fn first<'a>(headers: &'a HeaderMap, name: &HeaderName) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()?.split(',').next().map(str::trim)
}
