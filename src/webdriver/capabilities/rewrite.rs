//! Cuts a create down to one alternative, in a pool's spelling. All other bytes stay, and are not copied.

use std::borrow::Cow;

use bytes::Bytes;

use super::halves::{BYTE_ORDER_MARK, Body};
use super::options::{self, Copying};
use super::places::{Half, Places, is, names_browser};
use super::requested::Requested;
use super::terms::{BROWSER_KEYS, SELENOID, reads_as, scalar};
use crate::webdriver::edits::{Change, Edits};
use crate::webdriver::json::{self, Object};

/// What a pool must be asked for. `None` leaves a field alone, and empty text takes it out.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Spelling {
    pub name: Option<String>,
    /// The key under which to add the name to a request that has none.
    pub name_key: Option<&'static str>,
    pub version: Option<String>,
    pub platform: Option<String>,
    /// Where the pool looks, and so where a missing member is added.
    pub halves: Halves,
    pub copying: Copying,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Halves {
    #[default]
    W3c,
    /// `desiredCapabilities` if that names a browser, and keys in any case, as Selenwright and Selenoid read.
    LegacyFirst,
    Both,
}

struct Rewrite<'a, 'b> {
    requested: &'b Requested,
    spelling: &'b Spelling,
    body: &'b Body<'a>,
    places: Places<'a, 'b>,
    is_by_name: bool,
}

impl Requested {
    /// The body that it was read from, in pieces. With nothing to change, the one piece is the body.
    pub fn rewrite(&self, bytes: &Bytes, spelling: &Spelling) -> Vec<Bytes> {
        let Ok(body) = Body::read(bytes, self.reading) else { return vec![bytes.clone()] };
        let is_by_name = spelling.halves == Halves::LegacyFirst;
        let places = Places::find(&body, self.entry, spelling.name_key.filter(|_| is_by_name));
        let mut edits = Edits::new(body.text);
        Rewrite { requested: self, spelling, body: &body, places, is_by_name }.make(&mut edits);
        edits.apply(bytes)
    }
}

