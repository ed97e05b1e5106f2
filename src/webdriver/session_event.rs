//! A test's own event, such as `test:failed`, which Selenium's clients post to their session.

use serde_json::{Value, json};

use super::error::Error;
use super::json::{raw_at, text_at};

pub const ROUTE: &str = "/se/event";
/// A failure may come with a long trace.
pub const MAX_BODY: usize = 1 << 20;

/// The reply to one.
pub fn acknowledge(body: &[u8]) -> Result<Value, Error> {
    let is_name = |name: &String| {
        name.starts_with(|first: char| first.is_ascii_alphabetic())
            && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b":._-".contains(&byte))
    };
    let name = text_at(body, &["eventType"]).filter(is_name);
    let name = name.ok_or_else(|| Error::invalid("eventType must be a letter, and then letters, digits and :._-"))?;
    let timestamp = crate::observe::clock::rfc3339(crate::observe::clock::unix_ms());
    Ok(json!({"value": {"success": true, "eventType": name, "timestamp": timestamp}}))
}

/// The data of `session-event` on the bus, with the members of `origin`. `None` unless `reply` acknowledges it.
pub fn for_bus(body: &[u8], reply: &[u8], mut origin: Value) -> Option<String> {
    for key in ["eventType", "timestamp"] {
        origin[key] = text_at(reply, &["value", key])?.into();
    }
    let is_given = |raw: &&str| raw.strip_prefix('{').is_some_and(|inside| inside.trim_ascii_start() != "}");
    let payload = raw_at(body, &["payload"]).filter(is_given).map(|raw| format!(",\"payload\":{raw}"));
    Some(format!("{}{}}}", origin.to_string().strip_suffix('}')?, payload.unwrap_or_default()))
}
