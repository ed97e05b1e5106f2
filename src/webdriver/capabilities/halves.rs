//! The objects of a create's body that hold capabilities.

use serde::de::IgnoredAny;

use super::terms::{Reading, scalar};
use crate::webdriver::json::{self, MAX_DEPTH, Object};

const MAX_ALTERNATIVES: usize = 64;
pub const BYTE_ORDER_MARK: &str = "\u{feff}";

/// What `capabilities` holds when it is no set of capabilities itself. Selenium 3.0 to 3.4 put the last two there.
const NOT_FLAT: [&str; 4] = ["alwaysMatch", "firstMatch", "desiredCapabilities", "requiredCapabilities"];

pub struct Body<'a> {
    pub text: &'a str,
    pub root: Object<'a>,
    /// `capabilities`, unless it is flat.
    pub w3c: Option<Object<'a>>,
    pub has_w3c: bool,
    /// `always` is `capabilities` itself.
    pub is_flat: bool,
    pub always: Option<Object<'a>>,
    pub first: Vec<Object<'a>>,
    pub desired: Option<Object<'a>>,
    pub required: Option<Object<'a>>,
}

impl<'a> Body<'a> {
    pub fn parse(bytes: &'a [u8], reading: Reading) -> Result<Self, String> {
        if json::too_deep(bytes) {
            return Err(format!("the JSON is nested deeper than {MAX_DEPTH} levels"));
        }
        Self::read(bytes, reading)
    }

    /// For bytes that have been parsed before.
    pub fn read(bytes: &'a [u8], reading: Reading) -> Result<Self, String> {
        let text = std::str::from_utf8(bytes).map_err(|error| format!("the body is not UTF-8: {error}"))?;
        let body = Self::split(text, reading).map_err(|why| format!("the body is not a new-session request: {why}"))?;
        if body.first.len() > MAX_ALTERNATIVES {
            return Err(format!("firstMatch has more than {MAX_ALTERNATIVES} entries"));
        }
        Ok(body)
    }

    fn split(text: &'a str, reading: Reading) -> Result<Self, String> {
        let unmarked = text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(text);
        let root = match Object::parse(unmarked) {
            Err(why) if reading == Reading::Ggr => Object::parse(first_value(unmarked).ok_or(why)?)?,
            root => root?,
        };
        let (desired, w3c) = (root.object("desiredCapabilities")?, root.object("capabilities")?);
        let required = root.object("requiredCapabilities").ok().flatten();
        let (has_w3c, first) = (w3c.is_some(), Vec::new());
        let mut body = Self { text, root, w3c: None, has_w3c, is_flat: false, always: None, first, desired, required };
        match w3c {
            Some(w3c) if NOT_FLAT.iter().any(|key| w3c.member(key).is_some()) => {
                (body.always, body.first) = (w3c.object("alwaysMatch")?, w3c.objects("firstMatch")?);
                body.w3c = Some(w3c);
            }
            Some(w3c) if reading == Reading::W3c && (body.desired.is_none() || w3c.members().next().is_some()) => {
                (body.always, body.is_flat) = (Some(w3c), true);
            }
            None if body.desired.is_none() => return Err("it has no capabilities; set browserName in them".into()),
            _ => {}
        }
        Ok(body)
    }

    /// The objects of which Selenium Grid makes one alternative. The second wins.
    pub fn merged_halves<'b>(&'b self, entry: Option<&'b Object<'a>>) -> [Option<&'b Object<'a>>; 2] {
        let is_legacy = self.always.iter().chain(entry).all(|object| object.members().next().is_none());
        if is_legacy { [self.desired.as_ref(), None] } else { [self.always.as_ref(), entry] }
    }

    /// Clients that speak both dialects leave some fields to the legacy half. One for another browser lends nothing.
    pub fn lends(&self, legacy: &Object, entry: Option<&Object>) -> bool {
        let name = |object: &Object| object.raw("browserName").and_then(scalar).filter(|name| !name.is_empty());
        let own = entry.into_iter().chain(&self.always).find_map(name);
        own.zip(name(legacy)).is_none_or(|(one, other)| one.eq_ignore_ascii_case(&other))
    }
}

/// Ggr does not look at what follows it.
fn first_value(text: &str) -> Option<&str> {
    let mut values = serde_json::Deserializer::from_str(text).into_iter::<IgnoredAny>();
    values.next()?.ok()?;
    text.get(..values.byte_offset())
}
