//! What `/proc` says that a process and its children use.

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use super::Result;

/// `pid` first, then its children.
pub fn family(pid: u32) -> Vec<u32> {
    let child = |path: PathBuf| -> Option<u32> {
        let candidate = path.file_name()?.to_str()?.parse().ok()?;
        let stat = fs::read_to_string(path.join("stat")).ok()?;
        // The name in brackets may hold anything. The state and the parent follow it.
        let parent: u32 = stat.rsplit_once(')')?.1.split_whitespace().nth(1)?.parse().ok()?;
        (parent == pid).then_some(candidate)
    };
    std::iter::once(pid).chain(entries("/proc".to_owned()).filter_map(child)).collect()
}

/// The scheduler's own count, in nanoseconds, for the threads that are alive. `stat` only has hundredths of a second.
pub fn cpu(pid: u32) -> Result<Duration> {
    let on_cpu = |thread: PathBuf| -> Option<u64> {
        fs::read_to_string(thread.join("schedstat")).ok()?.split(' ').next()?.parse().ok()
    };
    let threads = family(pid).into_iter().flat_map(|member| entries(format!("/proc/{member}/task")));
    match threads.filter_map(on_cpu).sum::<u64>() {
        0 => Err(format!("cannot read CPU time from /proc/{pid}/task/*/schedstat").into()),
        nanoseconds => Ok(Duration::from_nanos(nanoseconds)),
    }
}

/// Resident bytes. A child adds only its private pages, as it shares the rest with its parent.
pub fn memory(pid: u32) -> Result<u64> {
    let mut kibibytes = 0;
    for member in family(pid) {
        let path = format!("/proc/{member}/smaps_rollup");
        let rollup = fs::read_to_string(&path).map_err(|error| format!("cannot read {path}: {error}"))?;
        let field = if member == pid { "Rss:" } else { "Private_" };
        for line in rollup.lines().filter(|line| line.starts_with(field)) {
            kibibytes += line.split_whitespace().nth(1).unwrap_or_default().parse::<u64>()?;
        }
    }
    Ok(kibibytes * 1024)
}

pub fn descriptors(pid: u32) -> usize {
    family(pid).into_iter().flat_map(|member| entries(format!("/proc/{member}/fd"))).count()
}

/// Empty for a process that has just gone.
fn entries(directory: String) -> impl Iterator<Item = PathBuf> {
    fs::read_dir(directory).into_iter().flatten().flatten().map(|entry| entry.path())
}
