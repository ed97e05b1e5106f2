//! The arithmetic from a measured ramp to a deployment.
//!
//! A busier router finds more work at each wake-up, so a request gets cheaper as the rate rises. Costs are therefore
//! read off the measured curve at the rate that each core will see, and never multiplied up from one figure.

use serde::Serialize;

use crate::load::payload::SCREENSHOT_BYTES;
use crate::load::workload::Workload;

/// The share of what a core holds that a plan may use, with one replica down.
pub const PLANNED_LOAD: f64 = 0.7;
/// A core that is this busy is taken for the bottleneck.
const BUSY: f64 = 0.8;
/// A small request and its reply, with HTTP, TCP and IP headers.
const REQUEST_BYTES: f64 = 700.0;

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Step {
    pub requests_per_second: f64,
    pub p50_ms: f64,
    pub p99_ms: f64,
    /// In cores, as is `generator_cpu`.
    pub router_cpu: f64,
    pub generator_cpu: f64,
    pub memory_bytes: u64,
    pub descriptors: usize,
}

#[derive(Debug, Serialize)]
pub struct Measured {
    pub processor: String,
    /// The router had no core to itself.
    pub shared_core: bool,
    /// Held open during every step.
    pub sessions: usize,
    pub bytes_per_session: f64,
    /// In the order of the rate offered. Never empty.
    pub steps: Vec<Step>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Limit {
    RouterCpu,
    LoadGenerator,
    /// The budget ran out while both had CPU to spare.
    Latency,
}

/// The most that one core served within the budget.
#[derive(Debug, Serialize)]
pub struct Core {
    pub requests_per_second: f64,
    pub sessions: u64,
    pub p99_ms: f64,
    pub limited_by: Limit,
}

#[derive(Debug, Serialize)]
pub struct Plan {
    /// One more than the workload needs.
    pub replicas: u32,
    pub total_cores: u32,
    pub each_replica: Replica,
}

/// One replica's share while another is down.
#[derive(Debug, Serialize)]
pub struct Replica {
    pub cores: u32,
    pub sessions: u64,
    pub requests_per_second: f64,
    pub busy_cores: f64,
    pub memory_bytes: u64,
    pub descriptors: u64,
    /// In, and as much again out.
    pub bits_per_second: f64,
}

impl Measured {
    /// `None` when no step met the budget.
    pub fn core(&self, workload: &Workload, budget_ms: f64) -> Option<Core> {
        let index = self.steps.iter().rposition(|step| step.p99_ms <= budget_ms)?;
        let best = &self.steps[index];
        let beyond = self.steps.get(index + 1);
        let last = beyond.unwrap_or(best);
        let limited_by = if self.shared_core {
            Limit::LoadGenerator
        } else if beyond.is_some() && last.router_cpu.max(last.generator_cpu) < BUSY {
            Limit::Latency
        } else if last.generator_cpu > last.router_cpu {
            Limit::LoadGenerator
        } else {
            Limit::RouterCpu
        };
        Some(Core {
            requests_per_second: best.requests_per_second,
            sessions: (best.requests_per_second / workload.requests_per_session_second()) as u64,
            p99_ms: best.p99_ms,
            limited_by,
        })
    }

    pub fn plan(&self, workload: &Workload, core: &Core, max_cores_per_replica: u32) -> Plan {
        let needed = (workload.requests_per_second() / (core.requests_per_second * PLANNED_LOAD)).ceil() as u32;
        let serving = needed.div_ceil(max_cores_per_replica);
        let cores = needed.div_ceil(serving);
        let replicas = serving.saturating_add(1);
        let share = Workload { sessions: workload.sessions.div_ceil(serving as usize), ..*workload };
        Plan { replicas, total_cores: replicas.saturating_mul(cores), each_replica: self.replica(&share, cores) }
    }

    fn replica(&self, workload: &Workload, cores: u32) -> Replica {
        let sessions = workload.sessions as f64;
        let rate = workload.requests_per_second();
        let rate_per_core = rate / f64::from(cores);
        // Each core needs what the measured one did beside its sessions; each session adds its own cost.
        let footprint = |measured: f64, per_session: f64| {
            let per_core = (measured - per_session * self.sessions as f64).max(0.0);
            (per_core * f64::from(cores) + per_session * sessions).round() as u64
        };
        let screenshots = sessions * workload.commands_per_second * workload.screenshot_share;
        Replica {
            cores,
            sessions: workload.sessions as u64,
            requests_per_second: rate,
            busy_cores: self.cpu_at(rate_per_core) * f64::from(cores),
            memory_bytes: footprint(self.at(rate_per_core, |step| step.memory_bytes as f64), self.bytes_per_session),
            // A tunnel holds an upstream connection as well as its client's.
            descriptors: footprint(
                self.at(rate_per_core, |step| step.descriptors as f64),
                1.0 + workload.playwright_share,
            ),
            bits_per_second: 8.0 * (rate * REQUEST_BYTES + screenshots * SCREENSHOT_BYTES as f64),
        }
    }

