//! How many browsers of each kind would have kept the wait short: the recorded demand, replayed first come, first served.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::sync::Arc;

use serde::Serialize;

use super::ended::Ended;
use crate::sessions::record::{About, Entry};

/// Why a create fails that more browsers would have served.
const FOR_LACK_OF_ROOM: [&str; 4] = ["queue_timeout", "queue_full", "capacity", "left"];

#[derive(Debug, Serialize)]
pub struct Advice {
    browser: Box<str>,
    creates: usize,
    /// The most that ran at once.
    had: usize,
    needed: usize,
    more: usize,
    longest_wait_ms: u64,
}

/// In Unix milliseconds.
struct Demand {
    came: u64,
    waited: u64,
    /// From when its browser began to start until it ended. `None` if it got none.
    held: Option<u64>,
}

/// Also gives the time from which every create is known.
pub fn advise(ended: &[Arc<Ended>], live: &[Arc<Entry>], (since, now): (u64, u64), wait_ms: u64) -> (u64, Vec<Advice>) {
    let ended = || ended.iter().filter(|ended| ended.ended_unix_ms >= since);
    let is_demand =
        |ended: &&Arc<Ended>| ended.failure.as_ref().is_none_or(|failure| FOR_LACK_OF_ROOM.contains(&&*failure.reason));
    let past =
        ended().filter(is_demand).map(|ended| (&ended.record, ended.failure.is_none().then_some(ended.ended_unix_ms)));
    let mut by_browser = BTreeMap::<&str, Vec<Demand>>::new();
    for (record, until) in past.chain(live.iter().map(|entry| (&entry.record, Some(now)))) {
        if let Some(about) = record.about.as_ref().filter(|about| !about.browser.is_empty()) {
            by_browser.entry(&about.browser).or_default().extend(Demand::of(about, until));
        }
    }
    let from = by_browser.values().flatten().map(|demand| demand.came).min().unwrap_or(now).max(since);
    let for_browser = |(browser, demands): (&str, Vec<Demand>)| Advice::new(browser, demands, wait_ms);
    (from, by_browser.into_iter().filter_map(for_browser).collect())
}

impl Demand {
    /// Nothing for one that only waited for its own quota.
    fn of(about: &About, until: Option<u64>) -> Option<Self> {
        let start = about.start.as_deref().cloned().unwrap_or_default();
        let (waited, began) = (
            start.queued_ms - start.for_quota_ms.min(start.queued_ms),
            about.started_unix_ms.saturating_sub(start.starting_ms),
        );
        let held = until.map(|until| until.saturating_sub(began));
        (held.is_some() || waited > 0 || start.for_quota_ms == 0).then_some(Self {
            came: began.saturating_sub(waited),
            waited,
            held,
        })
    }
}

impl Advice {
    fn new(browser: &str, mut demands: Vec<Demand>, wait_ms: u64) -> Option<Self> {
        demands.sort_by_key(|demand| demand.came);
        let mut lengths: Vec<_> = demands.iter().filter_map(|demand| demand.held).collect();
        lengths.sort_unstable();
        // With no session of this browser, nothing tells how long a test takes.
        let usual = *lengths.get(lengths.len() / 2)?;
        let replay: Vec<_> = demands.iter().map(|demand| (demand.came, demand.held.unwrap_or(usual))).collect();
        let sizes: Vec<_> = (1..=replay.len()).collect();
        let needed = 1 + sizes.partition_point(|size| longest_wait(&replay, *size) > wait_ms);
        let had = most_at_once(demands.iter().filter_map(|demand| Some((demand.came + demand.waited, demand.held?))));
        let longest_wait_ms = demands.iter().map(|demand| demand.waited).max()?;
        // The replay cannot overrule what happened.
        let was_enough = longest_wait_ms <= wait_ms && lengths.len() == demands.len();
        let needed = if was_enough { needed.min(had) } else { needed };
        let more = needed.saturating_sub(had);
        Some(Self { browser: browser.into(), creates: demands.len(), had, needed, more, longest_wait_ms })
    }
}

/// Of tests that each come at a time, in order, and hold a browser for a while.
fn longest_wait(tests: &[(u64, u64)], browsers: usize) -> u64 {
    let mut free_at = BinaryHeap::from(vec![Reverse(0); browsers]);
    let wait = |&(came, held): &(u64, u64)| {
        let began = free_at.pop().map_or(came, |Reverse(free): Reverse<u64>| free.max(came));
        free_at.push(Reverse(began + held));
        began - came
    };
    tests.iter().map(wait).max().unwrap_or_default()
}

/// One session's end and the next one's start are noted by different threads, and can seem to overlap.
fn most_at_once(sessions: impl Iterator<Item = (u64, u64)>) -> usize {
    const SLACK_MS: u64 = 5;
    let edges = sessions.flat_map(|(began, held)| [(began, 1), (began + held.saturating_sub(SLACK_MS).max(1), -1)]);
    let mut edges: Vec<(u64, isize)> = edges.collect();
    edges.sort_unstable();
    let running = edges.iter().scan(0, |running, (_, step)| {
        *running += step;
        Some(*running)
    });
    running.max().unwrap_or_default().unsigned_abs()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Each test's wait on a fleet that is stepped through time.
    fn run_fleet(tests: &[(u64, u64)], browsers: usize) -> Vec<u64> {
        let (mut waits, mut running) = (Vec::new(), Vec::new());
        for now in (0..).step_by(10) {
            running.retain(|until| *until > now);
            while let Some((came, held)) =
                tests.get(waits.len()).filter(|(came, _)| *came <= now && running.len() < browsers)
            {
                waits.push(now - came);
                running.push(now + held);
            }
            if waits.len() == tests.len() {
                break;
            }
        }
        waits
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn a_fleet_of_the_advised_size_keeps_the_wait_and_a_smaller_one_does_not(
            tests in prop::collection::vec((0u64..100, 1u64..50), 1..40),
            had in 1usize..6,
            wait_ms in 0u64..600,
        ) {
            let mut tests: Vec<_> = tests.iter().map(|(came, held)| (10 * came, 10 * held)).collect();
            tests.sort_by_key(|(came, _)| *came);
            let recorded = tests.iter().zip(run_fleet(&tests, had)).map(|(&(came, held), waited)| Demand { came, waited, held: Some(held) });
            let advice = Advice::new("chrome", recorded.collect(), wait_ms).unwrap();

            let longest = |browsers| run_fleet(&tests, browsers).into_iter().max().unwrap();
            prop_assert!(advice.had <= had && longest(advice.had + advice.more) <= wait_ms);
            prop_assert!(advice.needed == 1 || longest(advice.needed - 1) > wait_ms);
        }
    }
}
