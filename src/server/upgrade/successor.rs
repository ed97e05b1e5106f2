//! The new process's side of an upgrade.

use std::io;
use std::time::Duration;

use tokio::time::timeout;

use super::sockets::UpgradeSockets;
use super::state::{Answer, Offer, State, VERSION};
use crate::runtime::Upkeep;
use crate::server::listener::{Address, Listener, Purpose, announce_as_main_process};
use crate::server::pass_on::receive_listeners;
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
        let socket = self.sockets.open_for_listeners()?;
        self.lines.send(&Answer::Expecting).await?;
        let received = async { receive_listeners(&socket.accept().await?.0).await };
        // The old process may die first, which shows only on its other connection.
        let mut descriptors = tokio::select! {
            received = received => received?,
            said = self.lines.receive::<Answer>() => return Err(said.err().unwrap_or(io::ErrorKind::InvalidData.into())),
        };
        // The rest close first, as another kind of listener may now want the address.
        descriptors.retain(|key, _| wanted.iter().any(|(kind, address)| Listener::key_of(*kind, address) == *key));
        let open = |(kind, address): &(Purpose, Address)| match descriptors.remove(&Listener::key_of(*kind, address)) {
            Some(descriptor) => Listener::adopt(*kind, address, descriptor.into()),
            None => Listener::bind(*kind, address).map_err(io::Error::other),
        };
        wanted.iter().map(open).collect()
    }
}
