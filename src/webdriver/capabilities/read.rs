//! Reads what a create asks for.

use std::sync::Arc;

use super::halves::Body;
use super::requested::{FileNames, Labels, Requested};
use super::terms::{BROWSER_KEYS, MAX_TEXT, Reading, SELENOID, SELENWRIGHT, scalar};
use super::values::{Capability, MAX_VALUES};
use crate::config::parse_duration;
use crate::webdriver::clip;
use crate::webdriver::json::Object;

const MAX_LABELS: usize = 32;
const DEVICE: [&str; 2] = ["deviceName", "appium:deviceName"];
const OPTIONS: [&str; 6] = ["region", "name", "labels", "sessionTimeout", "videoName", "logName"];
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
    let layer = |object| Layer::new(object, reading, selector_keys, keeps_values);
    let [always, required, desired] = [&body.always, &body.required, &body.desired].map(|it| it.as_ref().map(layer));
    let mut alternatives = Vec::with_capacity(1);
    for index in 0..body.first.len().max(1) {
        let entry = body.first.get(index);
        if entry.is_some_and(|entry| body.first[..index].iter().any(|earlier| earlier.text == entry.text)) {
            continue;
        }
        let own = entry.map(layer);
        let mut layers: Vec<_> = own.iter().chain(&always).collect();
        let (w3c, legacy) = (layers.len(), required.iter().chain(&desired));
        layers.extend(legacy.filter(|legacy| reading == Reading::Ggr || body.lends(legacy.object, entry)));
        let requested = Merged { layers, w3c, reading }.requested(selector_keys)?;
        if reading == Reading::Ggr && requested.browser.is_empty() {
            continue;
        }
        let [under, over] = body.merged_halves(entry).map(|half| {
            let mut layers = [&own, &always, &desired].into_iter().flatten();
            half.and_then(|half| layers.find(|layer| std::ptr::eq(layer.object, half)))
        });
        let is_seen = |value: &&Arc<Capability>| over.is_none_or(|over| over.object.member(&value.key).is_none());
        let values = under.iter().flat_map(|under| &under.values).filter(is_seen);
        let values = values.chain(over.iter().flat_map(|over| &over.values)).take(MAX_VALUES).cloned().collect();
        let speaks_legacy = body.desired.is_some() || !body.has_w3c;
        let is_legacy = under.zip(desired.as_ref()).is_some_and(|(under, desired)| std::ptr::eq(under, desired));
        alternatives.push(Requested { values, entry: index, reading, speaks_legacy, is_legacy, ..requested });
    }
    if alternatives.is_empty() {
        return Err("the capabilities name no browser; set browserName".into());
    }
    Ok(alternatives)
}

/// One object of capabilities, with all that is costly to read of it. Several alternatives may share it.
struct Layer<'a, 'b> {
    object: &'b Object<'a>,
    /// The vendors' objects that may name a browser, a version or a platform too.
    options: Vec<(&'b str, Object<'a>)>,
    /// In `selenwright:options`, in `selenoid:options`, and beside them.
    labels: [Option<Labels>; 3],
    selectors: Vec<Arc<Capability>>,
    values: Vec<Arc<Capability>>,
}

impl<'a, 'b> Layer<'a, 'b> {
    fn new(object: &'b Object<'a>, reading: Reading, selector_keys: &[String], keeps_values: bool) -> Self {
        let is_read = |key: &str| match reading {
            Reading::W3c => [SELENWRIGHT, SELENOID, "appium:options"].contains(&key),
            Reading::Ggr => key.contains(':'),
        };
        let is_known = |key: &str| BROWSER_KEYS.contains(&key) || OPTIONS.contains(&key);
        let vendors = object.members().filter(|(key, _)| is_read(key));
        let options = vendors.filter_map(|(key, raw)| Some((key, Object::parse(raw).ok()?.narrowed(is_known))));
        let selectors = selector_keys.iter().filter_map(|key| Some(Capability::selector(key, object.raw(key)?)));
        let mut layer = Self {
            object,
            options: options.filter(|(_, options)| options.members().next().is_some()).collect(),
            labels: Default::default(),
            selectors: selectors.collect(),
            values: if keeps_values { Capability::small_ones(object) } else { Vec::new() },
        };
        let places = [layer.option(SELENWRIGHT, "labels"), layer.option(SELENOID, "labels"), object.raw("labels")];
        layer.labels = places.map(|raw| {
            let labels = Object::parse(raw?).ok()?;
            let labels = labels.members().filter_map(|(key, raw)| Some((clip(key, MAX_TEXT).into(), scalar(raw)?)));
            Some(labels.take(MAX_LABELS).collect())
        });
        layer
    }

