//! What each proxy holds at rest and for each tunnel, in a process that has done nothing else.

use super::peer::{Backends, Peer, Running};
use super::traffic::{Traffic, large_message};
use crate::figures::{ABSENT, KIB, MIB, Table, number};
use crate::meter::resting_memory;
use crate::options::Bench;
use crate::workers::open_many;
use gridlane::load::client::Tunnel;
use gridlane::load::{PATIENCE, Result, payload, within};

pub const TUNNELS: usize = 5000;

pub async fn table(bench: &Bench, backends: &Backends, peers: &[Peer]) -> Result<String> {
    let mut columns = Vec::new();
    for &peer in peers {
        eprintln!("peers: weighing {}", peer.label());
        let subject = Running::start(bench, backends, peer).await?;
        columns.push(weigh(bench, &subject).await.map_err(|error| format!("{}, idle: {error}", peer.label()))?);
    }
    let mut table = Table::new("Memory", &peers.iter().map(|peer| peer.label()).collect::<Vec<_>>());
    let idle = format!("Each of {}, KiB", Traffic::Idle.label(bench));
    for (row, label) in ["At rest, MiB", idle.as_str(), "Each after a 100 kB message, KiB"].into_iter().enumerate() {
        table.row(label, columns.iter().map(|column| column.get(row).copied().map_or(ABSENT.to_owned(), number)));
    }
    Ok(table.markdown())
}

/// The figures of one column, from the top.
async fn weigh(bench: &Bench, subject: &Running) -> Result<Vec<f64>> {
    let at_rest = resting_memory(&subject.process).await?;
    let mut figures = vec![at_rest / MIB];
    if subject.peer.carries(Traffic::Idle) {
        let mut tunnels = open_many(bench.shrunk(TUNNELS), || subject.caller.open_tunnel()).await?;
        for message in [payload::MESSAGE, large_message()] {
            within(PATIENCE, "a message through each tunnel", echo_each(&mut tunnels, message)).await?;
            figures.push((resting_memory(&subject.process).await? - at_rest) / tunnels.len() as f64 / KIB);
        }
    }
    Ok(figures)
}

async fn echo_each(tunnels: &mut [Tunnel], message: &str) -> Result<()> {
    for tunnel in tunnels {
        tunnel.exchange(message, message).await?;
    }
    Ok(())
}
