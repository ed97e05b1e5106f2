//! Picks single values out of a pool's JSON, without the memory that parsing all of it would take.

use std::collections::BTreeMap;

use serde_json::value::RawValue;

/// `None` if it is no object.
pub fn members(json: &[u8]) -> Option<BTreeMap<String, &RawValue>> {
    serde_json::from_slice(json).ok()
}

pub fn string(raw: &RawValue) -> Option<String> {
    serde_json::from_str(raw.get()).ok()
}

/// `None` if the path leads through anything but objects.
pub fn find<'a>(json: &'a [u8], path: &[&str]) -> Option<&'a RawValue> {
    let (key, rest) = path.split_first()?;
    let member = *members(json)?.get(*key)?;
    if rest.is_empty() { Some(member) } else { find(member.get().as_bytes(), rest) }
}

pub fn text(json: &[u8], path: &[&str]) -> Option<String> {
    string(find(json, path)?)
}
