//! One router process, the browsers that truly run, and a test that uses both.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use serde_json::json;
use tokio::task::JoinSet;
use tokio::time::sleep;

use crate::auth::{Owner, Role};
use crate::config::{Config, Member, Origin, Protocol};
use crate::fleet::matching::Matching;
use crate::fleet::session_id::Form;
use crate::fleet::{Candidate, Choice, Fleet, Membership, Naming, Need, Plan, Pool};
use crate::observe::clock::Moment;
use crate::sessions::launch::{AttemptOptions, FailedAttempt, Launcher};
use crate::sessions::{Ledger, Refusal, SlotRequest};
use crate::webdriver::capabilities::Requested;

pub const QUOTAS: [u32; 3] = [8, 3, 1];
pub const MEMBERS: usize = 3;
const POOL_SIZE: u32 = 3;
const NAMING: Naming = Naming { form: Form::Keyed, salt: None, long_tokens: false };

pub fn config() -> Arc<Config> {
    let user = |index: usize| json!({"name": index.to_string(), "password_ref": "env:PATH", "quota": {"max_sessions": QUOTAS[index]}});
    let pool = |id| json!({"id": id, "endpoint": "http://pool", "region": "r", "weight": 1, "protocols": ["webdriver"], "max_sessions": POOL_SIZE});
    crate::testing::config(&json!({
        "version": 1,
        "users": ([0, 1, 2].map(user)),
        "backend_pools": (["a", "b"].map(pool)),
        "catalog": {"browsers": [{"name": "chrome", "versions": ["1"], "protocols": ["webdriver"]}]},
        "queue": {"timeout": "3s", "wait_for_quota": true},
    }))
}

pub fn owner(user: usize) -> Owner {
    Owner::new(Role::User, &user.to_string())
}

#[derive(Default)]
pub struct Truth {
    /// Each with its pool and its user.
    pub browsers: BTreeMap<u64, (Arc<str>, usize)>,
    pub started: u64,
    /// Until then, the manual allows a limit to be passed.
    pub excused_until: Moment,
    pub excused: usize,
    pub overshoots: Vec<String>,
}

impl Truth {
    pub fn count(&self, user: usize) -> u32 {
        self.browsers.values().filter(|(_, owner)| *owner == user).count() as u32
    }

    fn start(&mut self, pool: &Arc<str>, user: usize) -> u64 {
        let in_pool = self.browsers.values().filter(|(other, _)| other == pool).count() as u32;
        if self.count(user) >= QUOTAS[user] || in_pool >= POOL_SIZE {
            match Moment::now() < self.excused_until {
                true => self.excused += 1,
                false => {
                    self.overshoots.push(format!("user {user} had {} and pool {pool} had {in_pool}", self.count(user)))
                }
            }
        }
        self.started += 1;
        self.browsers.insert(self.started, (pool.clone(), user));
        self.started
    }
}

pub struct Process {
    pub ledger: &'static Ledger,
    config: Arc<Config>,
    fleet: Arc<Fleet>,
    members: Mutex<[Option<Membership>; MEMBERS]>,
    _upkeep: JoinSet<()>,
}

impl Process {
    pub fn new(config: &Arc<Config>) -> Arc<Self> {
        let ledger: &Ledger = Box::leak(Box::default());
        let fleet = Fleet::new(&config.pools, NAMING, None, |id| ledger.load_of(id)).into();
        let upkeep = async move {
            loop {
                sleep(Duration::from_millis(100)).await;
                ledger.serve_waiters();
            }
        };
        Arc::new(Self {
            ledger,
            config: config.clone(),
            fleet,
            members: Mutex::default(),
            _upkeep: JoinSet::from_iter([upkeep]),
        })
    }

    pub fn set_member(&self, index: usize, is_live: bool) {
        let entry = json!({"endpoint": "http://member", "protocols": ["webdriver"], "browsers": [{"name": "chrome"}], "max_sessions": POOL_SIZE});
        let member = Member { id: format!("member{index}").into(), origin: Origin::Registration(entry) };
        let mut members = self.members.lock();
        members[index].take().into_iter().for_each(|membership| self.fleet.members.leave(membership));
        if is_live {
            let (config, browsers) = member.compile(&self.config).unwrap();
            let mut pool = Pool::new(config, NAMING, None, self.ledger.load_of(&member.id));
            pool.member = Some(member.into());
            members[index] = Some(self.fleet.members.join(&pool.into(), browsers).0);
            self.ledger.config_changed();
        }
    }
}

/// An old process exits when its last test has let go of it.
impl Drop for Process {
    fn drop(&mut self) {
        self.ledger.stop_following();
    }
}

pub struct Create {
    pub process: Arc<Process>,
    pub truth: Arc<Mutex<Truth>>,
    pub user: usize,
    pub takes: Duration,
}

#[async_trait]
impl Launcher for Create {
    type Started = u64;

    fn slot_request(&self) -> Result<SlotRequest, Refusal> {
        let Process { config, fleet, .. } = &*self.process;
        let alternatives = vec![Requested { browser: "chrome".into(), ..Requested::default() }];
        let need = Need { protocol: Protocol::WebDriver, alternatives, shown: None };
        let plan = Plan::new(fleet, &config.users[self.user], Matching::Lenient, &need.into()).into();
        Ok(SlotRequest { plan, owner: owner(self.user), quota: Some(QUOTAS[self.user]), queue: config.queue })
    }

    fn attempt(
        self: Arc<Self>,
        candidate: Candidate,
        _: AttemptOptions,
    ) -> BoxFuture<'static, Result<u64, FailedAttempt>> {
        let browser = self.truth.lock().start(&candidate.choice().pool.id, self.user);
        Box::pin(async move {
            sleep(self.takes).await;
            Ok(browser)
        })
    }

    async fn discard(&self, _: &Pool, browser: u64) -> bool {
        self.truth.lock().browsers.remove(&browser).is_some()
    }

    async fn recount(&self, _: Vec<Arc<str>>) {}

    async fn is_silently_full(&self, _: Choice<'_>) -> bool {
        false
    }

    fn is_plain(&self) -> bool {
        true
    }

    async fn fails_status(&self, _: &Pool) -> bool {
        false
    }
}
