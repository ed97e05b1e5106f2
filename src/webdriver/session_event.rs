//! A test's own event, such as `test:failed`, which Selenium's clients post to their session.

use serde_json::{Value, json};

use super::error::Error;
use super::json::{raw_at, text_at};

pub const ROUTE: &str = "/se/event";
pub const MAX_BODY: usize = 64 << 10;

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

/// The data of `session-event` on the bus, less who has sent it. `None` unless `reply` acknowledges it.
pub fn for_bus(body: &[u8], reply: &[u8]) -> Option<Value> {
    let told = |key| text_at(reply, &["value", key]);
    let mut data = json!({"eventType": told("eventType")?, "timestamp": told("timestamp")?});
    let payload = raw_at(body, &["payload"]).and_then(|raw| serde_json::from_str::<Value>(raw).ok());
    if let Some(payload) = payload.filter(|payload| payload.as_object().is_some_and(|fields| !fields.is_empty())) {
        data["payload"] = payload;
    }
    Some(data)
}
