//! The new process's side of an upgrade.

use std::collections::HashSet;
use std::io;
use std::net::TcpListener;
use std::os::fd::FromRawFd;
use std::time::Duration;

use pingora_core::server::Fds;
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::sockets::UpgradeSockets;
use super::state::{Answer, Offer, State, VERSION};
use crate::runtime::Upkeep;
use crate::server::listener::{Address, Listener, Purpose, announce_as_main_process};
use crate::server::reload::Reloader;
use crate::sessions::sharing::socket::JsonLines;

const PATIENCE: Duration = Duration::from_secs(60);

pub struct TakeOver<'a> {
    sockets: &'a mut UpgradeSockets,
    lines: JsonLines,
}

impl<'a> TakeOver<'a> {
    /// Waits for a running process to hand over. A kind that it does not have is bound afresh.
    pub async fn take_over(
        sockets: &'a mut UpgradeSockets,
        reloader: &Reloader,
        wanted: &[(Purpose, Address)],
    ) -> Result<(Vec<Listener>, Upkeep), String> {
        let path = sockets.socket.clone();
        let failed = |error: io::Error| format!("upgrade at {}: {error}", path.display());
        let socket = sockets.open_upgrade_socket().map_err(failed)?;
        log::info!(path = &*path.to_string_lossy(); "waiting for hand-over");
        let succeed = async {
            let mut take_over = Self { sockets, lines: JsonLines::new(socket.accept().await?.0) };
            let outcome = take_over.inherit(reloader, wanted).await;
            if let Err(error) = &outcome {
                let _ = take_over.lines.send(&Answer::Refused(error.to_string())).await;
            }
            outcome
        };
        let outcome = timeout(PATIENCE, succeed).await;
        let _ = std::fs::remove_file(&path);
        outcome
            .unwrap_or_else(|_| Err(io::Error::other("nothing was handed over; send the old process SIGQUIT")))
            .map_err(failed)
    }

    async fn inherit(
        &mut self,
        reloader: &Reloader,
        wanted: &[(Purpose, Address)],
    ) -> io::Result<(Vec<Listener>, Upkeep)> {
        let offer: Offer = self.lines.receive().await?;
        if offer.version > VERSION {
            return Err(io::Error::other(format!(
                "its state is of version {}, and this release reads up to {VERSION}",
                offer.version
            )));
        }
        reloader.remember_hosts(offer.hosts).await.map_err(io::Error::other)?;
        let listeners = self.receive_listeners(wanted).await?;
        self.lines.send(&Answer::Ready).await?;

        let router = self.sockets.router;
        let upkeep = Upkeep::start(router, self.lines.receive::<State>().await?.restore(router));
        self.sockets.serve_older_processes()?;
        // Before the old process can exit, or systemd would take that for the end of the service.
        announce_as_main_process();
        self.lines.send(&Answer::Serving).await?;
        Ok((listeners, upkeep))
    }

    async fn receive_listeners(&mut self, wanted: &[(Purpose, Address)]) -> io::Result<Vec<Listener>> {
        let path = self.sockets.listeners_path();
        let _ = std::fs::remove_file(&path);
        let receiving = spawn_blocking(move || {
            let mut descriptors = Fds::new();
            descriptors.get_from_sock(&*path.to_string_lossy()).map(|()| descriptors)
        });
        self.lines.send(&Answer::Expecting).await?;
        let mut descriptors = receiving.await??;
        descriptors.close_unclaimed(
            &wanted.iter().map(|(kind, address)| Listener::key_of(*kind, address)).collect::<HashSet<_>>(),
        );
        let open = |(kind, address): &(Purpose, Address)| match descriptors.get(&Listener::key_of(*kind, address)) {
            // SAFETY: the kernel has just made this descriptor for us, `Fds` never closes a claimed one, and keys differ.
            #[expect(unsafe_code)]
            Some(&descriptor) => Listener::adopt(*kind, address, unsafe { TcpListener::from_raw_fd(descriptor) }),
            None => Listener::bind(*kind, address).map_err(io::Error::other),
        };
        wanted.iter().map(open).collect()
    }
}
