//! Whether a Selenium node's slot fits a request, as Selenium's own matcher decides it.

use std::sync::Arc;

use serde_json::{Map, Value};

use super::names::{is_any_version, same_browser};
use super::platform::{self, Platform};
use crate::webdriver::capabilities::{Capability, Requested};

const DOWNLOADS: &str = "se:downloadsEnabled";
const VENDORS: [&str; 5] = ["goog:", "moz:", "ms:", "safari:", "se:"];
const APPS: [&str; 3] = ["appium:app", "appium:appPackage", "appium:bundleId"];

/// Whether a stereotype with this key must agree with a request that has it too.
pub fn is_compared(key: &str) -> bool {
    match key.contains(':') {
        true => !key.to_lowercase().contains("options") && !VENDORS.iter().any(|vendor| key.starts_with(vendor)),
        false => !["browserName", "browserVersion", "platformName"].iter().any(|own| own.eq_ignore_ascii_case(key)),
    }
}

/// Whether a request with this key needs a stereotype that has it too.
pub fn is_demanded(key: &str) -> bool {
    key == DOWNLOADS || key.contains("platformVersion")
}

pub fn is_for_app(requested: &Requested) -> bool {
    requested.values.iter().any(|value| APPS.contains(&&*value.key) && value.scalar != "")
}

/// The whole match, for a request that was read with its values.
pub fn fits(stereotype: &Map<String, Value>, requested: &Requested) -> bool {
    let text = |key| stereotype.get(key).and_then(Value::as_str).unwrap_or_default();
    let wanted = requested.values.iter().filter(|value| is_compared(&value.key) || is_demanded(&value.key));
    fits_browser(["browserName", "browserVersion", "platformName"].map(text), requested)
        && fits_values(stereotype, &wanted.cloned().collect::<Vec<_>>())
}

/// The part of the match that all slots of one name, version and platform share.
pub fn fits_browser([name, version, on]: [&str; 3], requested: &Requested) -> bool {
    let wanted = match requested.browser.as_str() {
        _ if requested.is_device => "",
        "" => requested.implied_browser,
        named => named,
    };
    let has_browser = (wanted.is_empty() || same_browser(name, wanted))
        && (means_any(&requested.version, version) || has_version(version, &requested.version));
    (has_browser || is_for_app(requested)) && has_platform(on, &requested.platform)
}

/// `latest` is a version like any other to a slot that has it.
pub fn means_any(wanted: &str, offered: &str) -> bool {
    is_any_version(wanted) && !wanted.eq_ignore_ascii_case(offered)
}

/// `120` fits `120.0.6099`, and `120.0` fits `120`.
fn has_version(offered: &str, wanted: &str) -> bool {
    let same = |(wanted, offered): (&str, &str)| match (wanted.parse::<u32>(), offered.parse::<u32>()) {
        (Ok(wanted), Ok(offered)) => wanted == offered,
        _ => wanted.eq_ignore_ascii_case(offered),
    };
    wanted.is_empty()
        || !offered.is_empty() && wanted.split('.').zip(offered.split('.').chain(std::iter::repeat("0"))).all(same)
}

/// A family stands for its releases, but not the other way round.
fn has_platform(offered: &str, wanted: &str) -> bool {
    let is_family = |text| Platform::parse(text).is_none_or(|platform| platform.release.is_empty());
    platform::is_any(wanted)
        || !platform::is_any(offered) && platform::fit(wanted, offered) && (is_family(wanted) || !is_family(offered))
}

/// The rest of it, for those of a request's capabilities that are compared or demanded.
pub fn fits_values(stereotype: &Map<String, Value>, wanted: &[Arc<Capability>]) -> bool {
    let is_true =
        |value: &Value| *value == true || value.as_str().is_some_and(|text| text.eq_ignore_ascii_case("true"));
    wanted.iter().all(|wanted| match (stereotype.get(&wanted.key), &wanted.scalar) {
        (offered, asked) if wanted.key == DOWNLOADS => !is_true(asked) || offered.is_some_and(is_true),
        (offered, _) if is_demanded(&wanted.key) => offered.is_some_and(|offered| wanted.equals(offered)),
        (None, _) => true,
        (Some(Value::String(offered)), Value::String(wanted)) => offered.to_lowercase() == wanted.to_lowercase(),
        (Some(offered), Value::String(wanted)) => offered.to_string().eq_ignore_ascii_case(wanted),
        (Some(offered), _) => wanted.equals(offered),
    })
}
