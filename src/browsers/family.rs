//! The drivers that are known, and how to tell which one a stereotype is for.

use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use serde_json::{Map, Value};

use crate::fleet::standard_name;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Engine {
    Chromium,
    Gecko,
}

pub struct Family {
    /// Also the ID of its pool.
    pub program: &'static str,
    /// As Selenium's settings call it.
    pub word: &'static str,
    /// As `browserName` gives them.
    pub names: &'static [&'static str],
    pub engine: Engine,
    pub options_key: &'static str,
    executables: &'static [&'static str],
    pub(super) get_browser: &'static str,
    pub(super) get_driver: &'static str,
}

pub static FAMILIES: [Family; 3] = [
    Family {
        program: "chromedriver",
        word: "chrome",
        names: &["chrome", "chrome-headless-shell"],
        engine: Engine::Chromium,
        options_key: "goog:chromeOptions",
        executables: &["chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome"],
        get_browser: "Chromium (apt install chromium)",
        get_driver: "chromedriver (apt install chromium-driver)",
    },
    Family {
        program: "geckodriver",
        word: "firefox",
        names: &["firefox"],
        engine: Engine::Gecko,
        options_key: "moz:firefoxOptions",
        executables: &["firefox", "firefox-esr"],
        get_browser: "Firefox (apt install firefox-esr)",
        get_driver: "geckodriver (cargo install geckodriver)",
    },
    Family {
        program: "msedgedriver",
        word: "edge",
        names: &["MicrosoftEdge", "msedge"],
        engine: Engine::Chromium,
        options_key: "ms:edgeOptions",
        executables: &["microsoft-edge", "microsoft-edge-stable"],
        get_browser: "Microsoft Edge",
        get_driver: "msedgedriver",
    },
];

impl Family {
    /// By its name, or else by its options.
    pub fn of(stereotype: &Map<String, Value>) -> Option<&'static Self> {
        let name = stereotype.get("browserName").and_then(Value::as_str).unwrap_or_default();
        let by_name =
            standard_name(name).or(Some(name)).and_then(|name| FAMILIES.iter().find(|it| it.names.contains(&name)));
        by_name.or_else(|| FAMILIES.iter().find(|family| stereotype.contains_key(family.options_key)))
    }

    pub(super) fn browser(&self) -> impl Iterator<Item = PathBuf> {
        self.executables.iter().filter_map(|name| on_path(name))
    }
}

pub(super) fn on_path(name: &str) -> Option<PathBuf> {
    std::env::split_paths(&std::env::var_os("PATH")?).find_map(|folder| runnable(folder.join(name)))
}

pub(super) fn runnable(path: PathBuf) -> Option<PathBuf> {
    path.metadata().ok().filter(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)?;
    std::path::absolute(path).ok()
}
