//! Keeps a process's ledger in step with its store, and goes on alone when the store does not answer.

use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};

use crate::observe::clock::{self, Moment};
use crate::observe::metrics::METRICS;
use crate::sessions::allocator::Allocator;
use crate::sessions::changes::{Answer, Change, Claim, Cursor, LAPSE, Limits, Report, Store};
use crate::sessions::changes::{Barrier, Claimant, Intent, Outbox};
use crate::sessions::{Key, Ledger, Waiting};

/// The longest that a request waits for the store. The first to wait in vain spares the rest.
const BUDGET: Duration = Duration::from_millis(450);
/// The longest that a create waits for a store that is being written back.
const HELD_BUDGET: Duration = Duration::from_millis(1900);
/// One loss can follow another, and what the store has by then is still better than each replica's own counts.
const OVERDUE: Duration = Duration::from_millis(1500);
const ASK_WHILE_HELD: Duration = Duration::from_millis(50);
/// A failure this quick is a refusal.
const AT_ONCE: Duration = Duration::from_millis(100);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(10);
/// So that a list of waiters which the store has lost comes back.
const TELL_QUEUE_AGAIN: Duration = Duration::from_secs(2);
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
        let step = store.step();
        let replica = Replica { ledger: self, store, cursor: None, told_queue: None, replicas: Vec::new() };
        let task = tokio::spawn(replica.run()).abort_handle();
        let outbox = allocator.outbox.get_or_insert_default();
        (outbox.up_since, outbox.step) = (Moment::now(), step);
        allocator.inherited_ends.drain(..).for_each(|change| outbox.note(&change));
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
        let Some(passed) = passed else { return Vec::new() };
        timeout(BUDGET, passed)
            .await
            .inspect_err(|_| self.allocator().store_is_late())
            .ok()
            .and_then(Result::ok)
            .unwrap_or_default()
    }

    /// Whether the store consents to a reservation. `None` leaves it to this process's own counts.
    pub(in crate::sessions) async fn await_verdict(
        &self,
        key: &Key,
        verdict: Option<oneshot::Receiver<bool>>,
    ) -> Option<bool> {
        let (mut verdict, began) = (verdict?, Moment::now());
        let (mut late_at, deadline) = (began + BUDGET, began + HELD_BUDGET);
        loop {
            if let Ok(verdict) = timeout(late_at.min(deadline).remaining(), &mut verdict).await {
                return verdict.ok();
            }
            let mut allocator = self.allocator();
            // Verdicts are given under this lock.
            if let Ok(verdict) = verdict.try_recv() {
                return Some(verdict);
            }
            let (outbox, now) = (allocator.outbox.as_mut()?, Moment::now());
            late_at = late_at.max(outbox.answered_at + BUDGET);
            if now >= late_at {
                allocator.store_is_late();
                return None;
            } else if now >= deadline {
                outbox.intents.insert(key.clone(), Intent::Put);
                return None;
            }
        }
    }

    /// Whether other replicas may still be writing their copies back.
    pub fn is_store_held(&self) -> bool {
        self.allocator().outbox.as_ref().is_some_and(|outbox| outbox.is_held)
    }
}

impl Allocator {
    /// Gives those that are final. The rest are claimed again.
    fn take_verdicts(
        &mut self,
        report: &Report,
        answer: &Answer,
        claimants: Vec<Claimant>,
    ) -> Vec<(oneshot::Sender<bool>, bool)> {
        let (Self { outbox: Some(outbox), counts, .. }, mut verdicts) = (self, Vec::new()) else { return Vec::new() };
        let is_in_step = report.cursor.as_ref().is_some_and(|cursor| cursor.epoch == answer.cursor.epoch);
        for ((Claim { record, limits }, claimant), &granted) in report.claims.iter().zip(claimants).zip(&answer.granted)
        {
            if granted {
                verdicts.push((claimant.verdict, true));
            } else if claimant.verdict.is_closed() {
                // Its create has gone on by our own counts, or has left.
                counts
                    .get(&record.key)
                    .iter()
                    .for_each(|_| drop(outbox.intents.insert(record.key.clone(), Intent::Put)));
            } else if answer.is_held && !(limits.is_overdue && is_in_step) {
                outbox.intents.entry(record.key.clone()).or_insert(Intent::Claim(*limits, claimant));
            } else {
                counts.remove(&record.key);
                verdicts.push((claimant.verdict, false));
            }
        }
        verdicts
    }

    fn store_is_late(&mut self) {
        if let Some(why) = self.outbox.as_ref().map(|outbox| outbox.step.timed_out()) {
            self.store_failed(why, false);
        }
    }

    fn store_failed(&mut self, why: String, fails_at_once: bool) {
        let Some(outbox) = &mut self.outbox else { return };
        METRICS.store_errors.inc();
        outbox.stop_waiting();
        (outbox.fails_at_once, outbox.is_held) = (fails_at_once, false);
        // A stop reaches the successor too, which may be done first.
        let is_expected = outbox.step.is_of_successor() && self.stopping.is_cancelled();
        if (!std::mem::replace(&mut outbox.down, true) || outbox.failure != why) && !is_expected {
            log::error!(error = &*why; "store unavailable");
        }
        outbox.failure = why;
    }
}

