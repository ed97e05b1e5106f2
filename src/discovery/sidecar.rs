//! What `gridlane node -backend` reads of a Selenwright or a Selenoid, and the entry that it makes of that.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Once;

use http::{HeaderMap, HeaderName, HeaderValue, Method, header};
use serde_json::{Value, json};

use super::joiner::in_header;
use crate::backend::{Destination, Reply, fetch_once};
use crate::config::{Endpoint, Protocol, Secret};
use crate::kinds::{Images, SELENWRIGHT, Status};

pub struct Sidecar {
    backend: Destination,
    headers: HeaderMap,
    warning: Once,
}

impl Sidecar {
    pub fn new(backend: &Endpoint, secret: Option<&Secret>, token: Option<&Secret>) -> Self {
        let mut headers = HeaderMap::new();
        if let Some(secret) = in_header(secret) {
            headers.insert(HeaderName::from_static("x-router-secret"), secret);
            headers.insert(HeaderName::from_static("x-forwarded-user"), HeaderValue::from_static("gridlane"));
        }
        let bearer = token.map(|token| Secret::new(format!("Bearer {}", token.expose())));
        headers.extend(in_header(bearer.as_ref()).map(|bearer| (header::AUTHORIZATION, bearer)));
        Self { backend: Destination::new(backend, None, None), headers, warning: Once::new() }
    }

    async fn get(&self, path: &str) -> Result<Reply, String> {
        fetch_once(&self.backend, (Method::GET, path), self.headers.clone(), Vec::new()).await
    }

    pub async fn status(&self) -> Result<Status, String> {
        let reply = self.get("/status").await.map_err(|why| format!("the backend's status cannot be read: {why}"))?;
        let status = (SELENWRIGHT.read_status)(&reply.body).filter(|_| reply.head.status.is_success());
        status.ok_or_else(|| match reply.head.status.as_u16() {
            status @ (401 | 403) => format!(
                "the backend answered {status}; give -backend-token, or in trusted-proxy mode its secret as -secret"
            ),
            status => format!("the backend answered {status} with no status of a Selenwright or a Selenoid"),
        })
    }

    async fn images(&self) -> Option<Images> {
        let route = SELENWRIGHT.images?;
        let images = self.get(route.path).await.and_then(|reply| {
            let images = (route.read)(&reply.body).filter(|_| reply.head.status.is_success());
            images.ok_or_else(|| format!("it answered {} with no list of images", reply.head.status.as_u16()))
        });
        let warn = |why: &String| log::warn!(path = route.path, error = &**why; "pool lacks a route");
        images.inspect_err(|why| self.warning.call_once(|| warn(why))).ok()
    }

    /// Its entry, less the endpoint. The status does not tell its kind.
    pub async fn describe(&self, max_sessions: Option<u32>) -> Result<Value, String> {
        let (status, images) = (self.status().await?, self.images().await);
        let (mut versions, mut protocols) = (BTreeMap::<_, BTreeSet<_>>::new(), BTreeSet::new());
        let mut offer = |name: String, version: String, protocol: &[Protocol]| {
            // One entry that the router refuses would cost the whole pool.
            if !name.trim().is_empty() {
                versions.entry(name).or_default().extend(Some(version).filter(|version| !version.trim().is_empty()));
                protocols.extend(protocol.iter().copied());
            }
        };
        match images {
            Some(images) => images.all.into_iter().for_each(|image| {
                let protocol = if image.is_playwright { Protocol::Playwright } else { Protocol::WebDriver };
                offer(image.name, image.version, &[protocol]);
            }),
            None => status.browsers.into_iter().for_each(|browser| {
                offer(browser.name, browser.version, &[Protocol::WebDriver, Protocol::Playwright]);
            }),
        }
        if versions.is_empty() {
            return Err("the backend's status lists no browser".into());
        }
        let describe = |(name, versions): (_, BTreeSet<_>)| json!({"name": name, "versions": Some(versions).filter(|versions| !versions.is_empty())});
        Ok(json!({
            "protocols": protocols,
            "browsers": versions.into_iter().map(describe).collect::<Value>(),
            "max_sessions": max_sessions.or(status.total_and_free.map(|(total, _)| total.max(1))),
            "health": {"enabled": true, "cooldown": "5s"},
        }))
    }
}
