//! What the W3C asks of a create. A driver sees only the one alternative that was chosen, and so cannot tell.

use serde_json::Value;

use super::halves::Body;
use super::terms::Reading;
use crate::webdriver::clip;
use crate::webdriver::json::Object;

/// A standard capability that is longer is left to the driver, once its type is right.
const MAX_PARSED: usize = 16 << 10;
const LARGEST_INTEGER: f64 = ((1u64 << 53) - 1) as f64;
const HANDLERS: [&str; 5] = ["accept", "dismiss", "accept and notify", "dismiss and notify", "ignore"];
const PROMPTS: [&str; 6] = ["alert", "beforeUnload", "confirm", "default", "file", "prompt"];

/// A body in the legacy or the flat form is not the W3C's to judge.
pub fn validate(bytes: &[u8]) -> Result<(), String> {
    let body = Body::parse(bytes, Reading::W3c)?;
    if body.root.member("capabilities") == Some("null") {
        return Err("capabilities must be an object".into());
    }
    let Some(w3c) = &body.w3c else { return Ok(()) };
    if w3c.member("alwaysMatch") == Some("null") {
        return Err("alwaysMatch must be an object".into());
    } else if w3c.member("firstMatch").is_some() && body.first.is_empty() {
        return Err("firstMatch must be an array of one object or more".into());
    }
    body.always.iter().chain(&body.first).flat_map(given).try_for_each(|(key, raw)| {
        check(key, raw).map_err(|expected| format!("{} must be {expected}", clip(key, 100)))
    })?;
    let always: ahash::AHashSet<_> = body.always.iter().flat_map(given).map(|(key, _)| key).collect();
    match body.first.iter().flat_map(given).find(|(key, _)| always.contains(key)) {
        Some((key, _)) => Err(format!("{} is in both alwaysMatch and firstMatch", clip(key, 100))),
        None => Ok(()),
    }
}

fn given<'a, 'b>(object: &'b Object<'a>) -> impl Iterator<Item = (&'b str, &'a str)> {
    object.distinct().filter(|(_, raw)| *raw != "null")
}

/// The error is what was expected.
fn check(key: &str, raw: &str) -> Result<(), &'static str> {
    let holds = |is_valid: fn(&Value) -> bool| match raw.len() {
        ..=MAX_PARSED => serde_json::from_str(raw).is_ok_and(|value| is_valid(&value)),
        _ => raw.starts_with('{'),
    };
    let (is_valid, expected) = match key {
        "acceptInsecureCerts" | "setWindowRect" | "strictFileInteractability" | "webSocketUrl" => {
            (matches!(raw, "true" | "false"), "true or false")
        }
        "browserName" | "browserVersion" | "platformName" | "userAgent" => (raw.starts_with('"'), "a string"),
        "pageLoadStrategy" => (holds(|value| is_among(value, &["none", "eager", "normal"])), "none, eager or normal"),
        "proxy" => (holds(is_proxy), "an object with a proxyType, and all that this type needs"),
        "timeouts" => (holds(is_timeouts), "an object of script, pageLoad and implicit, in whole milliseconds"),
        "unhandledPromptBehavior" => (holds(is_prompt_behavior), "a handler such as dismiss, or an object of them"),
        _ => (key.contains(':'), "a capability of the W3C's, or have a vendor's prefix"),
    };
    if is_valid { Ok(()) } else { Err(expected) }
}

fn is_among(value: &Value, words: &[&str]) -> bool {
    value.as_str().is_some_and(|text| words.contains(&text))
}

fn is_integer(value: &Value, largest: f64) -> bool {
    value.as_f64().is_some_and(|number| number.fract() == 0.0 && (0.0..=largest).contains(&number))
}

fn is_proxy(proxy: &Value) -> bool {
    is_among(&proxy["proxyType"], &["pac", "direct", "autodetect", "system", "manual"])
        && (proxy["proxyType"] != "pac" || proxy["proxyAutoconfigUrl"].is_string())
        && (proxy["socksProxy"].is_null() || is_integer(&proxy["socksVersion"], 255.0))
}

fn is_timeouts(timeouts: &Value) -> bool {
    let is_one = |(key, value): (&String, &Value)| {
        ["script", "pageLoad", "implicit"].contains(&&**key) && (value.is_null() || is_integer(value, LARGEST_INTEGER))
    };
    timeouts.as_object().is_some_and(|all| all.iter().all(is_one))
}

fn is_prompt_behavior(behavior: &Value) -> bool {
    match behavior {
        Value::Object(all) => {
            all.iter().all(|(key, handler)| PROMPTS.contains(&&**key) && is_among(handler, &HANDLERS))
        }
        handler => is_among(handler, &HANDLERS),
    }
}
