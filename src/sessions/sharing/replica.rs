//! Keeps a process's ledger in step with its store, and goes on alone when the store does not answer.

use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};

use crate::observe::clock::{self, Moment};
use crate::observe::metrics::METRICS;
use crate::sessions::allocator::Allocator;
use crate::sessions::changes::{Answer, Change, Claim, Cursor, LAPSE, Report, Store};
use crate::sessions::changes::{Barrier, Intent, Outbox};
use crate::sessions::{Ledger, Waiting};

/// The longest that a request waits for the store. The first to wait in vain spares the rest.
const BUDGET: Duration = Duration::from_millis(450);
/// Long enough to fetch a large ledger whole.
const EXCHANGE_TIMEOUT: Duration = Duration::from_secs(5);
const HEARTBEAT: Duration = Duration::from_millis(250);
/// Keeps each step short for a store that does one at a time.
const MAX_CHANGES: usize = 2000;

impl Ledger {
    /// Makes `store` the authority. With `offer_all`, it is told of every session that we know.
    pub fn follow(&'static self, store: impl Store + 'static, offer_all: bool) {
        let mut allocator = self.allocator();
        self.start_following(&mut allocator, Box::new(store));
        if offer_all {
            allocator.republish();
        }
    }

    pub(super) fn start_following(&'static self, allocator: &mut Allocator, store: Box<dyn Store>) {
        let replica = Replica { ledger: self, store, cursor: None, told_queue: None };
        let task = tokio::spawn(replica.run()).abort_handle();
        let outbox = allocator.outbox.get_or_insert_default();
        outbox.up_since = Moment::now();
        outbox.task.replace(task).iter().for_each(|old| old.abort());
    }

    pub fn stop_following(&self) {
        let mut allocator = self.allocator();
        if allocator.outbox.take().is_some() {
            allocator.counts.count_unshared_again();
            allocator.expect_holders();
        }
    }

    /// `None` without a store.
    pub fn is_store_up(&self) -> Option<bool> {
        self.allocator().outbox.as_ref().map(|outbox| !outbox.down)
    }

    /// Waits until the store has our changes and we have everyone's.
    pub async fn sync(&self) {
        self.barrier(false).await;
    }

    /// The waiters of all processes, oldest first.
    pub async fn waiting_anywhere(&self) -> Vec<Waiting> {
        let mut waiting = self.barrier(true).await;
        let allocator = self.allocator();
        waiting.extend(
            allocator
                .journal
                .followers
                .values()
                .flat_map(|follower| follower.waiting.clone())
                .chain(allocator.waiting()),
        );
        waiting.sort_by_key(|waiter| waiter.since_unix_ms);
        waiting
    }

    async fn barrier(&self, wants_waiting: bool) -> Vec<Waiting> {
        let passed = self.allocator().outbox.as_mut().filter(|outbox| !outbox.down).map(|outbox| {
            let (done, passed) = oneshot::channel();
            outbox.barriers.push(Barrier { wants_waiting, done });
            outbox.wake();
            passed
        });
        self.await_store(passed).await.unwrap_or_default()
    }

    pub(in crate::sessions) async fn await_store<T>(&self, answer: Option<oneshot::Receiver<T>>) -> Option<T> {
        let answer = timeout(BUDGET, answer?).await;
        answer.inspect_err(|_| self.allocator().store_failed("no answer in time")).ok()?.ok()
    }
}

impl Allocator {
    fn store_failed(&mut self, why: &str) {
        let Some(outbox) = &mut self.outbox else { return };
        METRICS.store_errors.inc();
        outbox.stop_waiting();
        if !std::mem::replace(&mut outbox.down, true) {
            log::error!(error = why; "store unavailable");
        }
    }
}

struct Replica {
    ledger: &'static Ledger,
    store: Box<dyn Store>,
    cursor: Option<Cursor>,
    /// The queue's revision when the store last heard of it, and the time.
    told_queue: Option<(u64, Moment)>,
}

/// Those who wait for one exchange.
#[derive(Default)]
struct Waiters {
    verdicts: Vec<oneshot::Sender<bool>>,
    barriers: Vec<Barrier>,
}

impl Replica {
    async fn run(mut self) {
        let Some(wakeup) = self.ledger.allocator().outbox.as_ref().map(|outbox| outbox.wakeup.clone()) else { return };
        while let Some((report, waiters)) = self.report() {
            let answer = timeout(EXCHANGE_TIMEOUT, self.store.exchange(&report)).await;
            match answer.unwrap_or_else(|_| Err("no answer in time".into())) {
                Ok(answer) => self.absorb(&report, answer, waiters),
                Err(why) => {
                    self.take_back(&report, &why);
                    drop(waiters);
                    sleep(HEARTBEAT).await;
                    continue;
                }
            }
            tokio::select! {
                () = wakeup.notified() => {}
                () = self.store.changed(), if self.ledger.has_waiters() => {}
                () = sleep(HEARTBEAT) => {}
            }
        }
    }

