//! The process between the router and a driver, which leaves nothing behind however either of them ends.
//!
//! A dead router cannot clean up, and browsers leave their process group. So the keeper adopts every orphan below it,
//! and takes the end of its standard input as the word to kill them all and remove the session's folder.

use std::ffi::CStr;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};

use rustix::io::Errno;
use rustix::process::{Pid, Signal, WaitOptions, getpid, kill_process, set_child_subreaper, wait};
use tokio::signal::unix::{SignalKind, signal};

/// Not the router's name, so that `pkill gridlane` leaves it to do its work.
pub(super) const NAME: &CStr = c"browser-keeper";
/// Chromium puts a Unix socket below its temporary folder, and the whole path must fit in 108 bytes.
const LONGEST_FOLDER: usize = 56;

pub fn is_this_process() -> bool {
    std::env::args_os().next().is_some_and(|name| name.as_encoded_bytes() == NAME.to_bytes())
}

/// The arguments are the program and its own, and `TMPDIR` is the session's folder. Exits as the program did.
pub fn run() -> ExitCode {
    let _ = rustix::thread::set_name(NAME);
    let Some(folder) = std::env::var_os("TMPDIR").map(PathBuf::from) else { return ExitCode::FAILURE };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let outcome = runtime.and_then(|runtime| runtime.block_on(keep(&folder)));
    kill_descendants();
    let _ = std::fs::remove_dir_all(&folder);
    outcome.unwrap_or_else(|error| {
        let _ = writeln!(io::stderr(), "{error}");
        ExitCode::FAILURE
    })
}

async fn keep(folder: &Path) -> io::Result<ExitCode> {
    set_child_subreaper(Some(getpid()))?;
    let (mut child_ended, mut terminate) = (signal(SignalKind::child())?, signal(SignalKind::terminate())?);
    let driver = spawn(folder)?;
    let (input_ended, mut is_unwanted) = tokio::sync::oneshot::channel();
    std::thread::Builder::new().spawn(move || input_ended.send(io::copy(&mut io::stdin(), &mut io::sink())))?;
    loop {
        tokio::select! {
            _ = &mut is_unwanted => return Ok(ExitCode::SUCCESS),
            _ = terminate.recv() => return Ok(ExitCode::SUCCESS),
            _ = child_ended.recv() => {}
        }
        while let Ok(Some((pid, status))) = wait(WaitOptions::NOHANG) {
            if pid == driver {
                let code = status.exit_status().or(status.terminating_signal().map(|signal| 128 + signal));
                return Ok(ExitCode::from(code.unwrap_or(1) as u8));
            }
        }
    }
}

fn spawn(folder: &Path) -> io::Result<Pid> {
    let mut words = std::env::args_os().skip(1);
    let mut command = Command::new(words.next().unwrap_or_default());
    command.args(words).stdin(Stdio::null());
    if folder.as_os_str().len() > LONGEST_FOLDER
        && let (Some(parent), Some(name), Ok(here)) = (folder.parent(), folder.file_name(), std::env::current_dir())
    {
        std::env::set_current_dir(parent)?;
        command.current_dir(here).env("TMPDIR", Path::new(&format!("/proc/{}/cwd", std::process::id())).join(name));
    }
    Ok(Pid::from_child(&command.spawn()?))
}

/// Each round makes the children of the killed our own.
fn kill_descendants() {
    loop {
        let children = children();
        children.iter().for_each(|child| _ = kill_process(*child, Signal::KILL));
        for _ in 0..children.len().max(1) {
            let options = if children.is_empty() { WaitOptions::NOHANG } else { WaitOptions::empty() };
            if wait(options).is_err_and(|error| error == Errno::CHILD) {
                return;
            }
        }
    }
}

/// Not every kernel lists a process's children, but all tell each one's parent.
fn children() -> Vec<Pid> {
    let own = std::process::id().to_string();
    let as_child = |entry: std::fs::DirEntry| {
        let pid = Pid::from_raw(entry.file_name().to_str()?.parse().ok()?)?;
        let stat = std::fs::read(entry.path().join("stat")).ok()?;
        (String::from_utf8_lossy(&stat).rsplit_once(") ")?.1.split(' ').nth(1)? == own).then_some(pid)
    };
    std::fs::read_dir("/proc").into_iter().flatten().flatten().filter_map(as_child).collect()
}
