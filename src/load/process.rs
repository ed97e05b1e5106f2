//! A child process that is pinned, logs to a file, can be measured, and never outlives its parent.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

use super::scratch::Scratch;
use super::{PATIENCE, Result, machine, probe};

const LOG: &str = "output.log";
const POLL: Duration = Duration::from_millis(5);
const STOP_WITHIN: Duration = Duration::from_secs(3);

pub struct Process {
    child: Child,
    watchdog: Option<Child>,
    log: File,
    directory: Scratch,
}

impl Process {
    /// Runs `command` in `directory`, which lasts as long as the process.
    pub fn start(mut command: Command, cores: &[usize], directory: Scratch) -> Result<Self> {
        let log = File::options().create(true).append(true).open(directory.path().join(LOG))?;
        command.current_dir(directory.path()).stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log.try_clone()?);
        let child = machine::on_cores(cores, || command.spawn())?
            .map_err(|error| format!("cannot start {}: {error}", command.get_program().display()))?;
        Ok(Self { watchdog: watchdog(&child, &directory), child, log, directory })
    }

    pub fn cpu(&self) -> Result<Duration> {
        probe::cpu(self.child.id())
    }

    pub fn memory(&self) -> Result<u64> {
        probe::memory(self.child.id())
    }

    pub fn descriptors(&self) -> usize {
        probe::descriptors(self.child.id())
    }

    pub fn signal(&self, signal: Signal) -> Result<()> {
        Ok(kill_process(Pid::from_child(&self.child), signal)?)
    }

    pub fn log(&self) -> Result<String> {
        Ok(String::from_utf8_lossy(&fs::read(self.directory.path().join(LOG))?).into_owned())
    }

    /// A request log grows by megabytes a second under load.
    pub fn clear_log(&self) -> Result<()> {
        Ok(self.log.set_len(0)?)
    }

    /// Polls until `ready` finds something, and fails with the log if the process exits or takes too long.
    pub async fn wait_for<T>(&mut self, ready: impl Fn(&str) -> Option<T>) -> Result<T> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let exit = self.child.try_wait()?;
            let log = self.log()?;
            if let Some(found) = ready(&log) {
                return Ok(found);
            }
            if exit.is_some() || Instant::now() > deadline {
                return Err(format!("a child process did not become ready. It wrote:\n{log:.4000}").into());
            }
            tokio::time::sleep(POLL).await;
        }
    }

    fn is_running(&mut self) -> bool {
        matches!(self.child.try_wait(), Ok(None))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if let Some(watchdog) = &mut self.watchdog {
            let _ = watchdog.kill();
            let _ = watchdog.wait();
        }
        if self.is_running() {
            let _ = self.signal(Signal::TERM);
        }
        let deadline = Instant::now() + STOP_WITHIN;
        while self.is_running() && Instant::now() < deadline {
            std::thread::sleep(POLL);
        }
        if self.is_running() {
            for pid in probe::family(self.child.id()).into_iter().filter_map(|pid| Pid::from_raw(pid as i32)) {
                let _ = kill_process(pid, Signal::KILL);
            }
        }
        let _ = self.child.wait();
    }
}

/// Cleans up if we die without unwinding, which closes its input. Where there is no shell, Ctrl-C still reaches the
/// child, which shares our process group.
fn watchdog(child: &Child, directory: &Scratch) -> Option<Child> {
    Command::new("sh")
        .args(["-c", r#"read -r _; kill "$1"; rm -rf "$2""#, "watchdog"])
        .arg(child.id().to_string())
        .arg(directory.path())
        .process_group(0)
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .ok()
}
