//! The WebDriver servers on PATH, kept running for as long as the router is.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, TcpListener};
use std::process::Stdio;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process_group, set_parent_process_death_signal};
use tokio::net::TcpStream;
use tokio::process::{Child, Command};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

const START_LIMIT: Duration = Duration::from_secs(20);
const STOP_LIMIT: Duration = Duration::from_secs(2);
const RESTART_PAUSE: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
pub struct Driver {
    pub program: &'static str,
    pub browsers: &'static [&'static str],
    pub max_sessions: Option<u32>,
}

const KNOWN: [Driver; 3] = [
    Driver { program: "chromedriver", browsers: &["chrome", "chrome-headless-shell"], max_sessions: None },
    Driver { program: "geckodriver", browsers: &["firefox"], max_sessions: Some(1) },
    Driver { program: "msedgedriver", browsers: &["MicrosoftEdge", "msedge"], max_sessions: None },
];

#[derive(Default)]
pub struct Drivers {
    /// Each with its port.
    pub running: Vec<(Driver, u16)>,
    keepers: JoinSet<()>,
    stopping: CancellationToken,
}

impl Drivers {
    pub async fn start() -> Result<Self, String> {
        let mut drivers = Self::default();
        for driver in KNOWN {
            match driver.start().await {
                Ok((process, port)) => {
                    drivers.running.push((driver, port));
                    drivers.keepers.spawn(driver.keep(process, port, drivers.stopping.clone()));
                }
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                Err(error) => return Err(format!("{} did not start: {error}", driver.program)),
            }
        }
        if drivers.running.is_empty() {
            return Err("no driver is on PATH; install chromedriver, geckodriver or msedgedriver".into());
        }
        Ok(drivers)
    }

    pub async fn stop(self) {
        self.stopping.cancel();
        self.keepers.join_all().await;
    }
}

impl Driver {
    async fn start(self) -> io::Result<(Process, u16)> {
        let port = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?.port();
        let mut process = self.spawn(port)?;
        let listening = async {
            while TcpStream::connect((Ipv4Addr::LOCALHOST, port)).await.is_err() {
                sleep(Duration::from_millis(20)).await;
            }
        };
        tokio::select! {
            status = process.child.wait() => return Err(io::Error::other(format!("it ended with {}", status?))),
            listening = timeout(START_LIMIT, listening) => listening?,
        }
        Ok((process, port))
    }

    fn spawn(self, port: u16) -> io::Result<Process> {
        let mut command = Command::new(self.program);
        // A group of its own, so that Ctrl-C lets commands in flight finish, and a stop reaches its browsers too.
        command.arg(format!("--port={port}")).stdin(Stdio::null()).stdout(Stdio::null()).process_group(0);
        // SAFETY: the closure makes one system call, and neither allocates nor locks.
        #[expect(unsafe_code)]
        unsafe {
            command.pre_exec(|| Ok(set_parent_process_death_signal(Some(Signal::KILL))?));
        }
        let child = command.spawn()?;
        Ok(Process { group: child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?)), child })
    }

    async fn keep(self, mut process: Process, port: u16, stopping: CancellationToken) {
        let restarting = async {
            loop {
                let _ = process.child.wait().await;
                process.kill_group();
                log::warn!(backend = self.program; "driver exited");
                sleep(RESTART_PAUSE).await;
                self.spawn(port).into_iter().for_each(|next| process = next);
            }
        };
        stopping.run_until_cancelled(restarting).await;
        if process.group.is_some_and(|group| kill_process_group(group, Signal::TERM).is_ok()) {
            let _ = timeout(STOP_LIMIT, process.child.wait()).await;
        }
    }
}

/// A driver with its browsers, none of which outlives this.
struct Process {
    child: Child,
    group: Option<Pid>,
}

impl Process {
    fn kill_group(&mut self) {
        if let Some(group) = self.group.take() {
            let _ = kill_process_group(group, Signal::KILL);
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill_group();
    }
}
