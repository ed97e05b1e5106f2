//! The new process's side of an upgrade.

use std::collections::HashSet;
use std::io;
use std::net::TcpListener;
use std::os::fd::FromRawFd;
use std::time::Duration;

use pingora_core::server::Fds;
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::Estate;
use super::state::{Answer, Offer, State, VERSION};
use crate::observe::log;
use crate::proxy::Door;
use crate::runtime::Upkeep;
use crate::server::listener::{Address, Listener};
use crate::server::reload::Reloader;
use crate::sessions::sharing::socket::JsonLines;

const PATIENCE: Duration = Duration::from_secs(60);

pub struct Succession<'a> {
    estate: &'a mut Estate,
    lines: JsonLines,
}

impl<'a> Succession<'a> {
    /// Waits for a running process to hand over. A door that it does not have is bound afresh.
    pub async fn take_over(
        estate: &'a mut Estate,
        reloader: &Reloader,
        doors: &[(Door, Address)],
    ) -> Result<(Vec<Listener>, Upkeep), String> {
        let path = estate.socket.clone();
        let failed = |error: io::Error| format!("upgrade at {}: {error}", path.display());
        let socket = estate.open_upgrade_socket().map_err(failed)?;
        log::info("waiting for hand-over", |line| line.text("path", &path.to_string_lossy()));
        let succeed = async {
            let mut succession = Self { estate, lines: JsonLines::new(socket.accept().await?.0) };
            let outcome = succession.inherit(reloader, doors).await;
            if let Err(error) = &outcome {
                let _ = succession.lines.send(&Answer::Refused(error.to_string())).await;
            }
            outcome
        };
        let outcome = timeout(PATIENCE, succeed).await;
        let _ = std::fs::remove_file(&path);
        outcome
            .unwrap_or_else(|_| Err(io::Error::other("nothing was handed over; send the old process SIGQUIT")))
            .map_err(failed)
    }

    async fn inherit(&mut self, reloader: &Reloader, doors: &[(Door, Address)]) -> io::Result<(Vec<Listener>, Upkeep)> {
        let offer: Offer = self.lines.receive().await?;
        if offer.version > VERSION {
            return Err(io::Error::other(format!(
                "its state is of version {}, and this release reads up to {VERSION}",
                offer.version
            )));
        }
        reloader.remember_hosts(offer.hosts).await.map_err(io::Error::other)?;
        let listeners = self.receive_listeners(doors).await?;
        self.lines.send(&Answer::Ready).await?;

        let router = self.estate.router;
        let upkeep = Upkeep::start(router, self.lines.receive::<State>().await?.restore(router));
        self.estate.receive_elders()?;
        // Before the old process can exit, or systemd would take that for the end of the service.
        crate::server::announce_as_main_process();
        self.lines.send(&Answer::Serving).await?;
        Ok((listeners, upkeep))
    }

    async fn receive_listeners(&mut self, doors: &[(Door, Address)]) -> io::Result<Vec<Listener>> {
        let path = self.estate.listeners_path();
        let _ = std::fs::remove_file(&path);
        let receiving = spawn_blocking(move || {
            let mut descriptors = Fds::new();
            descriptors.get_from_sock(&*path.to_string_lossy()).map(|()| descriptors)
        });
        self.lines.send(&Answer::Expecting).await?;
        let mut descriptors = receiving.await??;
        descriptors.close_unclaimed(
            &doors.iter().map(|(door, address)| Listener::key_of(*door, address)).collect::<HashSet<_>>(),
        );
        let open = |(door, address): &(Door, Address)| match descriptors.get(&Listener::key_of(*door, address)) {
            // SAFETY: the kernel has just made this descriptor for us, `Fds` never closes a claimed one, and keys differ.
            #[expect(unsafe_code)]
            Some(&descriptor) => Listener::adopt(*door, address, unsafe { TcpListener::from_raw_fd(descriptor) }),
            None => Listener::bind(*door, address).map_err(io::Error::other),
        };
        doors.iter().map(open).collect()
    }
}
