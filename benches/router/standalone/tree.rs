//! The memory of a server together with every process below it.

use std::fs;
use std::path::Path;

use crate::figures::KIB;
use gridlane::load::Result;

/// Resident bytes. A page that two processes share counts for both.
pub struct Memory {
    pub own: f64,
    pub all: f64,
}

/// Of our child that works in `directory`.
pub fn memory(directory: &Path) -> Result<Memory> {
    let processes: Vec<(u32, u32)> =
        fs::read_dir("/proc")?.flatten().filter_map(|entry| id_and_parent(&entry.path())).collect();
    let children_of =
        |of: u32| -> Vec<u32> { processes.iter().filter(|&&(_, parent)| parent == of).map(|&(pid, _)| pid).collect() };
    let is_server =
        |pid: &u32| -> bool { fs::read_link(format!("/proc/{pid}/cwd")).is_ok_and(|cwd| cwd.as_path() == directory) };
    let server = children_of(std::process::id()).into_iter().find(is_server).ok_or("the server has exited")?;
    let own = resident(server).ok_or("cannot read the server's memory")?;
    let (mut all, mut below) = (own, children_of(server));
    while let Some(pid) = below.pop() {
        // It may have just exited.
        all += resident(pid).unwrap_or_default();
        below.extend(children_of(pid));
    }
    Ok(Memory { own, all })
}

fn id_and_parent(path: &Path) -> Option<(u32, u32)> {
    let pid = path.file_name()?.to_str()?.parse().ok()?;
    let stat = fs::read_to_string(path.join("stat")).ok()?;
    // The name in brackets may hold anything. The state and the parent follow it.
    let parent = stat.rsplit_once(')')?.1.split_whitespace().nth(1)?.parse().ok()?;
    Some((pid, parent))
}

fn resident(pid: u32) -> Option<f64> {
    let rollup = fs::read_to_string(format!("/proc/{pid}/smaps_rollup")).ok()?;
    let field = rollup.lines().find_map(|line| line.strip_prefix("Rss:"))?;
    let kibibytes: f64 = field.split_whitespace().next()?.parse().ok()?;
    Some(kibibytes * KIB)
}
