//! Starts a WebDriver session, and adds what Selenium's node would: downloads, and links that lead through us.

use std::path::Path;
use std::time::Duration;

use bytes::Bytes;
use http::Method;
use serde_json::{Map, Value, json};
use tokio::time::timeout;
use url::{Position, Url};

use super::files;
use super::hop::{self, Reply, json_reply};
use super::installed::{Driver, Engine};
use super::machine::Machine;
use super::process::Process;
use super::session::Session;
use crate::config::{format_duration, parse_duration};
use crate::observe::clock::{AtomicMoment, Moment};
use crate::webdriver::Error;
use crate::webdriver::created::is_routable;

const DOWNLOADS_ENABLED: &str = "se:downloadsEnabled";
/// Each gets its own copy of `alwaysMatch`.
const MAX_ALTERNATIVES: usize = 8;

type Capabilities = Map<String, Value>;

/// A create, cut down to what one driver can serve.
struct Wanted {
    driver: &'static Driver,
    alternatives: Vec<Capabilities>,
    is_legacy: bool,
}

/// `host` is the name by which the caller knows this pool.
pub async fn create(
    machine: &'static Machine,
    drivers: Vec<&'static Driver>,
    (host, may_wait): (&str, bool),
    body: Bytes,
) -> Result<Reply, Error> {
    let wanted = files::off_thread(move || Wanted::read(&body, &drivers)).await?;
    let (driver, limit) = (wanted.driver, machine.policy.start_limit);
    let failed = |why: String| Error::not_created(500, format!("{} did not start: {why}", driver.family.program));
    let slot = machine.take_slot(may_wait).await?;
    let process = machine.start_driver(driver).map_err(|error| failed(error.to_string()))?;
    process.hold(slot);
    process.make_folder().map_err(|error| failed(error.to_string()))?;

    let (keeps_downloads, idle_timeout) = (wanted.keeps_downloads(), wanted.idle_timeout());
    let downloads = keeps_downloads.then(|| files::make_downloads_folder(&process.folder)).transpose()?;
    let starting = async {
        let body = files::off_thread(move || Ok(wanted.into_body(downloads.as_deref()))).await?;
        process.listening().await.map_err(failed)?;
        hop::ask(process.port, (Method::POST, "/session"), body).await
    };
    let late = |_| Err(Error::not_created(500, format!("the browser did not start in {}", format_duration(limit))));
    let reply = timeout(limit, starting).await.unwrap_or_else(late);
    let started = reply.as_ref().ok().filter(|reply| reply.status().is_success()).and_then(|reply| {
        let document: Value = serde_json::from_slice(reply.body()).ok()?;
        let id = document["value"]["sessionId"].as_str().or(document["sessionId"].as_str())?.to_owned();
        (is_routable(&id) && document["status"].as_u64().unwrap_or(0) == 0).then_some((id, document))
    });
    let Some((id, mut document)) = started else {
        process.end().await;
        return reply;
    };
    let session = begin(id, driver, process, (keeps_downloads, idle_timeout));
    machine.add(with_links(session, &mut document, host));
    machine.keep_spare(driver);
    Ok(json_reply(&document))
}

fn begin(id: String, driver: &'static Driver, process: Process, asked: (bool, Duration)) -> Session {
    let ((keeps_downloads, idle_timeout), last_seen) = (asked, AtomicMoment::new(Moment::now()));
    Session {
        id,
        driver,
        process,
        bidi: None,
        devtools: None,
        keeps_downloads,
        idle_timeout,
        last_seen,
        uses: 0.into(),
        was_quit: false.into(),
    }
}

