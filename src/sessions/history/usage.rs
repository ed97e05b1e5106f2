//! Use of the fleet by user, pool and browser, in steps of a minute and of an hour. `Cell` is stored in Redis.

use std::collections::BTreeMap;
use std::time::Duration;

use ahash::AHashMap;
use serde::{Deserialize, Serialize};

use crate::observe::clock::{self, Moment};
use crate::sessions::record::Record;

/// In one step. The rest share one cell.
pub const MAX_KEYS: usize = 1000;
pub const OTHERS: &str = "(other)";
/// Each length of step, and for how long such steps are kept, in seconds.
const SCALES: [(u64, u64); 2] = [(60, 2 * 3600), (3600, 7 * 24 * 3600)];
/// A wait is known to within a twelfth or so.
const WAITS_PER_DOUBLING: f64 = 8.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum By {
    User,
    Pool,
    Browser,
    /// With one key, which is empty.
    Fleet,
}

impl By {
    pub fn name(self) -> &'static str {
        ["user", "pool", "browser", "fleet"][self as usize]
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Cell {
    pub sessions: u64,
    pub failed: u64,
    pub browser_ms: u64,
    pub peak: u32,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub capacity: Option<u32>,
    longest_wait_ms: u64,
    /// How many waits were of each length.
    waits: BTreeMap<u16, u64>,
}

impl Cell {
    pub fn merge(&mut self, other: &Self) {
        self.sessions += other.sessions;
        self.failed += other.failed;
        self.browser_ms += other.browser_ms;
        self.peak = self.peak.max(other.peak);
        self.capacity = self.capacity.max(other.capacity);
        self.longest_wait_ms = self.longest_wait_ms.max(other.longest_wait_ms);
        other.waits.iter().for_each(|(length, count)| *self.waits.entry(*length).or_default() += count);
    }

    fn add_wait(&mut self, ms: u64) {
        self.longest_wait_ms = self.longest_wait_ms.max(ms);
        *self.waits.entry((((ms + 1) as f64).log2() * WAITS_PER_DOUBLING).ceil() as u16).or_default() += 1;
    }

    /// It errs high.
    pub fn wait_p95_ms(&self) -> u64 {
        let mut left = (self.waits.values().sum::<u64>() * 95).div_ceil(100);
        let reaching = self.waits.iter().find(|(_, count)| {
            left = left.saturating_sub(**count);
            left == 0
        });
        let bound = reaching.map_or(0.0, |(length, _)| (f64::from(*length) / WAITS_PER_DOUBLING).exp2() - 1.0);
        (bound.round() as u64).min(self.longest_wait_ms)
    }
}

/// Whole steps, by their start in Unix seconds.
#[derive(Clone, Copy)]
pub struct Window {
    pub step: u64,
    pub first: u64,
    pub last: u64,
}

impl Window {
    /// `None` if steps are not kept for that long.
    pub fn since(span: Duration) -> Option<Self> {
        let ((step, _), now) = (SCALES.into_iter().find(|(_, kept)| span.as_secs() <= *kept)?, clock::unix_ms() / 1000);
        Some(Self { step, first: now.saturating_sub(span.as_secs()) / step * step, last: now / step * step })
    }

