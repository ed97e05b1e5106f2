//! Reads what a create request wishes for. The body itself goes upstream as it came.

use std::ops::Range;
use std::time::Duration;

use bytes::Bytes;
use serde_json::Value;

use super::clip;
use super::json::{self, MAX_DEPTH, Object};
use crate::config::parse_duration;

pub const MAX_TEXT: usize = 256;
const MAX_LABELS: usize = 32;
const MAX_SELECTOR: usize = 4096;
const MAX_ALTERNATIVES: usize = 64;

/// One way to satisfy a request. Empty text means that the client did not say.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Wish {
    pub browser: String,
    pub version: String,
    pub platform: String,
    pub region: String,
    /// The capabilities that it sets among those which pools name.
    pub selectors: Vec<(String, Value)>,
    pub name: String,
    pub labels: Vec<(String, String)>,
    pub idle_timeout: Option<Duration>,
    /// In the order of the body.
    pub version_spots: Vec<VersionSpot>,
}

/// Where in the body a resolved version belongs.
#[derive(Clone, Debug, PartialEq)]
pub struct VersionSpot {
    span: Range<usize>,
    /// The key and what follows the value, if the member must be added.
    missing: Option<(&'static str, &'static str)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reading {
    W3c,
    /// `desiredCapabilities` wins, and a value of the wrong type counts as unset.
    LegacyFirst,
}

/// The wishes in the client's order of preference. Each names a browser.
pub fn parse(body: &[u8], reading: Reading, selector_keys: &[String]) -> Result<Vec<Wish>, String> {
    if json::too_deep(body) {
        return Err(format!("the JSON is nested deeper than {MAX_DEPTH} levels"));
    }
    let body = std::str::from_utf8(body).map_err(|error| format!("the body is not UTF-8: {error}"))?;
    let malformed = |why| format!("the body is not a new-session request: {why}");
    let root = Object::parse(body).map_err(malformed)?;
    let desired = root.object("desiredCapabilities").map_err(malformed)?;
    let (always, first) = match root.object("capabilities").map_err(malformed)? {
        Some(w3c) => (w3c.object("alwaysMatch").map_err(malformed)?, w3c.objects("firstMatch").map_err(malformed)?),
        None => (None, Vec::new()),
    };
    if first.len() > MAX_ALTERNATIVES {
        return Err(format!("firstMatch has more than {MAX_ALTERNATIVES} entries"));
    }

    let read = |layers: &[Option<&Object>], entry: Option<&Object>| {
        let mut wish = Merged::new(layers, reading).wish(selector_keys)?;
        // W3C forbids a key in both halves, so the version goes where it already is.
        let w3c = match (always.as_ref(), entry) {
            (Some(always), _) if always.member("browserVersion").is_some() => Some(always),
            (_, Some(entry)) if first.len() > 1 || entry.member("browserVersion").is_some() => Some(entry),
            (always, entry) => always.or(entry),
        };
        wish.version_spots.extend(w3c.map(|object| VersionSpot::of(body, object, "browserVersion")));
        wish.version_spots.extend(desired.as_ref().map(|object| VersionSpot::of(body, object, "version")));
        wish.version_spots.sort_by_key(|spot| spot.span.start);
        Ok::<_, String>(Some(wish).filter(|wish| !wish.browser.is_empty()))
    };
    let w3c = || {
        if first.is_empty() {
            return Ok(Vec::from_iter(read(&[always.as_ref()], None)?));
        }
        first.iter().filter_map(|entry| read(&[Some(entry), always.as_ref()], Some(entry)).transpose()).collect()
    };
    let legacy = || read(&[desired.as_ref()], first.first()).map(Vec::from_iter);
    let order: [&dyn Fn() -> Result<Vec<Wish>, String>; 2] = match reading {
        Reading::W3c => [&w3c, &legacy],
        Reading::LegacyFirst => [&legacy, &w3c],
    };
    for source in order {
        let wishes = source()?;
        if !wishes.is_empty() {
            return Ok(wishes);
        }
    }
    Err("the capabilities name no browser; set browserName".into())
}

impl Wish {
    /// The body in pieces, with `version` written into it.
    pub fn with_version(&self, body: &Bytes, version: &str) -> Vec<Bytes> {
        let version = json::quote(version);
        let (mut pieces, mut done) = (Vec::new(), 0);
        for spot in &self.version_spots {
            pieces.push(body.slice(done..spot.span.start));
            let text = spot.missing.map_or(version.clone(), |(key, after)| format!("\"{key}\":{version}{after}"));
            pieces.push(text.into());
            done = spot.span.end;
        }
        pieces.push(body.slice(done..));
        pieces
    }
}

impl VersionSpot {
    fn of(body: &str, object: &Object, key: &'static str) -> Self {
        if let Some(value) = object.member(key) {
            return Self { span: json::span(body, value), missing: None };
        }
        let inside = json::span(body, object.text).start + 1;
        Self { span: inside..inside, missing: Some((key, if object.members().next().is_some() { "," } else { "" })) }
    }
}

/// Capability objects seen as one, the earlier winning.
struct Merged<'a, 'b> {
    layers: Vec<&'b Object<'a>>,
    reading: Reading,
}

impl<'a, 'b> Merged<'a, 'b> {
    fn new(layers: &[Option<&'b Object<'a>>], reading: Reading) -> Self {
        Self { layers: layers.iter().flatten().copied().collect(), reading }
    }

