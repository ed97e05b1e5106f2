//! Gridlane beside other proxies, each on the same core in turn.

mod chart;
mod memory;
pub mod pass_through;
mod peer;
mod results;
mod traffic;
mod wrk;

pub use peer::Peer;
pub use traffic::Traffic;

use crate::options::{Bench, chosen, name_of};
use crate::publish::in_checkout;
use gridlane::load::Result;
use peer::{Backends, Running};
use results::Results;

pub async fn run(bench: &Bench) -> Result<String> {
    let backends = Backends::start(bench).await?;
    let mut peers = chosen(&bench.options.peers);
    peers.retain(|peer| *peer != Peer::Baseline || bench.options.baseline.is_some());
    let mut timed = chosen(&bench.options.workloads);
    let with_memory = timed.pop_if(|last| *last == Traffic::Idle).is_some();

    let mut parts = Vec::new();
    if !timed.is_empty() {
        let results = rounds(bench, &backends, &peers, timed).await?;
        parts.extend([bench.legend("nginx"), results.markdown(bench)]);
        if bench.options.write {
            std::fs::write(in_checkout("docs/performance.svg"), chart::svg(bench, &results))?;
            parts.push("![CPU for each request, relative to nginx](performance.svg)".to_owned());
        }
    }
    if with_memory {
        parts.push(memory::table(bench, &backends, &peers).await?);
    }
    Ok(parts.join("\n\n"))
}

async fn rounds(bench: &Bench, backends: &Backends, peers: &[Peer], timed: Vec<Traffic>) -> Result<Results> {
    let mut running = Vec::new();
    for &peer in peers {
        eprintln!("peers: warming {} up", peer.label());
        let started = Running::start(bench, backends, peer).await?;
        traffic::warm_up(bench, &started).await.map_err(|error| format!("{}: {error}", peer.label()))?;
        running.push(started);
    }
    let mut results = Results::new(peers.to_vec(), timed.clone());
    for round in 1..=bench.options.rounds {
        eprintln!("peers: round {round}");
        for &traffic in &timed {
            for subject in running.iter().filter(|subject| subject.peer.carries(traffic)) {
                let failed = |error| format!("{}, {}: {error}", subject.peer.label(), name_of(&traffic));
                results.add(traffic, subject.peer, traffic.measure(bench, subject).await.map_err(failed)?);
            }
        }
        // So that no peer always runs in the wake of the same other one.
        running.reverse();
    }
    Ok(results)
}
