//! What this machine has, and what to install for the rest.

use std::ffi::OsString;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use futures_util::future::join_all;
use serde_json::Value;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::process::{Process, command_without_secrets};

/// The ID of its pool.
pub const PLAYWRIGHT: &str = "playwright";
/// On a busy machine Playwright takes several seconds, and one that is given up on is not served.
const VERSION_LIMIT: Duration = Duration::from_secs(20);
const TRIAL_LIMIT: Duration = Duration::from_secs(20);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Engine {
    Chromium,
    Gecko,
}

pub struct Family {
    /// Also the ID of its pool.
    pub program: &'static str,
    /// As `browserName` gives them.
    pub names: &'static [&'static str],
    pub(super) engine: Engine,
    pub(super) options_key: &'static str,
    executables: &'static [&'static str],
    get_browser: &'static str,
    get_driver: &'static str,
}

pub(super) static FAMILIES: [Family; 3] = [
    Family {
        program: "chromedriver",
        names: &["chrome", "chrome-headless-shell"],
        engine: Engine::Chromium,
        options_key: "goog:chromeOptions",
        executables: &["chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome"],
        get_browser: "Chromium (apt install chromium)",
        get_driver: "chromedriver (apt install chromium-driver)",
    },
    Family {
        program: "geckodriver",
        names: &["firefox"],
        engine: Engine::Gecko,
        options_key: "moz:firefoxOptions",
        executables: &["firefox", "firefox-esr"],
        get_browser: "Firefox (apt install firefox-esr)",
        get_driver: "geckodriver (cargo install geckodriver)",
    },
    Family {
        program: "msedgedriver",
        names: &["MicrosoftEdge", "msedge"],
        engine: Engine::Chromium,
        options_key: "ms:edgeOptions",
        executables: &["microsoft-edge", "microsoft-edge-stable"],
        get_browser: "Microsoft Edge",
        get_driver: "msedgedriver",
    },
];

pub struct Driver {
    pub family: &'static Family,
    /// The browser's, to the minor number. Empty if it is not known.
    pub version: String,
    path: PathBuf,
    /// For a driver that would not find it.
    browser: Option<PathBuf>,
}

pub struct Playwright {
    pub version: String,
    /// Each with the executable that stands in for Playwright's own build.
    pub browsers: Vec<(&'static str, Option<PathBuf>)>,
    pub(super) path: PathBuf,
}

#[derive(Default)]
pub struct Installed {
    pub drivers: Vec<Driver>,
    pub playwright: Option<Playwright>,
    /// Each browser that is missing, with what to do about it.
    missing: Vec<String>,
}

impl Installed {
    /// An error if there is no browser at all.
    pub async fn find() -> Result<Self, String> {
        let (drivers, playwright) = tokio::join!(join_all(FAMILIES.iter().map(Driver::find)), Playwright::find());
        let mut installed = Self::default();
        for (family, (driver, advice)) in FAMILIES.iter().zip(drivers) {
            installed.drivers.extend(driver);
            installed.missing.extend(advice.map(|advice| format!("{}: {advice}", family.names[0])));
        }
        match playwright {
            Ok(playwright) => {
                let lacked = PLAYWRIGHT_BROWSERS.iter().filter(|name| playwright.browser(name).is_none());
                installed
                    .missing
                    .extend(lacked.map(|name| format!("Playwright's {name}: run playwright install {name}")));
                installed.playwright = Some(playwright).filter(|playwright| !playwright.browsers.is_empty());
            }
            Err(advice) => installed.missing.push(format!("Playwright: {advice}")),
        }
        if installed.drivers.is_empty() && installed.playwright.is_none() {
            return Err(format!("no browser was found\n{}", installed.missing.join("\n")));
        }
        Ok(installed)
    }

