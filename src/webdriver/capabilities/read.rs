//! Reads what a create asks for.

use serde_json::Value;

use super::halves::Body;
use super::merged::small_values;
use super::places::{Places, SELENOID, SELENWRIGHT};
use super::requested::{FileNames, Requested};
use super::terms::{MAX_TEXT, Reading, scalar};
use crate::config::parse_duration;
use crate::webdriver::clip;
use crate::webdriver::json::Object;

const MAX_LABELS: usize = 32;
const MAX_SELECTOR: usize = 4096;
const DEVICE: [&str; 2] = ["deviceName", "appium:deviceName"];
const VENDORS: [(&str, &str); 3] =
    [("goog:chromeOptions", "chrome"), ("moz:firefoxOptions", "firefox"), ("ms:edgeOptions", "MicrosoftEdge")];

/// The alternatives in the client's order of preference. There is at least one.
pub fn parse(
    bytes: &[u8],
    reading: Reading,
    selector_keys: &[String],
    keeps_values: bool,
) -> Result<Vec<Requested>, String> {
    let body = Body::parse(bytes, reading)?;
    let mut alternatives = Vec::with_capacity(1);
    for entry in body.first.iter().map(Some).chain(body.first.is_empty().then_some(None)) {
        let merged = Merged::new(&body, entry, reading);
        let options = merged.options();
        let requested = merged.requested(&options, selector_keys)?;
        if reading == Reading::W3c || !requested.browser.is_empty() {
            let values = if keeps_values { small_values(&body, entry) } else { Default::default() };
            alternatives.push(Requested { places: Places::find(&body, entry), values, ..requested });
        }
    }
    if alternatives.is_empty() {
        return Err("the capabilities name no browser; set browserName".into());
    }
    Ok(alternatives)
}

/// Capability objects seen as one, the earlier winning.
struct Merged<'a, 'b> {
    layers: Vec<&'b Object<'a>>,
    /// How many of the layers are W3C's.
    w3c: usize,
    reading: Reading,
}

impl<'a, 'b> Merged<'a, 'b> {
    fn new(body: &'b Body<'a>, entry: Option<&'b Object<'a>>, reading: Reading) -> Self {
        let mut layers: Vec<_> = entry.into_iter().chain(&body.always).collect();
        let w3c = layers.len();
        let name = |layer: &Object| layer.string("browserName").filter(|name| !name.is_empty());
        // Clients that speak both dialects leave some fields to the legacy half.
        for legacy in body.required.iter().chain(&body.desired) {
            let names = layers[..w3c].iter().find_map(|layer| name(layer)).zip(name(legacy));
            if reading == Reading::Ggr || names.is_none_or(|(one, other)| one.eq_ignore_ascii_case(&other)) {
                layers.push(legacy);
            }
        }
        Self { layers, w3c, reading }
    }

    fn raw(&self, key: &str) -> Option<&'a str> {
        self.layers.iter().find_map(|layer| layer.raw(key))
    }

    /// The vendors' objects that may name a browser, a version or a platform too.
    fn options(&self) -> Vec<(&'b str, Object<'a>)> {
        let is_read = |key: &str| match self.reading {
            Reading::W3c => [SELENWRIGHT, SELENOID, "appium:options"].contains(&key),
            Reading::Ggr => key.contains(':'),
        };
        let members = self.layers.iter().flat_map(|layer| layer.members()).filter(|(key, _)| is_read(key));
        members.filter_map(|(key, raw)| Some((key, Object::parse(raw).ok()?))).collect()
    }

    /// The first text under any of `keys`.
    fn text(&self, options: &[(&str, Object)], keys: &[&str]) -> Result<String, String> {
        let in_options = options.iter().find_map(|(vendor, object)| {
            // In other vendors' options, `version` is not the browser's.
            let mut keys = keys
                .iter()
                .filter(|key| **key != "version" || self.reading == Reading::W3c && vendor.starts_with("selen"));
            keys.find_map(|key| object.raw(key).and_then(word))
        });
        if let (Reading::Ggr, Some(text)) = (self.reading, &in_options) {
            return Ok(text.clone());
        }
        for (at, layer) in self.layers.iter().enumerate() {
            for (key, raw) in keys.iter().filter_map(|key| Some((key, layer.raw(key)?))) {
                match word(raw) {
                    Some(text) => return Ok(text),
                    None if raw.starts_with('"') || self.reading == Reading::Ggr || at >= self.w3c.max(1) => {}
                    None => return Err(format!("{key} must be a string")),
                }
            }
        }
        Ok(in_options.unwrap_or_default())
    }

    fn requested(&self, options: &[(&str, Object<'a>)], selector_keys: &[String]) -> Result<Requested, String> {
        let of = |vendor: &str, key: &str| options.iter().find(|(name, _)| *name == vendor)?.1.raw(key);
        let first_text = |found: &[Option<&str>]| {
            found.iter().flatten().filter_map(|raw| scalar(raw)).find(|text| !text.is_empty()).unwrap_or_default()
        };
        let option = |key| [of(SELENWRIGHT, key), of(SELENOID, key), self.raw(key)];
        let labels = option("labels").into_iter().flatten().find_map(|raw| Object::parse(raw).ok());
        let labels = labels.iter().flat_map(Object::members);
        let mut browser = self.text(options, &["browserName"])?;
        let is_nameless = browser.is_empty();
        if is_nameless {
            browser = self.text(options, &DEVICE)?;
        }
        let implied = VENDORS.iter().find(|(key, _)| is_nameless && self.raw(key).is_some());
        Ok(Requested {
            is_device: is_nameless && !browser.is_empty(),
            browser,
            implied_browser: implied.map_or("", |(_, browser)| browser),
            version: self.text(options, &["browserVersion", "version"])?,
            platform: self.text(options, &["platformName", "platform"])?,
            region: first_text(&[
                of(SELENWRIGHT, "region"),
                self.raw("gridlane:region"),
                self.raw("selenoid:region"),
                self.raw("region"),
            ]),
            selectors: selector_keys.iter().filter_map(|key| Some((key.clone(), selector(self.raw(key)?)))).collect(),
            name: first_text(&[self.raw("se:name"), of(SELENWRIGHT, "name"), of(SELENOID, "name")]),
            labels: labels
                .filter_map(|(key, raw)| Some((clip(key, MAX_TEXT).into(), scalar(raw)?)))
                .take(MAX_LABELS)
                .collect(),
            idle_timeout: Some(first_text(&option("sessionTimeout")))
                .filter(|timeout| !timeout.is_empty())
                .and_then(|timeout| parse_duration(&timeout).ok()),
            files: FileNames::new(first_text(&option("videoName")), first_text(&option("logName"))),
            ..Requested::default()
        })
    }
}

/// A string that is not empty, or a number.
fn word(raw: &str) -> Option<String> {
    scalar(raw).filter(|text| !text.is_empty() && !matches!(raw, "true" | "false"))
}

/// A value too large to be worth parsing becomes null, which selects no pool.
fn selector(raw: &str) -> Value {
    if raw.len() > MAX_SELECTOR { Value::Null } else { serde_json::from_str(raw).unwrap_or_default() }
}
