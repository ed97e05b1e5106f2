//! A create, cut down to what one driver can serve. Its large values are neither parsed nor copied.

use std::path::Path;
use std::time::Duration;

use bytes::Bytes;
use serde_json::{Value, json};

use super::installed::{Engine, Family};
use crate::webdriver::capabilities::{Reading, Spelling, merge, parse};
use crate::webdriver::{Error, with_members};

pub const DOWNLOADS_ENABLED: &str = "se:downloadsEnabled";

pub struct Wanted {
    /// Its place among the families that were offered.
    pub driver: usize,
    pub keeps_downloads: bool,
    /// Zero unless it asked for one.
    pub idle_timeout: Duration,
    family: &'static Family,
    /// One JSON object, in pieces.
    capabilities: Vec<Bytes>,
    is_legacy: bool,
}

impl Wanted {
    pub fn read(body: &Bytes, families: &[&'static Family]) -> Result<Self, Error> {
        let alternatives = parse(body, Reading::W3c, &[DOWNLOADS_ENABLED.into()], false).map_err(Error::invalid)?;
        let served = alternatives.iter().find_map(|requested| {
            let is_any = requested.is_device || requested.browser.is_empty();
            Some((requested, families.iter().position(|family| is_any || family.names.contains(&&*requested.browser))?))
        });
        // A router knows these words of Selenwright's, and tries another pool.
        let (requested, driver) = served.ok_or_else(|| Error::invalid("Requested environment is not available"))?;
        Ok(Self {
            driver,
            keeps_downloads: requested.selectors.iter().any(|wish| wish.scalar == true),
            idle_timeout: requested.idle_timeout.unwrap_or_default(),
            family: families[driver],
            capabilities: merge(body, requested, &Spelling::default()).unwrap_or_default(),
            is_legacy: requested.is_legacy,
        })
    }

    pub fn into_body(self, downloads: Option<&Path>) -> Vec<Bytes> {
        let Self { family, mut capabilities, is_legacy, .. } = self;
        if let Some(folder) = downloads {
            // Options of the wrong type are left for the driver to refuse.
            let preferences = preferences(family.engine, &folder.to_string_lossy());
            capabilities = with_members(&capabilities.concat().into(), &[family.options_key, "prefs"], &preferences);
        }
        let (before, after) =
            if is_legacy { (r#"{"desiredCapabilities":"#, "}") } else { (r#"{"capabilities":{"firstMatch":["#, "]}}") };
        [vec![before.into()], capabilities, vec![after.into()]].concat()
    }
}

fn preferences(engine: Engine, folder: &str) -> Vec<(&'static str, Value)> {
    match engine {
        Engine::Chromium => vec![
            ("download.default_directory", json!(folder)),
            ("savefile.default_directory", json!(folder)),
            ("download.prompt_for_download", json!(false)),
        ],
        Engine::Gecko => vec![
            ("browser.download.dir", json!(folder)),
            ("browser.download.folderList", json!(2)),
            ("browser.download.useDownloadDir", json!(true)),
        ],
    }
}

/// The driver gets one set of capabilities, of about the size that was sent.
#[cfg(any(test, fuzzing))]
pub fn fuzz_standalone_create(bytes: &[u8]) {
    let families: Vec<_> = super::installed::FAMILIES.iter().collect();
    let Ok(wanted) = Wanted::read(&Bytes::copy_from_slice(bytes), &families) else { return };
    let (key, is_legacy) = (wanted.family.options_key, wanted.is_legacy);
    let body = wanted.into_body(Some(Path::new("/down\"loads"))).concat();
    assert!(body.len() <= 256 + bytes.len());
    serde_json::from_slice::<serde::de::IgnoredAny>(&body).unwrap();
    if let Ok(sent) = serde_json::from_slice::<Value>(&body) {
        let set = if is_legacy { &sent["desiredCapabilities"] } else { &sent["capabilities"]["firstMatch"][0] };
        let is_large = crate::webdriver::has_more_values_than(bytes, 1000);
        let preferences = set[key]["prefs"].as_object().filter(|_| !is_large);
        assert!(set.is_object() && preferences.is_none_or(|all| all.values().any(|value| value == "/down\"loads")));
    }
}
