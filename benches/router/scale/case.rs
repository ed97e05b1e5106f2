//! The routers that the scale suite compares.

use std::time::Duration;

use clap::ValueEnum;
use serde_json::json;

use super::ggr;
use crate::meter::{Reading, generate, meter};
use crate::options::Bench;
use crate::servers;
use crate::workers::Commands;
use gridlane::load::Result;
use gridlane::load::drive::Pace;
use gridlane::load::fleet::Fleet;
use gridlane::load::process::Process;
use gridlane::load::router::{self, Router};
use gridlane::load::scratch::Scratch;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Case {
    One,
    Large,
    Redis,
    Threads,
    Queue,
    Ggr,
    Flood,
}

impl Case {
    pub fn label(self, bench: &Bench) -> String {
        let (sessions, each) = self.size(bench);
        match self {
            Self::One => "One session, pool and user".to_owned(),
            Self::Large => format!("{sessions} sessions, {each} pools, {each} users"),
            Self::Redis => "With Redis".to_owned(),
            Self::Threads => "Two threads".to_owned(),
            Self::Queue => "With a queue and probes".to_owned(),
            Self::Ggr => "Ggr's files, a bcrypt user".to_owned(),
            Self::Flood => "The same, beside wrong passwords".to_owned(),
        }
    }

    /// The number of sessions, and that of pools and of users.
    fn size(self, bench: &Bench) -> (usize, usize) {
        if self == Self::Large { (bench.shrunk(100_000), bench.shrunk(1000)) } else { (1, 1) }
    }
}

/// A router with live sessions, and what it stands on.
pub struct Subject {
    pub case: Case,
    commands: Commands,
    router: Router,
    _fleet: Fleet,
    _redis: Option<(Process, Scratch)>,
}

impl Subject {
    pub async fn start(bench: &Bench, case: Case) -> Result<Self> {
        let (sessions, each) = case.size(bench);
        let fleet = Fleet::start(each)?;
        let mut config = router::config(each, &fleet.pools);
        let mut redis = None;
        let router = match case {
            Case::One | Case::Large => bench.router(&config).await?,
            Case::Redis => {
                let (address, secrets) = (servers::free_address()?, Scratch::new()?);
                let url = secrets.write("redis-url", &format!("redis://{address}"))?;
                config["sessions"]["store_ref"] = json!(format!("file:{}", url.display()));
                redis = Some((servers::redis(bench, address).await?, secrets));
                bench.router(&config).await?
            }
            Case::Threads => Router::start(&bench.binary, &bench.flags(), &config, &bench.both_cores()).await?,
            Case::Queue => {
                config["queue"] = json!({});
                config["backend_pools"][0]["max_sessions"] = json!(100);
                config["backend_pools"][0]["health"]["probe_interval"] = json!("1s");
                bench.router(&config).await?
            }
            Case::Ggr | Case::Flood => ggr::start(bench, ggr::files(2, &fleet.pools)?).await?,
        };
        let callers: Vec<_> = (0..each).map(|user| router.caller(user)).collect();
        let commands = Commands::for_new_sessions(&callers, sessions).await?;
        if router.process.log()?.contains("store unavailable") {
            return Err("the router could not reach Redis, so its cost would not be measured".into());
        }
        Ok(Self { case, commands, router, _fleet: fleet, _redis: redis })
    }

    pub async fn measure(&self, pace: Pace, period: Duration) -> Result<Reading> {
        let mut workers = self.commands.workers().await?;
        let commands = generate(&mut workers, pace, period);
        if self.case != Case::Flood {
            return meter(&self.router.process, commands).await;
        }
        let flood = ggr::guess_passwords(self.router.address, period);
        meter(&self.router.process, async { tokio::try_join!(commands, flood).map(|(tally, ())| tally) }).await
    }
}
