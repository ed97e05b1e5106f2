//! A successful create reply, and its public form.

use std::ops::Range;

use serde_json::{Value, json};

use super::json::{self, Object};

const LINKS: [&str; 4] = ["webSocketUrl", "se:cdp", "se:vnc", "se:gridWebSocketUrl"];
const MAX_ID: usize = 512;
/// Of a reply that is parsed whole.
const MAX_VALUES: usize = 10_000;

#[derive(Debug)]
pub struct Created {
    /// The backend's ID for the session. It fits in one path segment.
    pub id: String,
    /// Of the browser that was started, if the reply says.
    pub version: Option<String>,
    is_firefox: bool,
    body: String,
    id_spans: Vec<Range<usize>>,
    links: Vec<(Range<usize>, Link)>,
    /// Appium's advice to send commands straight to it: the end of each key, such as `Host`.
    direct_connect: Vec<(Range<usize>, String)>,
}

/// A WebSocket address that names the session.
#[derive(Debug, PartialEq, Eq)]
pub struct Link {
    /// What stands before the route: the scheme, the host and any base path.
    pub base: String,
    /// `session`, `devtools`, `vnc` or `bidi`.
    pub route: &'static str,
    /// What follows the ID, query included.
    pub rest: String,
}

impl Created {
    pub fn parse(body: &[u8]) -> Option<Self> {
        let body = std::str::from_utf8(body).ok()?;
        let root = Object::parse(body).ok()?;
        let value = root.object("value").ok().flatten();
        let raw_ids = [value.as_ref().and_then(|value| value.raw("sessionId")), root.raw("sessionId")];
        let id = raw_ids.into_iter().flatten().find_map(json::string).filter(|id| is_routable(id))?;
        let raw_ids = raw_ids.into_iter().flatten().filter(|raw| json::string(raw).is_some_and(|other| other == id));
        let id_spans = raw_ids.map(|raw| json::span(body, raw)).collect();

        // JSON Wire puts the capabilities in `value` itself.
        let nested = value.as_ref().and_then(|value| value.object("capabilities").ok().flatten());
        let capabilities = nested.as_ref().or(value.as_ref());
        let (mut links, mut direct_connect) = (Vec::new(), Vec::new());
        for (key, raw) in capabilities.iter().flat_map(|capabilities| capabilities.members()) {
            if LINKS.contains(&key) {
                links.extend(json::string(raw).and_then(|url| Some((json::span(body, raw), Link::parse(&url, &id)?))));
            } else if let Some(part) = key.trim_start_matches("appium:").strip_prefix("directConnect") {
                direct_connect.push((json::span(body, raw), part.to_owned()));
            }
        }
        let reported = |key| capabilities?.string(key).filter(|version| !version.is_empty());
        let version = reported("browserVersion").or_else(|| reported("version"));
        let is_firefox = capabilities.is_some_and(|all| all.members().any(|(key, _)| key.starts_with("moz:")));
        Some(Self { id, version, is_firefox, body: body.into(), id_spans, links, direct_connect })
    }

    /// The oldest hubs name the new session only in `Location`. `body` may still hold its capabilities.
    pub fn from_location(location: &str, body: &[u8], is_legacy: bool) -> Option<Self> {
        let path = location.split(['?', '#']).next()?.trim_end_matches('/');
        let (_, id) = path.rsplit_once('/').filter(|(before, _)| before.rsplit('/').next() == Some("session"))?;
        let body = if json::has_more_values_than(body, MAX_VALUES) { &[] } else { body };
        let mut value =
            serde_json::from_slice::<Value>(body).ok().and_then(|mut reply| Some(reply.get_mut("value")?.take()));
        let nested = value.as_mut().and_then(|value| Some(value.get_mut("capabilities")?.take()));
        let capabilities = nested.or(value).filter(Value::is_object).unwrap_or_else(|| json!({}));
        let reply = match is_legacy {
            true => json!({"sessionId": id, "status": 0, "value": capabilities}),
            false => json!({"sessionId": id, "value": {"sessionId": id, "capabilities": capabilities}}),
        };
        Self::parse(reply.to_string().as_bytes())
    }

