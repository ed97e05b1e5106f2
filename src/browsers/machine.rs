//! The browsers that run on this machine.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use ahash::AHashMap;
use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::driver::Driver;
use super::family::Engine;
use super::installed::Installed;
use super::process::Process;
use super::room::Room;
use super::session::Session;
use crate::config::{DEFAULT_IDLE_TIMEOUT, Endpoint, Secret};
use crate::discovery::Listed;
use crate::webdriver::Error;

/// How long a driver that was started ahead waits for the next create.
const SPARE_KEPT_FOR: Duration = Duration::from_secs(60);
/// How long a session that nobody needs the slot of may be silent, as under a debugger.
const UNNEEDED_LIMIT: Duration = Duration::from_secs(3600);
const ANSWER_ARRIVES: Duration = Duration::from_secs(1);
const UNQUIT_KEPT: usize = 1000;

pub struct Policy {
    /// What callers must send in `X-Registration-Secret`.
    pub secret: Secret,
    pub max_sessions: Option<u32>,
    /// The longest that a browser may take to start.
    pub start_limit: Duration,
    /// A session that is silent for this long ends, whether or not its slot is needed.
    pub session_timeout: Option<Duration>,
    pub drains_after: Option<u32>,
    /// What links start with, in place of this machine's own address.
    pub grid_url: Option<Endpoint>,
    /// Its status needs no secret, as that of Selenium's node does not.
    pub answers_probes: bool,
    pub offers_cdp: bool,
    pub offers_bidi: bool,
}

/// Is given the driver's pool, the session's ID, and whether it was quit.
type OnExit = Box<dyn Fn(&str, &str, bool) + Send + Sync>;

pub struct Machine {
    pub installed: Installed,
    pub room: Room,
    /// How a router shows this node, while one does.
    pub listed: Mutex<Option<Listed>>,
    pub(super) policy: Policy,
    pub(super) stopping: CancellationToken,
    sessions: Mutex<AHashMap<String, Arc<Session>>>,
    /// The last sessions to end without a quit. As on a driver, one may still follow.
    unquit: Mutex<VecDeque<String>>,
    spares: Mutex<AHashMap<&'static str, Process>>,
    on_exit: Mutex<Option<OnExit>>,
}

impl Machine {
    pub fn leak(installed: Installed, policy: Policy) -> &'static Self {
        Box::leak(Box::new(Self {
            room: Room::new(&installed.drivers, policy.max_sessions, policy.drains_after),
            listed: Mutex::default(),
            installed,
            policy,
            stopping: CancellationToken::new(),
            sessions: Mutex::default(),
            spares: Mutex::default(),
            unquit: Mutex::default(),
            on_exit: Mutex::default(),
        }))
    }

    /// For a driver that exits by itself, or after a quit whose answer nobody may wait for.
    pub fn on_exit(&self, tell: impl Fn(&str, &str, bool) + Send + Sync + 'static) {
        *self.on_exit.lock() = Some(Box::new(tell));
    }

    pub(super) fn start_driver(&self, driver: &Driver) -> std::io::Result<Process> {
        let spare = self.spares.lock().remove(&*driver.pool).filter(|spare| !spare.has_ended());
        spare.map_or_else(|| driver.spawn(&self.stopping), Ok)
    }

    /// Saves the next create the driver's start. Beside Firefox's own, geckodriver's is not worth it.
    pub(super) fn keep_spare(&'static self, driver: &'static Driver) {
        let (mut spares, pool) = (self.spares.lock(), &*driver.pool);
        if driver.family.engine == Engine::Chromium
            && !spares.contains_key(pool)
            && !self.room.draining.is_cancelled()
            && let Ok(spare) = driver.spawn(&self.stopping)
        {
            let folder = spare.folder.clone();
            spares.insert(pool, spare);
            tokio::spawn(async move {
                sleep(SPARE_KEPT_FOR).await;
                self.spares.lock().retain(|_, spare| spare.folder != folder);
            });
        }
    }

    /// It stays until its driver has gone.
    pub(super) fn add(&'static self, session: Session) {
        let session = Arc::new(session);
        self.sessions.lock().insert(session.id.clone(), session.clone());
        tokio::spawn(async move {
            let (how, backend) = (session.process.ended().await, &*session.driver.pool);
            self.sessions.lock().remove(&session.id);
            if !session.process.is_stopped() {
                // What it said last may hold a page's text.
                log::warn!(backend, error = how.split(',').next(); "driver exited");
                self.on_exit.lock().iter().for_each(|tell| tell(backend, &session.id, false));
            }
            if session.was_quit.load(Relaxed) {
                // The router hears of nearly every quit from its answer, and knows better whose it was.
                sleep(ANSWER_ARRIVES).await;
                self.on_exit.lock().iter().for_each(|tell| tell(backend, &session.id, true));
            } else {
                let mut unquit = self.unquit.lock();
                unquit.truncate(UNQUIT_KEPT);
                unquit.push_front(session.id.clone());
            }
        });
    }

    pub(super) fn find(&self, id: &str) -> Result<Arc<Session>, Error> {
        let session = self.sessions.lock().get(id).filter(|session| !session.process.is_stopped()).cloned();
        session.ok_or_else(|| Error::no_session("there is no such session; it has ended, or its browser has"))
    }

    /// True once for a session that has ended without a quit.
    pub(super) fn takes_late_quit(&self, id: &str) -> bool {
        let mut unquit = self.unquit.lock();
        unquit.iter().position(|known| known == id).and_then(|at| unquit.remove(at)).is_some()
    }

    /// For a node, whose router may be gone or may leave silent sessions alone.
    pub async fn end_silent_sessions(&self, is_leaving: bool) {
        let is_needed = is_leaving || self.room.is_full();
        let is_due = |session: &Arc<Session>| {
            let limit = if is_needed { DEFAULT_IDLE_TIMEOUT.max(session.idle_timeout) } else { UNNEEDED_LIMIT };
            session.silence() >= self.policy.session_timeout.unwrap_or(limit.min(UNNEEDED_LIMIT))
        };
        let mut due: Vec<_> = self.sessions().into_iter().filter(is_due).collect();
        due.sort_by_cached_key(|session| std::cmp::Reverse(session.silence()));
        // One slot may be all that is needed.
        due.truncate(if self.policy.session_timeout.is_some() { usize::MAX } else { 1 });
        let end = async |session: &Arc<Session>| {
            session.process.end().await;
            log::info!(backend = &*session.driver.pool; "idle session ended");
        };
        join_all(due.iter().map(end)).await;
    }

    pub(super) fn sessions(&self) -> Vec<Arc<Session>> {
        self.sessions.lock().values().cloned().collect()
    }

    /// Ends every browser, and waits until nothing is left of them.
    pub async fn stop(&self) {
        self.stopping.cancel();
        let spares = std::mem::take(&mut *self.spares.lock());
        join_all(spares.values().map(Process::end)).await;
        self.room.close().await;
    }
}