    fn option(&self, vendor: &str, key: &str) -> Option<&'a str> {
        self.options.iter().rfind(|(name, _)| *name == vendor)?.1.raw(key)
    }
}

/// Layers seen as one, the earlier winning.
struct Merged<'a, 'b> {
    layers: Vec<&'b Layer<'a, 'b>>,
    /// How many of the layers are W3C's.
    w3c: usize,
    reading: Reading,
}

impl<'a, 'b> Merged<'a, 'b> {
    fn raw(&self, key: &str) -> Option<&'a str> {
        self.layers.iter().find_map(|layer| layer.object.raw(key))
    }

    /// For a session's options, `alwaysMatch` comes before its entry, as it does at a Selenwright.
    fn for_options(&self) -> impl Iterator<Item = &'b Layer<'a, 'b>> {
        self.layers[..self.w3c].iter().rev().chain(&self.layers[self.w3c..]).copied()
    }

    /// The first text under any of `keys`.
    fn text(&self, keys: &[&str]) -> Result<String, String> {
        let in_options = self.layers.iter().flat_map(|layer| &layer.options).find_map(|(vendor, object)| {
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
            for (key, raw) in keys.iter().filter_map(|key| Some((key, layer.object.raw(key)?))) {
                match word(raw) {
                    Some(text) => return Ok(text),
                    None if raw.starts_with('"') || self.reading == Reading::Ggr || at >= self.w3c.max(1) => {}
                    None => return Err(format!("{key} must be a string")),
                }
            }
        }
        Ok(in_options.unwrap_or_default())
    }

    fn requested(&self, selector_keys: &[String]) -> Result<Requested, String> {
        let text = |raw| scalar(raw).filter(|text| !text.is_empty());
        let of = |vendor: &str, key: &str| self.for_options().find_map(|layer| text(layer.option(vendor, key)?));
        let beside = |key: &str| self.for_options().find_map(|layer| text(layer.object.raw(key)?));
        let option = |key| of(SELENWRIGHT, key).or_else(|| of(SELENOID, key)).or_else(|| beside(key));
        let selector = |key: &String| {
            self.layers.iter().find_map(|layer| layer.selectors.iter().find(|selector| selector.key == *key)).cloned()
        };
        let mut browser = self.text(&["browserName"])?;
        let is_nameless = browser.is_empty();
        if is_nameless {
            browser = self.text(&DEVICE)?;
        }
        let implied = VENDORS.iter().find(|(key, _)| is_nameless && self.raw(key).is_some());
        let region = of(SELENWRIGHT, "region")
            .or_else(|| ["gridlane:region", "selenoid:region", "region"].into_iter().find_map(beside));
        let labels = (0..3).find_map(|place| self.for_options().find_map(|layer| layer.labels[place].clone()));
        Ok(Requested {
            is_device: is_nameless && !browser.is_empty(),
            browser,
            implied_browser: implied.map_or("", |(_, browser)| browser),
            version: self.text(&["browserVersion", "version"])?,
            platform: self.text(&["platformName", "platform"])?,
            region: region.unwrap_or_default(),
            selectors: selector_keys.iter().filter_map(selector).collect(),
            name: beside("se:name").or_else(|| option("name")).unwrap_or_default(),
            labels: labels.unwrap_or_default(),
            idle_timeout: option("sessionTimeout").and_then(|timeout| parse_duration(&timeout).ok()),
            files: FileNames::new(option("videoName").unwrap_or_default(), option("logName").unwrap_or_default()),
            ..Requested::default()
        })
    }
}

/// A string that is not empty, or a number.
fn word(raw: &str) -> Option<String> {
    scalar(raw).filter(|text| !text.is_empty() && !matches!(raw, "true" | "false"))
}
