//! A router on Ggr's files: loading many of them, and wrong passwords against bcrypt.

use std::net::SocketAddr;
use std::process::Command;
use std::time::{Duration, Instant};

use rustix::process::Signal;

use crate::figures::{Table, cell};
use crate::options::Bench;
use crate::workers::{Commander, Commands};
use gridlane::load::client::Caller;
use gridlane::load::drive::{Pace, Worker, drive};
use gridlane::load::fleet::Fleet;
use gridlane::load::router::{PASSWORD, Router, user_name};
use gridlane::load::scratch::Scratch;
use gridlane::load::{PATIENCE, Result, within};

const BCRYPT_COST: u32 = 10;
const GUESSERS: usize = 8;
const HOSTS: usize = 200;

/// An htpasswd file, and for each user a quota file that names every pool.
pub fn files(users: usize, pools: &[SocketAddr]) -> Result<Scratch> {
    let hosts: Vec<String> =
        pools.iter().map(|pool| format!(r#"<host name="{}" port="{}" count="5"/>"#, pool.ip(), pool.port())).collect();
    let quota = format!(
        r#"<qa:browsers xmlns:qa="urn:config.gridrouter.qatools.ru">
<browser name="chrome" defaultVersion="stable"><version number="stable"><region name="local">
{}
</region></version></browser>
</qa:browsers>"#,
        hosts.join("\n")
    );
    let hash = bcrypt::hash_with_result(PASSWORD.as_str(), BCRYPT_COST)?.format_for_version(bcrypt::Version::TwoY);

    let directory = Scratch::new()?;
    std::fs::create_dir(directory.path().join("quota"))?;
    let mut entries = Vec::new();
    for name in (0..users).map(user_name) {
        directory.write(&format!("quota/{name}.xml"), &quota)?;
        entries.push(format!("{name}:{hash}\n"));
    }
    directory.write("users.htpasswd", &entries.concat())?;
    Ok(directory)
}

pub async fn start(bench: &Bench, files: Scratch) -> Result<Router> {
    let mut command = Command::new(&bench.binary);
    command.args(bench.flags()).args(["-quotaDir", "quota", "-users", "users.htpasswd"]);
    Router::launch(command, &[bench.machine.router_core], files).await
}

/// Tries another user's password as fast as the router says no.
pub async fn guess_passwords(router: SocketAddr, period: Duration) -> Result<()> {
    let mut guessers: Vec<Guesser> = (0..GUESSERS).map(|_| Guesser(router)).collect();
    drive(&mut guessers, Pace::Saturate, period).await.map(drop)
}

struct Guesser(SocketAddr);

impl Worker for Guesser {
    async fn take_turn(&mut self, _: u64) -> Result<()> {
        // Never the same twice, or a remembered verdict would spare the router the hash.
        let caller = Caller::new(self.0, &user_name(1), &format!("wrong{}", rand::random::<u64>()));
        let mut connection = caller.connect().await?;
        connection.exchange(&caller.request("GET", "/quota", ""), "401", "").await
    }
}

pub async fn loading(bench: &Bench) -> Result<String> {
    let count = bench.shrunk(1000);
    eprintln!("scale: loading {count} quota files");
    let fleet = Fleet::start(HOSTS)?;
    let pace = Pace::Rate(bench.options.rate.into());
    let (mut starts, mut calm, mut reloading) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..bench.options.rounds {
        let files = files(count, &fleet.pools)?;
        let began = Instant::now();
        let router = start(bench, files).await?;
        starts.push(began.elapsed().as_secs_f64());

        let mut workers = Commands::for_new_sessions(&[router.caller(0)], 1).await?.workers().await?;
        drive(&mut workers, Pace::Saturate, bench.period() / 5).await?;
        calm.push(drive(&mut workers, pace, bench.period()).await?.latency_ms(1.0));
        reloading.push(within(PATIENCE, "a reload", worst_during_reload(&router, &mut workers, pace)).await?);
    }
    let mut table = Table::new(&format!("{count} quota files of {HOSTS} hosts"), &["On one core"]);
    table.row("From start to listening, s", [cell(&starts, &[])]);
    table.row("Slowest command without a reload, ms", [cell(&calm, &[])]);
    table.row("Slowest command during a reload, ms", [cell(&reloading, &[])]);
    Ok(table.markdown())
}

async fn worst_during_reload(router: &Router, workers: &mut Vec<Commander>, pace: Pace) -> Result<f64> {
    router.process.clear_log()?;
    router.process.signal(Signal::HUP)?;
    let mut worst: f64 = 0.0;
    loop {
        worst = worst.max(drive(workers, pace, Duration::from_secs(1)).await?.latency_ms(1.0));
        // Only between runs, because reading the log would hold up the generator.
        if router.process.log()?.contains("config reloaded") {
            return Ok(worst);
        }
    }
}