    /// Without objects and arrays.
    pub fn capabilities(&self) -> Option<serde_json::Map<String, Value>> {
        let all = Object::parse(&self.body).ok()?.object("value").ok()??.object("capabilities").ok()??;
        let scalars = all.members().filter(|(_, raw)| !raw.starts_with(['{', '[']));
        Some(scalars.filter_map(|(key, raw)| Some((key.into(), serde_json::from_str(raw).ok()?))).collect())
    }

    /// The link to a WebDriver session's own WebSocket, if the browser is a Firefox.
    pub fn bidi_of_firefox(&self) -> Option<&Link> {
        self.links.iter().map(|(_, link)| link).find(|link| self.is_firefox && link.is_of_session())
    }

    pub fn has_links(&self) -> bool {
        !self.links.is_empty()
    }

    /// What either function gives no answer for stays as it is.
    pub fn publish(
        &self,
        public_id: &str,
        address: impl Fn(&Link) -> Option<String>,
        direct_connect: impl Fn(&str) -> Option<Value>,
    ) -> String {
        let ids = self.id_spans.iter().map(|span| (span.clone(), json::quote(public_id)));
        let links = self.links.iter().filter_map(|(span, link)| Some((span.clone(), json::quote(&address(link)?))));
        let direct = self
            .direct_connect
            .iter()
            .filter_map(|(span, part)| Some((span.clone(), direct_connect(part)?.to_string())));
        json::splice(&self.body, ids.chain(links).chain(direct).collect())
    }
}

pub fn is_routable(id: &str) -> bool {
    let fits = |byte: u8| byte.is_ascii_graphic() && !b"/?#%\"\\".contains(&byte);
    (1..=MAX_ID).contains(&id.len()) && id.bytes().all(fits) && id != "." && id != ".."
}

impl Link {
    pub fn is_of_session(&self) -> bool {
        self.route == "session" && self.rest.is_empty()
    }

    /// An address that does not name the session, such as a vendor's own gateway, is not ours to route.
    fn parse(url: &str, id: &str) -> Option<Self> {
        ["session", "devtools", "vnc", "bidi"].into_iter().find_map(|route| {
            let (base, rest) = url.split_once(&format!("/{route}/{id}"))?;
            (rest.is_empty() || rest.starts_with(['/', '?'])).then(|| Self {
                base: base.into(),
                route,
                rest: rest.into(),
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn publish(body: &str) -> Option<String> {
        let created = Created::parse(body.as_bytes())?;
        Some(created.publish(
            "PUBLIC",
            |link| Some(format!("ws://router/{}/PUBLIC{}", link.route, link.rest)),
            |_| None,
        ))
    }

    #[test]
    fn only_the_id_and_links_change() {
        let body = r#"{ "value": {"sessionId": "abc", "capabilities": {"n": 1.50e3, "dir": "/abc",
            "se:cdp": "ws:\u002f\u002fnode\u002fsession\u002fabc\u002fse\u002fcdp", "se:vnc": "wss://vendor/x"}}}"#;
        let expected = r#"{ "value": {"sessionId": "PUBLIC", "capabilities": {"n": 1.50e3, "dir": "/abc",
            "se:cdp": "ws://router/session/PUBLIC/se/cdp", "se:vnc": "wss://vendor/x"}}}"#;
        assert_eq!(publish(body).as_deref(), Some(expected));
    }

    #[test]
    fn an_id_that_no_path_can_carry_is_no_session() {
        for id in ["", "..", "a/b", "a b", "a?b"] {
            assert_eq!(publish(&json!({"value": {"sessionId": id}}).to_string()), None, "{id}");
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn other_values_survive(id in "[a-z0-9-]{1,36}", other in ".*", legacy: bool) {
            let reply = |id: &str| match legacy {
                true => json!({"sessionId": id, "status": 0, "value": {"other": other}}),
                false => json!({"value": {"sessionId": id, "capabilities": {"other": other, "webSocketUrl": true}}}),
            };
            let published: Value = serde_json::from_str(&publish(&reply(&id).to_string()).unwrap()).unwrap();
            prop_assert_eq!(published, reply("PUBLIC"));
        }
    }
}
