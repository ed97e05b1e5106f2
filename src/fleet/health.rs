//! Whether a pool should get new sessions, judged by its answers.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;

use crate::config::HealthPolicy;
use crate::observe::clock::Moment;

#[derive(Debug, Default)]
pub struct Health {
    /// False while `state` has no failure and no outage, so that a sound pool's commands take no lock.
    troubled: AtomicBool,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    failures: u32,
    outage: Option<Outage>,
    probe_failed: bool,
    last_error: Option<String>,
}

#[derive(Clone, Copy, Debug)]
struct Outage {
    until: Moment,
    probed_good: bool,
}

impl Health {
    fn update<T>(&self, policy: &HealthPolicy, now: Moment, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.state.lock();
        let over = |outage: Outage| now >= outage.until && (outage.probed_good || policy.probe_interval.is_none());
        if !policy.enabled || state.outage.is_some_and(over) {
            (state.failures, state.outage) = (0, None);
        }
        let result = change(&mut state);
        self.troubled.store(state.failures > 0 || state.outage.is_some() || state.probe_failed, Relaxed);
        result
    }

    pub fn is_available(&self, policy: &HealthPolicy, now: Moment) -> bool {
        !self.troubled.load(Relaxed) || self.update(policy, now, |state| state.outage.is_none())
    }

    pub fn failures(&self, policy: &HealthPolicy, now: Moment) -> u32 {
        self.update(policy, now, |state| state.failures)
    }

    pub fn last_error(&self) -> Option<String> {
        self.state.lock().last_error.clone()
    }

    /// Ends a run of failures, but not an outage.
    pub fn succeed(&self, policy: &HealthPolicy, now: Moment) {
        if self.troubled.load(Relaxed) {
            self.update(policy, now, |state| state.failures = 0);
        }
    }

    /// True if this failure began an outage.
    pub fn fail(&self, policy: &HealthPolicy, now: Moment, why: &str, by_probe: bool) -> bool {
        self.update(policy, now, |state| {
            state.last_error = Some(why.into());
            if !policy.enabled {
                return false;
            }
            state.probe_failed |= by_probe;
            state.failures = state.failures.saturating_add(1);
            let outage = Outage { until: now + policy.cooldown, probed_good: false };
            state.failures >= policy.failure_threshold && state.outage.replace(outage).is_none()
        })
    }

    /// A good probe undoes what bad probes did. What traffic did stands until its cooldown is over.
    pub fn probe_succeeded(&self, policy: &HealthPolicy, now: Moment) {
        self.update(policy, now, |state| {
            if std::mem::take(&mut state.probe_failed) {
                (state.failures, state.outage) = (0, None);
            } else if let Some(outage) = &mut state.outage {
                outage.probed_good = true;
            }
        });
    }

    /// The failures and the end of any outage, to hand to a successor.
    pub fn export(&self) -> (u32, Option<Moment>) {
        let state = self.state.lock();
        (state.failures, state.outage.map(|outage| outage.until))
    }

    pub fn import(&self, policy: &HealthPolicy, failures: u32, until: Option<Moment>, last_error: Option<String>) {
        let outage = until.map(|until| Outage { until, probed_good: false });
        self.update(policy, Moment::now(), |state| {
            *state = State { failures, outage, probe_failed: false, last_error }
        });
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use proptest::prelude::*;

    use super::*;

    const COOLDOWN: Duration = Duration::from_secs(10);

    fn policy(failure_threshold: u32, probe_interval: Option<Duration>) -> HealthPolicy {
        HealthPolicy { enabled: true, failure_threshold, cooldown: COOLDOWN, probe_interval }
    }

    #[test]
    fn with_probes_time_alone_does_not_bring_a_pool_back() {
        let (health, policy, now) = (Health::default(), policy(1, Some(COOLDOWN)), Moment::now());
        assert!(health.fail(&policy, now, "refused", false));
        assert!(!health.is_available(&policy, now + COOLDOWN * 5));
        health.probe_succeeded(&policy, now + COOLDOWN * 5);
        assert!(health.is_available(&policy, now + COOLDOWN * 5));
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn a_pool_is_out_exactly_for_the_cooldown_after_a_run_of_failures(
            threshold in 1u32..4,
            events in prop::collection::vec((any::<bool>(), 0u64..7), 0..60),
        ) {
            let (health, policy, mut now) = (Health::default(), policy(threshold, None), Moment::now());
            let (mut run, mut back_at) = (0, None);
            for (failed, pause) in events {
                now = now + Duration::from_secs(pause);
                if back_at.take_if(|back_at| *back_at <= now).is_some() {
                    run = 0;
                }
                if failed {
                    health.fail(&policy, now, "refused", false);
                    run += 1;
                    back_at = (run >= threshold).then_some(now + COOLDOWN).or(back_at);
                } else {
                    health.succeed(&policy, now);
                    run = 0;
                }
                prop_assert_eq!(health.is_available(&policy, now), back_at.is_none());
                prop_assert_eq!(health.failures(&policy, now), run);
            }
        }
    }
}
