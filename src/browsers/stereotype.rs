//! Adds a driver's stereotype to a create, as Selenium's node does.

use bytes::Bytes;
use serde_json::{Map, Value};

use super::family::{Engine, Family};
use crate::webdriver::{Error, has_more_values_than, raw_at, with_members};

/// Of a list that is parsed to be joined.
const MAX_VALUES: usize = 10_000;
/// They say which slot is meant, and a driver would refuse them for not being its own.
const ONLY_MATCHED: [&str; 3] = ["browserName", "browserVersion", "platformName"];

/// The create wins, but for the browser's executable.
pub fn add(capabilities: Bytes, stereotype: &Map<String, Value>, family: &Family) -> Result<Bytes, Error> {
    let set = |json: Bytes, path: &[&str], members: Vec<(&str, Value)>| match members.is_empty() {
        true => json,
        false => with_members(&json, path, &members).concat().into(),
    };
    let (key, mut options) = (family.options_key, Vec::new());
    for (name, own) in stereotype.get(key).and_then(Value::as_object).into_iter().flatten() {
        let joins = ["args", "extensions"].contains(&&**name) || name == "prefs" && family.engine == Engine::Gecko;
        match raw_at(&capabilities, &[key, name]) {
            Some(given) if joins && has_more_values_than(given.as_bytes(), MAX_VALUES) => {
                return Err(Error::invalid(format!("{key} has over {MAX_VALUES} {name}")));
            }
            Some(given) if joins => {
                options.push((&**name, joined(own, serde_json::from_str(given).unwrap_or_default())))
            }
            Some(_) if name != "binary" => {}
            _ => options.push((&**name, own.clone())),
        }
    }
    let is_added = |name: &str| {
        name != key
            && !name.starts_with("se:")
            && !ONLY_MATCHED.contains(&name)
            && raw_at(&capabilities, &[name]).is_none()
    };
    let others =
        stereotype.iter().filter(|(name, _)| is_added(name)).map(|(name, own)| (&**name, own.clone())).collect();
    Ok(set(set(capabilities, &[key], options), &[], others))
}

/// A value of the wrong type is left for the driver to refuse.
fn joined(own: &Value, given: Value) -> Value {
    match (own, given) {
        (Value::Array(own), Value::Array(given)) => {
            own.iter().cloned().chain(given.into_iter().filter(|item| !own.contains(item))).collect()
        }
        (Value::Object(own), Value::Object(given)) => own.clone().into_iter().chain(given).collect(),
        (_, given) => given,
    }
}
