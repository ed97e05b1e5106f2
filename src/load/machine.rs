//! Shares this machine's cores and descriptors between the generator and what it measures.

use std::time::Duration;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use rustix::time::{ClockId, clock_gettime};

use super::Result;

pub struct Machine {
    pub processor: String,
    /// The same as `router_core` when there is only one.
    pub load_core: usize,
    pub router_core: usize,
    /// How many descriptors a process may open.
    pub descriptors: usize,
}

impl Machine {
    /// Pins the calling thread to the load core, and raises the descriptor limit as far as it goes.
    pub fn claim() -> Result<Self> {
        let allowed = sched_getaffinity(None)?;
        let mut cores = (0..CpuSet::MAX_CPU).filter(|&core| allowed.is_set(core));
        // The first and the last are the least likely to be two threads of one core.
        let load_core = cores.next().ok_or("this process may use no core")?;
        let router_core = cores.next_back().unwrap_or(load_core);
        sched_setaffinity(None, &set_of(&[load_core]))?;

        let maximum = getrlimit(Resource::Nofile).maximum;
        setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum })?;
        let descriptors = maximum.and_then(|limit| usize::try_from(limit).ok()).unwrap_or(usize::MAX);
        Ok(Self { processor: processor(), load_core, router_core, descriptors })
    }
}

/// Runs `start` on `cores`, so that a process which it starts stays on them with all its threads.
pub fn on_cores<T>(cores: &[usize], start: impl FnOnce() -> T) -> Result<T> {
    let own = sched_getaffinity(None)?;
    sched_setaffinity(None, &set_of(cores))?;
    let started = start();
    sched_setaffinity(None, &own)?;
    Ok(started)
}

/// The CPU time so far of the calling thread: the generator and the fleet together.
pub fn own_cpu() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default()
}

fn set_of(cores: &[usize]) -> CpuSet {
    let mut set = CpuSet::new();
    for &core in cores {
        set.set(core);
    }
    set
}

fn processor() -> String {
    let info = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = info.lines().find_map(|line| line.strip_prefix("model name")?.split_once(':'));
    model.map_or(std::env::consts::ARCH, |(_, name)| name.trim()).to_owned()
}
