//! How many creates one Redis can judge for several replicas.

use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tokio::net::TcpStream;

use crate::figures::{Table, cell};
use crate::http::Wire;
use crate::options::Bench;
use crate::servers;
use crate::workers::{Churner, Commands, FEW_CONNECTIONS};
use gridlane::load::drive::{Pace, drive};
use gridlane::load::fleet::Fleet;
use gridlane::load::process::Process;
use gridlane::load::router::{self, PASSWORD, Router};
use gridlane::load::scratch::Scratch;
use gridlane::load::{PATIENCE, Result, within};

const REPLICAS: [usize; 3] = [1, 3, 6];
const POLL: Duration = Duration::from_millis(50);
const COLUMNS: [&str; 4] =
    ["Creates/s", "Redis's CPU, µs", "All replicas' CPU, µs", "Redis's limit (derived), creates/s"];

pub async fn run(bench: &Bench) -> Result<String> {
    let (sessions, users, pools) = (bench.shrunk(100_000), bench.shrunk(100), bench.shrunk(20));
    let (fleet, secrets, address) = (Fleet::start(pools)?, Scratch::new()?, servers::free_address()?);
    let mut config = router::config(users, &fleet.pools);
    let url = secrets.write("redis-url", &format!("redis://{address}"))?;
    config["sessions"]["store_ref"] = json!(format!("file:{}", url.display()));
    config["admin"] = json!({"token_ref": "env:LOAD_PASSWORD"});
    // Every user has a quota already, so Redis checks two limits for each create.
    for pool in 0..pools {
        config["backend_pools"][pool]["max_sessions"] = json!(1_000_000);
    }

    eprintln!("store: creating {sessions} sessions");
    let redis = servers::redis(bench, address).await?;
    let mut deployment = Deployment { replicas: Vec::new(), redis, config, users, sessions: 0 };
    deployment.add_replica(bench).await?;
    deployment.fill(sessions).await?;

    let (rounds, period) = (bench.options.rounds, 2 * bench.period());
    let mut table = Table::new("Replicas", &COLUMNS);
    for count in REPLICAS {
        eprintln!("store: a fleet of {count}");
        while deployment.replicas.len() < count {
            deployment.add_replica(bench).await?;
        }
        let mut churners = deployment.churners().await?;
        // This opens the connections to the pools.
        deployment.measure(&mut churners, bench.period()).await?;
        let mut readings = Vec::new();
        for _ in 0..rounds {
            readings.push(deployment.measure(&mut churners, period).await?);
        }
        let column = |figure: fn(&Reading) -> f64| cell(&readings.iter().map(figure).collect::<Vec<f64>>(), &[]);
        let cells = [
            column(|reading| reading.rate),
            column(|reading| reading.redis_us),
            column(|reading| reading.replicas_us),
            column(|reading| 1e6 / reading.redis_us),
        ];
        table.row(&count.to_string(), cells);
    }
    Ok(format!(
        "One Redis holds {sessions} live sessions of {users} users on {pools} pools. Each cell is the median of \
         {rounds} rounds of {} s, ± half their range.\n\n{}\n\n\
         CPU is for one create with its delete. All replicas share one core, and Redis shares another with the load. \
         The last column was not reached: it is one second divided by Redis's CPU for a create.",
        period.as_secs(),
        table.markdown()
    ))
}

/// One round. The CPU times are for each create with its delete.
struct Reading {
    rate: f64,
    redis_us: f64,
    replicas_us: f64,
}

struct Deployment {
    /// Before `redis`, so that they stop first.
    replicas: Vec<Router>,
    redis: Process,
    config: Value,
    users: usize,
    /// Those that stay live.
    sessions: usize,
}

impl Deployment {
    /// Returns when the new replica has read every session from Redis.
    async fn add_replica(&mut self, bench: &Bench) -> Result<()> {
        self.replicas.push(bench.router(&self.config).await?);
        self.check().await
    }

