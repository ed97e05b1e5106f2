//! A WebDriver session with its own driver, and the requests for it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use http::{HeaderMap, Method, Request};
use hyper::body::{Body as _, Incoming};
use serde_json::{Value, json};
use tokio::time::timeout;
use url::Url;

use super::body;
use super::driver::Driver;
use super::files::{Files, MAX_BODY};
use super::hop::{self, Reply, json_reply};
use super::process::Process;
use crate::backend::WATCHER;
use crate::observe::clock::{AtomicMoment, Moment};
use crate::webdriver::command::{MAX_REWRITTEN, lists_no_window};
use crate::webdriver::{Error, session_event};

/// After this, a browser that was asked to quit is killed.
const QUIT_LIMIT: Duration = Duration::from_secs(5);
/// How long after a broken connection a driver that has died is known to be dead.
const NEWS_OF_EXIT: Duration = Duration::from_secs(2);

pub struct Session {
    pub id: String,
    pub driver: &'static Driver,
    pub process: Process,
    /// The port and path of its BiDi.
    pub bidi: Option<(u16, String)>,
    /// The port of Chromium's DevTools.
    pub devtools: Option<u16>,
    pub keeps_downloads: bool,
    pub files: Arc<Files>,
    /// Zero unless it asked for one.
    pub idle_timeout: Duration,
    pub last_seen: AtomicMoment,
    /// Commands in flight and open tunnels.
    pub uses: AtomicU32,
    pub was_quit: AtomicBool,
}

struct InUse(Arc<Session>);

impl Drop for InUse {
    fn drop(&mut self) {
        self.0.last_seen.advance(Moment::now());
        self.0.uses.fetch_sub(1, Relaxed);
    }
}

impl Session {
    fn begin_use(self: &Arc<Self>) -> InUse {
        self.uses.fetch_add(1, Relaxed);
        InUse(self.clone())
    }

    pub fn silence(&self) -> Duration {
        if self.uses.load(Relaxed) > 0 { Duration::ZERO } else { self.last_seen.get().elapsed() }
    }

    /// `rest` follows the ID in the path, with any query.
    pub async fn command(self: Arc<Self>, method: Method, rest: &str, incoming: Incoming) -> Result<Reply, Error> {
        let (in_use, folder) = (self.begin_use(), self.process.folder.clone());
        let route = rest.split('?').next().unwrap_or_default().trim_end_matches('/');
        match (&method, route) {
            (&Method::POST, "/se/file" | "/file") => return self.files.upload(folder, incoming).await,
            (&Method::POST, session_event::ROUTE) => {
                let event = body::read(incoming, session_event::MAX_BODY).await?;
                return session_event::acknowledge(&event).map(|reply| json_reply(&reply));
            }
            (&Method::DELETE, "") => {
                // A task of its own, as the browser must go even if the client does.
                let _ = tokio::join!(tokio::spawn(self.quit()), body::discard(incoming));
                return Ok(json_reply(&json!({"value": null})));
            }
            _ => {}
        }
        if let Some(name) = route.strip_prefix("/se/files").filter(|name| name.is_empty() || name.starts_with('/')) {
            if !self.keeps_downloads {
                body::discard(incoming).await;
                return Err(Error::invalid("this session keeps no downloads; start it with se:downloadsEnabled"));
            }
            return self.files.downloads(folder, method, name.trim_start_matches('/').into(), incoming).await;
        }
        let sized = match incoming.size_hint().exact().filter(|length| *length <= MAX_BODY as u64) {
            Some(length) => (body::streamed(incoming, ()), length),
            None => body::of_file(body::save(incoming, &folder, MAX_BODY).await?).map_err(body::disk)?,
        };
        let closes_window = method == Method::DELETE && route == "/window";
        let reply = match hop::start(self.process.port, (method, &format!("/session/{}{rest}", self.id)), sized).await {
            Ok(reply) => reply,
            Err(error) => {
                let is_dead = timeout(NEWS_OF_EXIT, self.process.ended()).await.is_ok();
                return Err(if is_dead { Error::no_session("the session's driver has exited") } else { error });
            }
        };
        let status = reply.status().as_u16();
        // A word that the session is over is short.
        if status < 400 && !closes_window || reply.body().size_hint().lower() > MAX_REWRITTEN as u64 {
            return Ok(reply.map(|incoming| body::streamed(incoming, in_use)));
        }
        let reply = hop::read(reply).await?;
        let error = (status >= 400).then(|| Error::in_reply(status, reply.body())).flatten();
        if error.map_or_else(|| closes_window && lists_no_window(reply.body()), |error| error.says_session_is_gone()) {
            self.process.end().await;
        }
        Ok(reply.map(body::whole))
    }

    async fn quit(self: Arc<Self>) {
        self.was_quit.store(true, Relaxed);
        let line = (Method::DELETE, &*format!("/session/{}", self.id));
        let _ = timeout(QUIT_LIMIT, hop::ask(self.process.port, line, Vec::new())).await;
        self.process.end().await;
    }

    pub async fn tunnel(self: Arc<Self>, request: &mut Request<Incoming>, rest: &str) -> Result<Reply, Error> {
        let (port, path) = match (rest.split('?').next().unwrap_or_default(), &self.bidi, self.devtools) {
            ("" | "/se/bidi", Some(bidi), _) => bidi.clone(),
            ("/se/cdp", _, Some(port)) => (port, browser_path(port).await?),
            _ => return Err(Error::new(404, "unknown command", "this session has no such WebSocket")),
        };
        let in_use = (!request.headers().contains_key(WATCHER)).then(|| self.begin_use());
        hop::tunnel(request, (port, &path), HeaderMap::new(), in_use).await
    }
}

/// Asked when a client wants it, so that creates do not pay for it.
async fn browser_path(port: u16) -> Result<String, Error> {
    let reply = hop::ask(port, (Method::GET, "/json/version"), Vec::new()).await?;
    let about = serde_json::from_slice::<Value>(reply.body()).unwrap_or_default();
    let url = about["webSocketDebuggerUrl"].as_str().and_then(|url| Url::parse(url).ok());
    url.map(|url| url.path().into()).ok_or_else(|| Error::unknown(500, "the browser names no DevTools address"))
}
