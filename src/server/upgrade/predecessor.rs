//! The old process's side of an upgrade.

use std::io;
use std::time::Duration;

use pingora_core::server::Fds;
use tokio::net::UnixStream;
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};

use super::sockets::UpgradeSockets;
use super::state::{Answer, Offer, State, VERSION};
use crate::server::listener::{Listener, announce_as_main_process};
use crate::server::reload::Reloader;
use crate::sessions::sharing::socket::{JsonLines, SocketStore};

const WAIT_FOR_SUCCESSOR: Duration = Duration::from_secs(5);
const STEP_LIMIT: Duration = Duration::from_secs(10);
const POLL: Duration = Duration::from_millis(10);

/// On success a successor serves, and this process must accept no more.
pub async fn hand_over(
    sockets: Option<&mut UpgradeSockets>,
    reloader: &Reloader,
    listeners: &[Listener],
) -> Result<(), String> {
    let sockets = sockets.ok_or("this process was started without -upgrade-socket")?;
    let successor = timeout(WAIT_FOR_SUCCESSOR, find_successor(sockets)).await;
    let successor = successor.map_err(|_| format!("no successor waits at {}", sockets.socket.display()))?;
    let mut lines = JsonLines::new(successor.map_err(|error| error.to_string())?);
    let offer = Offer { version: VERSION, hosts: reloader.known_hosts() };
    step(&mut lines, Answer::Expecting, async |lines| lines.send(&offer).await).await?;
    step(&mut lines, Answer::Ready, async |_| send_listeners(sockets, listeners).await).await?;

    let router = sockets.router;
    let state = State::of(router, router.ledger.hand_over(SocketStore::new(sockets.ledger_path())));
    let outcome = step(&mut lines, Answer::Serving, async |lines| lines.send(&state).await).await;
    if outcome.is_ok() {
        let _ = sockets.workers.successor.set(sockets.connections_path());
        let _ = sockets.workers.lets_go.set(());
    } else {
        // The successor may have got as far as taking these over.
        router.ledger.take_back(router.snapshot().config.store_url.is_some());
        let _ = sockets.serve_older_processes();
        announce_as_main_process();
    }
    outcome
}

async fn find_successor(sockets: &UpgradeSockets) -> io::Result<UnixStream> {
    loop {
        match UnixStream::connect(&sockets.socket).await {
            Ok(stream) if stream.peer_cred()?.uid() == rustix::process::geteuid().as_raw() => return Ok(stream),
            Ok(_) => return Err(io::Error::other("the successor runs as another user")),
            Err(_) => sleep(POLL).await,
        }
    }
}

async fn step(
    lines: &mut JsonLines,
    expected: Answer,
    say: impl AsyncFnOnce(&mut JsonLines) -> io::Result<()>,
) -> Result<(), String> {
    let exchange = async {
        say(lines).await?;
        lines.receive::<Answer>().await
    };
    match timeout(STEP_LIMIT, exchange).await {
        Ok(Ok(answer)) if answer == expected => Ok(()),
        Ok(Ok(Answer::Refused(why))) => Err(format!("the successor gave up: {why}")),
        Ok(Ok(other)) => Err(format!("the successor said {other:?} out of turn")),
        Ok(Err(error)) => Err(error.to_string()),
        Err(_) => Err("the successor stopped answering".into()),
    }
}

async fn send_listeners(sockets: &UpgradeSockets, listeners: &[Listener]) -> io::Result<()> {
    let (mut descriptors, path) = (Fds::new(), sockets.listeners_path());
    listeners.iter().for_each(|listener| descriptors.add(listener.key.clone(), listener.descriptor()));
    // Pingora would wait a whole second for it.
    while !path.exists() {
        sleep(POLL).await;
    }
    spawn_blocking(move || descriptors.send_to_sock(&*path.to_string_lossy())).await??;
    Ok(())
}
