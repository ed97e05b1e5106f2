//! `gridlane standalone` beside Selenium's standalone and a bare chromedriver, with a real Chromium.

mod server;
mod tree;

use std::time::{Duration, Instant};

use tokio::time::sleep;

use crate::figures::{MIB, Table, cell, change, number, quantile, ratio};
use crate::meter::settle;
use crate::options::Bench;
use gridlane::load::Result;
use gridlane::load::scratch::Scratch;
use server::{Kind, Server};

const CREATES_PER_ROUND: u32 = 4;
/// A browser's processes go on exiting after the delete's reply.
const PAUSE: Duration = Duration::from_millis(200);

pub async fn run(bench: &Bench) -> Result<String> {
    // Selenium unpacks a program at its first start. It finds that again, as on a machine where it has run before.
    let cache = Scratch::new()?;
    let launches = launches(bench, &cache).await?;
    let creates = creates(bench, &cache).await?;
    Ok(format!("{launches}\n\n{creates}"))
}

const FIGURES: [&str; 4] = [
    "From launch to ready, ms",
    "From launch to a first page, ms",
    "Memory when ready, all processes, MiB",
    "Of that, the server's own process, MiB",
];

async fn launches(bench: &Bench, cache: &Scratch) -> Result<String> {
    let (kinds, rounds) = ([Kind::Gridlane, Kind::Selenium], bench.options.rounds);
    eprintln!("standalone: a launch of each, to read its files from the disk");
    for kind in kinds {
        launch(bench, cache, kind).await?;
    }
    let mut results: [Vec<[f64; 4]>; 2] = Default::default();
    let mut order: [usize; 2] = [0, 1];
    for round in 1..=rounds {
        eprintln!("standalone: round {round} of launches");
        for index in order {
            results[index].push(launch(bench, cache, kinds[index]).await?);
        }
        order.reverse();
    }

    let mut table = Table::new("", &kinds.map(Kind::label));
    for (row, label) in FIGURES.into_iter().enumerate() {
        let column = |index: usize| results[index].iter().map(|figures| figures[row]).collect::<Vec<f64>>();
        let (ours, theirs) = (column(0), column(1));
        table.row(label, [cell(&ours, &[]), cell(&theirs, &ours)]);
    }
    Ok(format!(
        "Each cell is the median of {rounds} launches, ± half their range, \
         and the median ratio to Gridlane in the same round.\n\n{}",
        table.markdown()
    ))
}

/// In the order of `FIGURES`.
async fn launch(bench: &Bench, cache: &Scratch, kind: Kind) -> Result<[f64; 4]> {
    sleep(PAUSE).await;
    let server = Server::start(bench, cache, kind).await?;
    let memory = tree::memory(&server.directory)?;
    // The time that the weighing took is no part of the way to a page.
    let resumed = Instant::now();
    let session = server.create().await?;
    let navigated = server.navigate(&session).await;
    let first_page = server.ready_after + resumed.elapsed();
    let title = server.check_title(&session).await;
    // Before any error is returned, as a driver that is stopped leaves its browser running.
    let deleted = server.delete(&session).await;
    navigated.and(title).and(deleted)?;
    Ok([milliseconds(server.ready_after), milliseconds(first_page), memory.all / MIB, memory.own / MIB])
}

async fn creates(bench: &Bench, cache: &Scratch) -> Result<String> {
    let samples = bench.options.rounds * CREATES_PER_ROUND;
    eprintln!("standalone: {samples} creates through each");
    let kinds = [Kind::Driver, Kind::Gridlane, Kind::Selenium];
    let (mut servers, mut resting) = (Vec::new(), Vec::new());
    for kind in kinds {
        servers.push(Server::start(bench, cache, kind).await?);
    }
    // Shows what a server starts only once it has said that it is ready.
    sleep(Duration::from_secs(2)).await;
    for server in &servers {
        resting.push(tree::memory(&server.directory)?.all / MIB);
        time_create(server).await?;
    }

    let mut times: [Vec<f64>; 3] = Default::default();
    let mut order: [usize; 3] = [0, 1, 2];
    for _ in 0..samples {
        for index in order {
            times[index].push(time_create(&servers[index]).await?);
        }
        // So that each comes in the wake of both the others.
        order.swap(1, 2);
    }

    let columns = ["Create, ms", "Slowest, ms", "Added to the bare driver's", "Memory before any session, MiB"];
    let mut table = Table::new("", &columns);
    for ((kind, own), mebibytes) in kinds.into_iter().zip(&times).zip(resting) {
        let added = ratio(own, &times[0]).ok_or("no create was timed")?;
        table.row(kind.label(), [cell(own, &[]), number(quantile(own, 1.0)), change(added, 1.0), number(mebibytes)]);
    }
    Ok(format!(
        "The median of {samples} creates each, ± half their range. What is added is the median over the turns.\n\n{}",
        table.markdown()
    ))
}

/// In milliseconds.
async fn time_create(server: &Server) -> Result<f64> {
    let began = Instant::now();
    let session = server.create().await?;
    let took = began.elapsed();
    server.delete(&session).await?;
    settle(&server.process).await?;
    sleep(PAUSE).await;
    Ok(milliseconds(took))
}

fn milliseconds(duration: Duration) -> f64 {
    duration.as_secs_f64() * 1e3
}
