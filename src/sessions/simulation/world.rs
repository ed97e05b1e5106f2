//! The truth that the router cannot see: which browsers run where, and how each pool is.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::auth::{Owner, Role};
use crate::config::{Config, Protocol};
use crate::fleet::matching::Matching;
use crate::fleet::session_id::Form;
use crate::fleet::{Candidate, Choice, Fleet, Naming, Need, Plan, Pool};
use crate::observe::clock::Moment;
use crate::sessions::launch::{AttemptOptions, Cause, FailedAttempt, Launcher};
use crate::sessions::{Ledger, Refusal, SlotRequest};
use crate::webdriver::capabilities::Requested;

/// Browsers that each pool can run. Only the first two pools tell the router.
const SIZE: usize = 5;
const QUOTAS: [u32; 3] = [14, 4, 2];

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Condition {
    #[default]
    Up,
    Dead,
    /// It takes creates, and finishes them when it wakes.
    Stalled,
    /// Others use all of it.
    Crowded,
}

/// A pool's index, and a serial.
pub type Browser = (usize, u64);

pub struct World {
    pub ledger: &'static Ledger,
    pub fleet: Arc<Fleet>,
    config: Arc<Config>,
    dice: Mutex<StdRng>,
    truth: Mutex<Truth>,
}

#[derive(Default)]
struct Truth {
    conditions: [Condition; 4],
    browsers: HashSet<Browser>,
    serial: u64,
    held: [u32; 3],
    /// Requests that have an attempt under way.
    trying: [u32; 3],
    orphans_deleted: usize,
}

impl Truth {
    fn running_in(&self, pool: usize) -> usize {
        self.browsers.iter().filter(|browser| browser.0 == pool).count()
    }

    fn has_room(&self, pool: usize) -> bool {
        self.conditions[pool] != Condition::Crowded && self.running_in(pool) < SIZE
    }
}

impl World {
    pub fn new(seed: u64, queue: Option<Value>) -> Arc<Self> {
        let user = |index: usize| json!({"name": index.to_string(), "password_ref": "env:PATH", "quota": {"max_sessions": QUOTAS[index]}});
        let pool = |index: usize| {
            let mut pool = json!({
                "id": format!("pool{index}"), "endpoint": "http://pool", "region": format!("region{}", index % 2),
                "weight": index + 1, "protocols": ["webdriver"],
                "health": {"enabled": true, "failure_threshold": 2, "cooldown": "2s"},
            });
            if index < 2 {
                pool["max_sessions"] = SIZE.into();
            }
            if index % 2 == 1 {
                pool["browsers"] = json!([{"name": "chrome"}]);
            }
            pool
        };
        let browser = |name| json!({"name": name, "versions": ["1"], "protocols": ["webdriver"]});
        let (users, pools, browsers) =
            ([0, 1, 2].map(user), [0, 1, 2, 3].map(pool), ["chrome", "firefox"].map(browser));
        let mut config =
            json!({"version": 1, "users": users, "backend_pools": pools, "catalog": {"browsers": browsers}});
        queue.into_iter().for_each(|queue| config["queue"] = queue);
        let (config, ledger): (_, &Ledger) = (crate::testing::config(&config), Box::leak(Box::default()));
        let naming = Naming { form: Form::Keyed, salt: None, long_tokens: false };
        let fleet = Fleet::new(&config.pools, naming, None, |id| ledger.load_of(id)).into();
        Arc::new(Self { ledger, fleet, config, dice: StdRng::seed_from_u64(seed).into(), truth: Mutex::default() })
    }

    pub fn roll<T>(&self, roll: impl FnOnce(&mut StdRng) -> T) -> T {
        roll(&mut self.dice.lock())
    }

    pub fn millis(&self, range: Range<u64>) -> Duration {
        Duration::from_millis(self.roll(|dice| dice.gen_range(range)))
    }

    pub fn set_condition(&self, pool: usize, condition: Condition) {
        self.truth.lock().conditions[pool] = condition;
    }

    pub fn browsers_alive(&self) -> usize {
        self.truth.lock().browsers.len()
    }

    pub fn orphans_deleted(&self) -> usize {
        self.truth.lock().orphans_deleted
    }

