//! What this machine has, and what to install for the rest.

use std::path::{Path, PathBuf};

use futures_util::future::{OptionFuture, join_all};
use serde_json::Value;

use super::driver::{Driver, Sought, version_of};
use super::family::{FAMILIES, on_path, runnable};

/// The ID of its pool.
pub const PLAYWRIGHT: &str = "playwright";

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
    pub async fn find(sought: &[Sought], seeks_playwright: bool) -> Result<Self, String> {
        let drivers = sought.iter().enumerate().map(|(at, sought)| {
            let program = sought.family.program;
            Driver::find(
                sought,
                if sought.setting.is_some() { format!("{program}-{}", at + 1) } else { program.into() },
            )
        });
        let playwright = OptionFuture::from(seeks_playwright.then(Playwright::find));
        let (drivers, playwright) = tokio::join!(join_all(drivers), playwright);
        let mut installed = Self::default();
        for (sought, found) in sought.iter().zip(drivers) {
            let (driver, advice) = found?;
            installed.drivers.extend(driver);
            installed.missing.extend(advice.map(|advice| format!("{}: {advice}", sought.family.names[0])));
        }
        // A create goes to the first that fits and has room.
        installed.drivers.sort_by_key(|driver| driver.stereotype.is_none());
        match playwright {
            Some(Ok(playwright)) => {
                let lacked = PLAYWRIGHT_BROWSERS.iter().filter(|name| playwright.browser(name).is_none());
                installed
                    .missing
                    .extend(lacked.map(|name| format!("Playwright's {name}: run playwright install {name}")));
                installed.playwright = Some(playwright).filter(|playwright| !playwright.browsers.is_empty());
            }
            Some(Err(advice)) => installed.missing.push(format!("Playwright: {advice}")),
            None => {}
        }
        if installed.drivers.is_empty() && installed.playwright.is_none() {
            return Err(format!("no browser was found\n{}", installed.missing.join("\n")));
        }
        Ok(installed)
    }

    /// For the terminal.
    pub fn report(&self) -> String {
        let drivers = self
            .drivers
            .iter()
            .map(|driver| format!("{} ({})", [driver.names()[0], &driver.version].join(" ").trim_end(), driver.pool));
        let playwright = self.playwright.iter().flat_map(|Playwright { version, browsers, .. }| {
            browsers.iter().map(move |(name, _)| format!("{name} (Playwright {version})"))
        });
        let found = drivers.chain(playwright).map(|found| format!("Found:      {found}"));
        found.chain(self.missing.iter().map(|missing| format!("Not found:  {missing}"))).collect::<Vec<_>>().join("\n")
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
