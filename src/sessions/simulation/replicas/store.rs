//! A real Redis with the real script, on the paused clock: a blocking call takes no time on it.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use redis::{Commands, Connection, Script, cmd};
use tokio::time::sleep;

use crate::observe::clock::{self, Moment};
use crate::sessions::changes::{Answer, Report, Store};
use crate::sessions::sharing::redis::script::{Caller, SOURCE};
use crate::testing::Redis;

/// Each way. Well within what a create waits for.
const DELAYS_MS: std::ops::Range<u64> = 0..40;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outage {
    Refuses,
    Hangs,
    /// It applies reports, and its answers are lost.
    IsMute,
}

pub struct Server {
    connection: Connection,
    script: Script,
    began: Moment,
    run: u32,
    saved: Vec<(String, Vec<u8>)>,
    dice: StdRng,
    /// For one replica, or for all.
    pub outage: Option<(Outage, Option<usize>)>,
    _process: Redis,
}

impl Server {
    pub fn start(seed: u64) -> Arc<Mutex<Self>> {
        let (process, source) = (Redis::start(), SOURCE.replace(r#"redis.call("TIME")"#, "{ 1, KEYS[2] * 1000 }"));
        assert_ne!(source, SOURCE);
        let connection = redis::Client::open(&*process.url).unwrap().get_connection().unwrap();
        let (script, began, dice) = (Script::new(&source), Moment::now(), StdRng::seed_from_u64(seed));
        Arc::new(Mutex::new(Self {
            connection,
            script,
            began,
            run: 0,
            saved: Vec::new(),
            dice,
            outage: None,
            _process: process,
        }))
    }

    fn keys(&mut self) -> Vec<String> {
        let mut keys: Vec<String> = self.connection.keys("*").unwrap();
        keys.sort();
        keys
    }

    pub fn empty(&mut self) {
        cmd("FLUSHALL").exec(&mut self.connection).unwrap();
    }

    pub fn evict(&mut self) {
        let (keys, count) = (self.keys(), self.dice.gen_range(1..4));
        keys.choose_multiple(&mut self.dice, count).for_each(|key| self.connection.del(key).unwrap());
    }

    pub fn save(&mut self) {
        let keys = self.keys().into_iter();
        self.saved = keys.map(|key| (key.clone(), cmd("DUMP").arg(key).query(&mut self.connection).unwrap())).collect();
    }

    /// As a restart from a file, or a failover to a replica that was behind.
    pub fn roll_back(&mut self) {
        self.empty();
        self.run += 1;
        for (key, value) in &self.saved {
            cmd("RESTORE").arg(key).arg(0).arg(value).exec(&mut self.connection).unwrap();
        }
    }

    pub fn slots(&mut self) -> Vec<String> {
        self.connection.hvals("gridlane:v1:slots").unwrap()
    }

    pub fn count(&mut self, owner: &str) -> u32 {
        self.connection.hget::<_, _, Option<u32>>("gridlane:v1:owners", owner).unwrap().unwrap_or(0)
    }
}

/// One process's way to the server.
pub struct Line {
    server: Arc<Mutex<Server>>,
    replica: usize,
    caller: Caller,
}

impl Line {
    pub fn new(server: &Arc<Mutex<Server>>, replica: usize) -> Self {
        Self { server: server.clone(), replica, caller: Caller::default() }
    }

    fn outage(&self) -> Option<Outage> {
        self.server
            .lock()
            .outage
            .filter(|(_, only)| only.is_none_or(|only| only == self.replica))
            .map(|(outage, _)| outage)
    }

    async fn delay(&self) {
        let ms = self.server.lock().dice.gen_range(DELAYS_MS);
        sleep(Duration::from_millis(ms)).await;
    }
}

#[async_trait]
impl Store for Line {
    async fn exchange(&mut self, report: &Report) -> Result<Answer, String> {
        let asked_at = Moment::now();
        self.delay().await;
        while self.outage() == Some(Outage::Hangs) {
            self.delay().await;
        }
        if self.outage() == Some(Outage::Refuses) {
            return Err("refused".into());
        }
        let (reply, run) = {
            let Server { connection, script, began, run, .. } = &mut *self.server.lock();
            let (mut call, run) = (script.key("gridlane:v1:head"), Some(run.to_string()));
            call.key(clock::millis(began.elapsed())).arg(self.caller.arguments(report, &run));
            (call.invoke(connection).unwrap(), run)
        };
        self.delay().await;
        match self.outage() {
            Some(Outage::IsMute) => Err("reset".into()),
            _ => Ok(self.caller.answer(reply, (run, asked_at))),
        }
    }

    async fn changed(&mut self) {
        sleep(Duration::from_millis(100)).await;
    }
}
