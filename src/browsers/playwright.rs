//! A Playwright session: a server of its own, which lives as long as the client's WebSocket.

use std::ffi::OsString;

use http::{HeaderMap, HeaderName, HeaderValue, Request, header};
use hyper::body::Incoming;
use tokio::time::timeout;

use super::hop::{self, Reply};
use super::launch_options::LaunchOptions;
use super::machine::Machine;
use super::process::Process;
use crate::api::parameter;
use crate::backend::PLAYWRIGHT_BROWSER;
use crate::config::format_duration;
use crate::webdriver::Error;

const LAUNCH_OPTIONS: HeaderName = HeaderName::from_static("x-playwright-launch-options");
/// Which of the client's networks the browser may reach through the WebSocket.
const EXPOSED_NETWORK: HeaderName = HeaderName::from_static("x-playwright-proxy");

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
    // As for Playwright's server, the query wins over the header.
    let given = |name: &HeaderName, key| {
        let in_query = parameter(request.uri().query().unwrap_or_default(), key).map(String::into_bytes);
        request.headers().get(name).map(|value| value.as_bytes().to_vec()).into_iter().chain(in_query)
    };
    let exposed = given(&EXPOSED_NETWORK, "proxy").rfind(|networks| !networks.is_empty());
    let exposed =
        exposed.map(HeaderValue::try_from).transpose().map_err(|_| Error::invalid("proxy must be printable"))?;
    let texts: Vec<_> = given(&LAUNCH_OPTIONS, "launch-options").collect();
    let options =
        LaunchOptions::read(texts.iter().map(Vec::as_slice), (browser, executable.as_deref()), exposed.is_some())?;
    let ((slot, start), limit) = (machine.room.take(None, may_wait).await?, machine.policy.start_limit);
    // It obeys `executablePath`, so no web page may be able to guess its address.
    let path = format!("/{:032x}", rand::random::<u128>());
    let arguments = |port: u16| {
        let words =
            ["run-server", "--host", "127.0.0.1", "--port", &port.to_string(), "--path", &path, "--max-clients", "1"];
        words.into_iter().chain(options.names_executable().then_some("--unsafe")).map(OsString::from).collect()
    };
    let process = Process::spawn(&playwright.path, arguments, true, &machine.stopping);
    let process = process.map_err(|error| failed(error.to_string()))?;
    process.hold(slot);

    let mut headers = HeaderMap::from_iter([(PLAYWRIGHT_BROWSER, HeaderValue::from_static(browser))]);
    headers.extend(request.headers().get(header::USER_AGENT).map(|agent| (header::USER_AGENT, agent.clone())));
    headers.extend(exposed.map(|networks| (EXPOSED_NETWORK, networks)));
    headers.extend(HeaderValue::try_from(options.for_header()).ok().map(|options| (LAUNCH_OPTIONS, options)));
    let connecting = async {
        process.listening().await.map_err(failed)?;
        hop::tunnel(request, (process.port, &path), headers, process).await
    };
    let late = |_| Err(failed(format!("it did not answer in {}", format_duration(limit))));
    let reply = timeout(limit, connecting).await.unwrap_or_else(late)?;
    if reply.status().is_informational() {
        start.succeed();
    }
    Ok(reply)
}
