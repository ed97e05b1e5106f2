//! The private sockets beside the upgrade socket, by which older processes reach the one that serves.

use std::fs::{self, DirBuilder, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio::io::Interest;
use tokio::net::{UnixDatagram, UnixListener};
use tokio::task::JoinSet;
use tokio::time::sleep;

use crate::runtime::Router;
use crate::server::connection;
use crate::server::pass_on::receive_connection;
use crate::server::workers::Workers;
use crate::sessions::sharing::socket;

const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(50);

pub struct UpgradeSockets {
    pub(super) socket: PathBuf,
    pub(super) router: &'static Router,
    pub(super) workers: &'static Workers,
    tasks: JoinSet<()>,
}

impl UpgradeSockets {
    pub fn new(socket: PathBuf, router: &'static Router, workers: &'static Workers) -> Self {
        Self { socket, router, workers, tasks: JoinSet::new() }
    }

    fn directory(&self) -> PathBuf {
        self.socket.with_added_extension("d")
    }

    /// Release 2.1.0 makes this socket writable by all, so it must lie in a private directory.
    pub(super) fn listeners_path(&self) -> PathBuf {
        self.directory().join("fds")
    }

    pub(super) fn ledger_path(&self) -> PathBuf {
        self.directory().join("ledger")
    }

    pub(super) fn connections_path(&self) -> PathBuf {
        self.directory().join("idle")
    }

    /// How the last start, reload or take-over went, for `gridlane-reload`: a signal has no answer.
    pub fn note_outcome(&self, outcome: Result<(), &String>) {
        let draft = self.directory().join(format!("outcome-{}", std::process::id()));
        let _ = self
            .make_directory()
            .and_then(|()| fs::write(&draft, format!("{}\n", outcome.err().map_or("ok", String::as_str))))
            .and_then(|()| fs::rename(&draft, self.directory().join("outcome")));
    }

    fn make_directory(&self) -> io::Result<()> {
        let directory = self.directory();
        match DirBuilder::new().mode(0o700).create(&directory) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error),
            _ => {}
        }
        let found = fs::symlink_metadata(&directory)?;
        if !found.is_dir() || found.uid() != rustix::process::geteuid().as_raw() || found.mode() & 0o077 != 0 {
            return Err(io::Error::other(format!("{} is not a directory private to this user", directory.display())));
        }
        Ok(())
    }

    /// The upgrade socket itself. It is made in private and then moved, so it is never open to others.
    pub(super) fn open_upgrade_socket(&self) -> io::Result<UnixListener> {
        self.make_directory()?;
        // The longest name of all, so that no later bind finds its path too long.
        self.bind_at(&self.socket, "upgrade", |path| UnixListener::bind(path))
    }

    pub(super) fn open_for_listeners(&self) -> io::Result<UnixListener> {
        self.bind_at(&self.listeners_path(), "new", |path| UnixListener::bind(path))
    }

    /// Serves the ledger to older processes, and takes their silent connections.
    pub(super) fn serve_older_processes(&mut self) -> io::Result<()> {
        let followers = self.bind_at(&self.ledger_path(), "new", |path| UnixListener::bind(path))?;
        let connections = self.bind_at(&self.connections_path(), "new", |path| UnixDatagram::bind(path))?;
        let (ledger, workers) = (&self.router.ledger, self.workers);
        self.tasks.spawn(async move {
            loop {
                match followers.accept().await {
                    Ok((follower, _)) => drop(tokio::spawn(socket::serve(ledger, follower))),
                    Err(_) => sleep(PAUSE_AFTER_ERROR).await,
                }
            }
        });
        self.tasks.spawn(async move {
            loop {
                match connections.async_io(Interest::READABLE, || receive_connection(&connections)).await {
                    Ok((socket, kind)) => connection::spawn(workers, socket.into(), kind),
                    Err(_) => sleep(PAUSE_AFTER_ERROR).await,
                }
            }
        });
        Ok(())
    }

    /// Replaces whatever is at `path` in one step.
    fn bind_at<S>(&self, path: &Path, draft: &str, bind: impl FnOnce(&Path) -> io::Result<S>) -> io::Result<S> {
        let draft = self.directory().join(draft);
        let _ = fs::remove_file(&draft);
        let socket = bind(&draft)?;
        fs::set_permissions(&draft, Permissions::from_mode(0o600))?;
        fs::rename(draft, path).map(|()| socket)
    }
}
