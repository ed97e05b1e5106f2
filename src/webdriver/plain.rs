//! Which requests are so plain that they cannot be the cause of a pool's failure.
//!
//! These lists may be short. A request that is on none only costs a status read before its failure counts.

use http::{HeaderMap, Method};
use serde_json::Value;

const HEADERS: &str = "host accept accept-encoding authorization cache-control connection content-length \
    user-agent traceparent x-forwarded-for x-forwarded-host x-forwarded-proto x-gridlane-admin-token upgrade \
    http2-settings sec-websocket-extensions x-playwright-browser";
const COMMANDS: &str = "url title window timeouts cookie alert element source screenshot";
const OBJECTS: &str = "capabilities alwaysMatch desiredCapabilities goog:chromeOptions ms:edgeOptions \
    moz:firefoxOptions selenoid:options selenwright:options";
const TEXTS: &str =
    "browserName browserVersion version platformName platform pageLoadStrategy unhandledPromptBehavior se:name name";
const SWITCHES: &str =
    "acceptInsecureCerts webSocketUrl javascriptEnabled se:downloadsEnabled moz:debuggerAddress enableVNC";
const ARGUMENTS: &str = "headless headless=new no-sandbox disable-gpu disable-dev-shm-usage start-maximized incognito";
const MAX_TEXT: usize = 256;
const MAX_BODY: usize = 2048;

fn is_listed(list: &str, word: &str) -> bool {
    list.split(' ').any(|listed| listed == word)
}

fn is_ordinary(text: &str, signs: &[u8]) -> bool {
    text.len() <= MAX_TEXT && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || signs.contains(&byte))
}

pub fn has_usual_headers(headers: &HeaderMap) -> bool {
    headers.len() == headers.keys_len()
        && headers.iter().all(|(name, value)| {
            let Ok(text) = value.to_str() else { return false };
            match name.as_str() {
                "content-type" => {
                    matches!(
                        &*text.to_lowercase().replace(' ', ""),
                        "application/json" | "application/json;charset=utf-8"
                    )
                }
                "sec-websocket-version" => text == "13",
                "sec-websocket-key" => text.len() == 24 && text.ends_with("==") && is_ordinary(&text[..22], b"+/"),
                name => is_listed(HEADERS, name) && is_ordinary(text, b" -_./:;,=+*()[]"),
            }
        })
}

/// For a command with no body. `rest` is what follows the session's ID, query included.
pub fn is_plain_command(method: &Method, rest: &str) -> bool {
    let is_known = rest.split('/').nth(1).is_none_or(|first| is_listed(COMMANDS, first));
    matches!(*method, Method::GET | Method::DELETE) && is_known && is_ordinary(rest, b"/-_.")
}

pub fn is_plain_create(body: &[u8]) -> bool {
    body.len() <= MAX_BODY && serde_json::from_slice(body).is_ok_and(|value| is_harmless(&value))
}

fn is_harmless(value: &Value) -> bool {
    let is_known =
        |argument: &Value| argument.as_str().is_some_and(|text| is_listed(ARGUMENTS, text.trim_start_matches('-')));
    value.as_object().is_some_and(|members| {
        members.iter().all(|(key, value)| match (key.as_str(), value) {
            ("args", Value::Array(arguments)) => arguments.iter().all(is_known),
            ("extensions", Value::Array(extensions)) => extensions.is_empty(),
            ("labels", Value::Object(labels)) => labels.values().all(Value::is_string),
            ("firstMatch", Value::Array(entries)) => entries.iter().all(is_harmless),
            (key, Value::String(text)) => is_listed(TEXTS, key) && is_ordinary(text, b" -_."),
            (key, Value::Bool(_)) => is_listed(SWITCHES, key),
            (key, value) => is_listed(OBJECTS, key) && is_harmless(value),
        })
    })
}
