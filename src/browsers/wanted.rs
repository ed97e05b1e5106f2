//! A create, cut down to what one driver can serve. Its large values are neither parsed nor copied.

use std::path::Path;
use std::time::Duration;

use bytes::Bytes;
use serde_json::{Value, json};

use super::driver::{DOWNLOADS_ENABLED, Driver};
use super::family::Engine;
use super::stereotype;
use crate::webdriver::capabilities::{Reading, Requested, Spelling, merge, parse};
use crate::webdriver::{Error, with_members};

pub struct Wanted {
    pub keeps_downloads: bool,
    /// Zero unless it asked for one.
    pub idle_timeout: Duration,
    body: Bytes,
    requested: Requested,
}

impl Wanted {
    /// With the drivers that can serve it, of which there is at least one.
    pub fn read<'a>(body: Bytes, drivers: &[&'a Driver]) -> Result<(Self, Vec<&'a Driver>), Error> {
        let has_stereotypes = drivers.iter().any(|driver| driver.stereotype.is_some());
        let alternatives = parse(&body, Reading::W3c, &[DOWNLOADS_ENABLED.into()], has_stereotypes);
        let served = alternatives.map_err(Error::invalid)?.into_iter().find_map(|requested| {
            let fitting: Vec<_> = drivers.iter().copied().filter(|driver| driver.serves(&requested)).collect();
            (!fitting.is_empty()).then_some((requested, fitting))
        });
        // A router knows these words of Selenwright's, and tries another pool.
        let (requested, fitting) = served.ok_or_else(|| Error::invalid("Requested environment is not available"))?;
        let keeps_downloads = requested.selectors.iter().any(|wish| wish.scalar == true);
        Ok((
            Self { keeps_downloads, idle_timeout: requested.idle_timeout.unwrap_or_default(), body, requested },
            fitting,
        ))
    }

    pub fn into_body(self, driver: &Driver, downloads: Option<&Path>, offers_bidi: bool) -> Result<Vec<Bytes>, Error> {
        let (Self { body, requested, .. }, family) = (self, driver.family);
        let merged = |spelling| merge(&body, &requested, &spelling).unwrap_or_default();
        let mut capabilities = match &driver.stereotype {
            None => merged(Spelling::default()),
            Some(own) => {
                let name = family.names.iter().find(|name| driver.names()[0] == **name).unwrap_or(&family.names[0]);
                let (name, version, platform) = (Some((*name).into()), Some(String::new()), Some(String::new()));
                let asked = merged(Spelling { name, version, platform, ..Spelling::default() }).concat();
                vec![stereotype::add(asked.into(), own, family)?]
            }
        };
        if let Some(folder) = downloads {
            // Options of the wrong type are left for the driver to refuse.
            let preferences = preferences(family.engine, &folder.to_string_lossy());
            capabilities = with_members(&capabilities.concat().into(), &[family.options_key, "prefs"], &preferences);
        }
        if !offers_bidi {
            capabilities = with_members(&capabilities.concat().into(), &[], &[("webSocketUrl", Value::Null)]);
        }
        let (before, after) = match requested.is_legacy {
            true => (r#"{"desiredCapabilities":"#, "}"),
            false => (r#"{"capabilities":{"firstMatch":["#, "]}}"),
        };
        Ok([vec![before.into()], capabilities, vec![after.into()]].concat())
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
    use super::family::FAMILIES;
    let own = json!({"browserName": "firefox", "a:b": 1, "moz:firefoxOptions": {"binary": "/f", "args": ["-a"], "prefs": {"a": 1}}});
    let configured = Driver::unfound(&FAMILIES[1], own.as_object().cloned().map(Into::into));
    let drivers: Vec<_> = [configured].into_iter().chain(FAMILIES.iter().map(|it| Driver::unfound(it, None))).collect();
    let Ok((wanted, fitting)) = Wanted::read(Bytes::copy_from_slice(bytes), &Vec::from_iter(&drivers)) else { return };
    let (key, is_legacy) = (fitting[0].family.options_key, wanted.requested.is_legacy);
    let Ok(body) = wanted.into_body(fitting[0], Some(Path::new("/down\"loads")), true) else { return };
    let body = body.concat();
    // A number that is parsed may be written longer.
    assert!(body.len() <= 512 + bytes.len() * if fitting[0].stereotype.is_some() { 6 } else { 1 });
    serde_json::from_slice::<serde::de::IgnoredAny>(&body).unwrap();
    if let Ok(sent) = serde_json::from_slice::<Value>(&body) {
        let set = if is_legacy { &sent["desiredCapabilities"] } else { &sent["capabilities"]["firstMatch"][0] };
        let is_large = crate::webdriver::has_more_values_than(bytes, 1000);
        let preferences = set[key]["prefs"].as_object().filter(|_| !is_large);
        assert!(set.is_object() && preferences.is_none_or(|all| all.values().any(|value| value == "/down\"loads")));
    }
}
