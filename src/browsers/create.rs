//! Starts a WebDriver session, and adds what Selenium's node would: downloads, and links that lead through us.

use std::time::Duration;

use bytes::Bytes;
use http::Method;
use hyper::body::{Body as _, Incoming};
use serde_json::Value;
use tokio::sync::Semaphore;
use tokio::time::timeout;
use url::{Position, Url};

use super::driver::{DOWNLOADS_ENABLED, Driver};
use super::hop::{self, Reply};
use super::machine::{Machine, Policy};
use super::session::Session;
use super::wanted::Wanted;
use super::{body, files};
use crate::api::off_thread;
use crate::config::format_duration;
use crate::observe::clock::{AtomicMoment, Moment};
use crate::webdriver::created::is_routable;
use crate::webdriver::{Error, text_at, with_members};

/// A router's limit, and room for what it writes in.
const MAX_CREATE: usize = 65 << 20;
/// For creates that are held at once, in KiB. A small one does not count.
const MEMORY: usize = 130 << 10;
const SMALL_CREATE: usize = 64 << 10;
const WAIT_FOR_BODY: Duration = Duration::from_secs(60);

/// `host` is the name by which the caller knows this pool.
pub async fn create(
    machine: &'static Machine,
    drivers: Vec<&'static Driver>,
    (host, may_wait): (&str, bool),
    incoming: Incoming,
) -> Result<Reply, Error> {
    static HELD: Semaphore = Semaphore::const_new(MEMORY);
    let size = incoming.size_hint().exact().map_or(MAX_CREATE, |size| size as usize);
    let _held = match size {
        ..=SMALL_CREATE => None,
        size if size > MAX_CREATE => None,
        size => HELD.acquire_many((size >> 10) as u32).await.ok(),
    };
    let body = timeout(WAIT_FOR_BODY, body::read(incoming, MAX_CREATE)).await;
    let body = body.map_err(|_| Error::new(408, "timeout", "the request's body stopped arriving"))??;
    let (wanted, fitting) = off_thread(move || Wanted::read(body, &drivers)).await??;
    let driver = fitting.iter().copied().find(|driver| machine.room.has_slot_of(driver)).unwrap_or(fitting[0]);
    let Policy { start_limit: limit, offers_bidi, .. } = machine.policy;
    let failed = |why: String| Error::not_created(500, format!("{} did not start: {why}", driver.family.program));
    let (slot, start) = machine.room.take(Some(driver), may_wait).await?;
    let process = machine.start_driver(driver).map_err(|error| failed(error.to_string()))?;
    process.hold(slot);
    process.make_folder().map_err(|error| failed(error.to_string()))?;

    let Wanted { keeps_downloads, idle_timeout, .. } = wanted;
    let downloads = keeps_downloads.then(|| files::make_downloads_folder(&process.folder)).transpose()?;
    let starting = async {
        let body = off_thread(move || wanted.into_body(driver, downloads.as_deref(), offers_bidi)).await??;
        process.listening().await.map_err(failed)?;
        hop::ask(process.port, (Method::POST, "/session"), body).await
    };
    let late = |_| Err(Error::not_created(500, format!("the browser did not start in {}", format_duration(limit))));
    let reply = timeout(limit, starting).await.unwrap_or_else(late);
    let started = reply.as_ref().ok().filter(|reply| reply.status().is_success()).and_then(|reply| {
        let (w3c, document) = (text_at(reply.body(), &["value", "sessionId"]), reply.body());
        let place: &[&str] = if w3c.is_some() { &["value", "capabilities"] } else { &["value"] };
        let id = w3c.or_else(|| text_at(document, &["sessionId"]))?;
        (is_routable(&id) && Error::in_reply(200, document).is_none()).then(|| (id, document.clone(), place))
    });
    let Some((id, document, place)) = started else {
        process.end().await;
        return Ok(reply?.map(body::whole));
    };
    let mut session = Session {
        id,
        driver,
        process,
        bidi: None,
        devtools: None,
        keeps_downloads,
        files: Default::default(),
        idle_timeout,
        last_seen: AtomicMoment::new(Moment::now()),
        uses: 0.into(),
        was_quit: false.into(),
    };
    let document = with_links(&mut session, (&document, place), host, &machine.policy);
    machine.add(session);
    start.succeed();
    machine.keep_spare(driver);
    Ok(hop::in_json(document))
}

/// `place` leads to the reply's capabilities.
fn with_links(session: &mut Session, (document, place): (&Bytes, &[&str]), host: &str, policy: &Policy) -> Bytes {
    let given = |path: &[&str]| text_at(document, &[place, path].concat());
    let local = |url: String| {
        let url = Url::parse(&url).ok().filter(|url| matches!(url.host_str(), Some("localhost" | "127.0.0.1")))?;
        Some((url.port()?, url[Position::BeforePath..].to_owned()))
    };
    session.bidi = given(&["webSocketUrl"]).and_then(local);
    let debugger = given(&[session.driver.family.options_key, "debuggerAddress"]).filter(|_| policy.offers_cdp);
    session.devtools = debugger.and_then(|address| local(format!("http://{address}"))).map(|(port, _)| port);

    let base = match &policy.grid_url {
        Some(url) => format!("{}://{}{}", if url.tls { "wss" } else { "ws" }, url.authority(), url.path),
        None => format!("ws://{host}"),
    };
    let link = |rest| Value::from(format!("{base}/session/{}{rest}", session.id));
    let members = [
        session.bidi.as_ref().map(|_| ("webSocketUrl", link(""))),
        session.devtools.map(|_| ("se:cdp", link("/se/cdp"))),
        session.devtools.and_then(|_| Some(("se:cdpVersion", given(&["browserVersion"])?.into()))),
        session.keeps_downloads.then(|| (DOWNLOADS_ENABLED, true.into())),
        (!policy.offers_cdp).then(|| ("se:cdpEnabled", false.into())),
        (!policy.offers_bidi).then(|| ("se:bidiEnabled", false.into())),
    ];
    let is_new = |key: &str| key != DOWNLOADS_ENABLED && members.iter().flatten().all(|(known, _)| *known != key);
    let own = session
        .driver
        .stereotype
        .iter()
        .flat_map(|own| own.iter())
        .filter(|(key, _)| key.starts_with("se:") && is_new(key));
    let own: Vec<_> = own.map(|(key, value)| (&**key, value.clone())).collect();
    match &members.into_iter().flatten().chain(own).collect::<Vec<_>>()[..] {
        [] => document.clone(),
        members => with_members(document, place, members).concat().into(),
    }
}