struct Replica {
    ledger: &'static Ledger,
    store: Box<dyn Store>,
    cursor: Option<Cursor>,
    /// The queue's revision when the store last heard of it, and the time.
    told_queue: Option<(u64, Moment)>,
    /// As in its last answer.
    replicas: Vec<String>,
}

/// Those who wait for one exchange.
#[derive(Default)]
struct Waiters {
    verdicts: Vec<Claimant>,
    barriers: Vec<Barrier>,
}

impl Replica {
    async fn run(mut self) {
        let signals =
            self.ledger.allocator().outbox.as_ref().map(|outbox| (outbox.wakeup.clone(), outbox.retry.clone()));
        let Some((wakeup, retry)) = signals else { return };
        while let Some((report, waiters)) = self.report() {
            let began = Moment::now();
            let answer = timeout(EXCHANGE_TIMEOUT, self.store.exchange(&report)).await;
            let pause = match answer.unwrap_or_else(|_| Err(self.store.step().timed_out())) {
                Ok(answer) => {
                    let pause = if answer.is_held { ASK_WHILE_HELD } else { HEARTBEAT };
                    self.absorb(&report, answer, waiters);
                    pause
                }
                Err(why) => {
                    self.take_back(&report, why, began.elapsed() < AT_ONCE);
                    drop(waiters);
                    sleep(PAUSE_AFTER_FAILURE).await;
                    let _ = timeout(HEARTBEAT, retry.notified()).await;
                    continue;
                }
            };
            tokio::select! {
                () = wakeup.notified() => {}
                () = self.store.changed(), if self.ledger.has_waiters() => {}
                () = sleep(pause) => {}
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
            let has_changed = revision != allocator.queue.revision;
            match allocator.queue.is_empty() {
                true => has_changed,
                false => now.since(at) >= if has_changed { HEARTBEAT / 2 } else { TELL_QUEUE_AGAIN },
            }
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
                (Intent::Put, Some(entry)) => report.changes.push(Change::put_as(&entry, outbox.down)),
                (Intent::Touch, Some(entry)) => {
                    report.changes.push(Change::Touch { key, idle_ms: clock::millis(entry.idle(now)) })
                }
                (Intent::Claim(limits, verdict), Some(entry)) => {
                    let limits = Limits { is_overdue: now.since(verdict.since) >= OVERDUE, ..limits };
                    report.claims.push(Claim { record: entry.record.clone(), limits });
                    waiters.verdicts.push(verdict);
                }
                (_, None) => {}
            }
        }
        report.has_more = outbox.intents.values().any(|intent| matches!(intent, Intent::Put));
        report.changes.append(&mut outbox.commands);
        waiters.barriers = std::mem::take(&mut outbox.barriers);
        report.wants_waiting = waiters.barriers.iter().any(|barrier| barrier.wants_waiting);
        Some((report, waiters))
    }

    fn absorb(&mut self, report: &Report, answer: Answer, waiters: Waiters) {
        let (mut allocator, now) = (self.ledger.allocator(), Moment::now());
        let verdicts = allocator.take_verdicts(report, &answer, waiters.verdicts);
        if let Some(outbox) = allocator.outbox.as_mut().filter(|outbox| outbox.down) {
            outbox.up_since = now;
            // The answer says which of them have ended, and other processes will say which are in use.
            allocator.counts.count_unshared_again();
        }
        if self.cursor.replace(answer.cursor.clone()).is_some_and(|before| before.epoch != answer.cursor.epoch) {
            log::warn!("store lost its data");
            if let Some(outbox) = &mut allocator.outbox {
                (outbox.refilling_until, outbox.up_since) = (now + LAPSE, now);
            }
            allocator.republish();
            (self.told_queue, self.replicas) = (None, Vec::new());
        }
        let has_news = answer.complete || !answer.changes.is_empty();
        allocator.merge(answer.changes, answer.complete);
        // The store frees a dead replica's slots itself, unless its list of them has been evicted.
        for lapsed in
            std::mem::replace(&mut self.replicas, answer.replicas).iter().filter(|id| !self.replicas.contains(id))
        {
            allocator.free_slots_of(lapsed);
        }
        allocator.oldest_elsewhere = answer.oldest_wait_ms.map(|waited| (now - Duration::from_millis(waited), now));
        if has_news {
            allocator.offer_freed();
        }
        if let Some(outbox) = &mut allocator.outbox {
            if std::mem::take(&mut outbox.down) {
                // Others may have been cut off too, and have yet to tell what they did.
                outbox.ends_dropped_at = now;
                log::info!("store available");
            }
            outbox.drop_old_ends(now);
            (outbox.is_held, outbox.answered_at) = (answer.is_held, now);
            if outbox.intents.values().any(|intent| !matches!(intent, Intent::Claim(..))) {
                outbox.wake();
            }
        }
        for (verdict, granted) in verdicts {
            let _ = verdict.send(granted);
        }
        for Barrier { wants_waiting, done } in waiters.barriers {
            let _ = done.send(if wants_waiting { answer.waiting.clone() } else { Vec::new() });
        }
    }

    /// Keeps a report that may not have arrived for the next try, unless newer changes have replaced it.
    fn take_back(&mut self, report: &Report, why: String, fails_at_once: bool) {
        self.told_queue = None;
        let mut allocator = self.ledger.allocator();
        allocator.store_failed(why, fails_at_once);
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