    async fn fill(&mut self, sessions: usize) -> Result<()> {
        let callers: Vec<_> = (0..self.users).map(|user| self.replicas[0].caller(user)).collect();
        Commands::for_new_sessions(&callers, sessions).await?;
        self.sessions = sessions;
        self.check().await
    }

    /// As many for each replica however many there are, since a replica sends Redis its clients' creates together.
    async fn churners(&self) -> Result<Vec<Churner>> {
        let mut churners = Vec::new();
        for index in 0..self.replicas.len() * FEW_CONNECTIONS {
            let caller = self.replicas[index % self.replicas.len()].caller(index % self.users);
            churners.push(within(PATIENCE, "opening a connection", Churner::connect(&caller)).await?);
        }
        Ok(churners)
    }

    async fn measure(&self, churners: &mut Vec<Churner>, period: Duration) -> Result<Reading> {
        for replica in &self.replicas {
            replica.process.clear_log()?;
        }
        let (redis_before, replicas_before) = (self.redis.cpu()?, self.replicas_cpu()?);
        let outcome = drive(churners, Pace::Saturate, period).await?;
        let each = |before: Duration, after: Duration| {
            after.saturating_sub(before).as_secs_f64() * 1e6 / outcome.turns() as f64
        };
        let reading = Reading {
            rate: outcome.rate(),
            redis_us: each(redis_before, self.redis.cpu()?),
            replicas_us: each(replicas_before, self.replicas_cpu()?),
        };
        self.check().await?;
        Ok(reading)
    }

    fn replicas_cpu(&self) -> Result<Duration> {
        self.replicas.iter().map(|replica| replica.process.cpu()).sum()
    }

    async fn check(&self) -> Result<()> {
        for (index, replica) in self.replicas.iter().enumerate() {
            let agreement = await_count(replica, self.sessions).await;
            agreement.map_err(|error| format!("replica {} of {}: {error}", index + 1, self.replicas.len()))?;
        }
        Ok(())
    }
}

/// Fails if `replica` has ever been without Redis, as it then decides alone and Redis's cost would seem lower.
async fn await_count(replica: &Router, sessions: usize) -> Result<()> {
    let deadline = Instant::now() + PATIENCE;
    loop {
        let metrics = within(PATIENCE, "reading the metrics", scrape(replica)).await?;
        let errors = total(&metrics, "gridlane_store_errors_total")?;
        if errors > 0 {
            let log = replica.process.log()?;
            let cause = log.lines().find(|line| line.contains("store unavailable")).unwrap_or_default();
            return Err(format!("it lost its store, with {errors} failed or late exchanges. {cause}").into());
        }
        let counted = total(&metrics, "gridlane_backend_sessions")?;
        let up = total(&metrics, "gridlane_store_up")?;
        if counted == sessions && up == 1 {
            return Ok(());
        }
        if Instant::now() > deadline {
            return Err(format!("it counts {counted} of {sessions} sessions, and gridlane_store_up is {up}").into());
        }
        tokio::time::sleep(POLL).await;
    }
}

async fn scrape(replica: &Router) -> Result<String> {
    let (address, token) = (replica.address, PASSWORD.as_str());
    let mut wire = Wire::new(TcpStream::connect(address).await?)?;
    wire.send(&format!("GET /metrics HTTP/1.1\r\nHost: {address}\r\nAuthorization: Bearer {token}\r\n\r\n")).await?;
    let reply = wire.receive().await?;
    if reply.line().split(' ').nth(1) != Some("200") {
        return Err(format!("GET /metrics was answered with {}", reply.line()).into());
    }
    Ok(String::from_utf8(reply.body)?)
}

/// The sum of a metric's series. One that is missing is an error, so that a renamed metric cannot pass for zero.
fn total(metrics: &str, name: &str) -> Result<usize> {
    let mut sum: Option<usize> = None;
    for line in metrics.lines().filter(|line| line.split(['{', ' ']).next() == Some(name)) {
        let value: usize = line.rsplit(' ').next().unwrap_or_default().parse()?;
        sum = Some(sum.unwrap_or_default() + value);
    }
    sum.ok_or_else(|| format!("/metrics has no {name}").into())
}
