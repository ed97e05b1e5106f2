//! The load generator: hands turns to idle workers, and times each from when it was due.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use tokio::task::JoinSet;

use super::timer::Timer;
use super::{PATIENCE, Result, within};

/// A client that does one thing at a time.
#[expect(async_fn_in_trait, reason = "workers never leave their thread")]
pub trait Worker: 'static {
    /// `turn` counts the turns of all workers in a run.
    async fn take_turn(&mut self, turn: u64) -> Result<()>;
}

#[derive(Clone, Copy)]
pub enum Pace {
    /// Open loop: this many turns a second, at random (Poisson) times, however slow the replies are.
    Rate(f64),
    /// Closed loop: every worker goes again as soon as it has its reply.
    Saturate,
}

pub struct Outcome {
    pub elapsed: Duration,
    nanoseconds: Histogram<u64>,
}

impl Outcome {
    pub fn turns(&self) -> u64 {
        self.nanoseconds.len()
    }

    pub fn rate(&self) -> f64 {
        self.turns() as f64 / self.elapsed.as_secs_f64()
    }

    pub fn latency_ms(&self, quantile: f64) -> f64 {
        self.nanoseconds.value_at_quantile(quantile) as f64 / 1e6
    }
}

/// Runs for `duration`, or until the first wrong reply.
pub async fn drive<W: Worker>(workers: &mut Vec<W>, pace: Pace, duration: Duration) -> Result<Outcome> {
    let nanoseconds = Histogram::new_with_bounds(1, 3_600_000_000_000, 3)?;
    let mut run = Run { idle: std::mem::take(workers).into(), busy: JoinSet::new(), nanoseconds };
    let start = Instant::now();
    within(duration + PATIENCE, "a request", run.until(start + duration, pace)).await?;
    *workers = run.idle.into();
    Ok(Outcome { elapsed: start.elapsed(), nanoseconds: run.nanoseconds })
}

struct Run<W> {
    /// Longest idle first, so that turns spread over every connection.
    idle: VecDeque<W>,
    busy: JoinSet<Result<(W, Duration)>>,
    nanoseconds: Histogram<u64>,
}

impl<W: Worker> Run<W> {
    async fn until(&mut self, end: Instant, pace: Pace) -> Result<()> {
        let timer = Timer::new()?;
        let mut random = StdRng::seed_from_u64(1);
        let mut due = Instant::now();
        let mut turn = 0;
        while due.max(Instant::now()) < end {
            timer.sleep_until(due).await?;
            let mut worker = self.idle_worker().await?;
            let since = match pace {
                Pace::Rate(_) => due,
                Pace::Saturate => Instant::now(),
            };
            self.busy.spawn_local(async move { worker.take_turn(turn).await.map(|()| (worker, since.elapsed())) });
            turn += 1;
            if let Pace::Rate(rate) = pace {
                let uniform: f64 = random.gen_range(f64::EPSILON..1.0);
                due += Duration::try_from_secs_f64(-uniform.ln() / rate)?;
            }
        }
        while let Some(finished) = self.busy.join_next().await {
            self.record(finished??);
        }
        timer.sleep_until(end).await
    }

    async fn idle_worker(&mut self) -> Result<W> {
        while let Some(finished) = self.busy.try_join_next() {
            self.record(finished??);
        }
        loop {
            if let Some(worker) = self.idle.pop_front() {
                return Ok(worker);
            }
            let finished = self.busy.join_next().await.ok_or("a run needs at least one worker")?;
            self.record(finished??);
        }
    }

    fn record(&mut self, (worker, latency): (W, Duration)) {
        self.nanoseconds.saturating_record(latency.as_nanos() as u64);
        self.idle.push_back(worker);
    }
}