    fn report(&mut self) -> Option<(Report, Waiters)> {
        let (allocator, now) = (&mut *self.ledger.allocator(), Moment::now());
        let mut report = Report {
            replica: allocator.id.clone(),
            serial: allocator.next_serial(),
            cursor: self.cursor.clone(),
            oldest_wait_ms: allocator.oldest_waiter().map(|since| clock::millis(now.since(since))),
            ..Report::default()
        };
        let is_due = |(revision, at): (u64, Moment)| {
            revision != allocator.queue.revision && (allocator.queue.is_empty() || now.since(at) >= HEARTBEAT / 2)
        };
        if self.told_queue.is_none_or(is_due) {
            self.told_queue = Some((allocator.queue.revision, now));
            report.waiting = Some(allocator.waiting());
        }

        let outbox = allocator.outbox.as_mut()?;
        let mut waiters = Waiters::default();
        let mut room = MAX_CHANGES;
        let is_urgent = |intent: &Intent| matches!(intent, Intent::Claim(..) | Intent::Remove);
        let fits =
            |_: &_, intent: &mut Intent| is_urgent(intent) || room.checked_sub(1).map(|left| room = left).is_some();
        for (key, intent) in outbox.intents.extract_if(fits) {
            match (intent, allocator.counts.get(&key)) {
                (Intent::Remove, _) => report.changes.push(Change::Remove { key }),
                (Intent::Put, Some(entry)) => report.changes.push(Change::put(&entry)),
                (Intent::Touch, Some(entry)) => {
                    report.changes.push(Change::Touch { key, idle_ms: clock::millis(entry.idle(now)) })
                }
                (Intent::Claim(limits, verdict), Some(entry)) => {
                    report.claims.push(Claim { record: entry.record.clone(), limits });
                    waiters.verdicts.push(verdict);
                }
                (_, None) => {}
            }
        }
        report.changes.append(&mut outbox.commands);
        waiters.barriers = std::mem::take(&mut outbox.barriers);
        report.wants_waiting = waiters.barriers.iter().any(|barrier| barrier.wants_waiting);
        Some((report, waiters))
    }

    fn absorb(&mut self, report: &Report, answer: Answer, waiters: Waiters) {
        let (mut allocator, now) = (self.ledger.allocator(), Moment::now());
        for (claim, _) in report.claims.iter().zip(&answer.granted).filter(|(_, granted)| !**granted) {
            allocator.counts.remove(&claim.record.key);
        }
        if let Some(outbox) = allocator.outbox.as_mut().filter(|outbox| outbox.down) {
            outbox.up_since = now;
            // The answer says which of them have ended, and other processes will say which are in use.
            allocator.counts.count_unshared_again();
        }
        if self.cursor.replace(answer.cursor.clone()).is_some_and(|before| before.epoch != answer.cursor.epoch) {
            log::warn!("store lost its data");
            if let Some(outbox) = &mut allocator.outbox {
                (outbox.refilling_until, outbox.up_since) = (now + LAPSE, now);
                report.changes.iter().for_each(|change| outbox.note_end(change));
            }
            allocator.republish();
            self.told_queue = None;
        }
        if let Some(outbox) = allocator.outbox.as_mut().filter(|outbox| now >= outbox.refilling_until) {
            outbox.ended_here = Default::default();
        }
        let has_news = answer.complete || !answer.changes.is_empty();
        allocator.merge(answer.changes, answer.complete);
        allocator.oldest_elsewhere = answer.oldest_wait_ms.map(|waited| (now - Duration::from_millis(waited), now));
        if has_news {
            allocator.offer_freed();
        }
        if let Some(outbox) = &mut allocator.outbox {
            if std::mem::take(&mut outbox.down) {
                log::info!("store available");
            }
            if !outbox.intents.is_empty() {
                outbox.wake();
            }
        }
        for (verdict, granted) in waiters.verdicts.into_iter().zip(answer.granted) {
            let _ = verdict.send(granted);
        }
        for Barrier { wants_waiting, done } in waiters.barriers {
            let _ = done.send(if wants_waiting { answer.waiting.clone() } else { Vec::new() });
        }
    }

    /// Keeps a report that may not have arrived for the next try, unless newer changes have replaced it.
    fn take_back(&mut self, report: &Report, why: &str) {
        self.told_queue = None;
        let mut allocator = self.ledger.allocator();
        allocator.store_failed(why);
        let Some(Outbox { intents, commands, .. }) = &mut allocator.outbox else { return };
        let mut earlier = Vec::new();
        for change in &report.changes {
            match change {
                Change::Put { record, .. } => drop(intents.entry(record.key.clone()).or_insert(Intent::Put)),
                Change::Remove { key } => drop(intents.entry(key.clone()).or_insert(Intent::Remove)),
                Change::Touch { key, .. } => drop(intents.entry(key.clone()).or_insert(Intent::Touch)),
                Change::ClearQueue { .. } => {}
                command => earlier.push(command.clone()),
            }
        }
        for claim in &report.claims {
            intents.entry(claim.record.key.clone()).or_insert(Intent::Put);
        }
        commands.splice(..0, earlier);
    }
}