    /// For the terminal.
    pub fn report(&self) -> String {
        let drivers = self.drivers.iter().map(|Driver { family, version, .. }| {
            format!("{} ({})", [family.names[0], version].join(" ").trim_end(), family.program)
        });
        let playwright = self.playwright.iter().flat_map(|Playwright { version, browsers, .. }| {
            browsers.iter().map(move |(name, _)| format!("{name} (Playwright {version})"))
        });
        let found = drivers.chain(playwright).map(|found| format!("Found:      {found}"));
        found.chain(self.missing.iter().map(|missing| format!("Not found:  {missing}"))).collect::<Vec<_>>().join("\n")
    }
}

impl Family {
    fn browser(&self) -> impl Iterator<Item = PathBuf> {
        self.executables.iter().filter_map(|name| on_path(name))
    }
}

impl Driver {
    /// A driver is served even if its browser is not on PATH, as a test may name one.
    async fn find(family: &'static Family) -> (Option<Self>, Option<String>) {
        let has_browser = family.browser().next().is_some();
        let Some(path) = on_path(family.program) else {
            let browser = if has_browser { String::new() } else { format!("{} and ", family.get_browser) };
            return (None, Some(format!("install {browser}{}", family.get_driver)));
        };
        let mut driver = Self { family, version: String::new(), path, browser: None };
        match version_of(&driver.path).await {
            Some(version) if family.engine == Engine::Chromium => driver.version = to_minor(&version),
            Some(_) => {}
            None => {
                if let Err(why) = driver.try_out().await {
                    return (None, Some(format!("{} did not start: {why}", family.program)));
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
        (Some(driver), (!has_browser).then(|| format!("only its driver is on PATH; install {}", family.get_browser)))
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

const PLAYWRIGHT_BROWSERS: [&str; 3] = ["chromium", "firefox", "webkit"];

impl Playwright {
    async fn find() -> Result<Self, String> {
        let names = ["playwright", "playwright-core"];
        let local = names.iter().filter_map(|name| runnable(Path::new("node_modules/.bin").join(name)));
        let path = local.chain(names.into_iter().filter_map(on_path)).next();
        let path = path.ok_or("install it (npm install playwright, or pip install playwright)")?;
        // Reading its files is far quicker than asking it.
        let package = package_of(&path);
        let read = |name| serde_json::from_slice::<Value>(&std::fs::read(package.as_ref()?.join(name)).ok()?).ok();
        let version = match read("package.json").and_then(|about| Some(about["version"].as_str()?.to_owned())) {
            Some(version) => version,
            None => version_of(&path).await.ok_or_else(|| format!("{} --version fails", path.display()))?,
        };
        let (builds, folder) = (read("browsers.json"), builds_folder(package.as_deref()));
        let has_build = |name: &str| {
            let listed = builds.as_ref().and_then(|builds| builds["browsers"].as_array());
            let revision =
                listed.and_then(|listed| listed.iter().find(|build| build["name"] == name)?["revision"].as_str());
            let folders = std::fs::read_dir(&folder).into_iter().flatten().flatten();
            folders.filter(|entry| entry.path().join("INSTALLATION_COMPLETE").exists()).any(|entry| {
                let found = entry.file_name().to_string_lossy().into_owned();
                found
                    .strip_prefix(&format!("{name}-"))
                    .is_some_and(|found| revision.is_none_or(|wanted| found == wanted))
            })
        };
        let browser = |name: &'static str| match name {
            _ if has_build(name) => Some((name, None)),
            "chromium" => Some((name, Some(FAMILIES[0].browser().next()?))),
            _ => None,
        };
        Ok(Self { version, browsers: PLAYWRIGHT_BROWSERS.into_iter().filter_map(browser).collect(), path })
    }

    pub(super) fn browser(&self, name: &str) -> Option<&(&'static str, Option<PathBuf>)> {
        self.browsers.iter().find(|(known, _)| *known == name)
    }
}

/// The folder of `playwright-core`, as npm or pip has laid it out.
fn package_of(program: &Path) -> Option<PathBuf> {
    let program = program.canonicalize().ok()?;
    let folder = program.parent()?;
    if program.extension().is_some_and(|extension| extension == "js") {
        let near = folder.ancestors().map(|above| above.join("node_modules/playwright-core"));
        return [folder.to_owned()].into_iter().chain(near).find(|package| package.join("browsers.json").exists());
    }
    let pythons = std::fs::read_dir(folder.with_file_name("lib")).ok()?.flatten();
    let packages = pythons.flat_map(|python| ["site-packages", "dist-packages"].map(|name| python.path().join(name)));
    packages.map(|folder| folder.join("playwright/driver/package")).find(|package| package.exists())
}

fn builds_folder(package: Option<&Path>) -> PathBuf {
    let set = |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    match (set("PLAYWRIGHT_BROWSERS_PATH"), package) {
        (Some(folder), Some(package)) if folder == Path::new("0") => package.join(".local-browsers"),
        (Some(folder), _) => folder,
        (None, _) => set("XDG_CACHE_HOME")
            .unwrap_or_else(|| set("HOME").unwrap_or_default().join(".cache"))
            .join("ms-playwright"),
    }
}

fn on_path(name: &str) -> Option<PathBuf> {
    std::env::split_paths(&std::env::var_os("PATH")?).find_map(|folder| runnable(folder.join(name)))
}

fn runnable(path: PathBuf) -> Option<PathBuf> {
    path.metadata().ok().filter(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)?;
    std::path::absolute(path).ok()
}

/// The first word of its `--version` that begins with a digit.
async fn version_of(program: &Path) -> Option<String> {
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
