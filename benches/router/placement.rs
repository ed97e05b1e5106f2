//! How fully the queue uses a fleet, and how long placing a session takes.

use std::time::{Duration, Instant};

use futures_util::future::join_all;
use serde_json::json;
use tokio::task::JoinSet;

use crate::figures::{Table, median, number, quantile};
use crate::meter::settle;
use crate::options::Bench;
use crate::workers::Churner;
use gridlane::load::client::Caller;
use gridlane::load::fleet::Fleet;
use gridlane::load::{PATIENCE, Result, payload, router, within};

const USERS: usize = 10;
const FIREFOX: &str = r#"{"capabilities":{"alwaysMatch":{"browserName":"firefox"}}}"#;

pub async fn run(bench: &Bench) -> Result<String> {
    let burst = within(PATIENCE, "the burst", burst(bench)).await?;
    let latency = within(3 * PATIENCE, "timing creates", latency(bench)).await?;
    Ok(format!("{burst}\n\n{latency}"))
}

async fn burst(bench: &Bench) -> Result<String> {
    let (pools, slots_each) = (4, bench.shrunk(25));
    let (slots, creates) = (pools * slots_each, pools * slots_each * 10);
    eprintln!("placement: {creates} creates at once for {slots} slots");
    let fleet = Fleet::start(pools)?;
    let mut config = router::config(USERS, &fleet.pools);
    config["queue"] = json!({"max_waiting": creates});
    for pool in 0..pools {
        config["backend_pools"][pool]["max_sessions"] = json!(slots_each);
    }
    let router = bench.router(&config).await?;

    let results = join_all((0..creates).map(|index| hold_for_a_second(router.caller(index % USERS)))).await;
    let failures = results.iter().filter(|result| result.is_err()).count();
    let held = results.into_iter().collect::<Result<Vec<_>>>();
    let held = held.map_err(|error| format!("{failures} of {creates} sessions failed. The first: {error}"))?;

    // Someone waits from the first grant to the last.
    let grants = || held.iter().map(|&(granted, _)| granted);
    let (first, last) = grants().min().zip(grants().max()).ok_or("no session was granted")?;
    let busy: Duration = held.iter().map(|&(granted, released)| released.min(last) - granted).sum();
    let used = busy.div_duration_f64(last - first) / slots as f64;

    let mut table = Table::new("Burst", &["Failures", "Slots busy while anyone waits", "Last one placed after"]);
    let cells = [failures.to_string(), format!("{:.1}%", used * 100.0), format!("{:.2?}", last - first)];
    table.row(&format!("{creates} sessions of 1 s for {slots} slots"), cells);
    Ok(table.markdown())
}

/// When the client had the session, and when it let go: a little less than the pool's own view.
async fn hold_for_a_second(caller: Caller) -> Result<(Instant, Instant)> {
    let mut client = Churner::connect(&caller).await?;
    let session = client.create(payload::CAPABILITIES).await?;
    let granted = Instant::now();
    tokio::time::sleep(Duration::from_secs(1)).await;
    let released = Instant::now();
    client.delete(&session).await?;
    Ok((granted, released))
}

async fn latency(bench: &Bench) -> Result<String> {
    let (pools, waiting, samples) = (bench.shrunk(1000), bench.shrunk(10_000), bench.shrunk(2000));
    eprintln!("placement: timing creates");
    let fleet = Fleet::start(pools)?;
    let direct = time_creates(&Caller::new(fleet.pools[0], "nobody", ""), samples).await?;

    let mut table = Table::new("Create", &["p50, ms", "p99, ms", "Added to p50, ms"]);
    let mut row = |label: &str, times: &[f64]| {
        table.row(label, [median(times), quantile(times, 0.99), median(times) - median(&direct)].map(number));
    };
    row("Straight to a pool", &direct);
    for (label, count) in [("One pool".to_owned(), 1), (format!("{pools} pools"), pools)] {
        let router = bench.router(&router::config(1, &fleet.pools[..count])).await?;
        row(&label, &time_creates(&router.caller(0), samples).await?);
    }
    let (passing, handed_over) = with_waiters(bench, waiting, samples).await?;
    row(&format!("With {waiting} waiting for another browser"), &passing);
    row(&format!("From a delete to the next of {waiting} waiting"), &handed_over);
    Ok(table.markdown())
}

/// One at a time, in milliseconds, after as many again to open the connections to the pools.
async fn time_creates(caller: &Caller, samples: usize) -> Result<Vec<f64>> {
    let mut client = Churner::connect(caller).await?;
    let mut times = Vec::new();
    for _ in 0..2 * samples {
        let start = Instant::now();
        let session = client.create(payload::CAPABILITIES).await?;
        times.push(milliseconds_since(start));
        client.delete(&session).await?;
    }
    Ok(times.split_off(samples))
}

/// Queues creates for the one Firefox slot. Times Chrome creates beside them, then the slot's way down the queue.
async fn with_waiters(bench: &Bench, waiting: usize, samples: usize) -> Result<(Vec<f64>, Vec<f64>)> {
    let hand_overs = samples / 4;
    let queued = waiting + hand_overs;
    let fleet = Fleet::start(2)?;
    let mut config = router::config(USERS, &fleet.pools);
    let chrome = config["catalog"]["browsers"][0].clone();
    config["catalog"]["browsers"] =
        json!([chrome, {"name": "firefox", "versions": ["stable"], "protocols": ["webdriver"]}]);
    config["backend_pools"][0]["browsers"] = json!([{"name": "chrome"}]);
    config["backend_pools"][1]["browsers"] = json!([{"name": "firefox"}]);
    config["backend_pools"][1]["max_sessions"] = json!(1);
    config["queue"] = json!({"max_waiting": queued});
    let router = bench.router(&config).await?;

    let mut waiters = JoinSet::new();
    for index in 0..=queued {
        let mut client = Churner::connect(&router.caller(index % USERS)).await?;
        waiters.spawn_local(async move { client.create(FIREFOX).await.map(|session| (client, session)) });
    }
    let (mut holder, mut session) = next_served(&mut waiters).await?;
    while router.process.descriptors() < queued {
        settle(&router.process).await?;
    }
    settle(&router.process).await?;

    let passing = time_creates(&router.caller(0), samples).await?;
    let mut handed_over = Vec::new();
    for _ in 0..hand_overs {
        let start = Instant::now();
        holder.delete(&session).await?;
        (holder, session) = next_served(&mut waiters).await?;
        handed_over.push(milliseconds_since(start));
    }
    waiters.shutdown().await;
    Ok((passing, handed_over))
}

async fn next_served(waiters: &mut JoinSet<Result<(Churner, String)>>) -> Result<(Churner, String)> {
    waiters.join_next().await.ok_or("nobody is waiting")??
}

fn milliseconds_since(start: Instant) -> f64 {
    start.elapsed().as_secs_f64() * 1e3
}