    /// Below the first step every request has a wake-up to itself, so CPU falls in proportion.
    fn cpu_at(&self, rate: f64) -> f64 {
        self.at(rate, |step| step.router_cpu) * (rate / self.steps[0].requests_per_second).min(1.0)
    }

    /// Interpolates between the steps on either side of `rate`, and is level beyond the ends.
    fn at(&self, rate: f64, figure: impl Fn(&Step) -> f64) -> f64 {
        match self.steps.iter().position(|step| step.requests_per_second >= rate) {
            None => figure(&self.steps[self.steps.len() - 1]),
            Some(0) => figure(&self.steps[0]),
            Some(index) => {
                let (low, high) = (&self.steps[index - 1], &self.steps[index]);
                let part = (rate - low.requests_per_second) / (high.requests_per_second - low.requests_per_second);
                figure(low) + part * (figure(high) - figure(low))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    /// Rows are the rate, the p99, and the router's and the generator's CPU.
    fn measured(rows: &[(f64, f64, f64, f64)]) -> Measured {
        let step = |&(requests_per_second, p99_ms, router_cpu, generator_cpu): &(f64, f64, f64, f64)| Step {
            requests_per_second,
            p50_ms: 0.1,
            p99_ms,
            router_cpu,
            generator_cpu,
            memory_bytes: 30_000_000,
            descriptors: 1600,
        };
        let steps = rows.iter().map(step).collect();
        Measured { processor: String::new(), shared_core: false, sessions: 1000, bytes_per_session: 20_000.0, steps }
    }

    fn typical() -> Measured {
        measured(&[(1000.0, 1.0, 0.1, 0.1), (5000.0, 2.0, 0.4, 0.3), (10_000.0, 5.0, 0.6, 0.5), (20e3, 50.0, 1.0, 0.7)])
    }

    /// One request a second for each session, half of them tunnels.
    fn workload(sessions: usize) -> Workload {
        Workload {
            sessions,
            commands_per_second: 0.75,
            session_length: Duration::from_secs(4),
            screenshot_share: 0.0,
            playwright_share: 0.5,
        }
    }

    fn plan(workload: &Workload) -> Plan {
        let measured = typical();
        measured.plan(workload, &measured.core(workload, 10.0).unwrap(), 4)
    }

    #[test]
    fn a_core_holds_the_highest_step_within_the_budget() {
        assert_eq!(typical().core(&workload(1), 10.0).unwrap().sessions, 10_000);
        assert_eq!(typical().core(&workload(1), 2.0).unwrap().sessions, 5000);
        assert!(typical().core(&workload(1), 0.5).is_none());
        let hiccup = measured(&[(1000.0, 1.0, 0.1, 0.1), (2000.0, 90.0, 0.2, 0.2), (3000.0, 2.0, 0.3, 0.3)]);
        assert_eq!(hiccup.core(&workload(1), 10.0).unwrap().sessions, 3000);
    }

    #[test]
    fn the_limit_is_whatever_was_busy_at_the_first_step_too_far() {
        let limit = |measured: Measured, budget| measured.core(&workload(1), budget).unwrap().limited_by;
        assert_eq!(limit(typical(), 10.0), Limit::RouterCpu);
        assert_eq!(limit(typical(), 1.5), Limit::Latency);
        assert_eq!(limit(measured(&[(1e3, 1.0, 0.3, 0.2), (2e3, 90.0, 0.6, 1.0)]), 10.0), Limit::LoadGenerator);
        assert_eq!(limit(measured(&[(1e3, 1.0, 0.4, 0.7)]), 10.0), Limit::LoadGenerator);
        assert_eq!(limit(Measured { shared_core: true, ..typical() }, 10.0), Limit::LoadGenerator);
    }

    #[test]
    fn cpu_follows_the_curve_and_not_one_cost_per_request() {
        for (sessions, busy_cores) in [(500, 0.05), (3000, 0.25), (6000, 0.44), (12_000, 0.88)] {
            let predicted = plan(&workload(sessions)).each_replica.busy_cores;
            assert!((predicted - busy_cores).abs() < 1e-9, "{sessions} sessions: {predicted}");
        }
    }

    #[test]
    fn the_smallest_plan_still_has_a_spare_replica() {
        let plan = plan(&workload(1));
        assert_eq!((plan.replicas, plan.total_cores), (2, 2));
    }

    #[test]
    fn the_survivors_carry_the_whole_workload() {
        // 60,000 a second at 7,000 a core is 9 cores: three replicas of three, and a spare.
        let plan = plan(&workload(60_000));
        let replica = &plan.each_replica;
        assert_eq!((plan.replicas, plan.total_cores, replica.cores, replica.sessions), (4, 12, 3, 20_000));
        assert_eq!(replica.memory_bytes, 3 * 10_000_000 + 20_000 * 20_000);
        assert_eq!(replica.descriptors, 3 * 100 + 30_000);
    }

    #[test]
    fn screenshots_dominate_bandwidth() {
        let replica = plan(&Workload { screenshot_share: 0.25, ..workload(16) }).each_replica;
        assert_eq!(replica.bits_per_second as u64, 8 * (16 * 700 + 3 * 1024 * 1024));
    }
}
