//! A driver or a Playwright server, under its keeper.

use std::ffi::{OsStr, OsString};
use std::fs::DirBuilder;
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::DirBuilderExt;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process_group};
use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe;
use tokio::net::{TcpSocket, TcpStream};
use tokio::process::{Child, Command};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::keeper;
use crate::config::secret_variables;
use crate::observe::in_flight::InFlight;

const LOOK_FOR_PORT: Duration = Duration::from_millis(2);
const LAST_OUTPUT: usize = 1000;
/// Its last words may come after its exit.
const WAIT_FOR_OUTPUT: Duration = Duration::from_millis(100);

/// Dropping it ends the program, all that it has started, and its folder.
pub struct Process {
    pub port: u16,
    /// Its temporary folder. It exists from `make_folder` on.
    pub folder: PathBuf,
    /// Bound but not listening, so that the port is given to no one else before the program takes it.
    _reservation: TcpSocket,
    stop: CancellationToken,
    /// How it ended, once nothing is left of it.
    ending: watch::Receiver<Option<String>>,
}

impl Process {
    /// `arguments` is given the port to serve on. With `needs_folder`, the folder is there before the program is.
    pub fn spawn(
        program: &Path,
        arguments: impl FnOnce(u16) -> Vec<OsString>,
        needs_folder: bool,
        stopping: &CancellationToken,
    ) -> io::Result<Self> {
        let reservation = TcpSocket::new_v4()?;
        reservation.set_reuseaddr(true)?;
        reservation.bind(SocketAddr::from((Ipv4Addr::LOCALHOST, 0)))?;
        let port = reservation.local_addr()?.port();
        let folder =
            std::path::absolute(std::env::temp_dir())?.join(format!("gridlane-{:016x}", rand::random::<u64>()));
        let (output, writer) = io::pipe()?;
        let output = pipe::Receiver::from_owned_fd(output.into())?;
        if needs_folder {
            make_folder(&folder)?;
        }
        let mut command = command_without_secrets(Path::new("/proc/self/exe"));
        command.arg0(OsStr::from_bytes(keeper::NAME.to_bytes())).arg(program).args(arguments(port));
        // A group of its own, so that Ctrl-C lets commands in flight finish.
        command.env("TMPDIR", &folder).process_group(0).stdin(Stdio::piped());
        let spawned = writer.try_clone().and_then(|copy| command.stdout(copy).stderr(writer).spawn());
        let child = spawned.inspect_err(|_| drop(std::fs::remove_dir(&folder)))?;
        let (stop, (ended, ending)) = (stopping.child_token(), watch::channel(None));
        let attending = attend(child, output, folder.clone(), stop.clone());
        tokio::spawn(async move { ended.send(Some(attending.await)) });
        Ok(Self { port, folder, _reservation: reservation, stop, ending })
    }

    pub fn make_folder(&self) -> io::Result<()> {
        if self.folder.exists() { Ok(()) } else { make_folder(&self.folder) }
    }

    /// The error says how it ended instead.
    pub async fn listening(&self) -> Result<(), String> {
        let accepting = async {
            while TcpStream::connect((Ipv4Addr::LOCALHOST, self.port)).await.is_err() {
                sleep(LOOK_FOR_PORT).await;
            }
        };
        tokio::select! {
            biased;
            how = self.ended() => Err(how),
            () = accepting => Ok(()),
        }
    }

    pub fn has_ended(&self) -> bool {
        self.ending.borrow().is_some()
    }

    pub fn ended(&self) -> impl Future<Output = String> + use<> {
        let mut ending = self.ending.clone();
        async move { ending.wait_for(Option::is_some).await.ok().and_then(|how| how.clone()).unwrap_or_default() }
    }

    pub fn is_stopped(&self) -> bool {
        self.stop.is_cancelled()
    }

    pub async fn end(&self) {
        self.stop.cancel();
        self.ended().await;
    }

    /// Keeps `held` until nothing is left of the process.
    pub fn hold(&self, held: impl Send + 'static) {
        let ended = self.ended();
        tokio::spawn(async move { drop((ended.await, held)) });
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.stop.cancel();
    }
}

/// A test can have its browser run anything, and so read whatever that inherits.
pub fn command_without_secrets(program: &Path) -> Command {
    let mut command = Command::new(program);
    secret_variables().into_iter().for_each(|name| _ = command.env_remove(name));
    command
}

fn make_folder(folder: &Path) -> io::Result<()> {
    let made = DirBuilder::new().mode(0o700).create(folder);
    made.map_err(|error| io::Error::new(error.kind(), format!("{} cannot be made: {error}", folder.display())))
}

async fn attend(mut keeper: Child, output: pipe::Receiver, folder: PathBuf, stop: CancellationToken) -> String {
    let (input, group) = (keeper.stdin.take(), keeper.id().and_then(|id| Pid::from_raw(id.try_into().ok()?)));
    let output = tokio::spawn(last_output(output));
    let _ = stop.run_until_cancelled(keeper.wait()).await;
    let _cleaning = InFlight::begin();
    drop(input);
    let status = keeper.wait().await.ok();
    // Someone has killed the keeper itself.
    if status.is_none_or(|status| status.signal().is_some()) {
        group.iter().for_each(|group| _ = kill_process_group(*group, Signal::KILL));
    }
    let said = timeout(WAIT_FOR_OUTPUT, output).await.ok().and_then(Result::ok).unwrap_or_default();
    let _ = tokio::task::spawn_blocking(move || std::fs::remove_dir_all(folder)).await;
    let how = format!("it ended with {}", status.unwrap_or_else(|| ExitStatus::from_raw(1 << 8)));
    if said.is_empty() { how } else { format!("{how}, after: {said}") }
}

async fn last_output(mut output: pipe::Receiver) -> String {
    let mut last = Vec::with_capacity(4 * LAST_OUTPUT);
    while output.read_buf(&mut last).await.is_ok_and(|read| read > 0) {
        last.drain(..last.len().saturating_sub(LAST_OUTPUT));
    }
    String::from_utf8_lossy(&last).trim().into()
}
