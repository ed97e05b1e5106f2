//! Playwright's launch options. Each is obeyed or refused, so that no test runs in another browser than it asked for.

use std::path::{Path, PathBuf};

use serde_json::{Map, Value};

use super::family::{on_path, runnable};
use crate::webdriver::{Error, clip};

/// What a server takes from clients that it does not trust.
const OBEYED: [&str; 5] = ["channel", "headless", "proxy", "slowMo", "timeout"];
/// They are about the client's own process and disk.
const CLIENTS_OWN: [&str; 6] = ["handleSIGINT", "handleSIGTERM", "handleSIGHUP", "tracesDir", "artifactsDir", "logger"];
const CHROMIUM_ITSELF: [&str; 3] = ["chromium", "chrome-for-testing", "chromium-headless-shell"];
/// Where each channel's package installs it, and its name on PATH.
const CHANNELS: [(&str, &str, &str); 7] = [
    ("chrome", "/opt/google/chrome/chrome", "google-chrome"),
    ("chrome-beta", "/opt/google/chrome-beta/chrome", "google-chrome-beta"),
    ("chrome-dev", "/opt/google/chrome-unstable/chrome", "google-chrome-unstable"),
    ("chrome-canary", "/opt/google/chrome-canary/chrome", "google-chrome-canary"),
    ("msedge", "/opt/microsoft/msedge/msedge", "microsoft-edge"),
    ("msedge-beta", "/opt/microsoft/msedge-beta/msedge", "microsoft-edge-beta"),
    ("msedge-dev", "/opt/microsoft/msedge-dev/msedge", "microsoft-edge-dev"),
];

pub struct LaunchOptions(Map<String, Value>);

impl LaunchOptions {
    /// Later texts win. `stand_in` runs in place of Playwright's own build of `browser`.
    pub fn read<'a>(
        texts: impl Iterator<Item = &'a [u8]>,
        (browser, stand_in): (&str, Option<&Path>),
        exposes_network: bool,
    ) -> Result<Self, Error> {
        let mut options = Map::new();
        for text in texts.filter(|text| !text.is_empty()) {
            let given = serde_json::from_slice::<Map<String, Value>>(text);
            options.extend(given.map_err(|_| Error::invalid("the launch options are not a JSON object"))?);
        }
        options.retain(|key, value| !CLIENTS_OWN.contains(&&**key) && (key == "headless" || !asks_nothing(value)));
        if let Some(key) = options.keys().find(|key| !OBEYED.contains(&key.as_str())) {
            let (key, obeyed) = (clip(key, 100), OBEYED.join(", "));
            return Err(Error::invalid(format!("the launch option {key} cannot be obeyed here; these can: {obeyed}")));
        } else if exposes_network && options.contains_key("proxy") {
            return Err(Error::invalid("the launch option proxy cannot be obeyed together with exposeNetwork"));
        }
        let executable = match options.get("channel") {
            None => stand_in.map(Into::into),
            Some(channel) if browser == "chromium" && CHROMIUM_ITSELF.iter().any(|own| channel == own) => {
                stand_in.map(Into::into)
            }
            Some(channel) => Some(find_channel(channel).filter(|_| browser == "chromium").ok_or_else(|| {
                // A router knows the first words, and tries another pool.
                let channel = clip(&channel.to_string(), 100).to_owned();
                Error::invalid(format!(
                    "Requested environment is not available: {browser}'s channel {channel} is not installed"
                ))
            })?),
        };
        options.extend(executable.map(|path| ("executablePath".into(), path.to_string_lossy().into())));
        Ok(Self(options))
    }

    /// The server then has to be told to trust its client.
    pub fn names_executable(&self) -> bool {
        self.0.contains_key("executablePath")
    }

    /// In ASCII, as Node.js reads a header as Latin-1.
    pub fn for_header(self) -> String {
        let escape = |unit: u16| match u8::try_from(unit) {
            Ok(byte @ ..0x7f) => char::from(byte).to_string(),
            _ => format!("\\u{unit:04x}"),
        };
        Value::from(self.0).to_string().encode_utf16().map(escape).collect()
    }
}

fn asks_nothing(value: &Value) -> bool {
    match value {
        Value::Null | Value::Bool(false) => true,
        Value::String(text) => text.is_empty(),
        Value::Array(items) => items.is_empty(),
        Value::Object(members) => members.is_empty(),
        Value::Bool(true) | Value::Number(_) => false,
    }
}

fn find_channel(channel: &Value) -> Option<PathBuf> {
    let (_, installed, name) = CHANNELS.iter().find(|(known, ..)| channel == known)?;
    runnable(installed.into()).or_else(|| on_path(name)).or_else(|| on_path(&format!("{name}-stable")))
}
