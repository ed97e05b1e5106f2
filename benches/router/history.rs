//! What the history adds to a command, and what full timelines weigh.

use serde_json::{Value, json};

use crate::figures::{Table, cell, number};
use crate::meter::{generate, meter, resting_memory};
use crate::options::Bench;
use crate::servers;
use crate::workers::Commands;
use gridlane::load::Result;
use gridlane::load::drive::Pace;
use gridlane::load::fleet::Fleet;
use gridlane::load::router::{self, Router};
use gridlane::load::scratch::Scratch;

const SESSIONS: usize = 1000;
/// As many as a timeline keeps by default.
const COMMANDS: usize = 100;

pub async fn run(bench: &Bench) -> Result<String> {
    Ok([bench.legend("the first column"), command_costs(bench).await?, full_timelines(bench).await?].join("\n\n"))
}

async fn start(bench: &Bench, path: &str, config: &Value) -> Result<Router> {
    Router::start(&bench.binary, &["-data-path", path], config, &[bench.machine.router_core]).await
}

async fn command_costs(bench: &Bench) -> Result<String> {
    let mut table = Table::new("CPU for a POST command, µs", &["History off", "On", "On, with Redis"]);
    for path in ["standard", "lean"] {
        eprintln!("history: commands on the {path} path");
        let (address, secrets) = (servers::free_address()?, Scratch::new()?);
        let (url, _redis) =
            (secrets.write("url", &format!("redis://{address}"))?, servers::redis(bench, address).await?);
        let mut columns = Vec::new();
        for (is_on, has_store) in [(false, false), (true, false), (true, true)] {
            let fleet = Fleet::start(1)?;
            let mut config = router::config(1, &fleet.pools);
            config["history"] = json!(is_on.then(|| json!({})));
            config["sessions"]["store_ref"] = json!(has_store.then(|| format!("file:{}", url.display())));
            let router = start(bench, path, &config).await?;
            let commands = Commands::for_new_sessions(&[router.caller(0)], bench.shrunk(SESSIONS)).await?;
            commands.send_to_each(COMMANDS).await?;
            columns.push((router, commands, Vec::new(), fleet));
        }
        for _ in 0..bench.options.rounds {
            let mut readings = Vec::new();
            for (router, commands, ..) in &columns {
                let mut workers = commands.workers().await?;
                let before = router.process.cpu()?;
                let reading = meter(&router.process, generate(&mut workers, Pace::Saturate, bench.period())).await?;
                readings.push((before, reading.tally.requests));
            }
            // Redis is written to every two seconds, and that belongs to these commands.
            tokio::time::sleep(std::time::Duration::from_millis(2100)).await;
            for ((router, _, rounds, _), (before, requests)) in columns.iter_mut().zip(readings) {
                rounds.push((router.process.cpu()? - before).as_secs_f64() * 1e6 / requests as f64);
                if router.process.log()?.contains("history not stored") {
                    return Err("the history did not reach Redis, so its cost would not be measured".into());
                }
            }
        }
        let baseline = |column: usize| if column == 0 { &[][..] } else { &columns[0].2 };
        table.row(path, columns.iter().enumerate().map(|(column, (_, _, rounds, _))| cell(rounds, baseline(column))));
    }
    Ok(table.markdown())
}

async fn full_timelines(bench: &Bench) -> Result<String> {
    let (sessions, fleet) = (bench.shrunk(100_000), Fleet::start(1)?);
    eprintln!("history: filling {sessions} timelines");
    let mut config = router::config(1, &fleet.pools);
    config["history"] = json!({});
    let flags = ["-data-path", "lean", "-log-level", "gridlane::request=off"];
    let router = Router::start(&bench.binary, &flags, &config, &[bench.machine.router_core]).await?;
    Commands::for_new_sessions(&[router.caller(0)], sessions).await?.send_to_each(COMMANDS).await?;
    let mib = number(resting_memory(&router.process).await? / f64::from(1 << 20));
    Ok(format!("With {sessions} live sessions of {COMMANDS} commands each, the process takes {mib} MiB."))
}
