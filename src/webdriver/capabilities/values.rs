//! Single capabilities, kept for as long as a create waits.

use std::sync::Arc;

use serde_json::Value;

use super::terms::MAX_TEXT;
use crate::webdriver::json::Object;

pub(super) const MAX_VALUES: usize = 64;
const MAX_VALUE: usize = 1024;
const MAX_SELECTOR: usize = 4096;

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Capability {
    pub key: String,
    /// Null for an object or an array.
    pub scalar: Value,
    /// Their JSON. Parsed, it would take forty times the memory.
    nested: Option<Box<str>>,
}

impl Capability {
    fn new(key: &str, raw: &str) -> Arc<Self> {
        let nested = raw.starts_with(['{', '[']).then(|| raw.into());
        let scalar = if nested.is_some() { Value::Null } else { serde_json::from_str(raw).unwrap_or_default() };
        Arc::new(Self { key: key.into(), scalar, nested })
    }

    /// A value too large to be worth comparing becomes null, which selects no pool.
    pub(super) fn selector(key: &str, raw: &str) -> Arc<Self> {
        Self::new(key, if raw.len() > MAX_SELECTOR { "null" } else { raw })
    }

    /// Those of an object that a stereotype or a label could be compared with.
    pub(super) fn small_ones(object: &Object) -> Vec<Arc<Self>> {
        let is_small = |(key, raw): &(&str, &str)| key.len() <= MAX_TEXT && raw.len() <= MAX_VALUE && *raw != "null";
        object.distinct().filter(is_small).take(MAX_VALUES).map(|(key, raw)| Self::new(key, raw)).collect()
    }

    pub fn equals(&self, other: &Value) -> bool {
        match &self.nested {
            Some(_) if !(other.is_object() || other.is_array()) => false,
            Some(text) => serde_json::from_str::<Value>(text).is_ok_and(|own| own == *other),
            None => self.scalar == *other,
        }
    }
}
