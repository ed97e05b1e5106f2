//! One driver of this machine: how it is found, which creates it serves, and how it is started.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use serde_json::{Map, Value};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::family::{Engine, Family, on_path, runnable};
use super::process::{Process, command_without_secrets};
use crate::config::Stereotype;
use crate::fleet::fits_stereotype;
use crate::webdriver::capabilities::Requested;

pub const DOWNLOADS_ENABLED: &str = "se:downloadsEnabled";
/// On a busy machine Playwright takes several seconds, and one that is given up on is not served.
const VERSION_LIMIT: Duration = Duration::from_secs(20);
const TRIAL_LIMIT: Duration = Duration::from_secs(20);

/// A driver to look for.
pub struct Sought {
    pub family: &'static Family,
    /// The setting that asks for it. `None` if it is served only where it is found.
    pub setting: Option<String>,
    /// With the setting that names it.
    pub executable: Option<(String, String)>,
    pub stereotype: Option<Map<String, Value>>,
    pub max_sessions: Option<u32>,
}

pub struct Driver {
    pub family: &'static Family,
    /// The ID of its pool.
    pub pool: String,
    /// The browser's, to the minor number. Empty if it is not known.
    pub version: String,
    /// If set, it serves only the creates that fit this, and adds to them what this has.
    pub stereotype: Option<Stereotype>,
    pub max_sessions: Option<u32>,
    path: PathBuf,
    /// For a driver that would not find it.
    browser: Option<PathBuf>,
}

impl Driver {
    /// Also gives advice on what is missing. A driver is served even if its browser is not on PATH, as a test may name one.
    pub(super) async fn find(sought: &Sought, pool: String) -> Result<(Option<Self>, Option<String>), String> {
        let Sought { family, max_sessions, .. } = *sought;
        let binary = sought.stereotype.as_ref().and_then(|own| own.get(family.options_key)?.get("binary"));
        let has_browser = binary.is_some() || family.browser().next().is_some();
        let named_in = sought.executable.as_ref().map(|(_, setting)| setting).or(sought.setting.as_ref());
        let lacks = |advice: String| {
            named_in.map_or(Ok((None, Some(advice.clone()))), |setting| Err(format!("{setting}: {advice}")))
        };
        let path = match &sought.executable {
            Some((name, _)) => runnable(name.into()).or_else(|| on_path(name)),
            None => on_path(family.program),
        };
        let Some(path) = path else {
            let browser = if has_browser { String::new() } else { format!("{} and ", family.get_browser) };
            return lacks(match &sought.executable {
                Some((name, _)) => format!("{name} is no program that can be run"),
                None => format!("install {browser}{}", family.get_driver),
            });
        };
        let mut driver =
            Self { family, pool, version: String::new(), stereotype: None, max_sessions, path, browser: None };
        match version_of(&driver.path).await {
            Some(version) if family.engine == Engine::Chromium => driver.version = to_minor(&version),
            Some(_) => {}
            None => {
                if let Err(why) = driver.try_out().await {
                    return lacks(format!("{} did not start: {why}", family.program));
                }
            }
        }
        if family.engine == Engine::Gecko {
            // What is on PATH may be a script, which geckodriver does not take for Firefox.
            let described = family.browser().find_map(|path| {
                let path = path.canonicalize().ok()?;
                let about = std::fs::read_to_string(path.with_file_name("application.ini")).ok()?;
                Some((Some(path), to_minor(about.lines().find_map(|line| line.strip_prefix("Version="))?)))
            });
            (driver.browser, driver.version) = described.unwrap_or_default();
        }
        if let Some(mut stereotype) = sought.stereotype.clone() {
            // What is installed says nothing of another executable.
            if binary.is_none() && !driver.version.is_empty() {
                stereotype.entry("browserVersion").or_insert(driver.version.clone().into());
            }
            stereotype.entry("browserName").or_insert(family.names[0].into());
            stereotype.entry("platformName").or_insert("linux".into());
            stereotype.entry(DOWNLOADS_ENABLED).or_insert(true.into());
            driver.stereotype = Some(stereotype.into());
            driver.version = driver.told("browserVersion").unwrap_or_default().into();
        }
        Ok((
            Some(driver),
            (!has_browser).then(|| format!("only its driver is on PATH; install {}", family.get_browser)),
        ))
    }

    /// A text of its stereotype.
    pub fn told(&self, key: &str) -> Option<&str> {
        self.stereotype.as_ref()?.get(key)?.as_str()
    }

    /// Never empty.
    pub fn names(&self) -> Vec<&str> {
        self.told("browserName").map_or_else(|| self.family.names.into(), |name| vec![name])
    }

    pub(super) fn serves(&self, requested: &Requested) -> bool {
        match &self.stereotype {
            Some(stereotype) => fits_stereotype(stereotype, requested),
            None => {
                requested.is_device || requested.browser.is_empty() || self.family.names.contains(&&*requested.browser)
            }
        }
    }

    #[cfg(any(test, fuzzing))]
    pub(super) fn unfound(family: &'static Family, stereotype: Option<Stereotype>) -> Self {
        let (pool, version, path) = Default::default();
        Self { family, pool, version, stereotype, max_sessions: None, path, browser: None }
    }

    async fn try_out(&self) -> Result<(), String> {
        let process = self.spawn(&CancellationToken::new()).map_err(|error| error.to_string())?;
        let outcome = timeout(TRIAL_LIMIT, process.listening()).await.unwrap_or(Err("it opened no port".into()));
        process.end().await;
        outcome
    }

    pub(super) fn spawn(&self, stopping: &CancellationToken) -> std::io::Result<Process> {
        let is_gecko = self.family.engine == Engine::Gecko;
        let arguments = |port| {
            let mut arguments = vec![OsString::from(format!("--port={port}"))];
            // Or every Firefox would want the same port for BiDi.
            arguments.extend(is_gecko.then(|| "--websocket-port=0".into()));
            arguments.extend(self.browser.iter().flat_map(|path| ["--binary".into(), path.into()]));
            arguments
        };
        Process::spawn(&self.path, arguments, is_gecko, stopping)
    }
}

/// The first word of its `--version` that begins with a digit.
pub(super) async fn version_of(program: &Path) -> Option<String> {
    let mut command = command_without_secrets(program);
    let output = command.arg("--version").stdin(Stdio::null()).kill_on_drop(true).output();
    let output = timeout(VERSION_LIMIT, output).await.ok()?.ok().filter(|output| output.status.success())?;
    let text = String::from_utf8_lossy(&output.stdout);
    text.split_whitespace().find(|word| word.starts_with(|first: char| first.is_ascii_digit())).map(Into::into)
}

/// A driver and its browser may differ past that.
fn to_minor(version: &str) -> String {
    version.trim().split('.').take(2).collect::<Vec<_>>().join(".")
}
