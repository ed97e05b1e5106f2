//! A Playwright session: a server of its own, which lives as long as the client's WebSocket.

use std::ffi::OsString;
use std::path::Path;

use http::{HeaderMap, HeaderName, HeaderValue, Request, header};
use hyper::body::Incoming;
use serde_json::{Map, Value};
use tokio::time::timeout;

use super::hop::{self, Reply};
use super::machine::Machine;
use super::process::Process;
use crate::backend::PLAYWRIGHT_BROWSER;
use crate::config::format_duration;
use crate::webdriver::Error;

const LAUNCH_OPTIONS: HeaderName = HeaderName::from_static("x-playwright-launch-options");
/// Which of the client's networks the browser may reach through the WebSocket.
const EXPOSED_NETWORK: HeaderName = HeaderName::from_static("x-playwright-proxy");
/// What a server takes from clients that it does not trust.
const SAFE_OPTIONS: [&str; 5] = ["channel", "headless", "proxy", "slowMo", "timeout"];

pub async fn connect(
    machine: &'static Machine,
    request: &mut Request<Incoming>,
    browser: &str,
    may_wait: bool,
) -> Result<Reply, Error> {
    let found = machine.installed.playwright.as_ref().and_then(|found| Some((found, found.browser(browser)?)));
    let (playwright, (browser, executable)) =
        found.ok_or_else(|| Error::invalid("Requested environment is not available"))?;
    let failed = |why: String| Error::not_created(500, format!("Playwright's server did not start: {why}"));
    let (slot, limit) = (machine.take_slot(may_wait).await?, machine.policy.start_limit);
    // It obeys `executablePath`, so no web page may be able to guess its address.
    let path = format!("/{:032x}", rand::random::<u128>());
    let arguments = |port: u16| {
        let words =
            ["run-server", "--host", "127.0.0.1", "--port", &port.to_string(), "--path", &path, "--max-clients", "1"];
        words.into_iter().chain(executable.as_ref().map(|_| "--unsafe")).map(OsString::from).collect()
    };
    let process = Process::spawn(&playwright.path, arguments, true, &machine.stopping);
    let process = process.map_err(|error| failed(error.to_string()))?;
    process.hold(slot);

    let mut headers = HeaderMap::from_iter([(PLAYWRIGHT_BROWSER, HeaderValue::from_static(browser))]);
    for name in [header::USER_AGENT, EXPOSED_NETWORK] {
        headers.extend(request.headers().get(&name).map(|value| (name, value.clone())));
    }
    let options = launch_options(request.headers().get(LAUNCH_OPTIONS), executable.as_deref());
    headers.extend(HeaderValue::try_from(options).ok().map(|options| (LAUNCH_OPTIONS, options)));
    let connecting = async {
        process.listening().await.map_err(failed)?;
        hop::tunnel(request, (process.port, &path), headers, process).await
    };
    let late = |_| Err(failed(format!("it did not answer in {}", format_duration(limit))));
    timeout(limit, connecting).await.unwrap_or_else(late)
}

/// In ASCII, as Node.js reads a header as Latin-1.
fn launch_options(given: Option<&HeaderValue>, executable: Option<&Path>) -> String {
    let given = given.and_then(|given| serde_json::from_slice::<Map<String, Value>>(given.as_bytes()).ok());
    let mut options = given.unwrap_or_default();
    options.retain(|key, _| SAFE_OPTIONS.contains(&key.as_str()));
    options.extend(executable.map(|path| ("executablePath".into(), path.to_string_lossy().into())));
    let escape = |unit: u16| match u8::try_from(unit) {
        Ok(byte @ ..0x7f) => char::from(byte).to_string(),
        _ => format!("\\u{unit:04x}"),
    };
    Value::from(options).to_string().encode_utf16().map(escape).collect()
}
