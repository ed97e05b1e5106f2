//! The browsers that run on this machine, and how many may.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use ahash::AHashMap;
use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::installed::{Driver, Engine, Installed};
use super::process::Process;
use super::session::Session;
use crate::config::{DEFAULT_IDLE_TIMEOUT, Secret};
use crate::webdriver::Error;

/// How long a driver that was started ahead waits for the next create.
const SPARE_KEPT_FOR: Duration = Duration::from_secs(60);
/// How long a session that nobody needs the slot of may be silent, as under a debugger.
const UNNEEDED_LIMIT: Duration = Duration::from_secs(3600);
const ANSWER_ARRIVES: Duration = Duration::from_secs(1);
const UNQUIT_KEPT: usize = 1000;
const UNLIMITED: u32 = 1 << 20;

pub struct Policy {
    /// What callers must send in `X-Registration-Secret`.
    pub secret: Secret,
    pub max_sessions: Option<u32>,
    /// The longest that a browser may take to start.
    pub start_limit: Duration,
}

/// Is given the driver's program, the session's ID, and whether it was quit.
type OnExit = Box<dyn Fn(&str, &str, bool) + Send + Sync>;

pub struct Machine {
    pub installed: Installed,
    pub(super) policy: Policy,
    pub(super) stopping: CancellationToken,
    sessions: Mutex<AHashMap<String, Arc<Session>>>,
    /// The last sessions to end without a quit. As on a driver, one may still follow.
    unquit: Mutex<VecDeque<String>>,
    slots: Arc<Semaphore>,
    spares: Mutex<AHashMap<&'static str, Process>>,
    on_exit: Mutex<Option<OnExit>>,
}

impl Machine {
    pub fn leak(installed: Installed, policy: Policy) -> &'static Self {
        Box::leak(Box::new(Self {
            slots: Semaphore::new(policy.max_sessions.unwrap_or(UNLIMITED) as usize).into(),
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

    fn capacity(&self) -> u32 {
        self.policy.max_sessions.unwrap_or(UNLIMITED)
    }

    pub fn used(&self) -> u32 {
        self.capacity() - self.slots.available_permits() as u32
    }

    pub(super) async fn take_slot(&self, may_wait: bool) -> Result<OwnedSemaphorePermit, Error> {
        let slots = self.slots.clone();
        let slot = if may_wait { slots.acquire_owned().await.ok() } else { slots.try_acquire_owned().ok() };
        // A router knows a full pool by Selenwright's words.
        slot.ok_or_else(|| Error::unknown(500, "Too Many Requests"))
    }

    pub(super) fn start_driver(&self, driver: &Driver) -> std::io::Result<Process> {
        let spare = self.spares.lock().remove(driver.family.program).filter(|spare| !spare.has_ended());
        spare.map_or_else(|| driver.spawn(&self.stopping), Ok)
    }

    /// Saves the next create the driver's start. Beside Firefox's own, geckodriver's is not worth it.
    pub(super) fn keep_spare(&'static self, driver: &'static Driver) {
        let (mut spares, program) = (self.spares.lock(), driver.family.program);
        if driver.family.engine == Engine::Chromium
            && !spares.contains_key(program)
            && let Ok(spare) = driver.spawn(&self.stopping)
        {
            let folder = spare.folder.clone();
            spares.insert(program, spare);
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
            let (how, backend) = (session.process.ended().await, session.driver.family.program);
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
        let is_needed = is_leaving || self.used() == self.capacity();
        let is_due = |session: &&Arc<Session>| {
            let limit = if is_needed { DEFAULT_IDLE_TIMEOUT.max(session.idle_timeout) } else { UNNEEDED_LIMIT };
            session.silence() >= limit.min(UNNEEDED_LIMIT)
        };
        let longest = self.sessions.lock().values().filter(is_due).max_by_key(|session| session.silence()).cloned();
        if let Some(session) = longest {
            session.process.end().await;
            log::info!(backend = session.driver.family.program; "idle session ended");
        }
    }

    /// Ends every browser, and waits until nothing is left of them.
    pub async fn stop(&self) {
        self.stopping.cancel();
        let spares = std::mem::take(&mut *self.spares.lock());
        futures_util::future::join_all(spares.values().map(Process::end)).await;
        let _ = self.slots.acquire_many(self.capacity()).await;
    }

    /// As a driver gives it and, if there is a limit to tell of, as Selenwright does.
    pub(super) fn status(&self, browsers: impl Iterator<Item = (&'static str, &'static str)>) -> Value {
        let mut status = json!({"value": {"ready": true, "message": ""}});
        if let Some(total) = self.policy.max_sessions {
            (status["total"], status["used"], status["browsers"]) = (total.into(), self.used().into(), json!({}));
            let sessions = self.sessions.lock();
            for (name, version) in browsers {
                let of_it = sessions.values().filter(|session| session.driver.family.names[0] == name);
                let listed: Vec<_> = of_it.map(|session| json!({"id": session.id})).collect();
                status["browsers"][name] = json!({version: {"gridlane": {"count": listed.len(), "sessions": listed}}});
            }
        }
        status
    }
}