    pub fn starts(self) -> impl Iterator<Item = u64> {
        (self.first..=self.last).step_by(self.step as usize)
    }
}

pub type Cells = AHashMap<Box<str>, Cell>;
/// By their start.
pub type Steps = BTreeMap<u64, Cells>;
type Recent = AHashMap<(By, Box<str>), Cell>;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Step {
    pub length: u64,
    pub by: By,
    pub start: u64,
}

impl Step {
    pub fn kept_until(self) -> u64 {
        let kept = SCALES.iter().find(|(length, _)| *length == self.length).map_or(0, |(_, kept)| *kept);
        self.start + self.length + kept
    }
}

/// The sessions that run now under one key, and their use since it was last taken.
struct Running {
    count: u32,
    since: Moment,
    cell: Cell,
}

#[derive(Default)]
pub struct Usage {
    running: [AHashMap<Box<str>, Running>; 4],
    steps: BTreeMap<Step, Cells>,
    /// What the store has yet to hear of.
    pub unsent: BTreeMap<Step, Cells>,
}

impl Running {
    fn advance(&mut self, now: Moment) {
        let ms = clock::millis(now.since(self.since));
        self.cell.browser_ms += u64::from(self.count) * ms;
        self.since = self.since + Duration::from_millis(ms);
    }
}

impl Usage {
    fn for_each_key(&mut self, record: &Record, mut change: impl FnMut(&mut Running, Moment)) {
        let (browser, now) = (record.about.as_ref().map_or("", |about| &about.browser), Moment::now());
        let keys =
            [(By::User, record.owner.name()), (By::Pool, record.key.pool()), (By::Browser, browser), (By::Fleet, "")];
        for (by, key) in keys {
            let key = match by {
                // A create that failed has no pool.
                By::Pool if key.is_empty() => continue,
                By::User | By::Browser if key.is_empty() => "unknown",
                _ => key,
            };
            match self.running[by as usize].get_mut(key) {
                Some(running) => change(running, now),
                None => {
                    let fresh = Running { count: 0, since: now, cell: Cell::default() };
                    change(self.running[by as usize].entry(key.into()).or_insert(fresh), now);
                }
            }
        }
    }

    pub fn change(&mut self, record: &Record, step: i32) {
        self.for_each_key(record, |running, now| {
            running.advance(now);
            running.count = running.count.saturating_add_signed(step);
            running.cell.peak = running.cell.peak.max(running.count);
        });
    }

    pub fn add_create(&mut self, record: &Record, has_failed: bool) {
        let waited = record.about.as_ref().and_then(|about| about.start.as_ref()).map_or(0, |start| start.queued_ms);
        self.for_each_key(record, |Running { cell, .. }, _| {
            *if has_failed { &mut cell.failed } else { &mut cell.sessions } += 1;
            if !has_failed || waited > 0 {
                cell.add_wait(waited);
            }
        });
    }

    pub fn take_recent(&mut self) -> Recent {
        // An idle fleet still has a capacity.
        let (mut recent, now) = (Recent::from_iter([((By::Fleet, "".into()), Cell::default())]), Moment::now());
        for (by, running) in [By::User, By::Pool, By::Browser, By::Fleet].into_iter().zip(&mut self.running) {
            running.retain(|key, running| {
                running.advance(now);
                let next = Cell { peak: running.count, ..Cell::default() };
                recent.insert((by, key.clone()), std::mem::replace(&mut running.cell, next));
                running.count > 0
            });
        }
        recent
    }

    pub fn add(&mut self, unix_seconds: u64, recent: &Recent, has_store: bool) {
        for steps in [&mut self.steps].into_iter().chain(has_store.then_some(&mut self.unsent)) {
            steps.retain(|step, _| step.kept_until() > unix_seconds);
            for ((by, key), cell) in recent {
                for (length, _) in SCALES {
                    let cells =
                        steps.entry(Step { length, by: *by, start: unix_seconds / length * length }).or_default();
                    let is_full = cells.len() >= MAX_KEYS;
                    match cells.get_mut(key) {
                        Some(known) => known.merge(cell),
                        None => cells.entry(if is_full { OTHERS.into() } else { key.clone() }).or_default().merge(cell),
                    }
                }
            }
        }
    }

    pub fn steps(&self, by: By, Window { step: length, first, last }: Window) -> Steps {
        let steps = self.steps.range(Step { length, by, start: first }..=Step { length, by, start: last });
        steps.map(|(step, cells)| (step.start, cells.clone())).collect()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn the_p95_of_merged_cells_is_at_most_a_tenth_too_high(mut waits in prop::collection::vec(0u64..400_000, 1..200)) {
            let (mut even, mut odd) = (Cell::default(), Cell::default());
            waits.iter().for_each(|wait| if wait % 2 == 0 { &mut even } else { &mut odd }.add_wait(*wait));
            even.merge(&odd);
            waits.sort_unstable();
            let exact = waits[(waits.len() * 95).div_ceil(100) - 1];
            prop_assert!((exact..=exact + exact / 10 + 1).contains(&even.wait_p95_ms()));
        }
    }
}
