//! Picks single values out of a pool's JSON, without the memory that parsing all of it would take.

use std::collections::BTreeMap;

use serde_json::value::RawValue;

/// `None` if the path leads through anything but objects.
pub fn find<'a>(json: &'a [u8], path: &[&str]) -> Option<&'a RawValue> {
    let (key, rest) = path.split_first()?;
    let member = *serde_json::from_slice::<BTreeMap<String, &RawValue>>(json).ok()?.get(*key)?;
    if rest.is_empty() { Some(member) } else { find(member.get().as_bytes(), rest) }
}

pub fn text(json: &[u8], path: &[&str]) -> Option<String> {
    serde_json::from_str(find(json, path)?.get()).ok()
}
