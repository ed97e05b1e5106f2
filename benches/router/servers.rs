//! Starts other people's servers on loopback.

use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::path::Path;
use std::process::Command;

use gridlane::load::Result;
use gridlane::load::process::Process;
use gridlane::load::scratch::Scratch;

/// For a server that cannot report the port that it got.
pub fn free_address() -> Result<SocketAddr> {
    Ok(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?)
}

/// Looks in /usr/sbin too, which is not on an ordinary user's PATH.
pub fn program(name: &str) -> Command {
    let system = Path::new("/usr/sbin").join(name);
    if system.exists() { Command::new(system) } else { Command::new(name) }
}

/// Starts `command` on `core` and waits until `address` takes connections.
pub async fn start(command: Command, core: usize, directory: Scratch, address: SocketAddr) -> Result<Process> {
    let mut process = Process::start(command, &[core], directory)?;
    process.wait_for(|_| TcpStream::connect(address).ok()).await?;
    Ok(process)
}
