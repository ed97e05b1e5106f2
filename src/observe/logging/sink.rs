//! Carries log lines to standard error, or a file, without ever making their writers wait.

use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::sync::LazyLock;
use std::time::Duration;

use parking_lot::Mutex;
use thread_local::ThreadLocal;

use crate::observe::metrics::METRICS;

const FLUSH_INTERVAL: Duration = Duration::from_millis(50);
const THREAD_BUDGET: usize = 2 << 20;
/// A pipe keeps a write of this size whole, so two processes in an upgrade do not mix their lines.
const ATOMIC_WRITE: usize = 4096;

static PENDING: LazyLock<ThreadLocal<Mutex<Vec<u8>>>> = LazyLock::new(ThreadLocal::new);

static FILE: Mutex<Option<File>> = Mutex::new(None);

pub fn start(file: Option<&Path>) -> std::io::Result<()> {
    *FILE.lock() = file.map(|path| File::options().append(true).create(true).open(path)).transpose()?;
    let writer = || {
        let mut spare = Vec::new();
        loop {
            std::thread::sleep(FLUSH_INTERVAL);
            write_pending(&mut spare);
        }
    };
    std::thread::Builder::new().name("log".into()).spawn(writer).map(drop)
}

pub fn push(line: &[u8]) {
    let mut pending = PENDING.get_or_default().lock();
    if pending.len() + line.len() > THREAD_BUDGET {
        METRICS.dropped_log_lines.inc();
    } else {
        pending.extend_from_slice(line);
    }
}

/// Writes what is left before an exit. A reader that is stuck delays the exit by a second at most.
pub fn flush() {
    let (done, wait) = std::sync::mpsc::channel::<()>();
    let writer = move || {
        write_pending(&mut Vec::new());
        drop(done);
    };
    if std::thread::Builder::new().spawn(writer).is_ok() {
        let _ = wait.recv_timeout(Duration::from_secs(1));
    }
}

fn write_pending(spare: &mut Vec<u8>) {
    let (mut file, mut stderr) = (FILE.lock(), std::io::stderr().lock());
    let out: &mut dyn Write = file.as_mut().map_or(&mut stderr, |file| file);
    for pending in PENDING.iter() {
        std::mem::swap(&mut *pending.lock(), spare);
        let mut rest = spare.as_slice();
        while !rest.is_empty() {
            let window = &rest[..rest.len().min(ATOMIC_WRITE)];
            let line_end = memchr::memrchr(b'\n', window).or_else(|| memchr::memchr(b'\n', rest));
            let (lines, after) = rest.split_at(line_end.map_or(rest.len(), |at| at + 1));
            if out.write_all(lines).is_err() {
                METRICS.dropped_log_lines.inc_by(memchr::memchr_iter(b'\n', lines).count() as u64);
            }
            rest = after;
        }
        // Gives back what a burst took.
        spare.shrink_to(spare.len() * 2);
        spare.clear();
    }
}