    /// Runs a test in a browser, and quits it.
    pub async fn hold(&self, user: usize, browser: Browser) {
        self.truth.lock().held[user] += 1;
        assert!(self.truth.lock().held[user] <= QUOTAS[user], "user {user} is over quota");
        sleep(self.millis(200..2000)).await;
        let mut truth = self.truth.lock();
        truth.held[user] -= 1;
        assert!(truth.browsers.remove(&browser), "a client's browser was deleted under it");
    }

    async fn start_browser(&self, pool: usize, wait: bool) -> Result<Browser, FailedAttempt> {
        let is_told = self.fleet.pools[pool].config.max_sessions.is_some();
        assert!(!is_told || self.truth.lock().running_in(pool) < SIZE || wait, "pool {pool} is over max_sessions");
        while wait && !self.truth.lock().has_room(pool) {
            sleep(Duration::from_millis(50)).await;
        }
        let browser = {
            let mut truth = self.truth.lock();
            if truth.conditions[pool] == Condition::Dead {
                return Err(FailedAttempt::new(Cause::Unreachable, 502, "connection refused"));
            } else if !truth.has_room(pool) {
                return Err(FailedAttempt::new(Cause::Full, 500, "too many requests"));
            }
            truth.serial += 1;
            let browser = (pool, truth.serial);
            truth.browsers.insert(browser);
            browser
        };
        sleep(self.millis(50..400)).await;
        while self.truth.lock().conditions[pool] == Condition::Stalled {
            sleep(Duration::from_millis(100)).await;
        }
        Ok(browser)
    }
}

pub struct Request {
    world: Arc<World>,
    user: usize,
    plan: Arc<Plan>,
    tried: Mutex<HashSet<usize>>,
}

impl Request {
    pub fn new(world: &Arc<World>, user: usize) -> Arc<Self> {
        let browser = if world.roll(|dice| dice.gen_bool(0.3)) { "firefox" } else { "chrome" };
        let need = Need {
            protocol: Protocol::WebDriver,
            alternatives: vec![Requested { browser: browser.into(), ..Requested::default() }],
            shown: None,
        };
        let plan = Plan::new(&world.fleet, &world.config.users[user], Matching::Lenient, &need.into());
        Arc::new(Self { world: world.clone(), user, plan: plan.into(), tried: Mutex::default() })
    }

    pub fn owner(&self) -> Owner {
        Owner::new(Role::User, &self.user.to_string())
    }

    pub fn check_refusal(&self, refusal: &Refusal) {
        let truth = self.world.truth.lock();
        if refusal.reason == "quota" {
            assert!(truth.held[self.user] + truth.trying[self.user] >= QUOTAS[self.user], "a false {refusal:?}");
            return;
        }
        for Choice { pool, .. } in
            self.plan.view().choices().filter(|choice| !self.tried.lock().contains(&index_of(choice.pool)))
        {
            let could_serve = truth.conditions[index_of(pool)] == Condition::Up
                && truth.has_room(index_of(pool))
                && !pool.is_at_capacity();
            assert!(!could_serve || !pool.is_healthy(Moment::now()), "{} had room, but: {refusal:?}", pool.id);
        }
    }
}

#[async_trait]
impl Launcher for Request {
    type Started = Browser;

    fn slot_request(&self) -> Result<SlotRequest, Refusal> {
        Ok(SlotRequest {
            plan: self.plan.clone(),
            owner: self.owner(),
            quota: Some(QUOTAS[self.user]),
            queue: self.world.config.queue,
        })
    }

    fn attempt(
        self: Arc<Self>,
        candidate: Candidate,
        AttemptOptions { wait, .. }: AttemptOptions,
    ) -> BoxFuture<'static, Result<Browser, FailedAttempt>> {
        let pool = index_of(candidate.choice().pool);
        self.tried.lock().insert(pool);
        Box::pin(async move {
            self.world.truth.lock().trying[self.user] += 1;
            let outcome = self.world.start_browser(pool, wait).await;
            self.world.truth.lock().trying[self.user] -= 1;
            outcome
        })
    }

    async fn discard(&self, _: &Pool, browser: Browser) -> bool {
        let mut truth = self.world.truth.lock();
        truth.orphans_deleted += 1;
        truth.browsers.remove(&browser)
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

fn index_of(pool: &Pool) -> usize {
    pool.id.trim_start_matches("pool").parse().unwrap()
}