fn with_links(mut session: Session, document: &mut Value, host: &str) -> Session {
    let place = if document["value"]["capabilities"].is_object() { "/value/capabilities" } else { "/value" };
    let Some(given) = document.pointer_mut(place).and_then(Value::as_object_mut) else { return session };
    let link = |rest| Value::from(format!("ws://{host}/session/{}{rest}", session.id));
    let local = |url: &str| {
        let url = Url::parse(url).ok().filter(|url| matches!(url.host_str(), Some("localhost" | "127.0.0.1")))?;
        Some((url.port()?, url[Position::BeforePath..].to_owned()))
    };
    let bidi = given.get("webSocketUrl").and_then(Value::as_str).and_then(local);
    let debugger = given.get(session.driver.family.options_key).and_then(|options| options["debuggerAddress"].as_str());
    let devtools = debugger.and_then(|address| local(&format!("http://{address}"))).map(|(port, _)| port);
    if bidi.is_some() {
        given.insert("webSocketUrl".into(), link(""));
    }
    if devtools.is_some() {
        given.insert("se:cdp".into(), link("/se/cdp"));
        given.extend(given.get("browserVersion").cloned().map(|version| ("se:cdpVersion".into(), version)));
    }
    if session.keeps_downloads {
        given.insert(DOWNLOADS_ENABLED.into(), true.into());
    }
    (session.bidi, session.devtools) = (bidi, devtools);
    session
}

impl Wanted {
    fn read(body: &[u8], drivers: &[&'static Driver]) -> Result<Self, Error> {
        let document: Value = serde_json::from_slice(body).map_err(|_| Error::invalid("the body must be JSON"))?;
        let (w3c, none) = (&document["capabilities"], Map::new());
        let is_legacy = !w3c.is_object();
        let always = if is_legacy { &document["desiredCapabilities"] } else { &w3c["alwaysMatch"] };
        let always = always.as_object().unwrap_or(&none);
        let mut firsts: Vec<_> =
            w3c["firstMatch"].as_array().into_iter().flatten().filter_map(Value::as_object).collect();
        firsts.extend(firsts.is_empty().then_some(&none));
        let serves = |driver: &Driver, first: &Capabilities| {
            let name = always.get("browserName").or(first.get("browserName")).and_then(Value::as_str);
            name.is_none_or(|name| name.is_empty() || driver.family.names.contains(&name))
        };
        let driver = firsts.iter().find_map(|first| drivers.iter().find(|driver| serves(driver, first)));
        // A router knows these words of Selenwright's, and tries another pool.
        let driver = *driver.ok_or_else(|| Error::invalid("Requested environment is not available"))?;
        let merge = |first: &Capabilities| {
            first.iter().chain(always).map(|(key, value)| (key.clone(), value.clone())).collect()
        };
        let alternatives = firsts.into_iter().filter(|first| serves(driver, first)).take(MAX_ALTERNATIVES).map(merge);
        Ok(Self { driver, alternatives: alternatives.collect(), is_legacy })
    }

    fn keeps_downloads(&self) -> bool {
        self.alternatives.iter().any(|wanted| wanted.get(DOWNLOADS_ENABLED) == Some(&Value::Bool(true)))
    }

    fn idle_timeout(&self) -> Duration {
        let own =
            |wanted: &Capabilities| parse_duration(wanted.get("selenoid:options")?["sessionTimeout"].as_str()?).ok();
        self.alternatives.iter().find_map(own).unwrap_or_default()
    }

    fn into_body(mut self, downloads: Option<&Path>) -> Bytes {
        let family = self.driver.family;
        let preferences = downloads.map(|folder| match (family.engine, folder.to_string_lossy()) {
            (Engine::Chromium, folder) => json!({
                "download.default_directory": folder,
                "savefile.default_directory": folder,
                "download.prompt_for_download": false,
            }),
            (Engine::Gecko, folder) => json!({
                "browser.download.dir": folder,
                "browser.download.folderList": 2,
                "browser.download.useDownloadDir": true,
            }),
        });
        for (wanted, preferences) in self.alternatives.iter_mut().zip(preferences.iter().cycle()) {
            // Options of the wrong type are left for the driver to refuse.
            let options = wanted.entry(family.options_key).or_insert_with(|| json!({})).as_object_mut();
            let given = options.and_then(|options| options.entry("prefs").or_insert_with(|| json!({})).as_object_mut());
            given.into_iter().for_each(|given| given.extend(preferences.as_object().cloned().unwrap_or_default()));
        }
        let body = match self.is_legacy {
            true => json!({"desiredCapabilities": self.alternatives.first()}),
            false => json!({"capabilities": {"firstMatch": self.alternatives}}),
        };
        body.to_string().into()
    }
}
