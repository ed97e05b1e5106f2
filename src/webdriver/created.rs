//! A successful create reply, and its public form.

use std::ops::Range;

use super::json::{self, Object};

const LINKS: [&str; 3] = ["webSocketUrl", "se:cdp", "se:vnc"];
const MAX_ID: usize = 512;

#[derive(Debug)]
pub struct Created {
    /// The backend's ID for the session. It fits in one path segment.
    pub id: String,
    body: String,
    id_spans: Vec<Range<usize>>,
    links: Vec<(Range<usize>, Link)>,
}

/// A WebSocket address of the session, as a route of the router.
#[derive(Debug, PartialEq, Eq)]
pub struct Link {
    /// `session`, `devtools` or `vnc`.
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

        // JSON Wire puts the capabilities in `value` itself.
        let nested = value.as_ref().and_then(|value| value.object("capabilities").ok().flatten());
        let capabilities = nested.as_ref().or(value.as_ref());
        let links = LINKS.iter().filter_map(|key| {
            let raw = capabilities?.raw(key)?;
            Some((json::span(body, raw), Link::parse(&json::string(raw)?, &id)?))
        });
        let (id_spans, links) = (raw_ids.map(|raw| json::span(body, raw)).collect(), links.collect());
        Some(Self { id, body: body.into(), id_spans, links })
    }

    /// The oldest hubs answer with a redirect to the new session.
    pub fn from_redirect(location: &str) -> Option<Self> {
        let (_, id) = location.rsplit_once("/session/")?;
        Self::parse(format!(r#"{{"sessionId":{},"status":0,"value":{{}}}}"#, json::quote(id)).as_bytes())
    }

    pub fn has_links(&self) -> bool {
        !self.links.is_empty()
    }

    pub fn publish(&self, public_id: &str, address: impl Fn(&Link) -> String) -> String {
        let ids = self.id_spans.iter().map(|span| (span.clone(), json::quote(public_id)));
        let links = self.links.iter().map(|(span, link)| (span.clone(), json::quote(&address(link))));
        json::splice(&self.body, ids.chain(links).collect())
    }
}

fn is_routable(id: &str) -> bool {
    let fits = |byte: u8| byte.is_ascii_graphic() && !b"/?#%\"\\".contains(&byte);
    (1..=MAX_ID).contains(&id.len()) && id.bytes().all(fits) && id != "." && id != ".."
}

impl Link {
    /// An address that does not name the session, such as a vendor's own gateway, is not ours to route.
    fn parse(url: &str, id: &str) -> Option<Self> {
        ["session", "devtools", "vnc"].into_iter().find_map(|route| {
            let (_, rest) = url.split_once(&format!("/{route}/{id}"))?;
            (rest.is_empty() || rest.starts_with(['/', '?'])).then(|| Self { route, rest: rest.into() })
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::{Value, json};

    use super::*;

    fn publish(body: &str) -> Option<String> {
        let created = Created::parse(body.as_bytes())?;
        Some(created.publish("PUBLIC", |link| format!("ws://router/{}/PUBLIC{}", link.route, link.rest)))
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