impl<'a> Rewrite<'a, '_> {
    fn make(&self, edits: &mut Edits) {
        let Self { body, places, spelling, .. } = self;
        if body.text.starts_with(BYTE_ORDER_MARK) {
            edits.replace(0..BYTE_ORDER_MARK.len(), "");
        }
        if let ([first, .., last], Some(entry)) = (&body.first[..], places.entry) {
            let [first, entry, last] = [first, entry, last].map(|object| json::span(body.text, object.text));
            edits.replace(first.start..entry.start, "");
            edits.replace(entry.end..last.end, "");
        }
        let outer = [
            (Some(&body.root), ["capabilities", "desiredCapabilities"]),
            (body.w3c.as_ref(), ["alwaysMatch", "firstMatch"]),
        ];
        for (object, keys) in outer.into_iter().filter_map(|(object, keys)| Some((object?, keys))) {
            let is_stray = |key: &str, raw: &str| self.is_stray(object, key, raw, &keys);
            edits.object(object, |key, raw| if is_stray(key, raw) { Change::Remove } else { Change::Keep }, &[]);
        }

        let legacy = body.required.iter().chain(&body.desired).filter(|legacy| body.lends(legacy, places.entry));
        let given: Vec<_> = places.always.into_iter().chain(places.entry).chain(legacy).collect();
        let missing = options::missing(&given, &places.read_by_name(), spelling.copying);
        for (half, object) in places.sets() {
            let copied = if !missing.is_empty() && is(places.for_options(), object) { &missing[..] } else { &[] };
            self.edit_set(half, object, copied, edits);
        }
        if let Some(flat) = places.always.filter(|_| body.is_flat)
            && (flat.members().next().is_some() || !edits.is_empty())
        {
            let span = json::span(body.text, flat.text);
            edits.replace(span.start..span.start, r#"{"alwaysMatch":"#);
            edits.replace(span.end..span.end, "}");
        }
    }

    /// A member that the pool would take for one of `keys`, though the router has not.
    fn is_stray(&self, object: &Object, key: &str, raw: &str, keys: &[&str]) -> bool {
        let counts = |known: &str| object.member(known).is_some_and(|counted| std::ptr::eq(counted, raw));
        self.is_by_name && keys.iter().any(|known| reads_as(key, known) && !counts(known))
    }

    fn edit_set(&self, half: Half, object: &Object<'a>, copied: &[(String, String)], edits: &mut Edits) {
        let member = |(key, raw): &(String, String)| format!("{}:{raw}", json::quote(key));
        let (mut added, mut unusable) = (self.additions(half, object), None);
        // The pool would have dropped this object, so its options are held to the rules of a copy.
        let Places { always, home, reads_legacy, .. } = self.places;
        let is_made_visible =
            self.is_by_name && !reads_legacy && is(always, object) && is(home, object) && !names_browser(object);
        let fitted = |key: &str, raw: &str| match is_made_visible
            .then(|| options::acceptable(key, raw, self.spelling.copying))?
        {
            Some(Cow::Borrowed(_)) => None,
            Some(Cow::Owned(raw)) => Some(Change::Write(raw)),
            None => Some(Change::Remove),
        };
        if let Ok(Some(options)) = object.object(SELENOID) {
            let change = |key: &str, raw: &str| match copied.iter().find(|(copied, _)| copied == key) {
                Some((_, raw)) => Change::Write(raw.clone()),
                None => fitted(key, raw).unwrap_or_else(|| self.change(Half::Options, &options, key, raw)),
            };
            let more: Vec<_> = copied.iter().filter(|(key, _)| options.member(key).is_none()).map(member).collect();
            edits.object(&options, change, &more);
        } else if !copied.is_empty() {
            let options = format!("{{{}}}", copied.iter().map(member).collect::<Vec<_>>().join(","));
            match object.member(SELENOID) {
                Some(_) => unusable = Some(options),
                None => added.push(member(&(SELENOID.into(), options))),
            }
        }
        let change = |key: &str, raw: &str| match &unusable {
            _ if self.is_stray(object, key, raw, &[SELENOID]) => Change::Remove,
            Some(options) if key == SELENOID => Change::Write(options.clone()),
            _ => fitted(key, raw).unwrap_or_else(|| self.change(half, object, key, raw)),
        };
        edits.object(object, change, &added);
    }

    fn change(&self, half: Half, object: &Object, key: &str, raw: &str) -> Change {
        let Self { requested, spelling, places, .. } = self;
        if !BROWSER_KEYS.contains(&key) {
            return if self.is_stray(object, key, raw, &BROWSER_KEYS) { Change::Remove } else { Change::Keep };
        }
        let (text, is_nameless) = (scalar(raw), requested.browser.is_empty());
        let text = text.as_deref();
        let wanted = match key {
            // W3C knows neither key, and drivers refuse them. `additions` puts their values back.
            "version" | "platform" if half == Half::W3c && self.body.is_flat => return Change::Remove,
            _ if places.moves_name && is(places.entry, object) && spelling.name_key == Some(key) => {
                return Change::Remove;
            }
            // Drivers refuse an empty one.
            "browserName" if half == Half::W3c && is_nameless && spelling.name_key.is_none() => return Change::Remove,
            "browserName" if requested.is_device || is_nameless && spelling.name_key != Some(key) => &None,
            "browserName" => &spelling.name,
            "browserVersion" | "version" => &spelling.version,
            "platformName" | "platform" => &spelling.platform,
            _ if requested.is_device && self.is_by_name => &spelling.name,
            _ if requested.is_device && text.is_some_and(|text| text.eq_ignore_ascii_case(&requested.browser)) => {
                &spelling.name
            }
            _ if spelling.name_key == Some(key) => &spelling.name,
            _ => &None,
        };
        let is_legacy_platform = key == "platform";
        match (wanted.as_deref(), text) {
            (None, _) | (Some(""), None) => Change::Keep,
            (Some(""), Some(text))
                if half == Half::Legacy
                    && (text.is_empty() || is_legacy_platform && text.eq_ignore_ascii_case("any")) =>
            {
                Change::Keep
            }
            (Some(""), _) => Change::Remove,
            (Some(wanted), Some(text)) if raw.starts_with('"') && text == wanted => Change::Keep,
            // The legacy protocol writes platforms in capitals, and a platform that one half leaves open harms no one.
            (Some(wanted), text)
                if key.starts_with("platform")
                    && half == Half::Legacy
                    && text.is_none_or(|text| {
                        text.is_empty()
                            || text.eq_ignore_ascii_case("any")
                            || is_legacy_platform && requested.platform == wanted && text.eq_ignore_ascii_case(wanted)
                    }) =>
            {
                Change::Keep
            }
            (Some(wanted), _) => Change::Write(json::quote(wanted)),
        }
    }

    /// The members that an object lacks.
    fn additions(&self, half: Half, object: &Object) -> Vec<String> {
        let Self { requested, spelling, places, .. } = self;
        let is_read = match (half, spelling.halves) {
            (Half::Legacy, Halves::LegacyFirst) => places.reads_legacy,
            (Half::Legacy, halves) => halves == Halves::Both || places.home.is_none(),
            _ => is(places.home, object) && !(self.is_by_name && places.reads_legacy),
        };
        if !is_read {
            return Vec::new();
        }
        let lacks = |key| !places.sets().any(|(other, object)| other == half && object.member(key).is_some());
        let version_key = match half {
            Half::Legacy if spelling.halves != Halves::Both && !lacks("browserVersion") => None,
            Half::Legacy => Some("version"),
            _ => Some("browserVersion"),
        };
        let has_legacy_platform = self.body.is_flat && half == Half::W3c && object.member("platform").is_some();
        // A pool does not look for a device inside `appium:options`.
        let is_device_named = requested.is_device && places.sets().any(|(_, object)| names_browser(object));
        let name_key = spelling.name_key.filter(|key| places.moves_name || lacks(key) && !is_device_named);
        let platform_key = Some("platformName").filter(|key| has_legacy_platform && lacks(key));
        [
            (name_key, &spelling.name),
            (version_key.filter(|key| lacks(key)), &spelling.version),
            (platform_key, &spelling.platform),
        ]
        .into_iter()
        .filter_map(|(key, value)| Some((key?, value.as_deref().filter(|value| !value.is_empty())?)))
        .map(|(key, value)| format!("\"{key}\":{}", json::quote(value)))
        .collect()
    }
}