    fn raw(&self, key: &str) -> Option<&'a str> {
        self.layers.iter().find_map(|layer| layer.raw(key))
    }

    /// The first of `keys` that holds any text.
    fn text(&self, keys: &[&str]) -> Result<String, String> {
        for key in keys {
            let Some(raw) = self.raw(key) else { continue };
            match scalar(raw).filter(|_| !matches!(raw, "true" | "false")) {
                Some(text) if !text.is_empty() => return Ok(text),
                None if self.reading == Reading::W3c => return Err(format!("{key} must be a string")),
                _ => {}
            }
        }
        Ok(String::new())
    }

    fn wish(&self, selector_keys: &[String]) -> Result<Wish, String> {
        let options = |key| self.raw(key).and_then(|raw| Object::parse(raw).ok());
        let (selenwright, selenoid) = (options("selenwright:options"), options("selenoid:options"));
        let own = |key| selenwright.as_ref().and_then(|options| options.raw(key));
        let inherited = |key| selenoid.as_ref().and_then(|options| options.raw(key));
        let first_text = |found: &[Option<&str>]| {
            found.iter().flatten().filter_map(|raw| scalar(raw)).find(|text| !text.is_empty()).unwrap_or_default()
        };
        let labels = [own("labels"), inherited("labels"), self.raw("labels")];
        let labels = labels.into_iter().flatten().find_map(|raw| Object::parse(raw).ok());
        let labels = labels.iter().flat_map(Object::members);
        let timeout = first_text(&[own("sessionTimeout"), inherited("sessionTimeout"), self.raw("sessionTimeout")]);
        Ok(Wish {
            browser: self.text(&["browserName", "deviceName", "appium:deviceName"])?,
            version: self.text(&["browserVersion", "version"])?,
            platform: self.text(&["platformName", "platform"])?,
            region: first_text(&[
                own("region"),
                self.raw("gridlane:region"),
                self.raw("selenoid:region"),
                self.raw("region"),
            ]),
            selectors: selector_keys.iter().filter_map(|key| Some((key.clone(), selector(self.raw(key)?)))).collect(),
            name: first_text(&[self.raw("se:name"), own("name"), inherited("name")]),
            labels: labels
                .filter_map(|(key, raw)| Some((clip(key, MAX_TEXT).into(), scalar(raw)?)))
                .take(MAX_LABELS)
                .collect(),
            idle_timeout: parse_duration(&timeout).ok(),
            version_spots: Vec::new(),
        })
    }
}

/// A string, number or boolean as text of a bounded size.
fn scalar(raw: &str) -> Option<String> {
    match raw.as_bytes().first()? {
        b'"' => json::string(raw).map(|text| clip(&text, MAX_TEXT).into()),
        b'{' | b'[' | b'n' => None,
        _ => Some(clip(raw, MAX_TEXT).into()),
    }
}

/// A value too large to be worth parsing becomes null, which selects no pool.
fn selector(raw: &str) -> Value {
    if raw.len() > MAX_SELECTOR { Value::Null } else { serde_json::from_str(raw).unwrap_or_default() }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    #[test]
    fn each_first_match_entry_is_merged_with_always_match() {
        let body = json!({"capabilities": {
            "alwaysMatch": {"platformName": "linux", "acme:gpu": true, "selenoid:options": {"sessionTimeout": "10m"}},
            "firstMatch": [{"browserName": "firefox"}, {}, {"appium:deviceName": "pixel", "browserVersion": 14}],
        }});
        let wishes = parse(body.to_string().as_bytes(), Reading::W3c, &["acme:gpu".into()]).unwrap();
        let seen: Vec<_> = wishes.iter().map(|w| (&*w.browser, &*w.version, &*w.platform)).collect();
        assert_eq!(seen, [("firefox", "", "linux"), ("pixel", "14", "linux")]);
        assert_eq!(wishes[1].selectors, [("acme:gpu".to_owned(), json!(true))]);
        assert_eq!(wishes[1].idle_timeout, Some(Duration::from_secs(600)));
    }

    fn capabilities() -> impl Strategy<Value = Value> {
        let key = prop::sample::select(vec!["browserName", "browserVersion", "version", "other"]);
        prop::collection::vec((key, ".{0,4}"), 0..4).prop_map(Value::from_iter)
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn a_written_version_is_the_one_read_back(
            desired in prop::option::of(capabilities()),
            always in prop::option::of(capabilities()),
            entry in capabilities(),
            version in ".{1,8}",
        ) {
            let in_both = always.as_ref().is_some_and(|a| a.get("browserVersion").is_some());
            prop_assume!(!(in_both && entry.get("browserVersion").is_some()));
            let body = json!({"capabilities": {"alwaysMatch": always, "firstMatch": [entry]}, "desiredCapabilities": desired});
            let body = Bytes::from(format!("{body:#}"));
            if let Ok(wishes) = parse(&body, Reading::LegacyFirst, &[]) {
                let edited: Value = serde_json::from_slice(&wishes[0].with_version(&body, &version).concat()).unwrap();
                let w3c = [&edited["capabilities"]["alwaysMatch"], &edited["capabilities"]["firstMatch"][0]];
                let written: Vec<_> = w3c.iter().filter_map(|half| half["browserVersion"].as_str()).collect();
                prop_assert_eq!(written, [version.as_str()]);
                prop_assert_eq!(edited["desiredCapabilities"]["version"].as_str(), desired.map(|_| version.as_str()));
            }
        }
    }
}
