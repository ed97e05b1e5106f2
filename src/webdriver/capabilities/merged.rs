//! One alternative of a create as a single set of capabilities, which is how Selenium Grid deals with it.

use serde_json::{Map, Value};

use super::halves::Body;
use super::rewrite::Spelling;
use super::terms::{MAX_TEXT, Reading};
use crate::webdriver::clip;
use crate::webdriver::json::{self, Object};

const MAX_VALUES: usize = 64;
const MAX_VALUE: usize = 1024;
const SECRET_WORDS: [&str; 5] = ["password", "secret", "token", "accesskey", "apikey"];

fn members<'a, 'b>(body: &'b Body<'a>, entry: Option<&'b Object<'a>>) -> Vec<(&'b str, &'a str)> {
    let w3c: Vec<_> = body.always.iter().chain(entry).collect();
    let is_legacy = w3c.iter().all(|object| object.members().next().is_none());
    let mut merged: Vec<(&str, &str)> = Vec::new();
    for (key, raw) in if is_legacy { body.desired.iter().collect() } else { w3c }.into_iter().flat_map(Object::members)
    {
        merged.retain(|(earlier, _)| *earlier != key);
        merged.extend((raw != "null").then_some((key, raw)));
    }
    merged
}

/// Those that a stereotype or a label could be compared with.
pub(super) fn small_values(body: &Body, entry: Option<&Object>) -> Map<String, Value> {
    let is_small = |(key, raw): &(&str, &str)| key.len() <= MAX_TEXT && raw.len() <= MAX_VALUE;
    let values = members(body, entry).into_iter().filter(is_small);
    values.filter_map(|(key, raw)| Some((key.to_owned(), serde_json::from_str(raw).ok()?))).take(MAX_VALUES).collect()
}

/// The JSON object for the alternative at `rank` of a body that has been parsed before.
pub fn merge(bytes: &[u8], rank: usize, spelling: &Spelling) -> Option<String> {
    let body = Body::parse(bytes, Reading::W3c).ok()?;
    let spelled = [
        (["browserName"].as_slice(), &spelling.name),
        (&["browserVersion", "version"], &spelling.version),
        (&["platformName", "platform"], &spelling.platform),
    ];
    let is_spelled = |key: &str| spelled.iter().any(|(keys, value)| value.is_some() && keys.contains(&key));
    let kept = members(&body, body.first.get(rank)).into_iter().filter(|(key, _)| !is_spelled(key));
    let written =
        spelled.iter().filter_map(|(keys, value)| Some((keys[0], value.as_deref().filter(|text| !text.is_empty())?)));
    let written = written.map(|(key, value)| format!("\"{key}\":{}", json::quote(value)));
    let all: Vec<_> = written.chain(kept.map(|(key, raw)| format!("{}:{raw}", json::quote(key)))).collect();
    Some(format!("{{{}}}", all.join(",")))
}

/// What others may see: no nested options, which hold secrets and megabytes, and no URLs, which hold secrets too.
pub fn shown(capabilities: &Map<String, Value>) -> Map<String, Value> {
    let show = |(key, value): (&String, &Value)| {
        let lower = key.to_lowercase().replace(['_', '-', '.'], "");
        let value = match value {
            _ if key.len() > MAX_TEXT || SECRET_WORDS.iter().any(|word| lower.contains(word)) => return None,
            Value::Object(_) | Value::Array(_) | Value::Null => return None,
            Value::String(text) if text.contains("://") => return None,
            Value::String(text) => clip(text, MAX_TEXT).into(),
            scalar => scalar.clone(),
        };
        Some((key.clone(), value))
    };
    capabilities.iter().filter_map(show).take(MAX_VALUES).collect()
}
