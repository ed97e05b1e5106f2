//! What sessions did and how they ended, and who used the fleet. Nothing that routes or counts depends on it.
//!
//! This is one process's copy. `shared` carries it to and from the store.

mod advice;
mod ended;
mod shared;
mod timeline;
mod usage;

use std::cell::LazyCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

pub use advice::advise;
use ahash::RandomState;
use dashmap::DashMap;
use ended::Endings;
pub use ended::{End, Ended, Failure};
use parking_lot::Mutex;
pub use shared::SharedHistory;
pub use timeline::{Command, Event, Notes, Timeline, Totals, What};
use usage::Usage;
pub use usage::{By, Cell, Steps, Window};

use super::record::{Entry, Key, Record};
use crate::config::HistoryLimits;
use crate::observe::clock::{self, Moment};

/// After this much silence, a session that its pool no longer has was most likely ended for it.
pub const LONG_SILENCE: Duration = Duration::from_secs(30);
/// For the process that saw a session end to say how.
const WAIT_FOR_WORD: Duration = Duration::from_secs(10);
/// So that a look through one holds up few commands, and not for long.
const SHARDS: usize = 64;

pub struct History {
    /// How many of each session's commands are kept. Zero while history is off.
    commands: AtomicUsize,
    /// Of live and ended sessions. Commands touch nothing else.
    timelines: DashMap<Key, Timeline, RandomState>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    endings: Endings,
    usage: Usage,
    departures: Vec<Departure>,
}

/// A session that the ledger has stopped counting, for a reason that may never be told.
struct Departure {
    record: Arc<Record>,
    at: Moment,
    last_seen: Moment,
    settle_at: Moment,
}

/// What the ledger has of a session.
pub(super) enum Standing {
    Counted,
    Silent,
    Gone,
}

impl Default for History {
    fn default() -> Self {
        let timelines = DashMap::with_hasher_and_shard_amount(RandomState::new(), SHARDS);
        Self { commands: 0.into(), timelines, state: Mutex::default() }
    }
}

impl History {
    pub fn is_on(&self) -> bool {
        self.commands.load(Relaxed) > 0
    }

    /// The ledger must stand still, and `live` gives what it counts.
    pub(super) fn configure(&self, limits: Option<HistoryLimits>, live: impl FnOnce() -> Vec<Arc<Entry>>) {
        let before = self.commands.swap(limits.map_or(0, |limits| limits.commands), Relaxed);
        let Some(limits) = limits else {
            *self.state.lock() = State::default();
            self.timelines.clear();
            return self.timelines.shrink_to_fit();
        };
        self.forget(self.state.lock().endings.set_limit(limits.sessions));
        if before == 0 {
            live().iter().for_each(|entry| self.counted(&entry.record));
        } else if before != limits.commands {
            self.timelines.iter_mut().for_each(|mut timeline| timeline.resize(limits.commands));
        }
    }

    fn forget(&self, keys: Vec<Key>) {
        keys.iter().for_each(|key| drop(self.timelines.remove(key)));
    }

    /// For a create that is to be followed.
    pub fn notes(&self) -> Notes {
        Notes::new(self.is_on())
    }

    /// Only a session that the ledger counts gets a timeline by its commands.
    pub fn command(&self, key: &Key, is_counted: bool, command: Command) {
        let limit = self.commands.load(Relaxed);
        match self.timelines.get_mut(key) {
            Some(mut timeline) => timeline.add_command(command, limit),
            None if is_counted => self.timelines.entry(key.clone()).or_default().add_command(command, limit),
            None => {}
        }
    }

    pub fn note(&self, key: &Key, what: What) {
        if self.is_on() {
            self.timelines.entry(key.clone()).or_default().add_note(Event::now(what));
        }
    }

    /// A create that this process has served or refused.
    fn add_create(&self, record: &Record, notes: &Notes, has_failed: bool) {
        let mut timeline = Timeline::default();
        notes.take().into_iter().for_each(|note| timeline.add_note(note));
        self.timelines.insert(record.key.clone(), timeline);
        self.state.lock().usage.add_create(record, has_failed);
    }

    pub fn created(&self, record: &Record, notes: &Notes) {
        if self.is_on() {
            self.add_create(record, notes, false);
        }
    }

    /// `record` has a key from `Key::of_failure`.
    pub fn failed(&self, record: Record, failure: Failure, notes: &Notes) {
        if self.is_on() {
            self.add_create(&record, notes, true);
            let now = Moment::now();
            self.add(Ended { failure: Some(failure), ..Ended::new(record.into(), End::Failed, (now, now)) });
        }
    }

    pub fn end(&self, record: Arc<Record>, end: End, last_seen: Moment) {
        self.add(Ended::new(record, end, (last_seen, Moment::now())));
    }

    /// As `end`, but a later word replaces it.
    pub fn presume(&self, record: Arc<Record>, end: End, last_seen: Moment) {
        self.add(Ended { is_presumed: true, ..Ended::new(record, end, (last_seen, Moment::now())) });
    }

    fn add(&self, mut ended: Ended) {
        if !self.is_on() || ended.record.about.is_none() {
            return;
        }
        let trouble = self.timelines.get(&ended.record.key).and_then(|timeline| timeline.trouble());
        ended.end = match (ended.end, trouble) {
            (End::Idle | End::Crashed, Some(trouble)) | (End::Quit, Some(trouble @ End::Crashed)) => trouble,
            (end, _) => end,
        };
        self.forget(self.state.lock().endings.add(ended.into(), true));
    }

    pub(super) fn counted(&self, record: &Record) {
        if self.is_on() && record.about.is_some() {
            self.state.lock().usage.change(record, 1);
        }
    }

    /// `is_heard` if it is another process's doing.
    pub(super) fn uncounted(&self, entry: &Entry, is_heard: bool) {
        if self.is_on() && entry.record.about.is_some() {
            let (mut state, at, record) = (self.state.lock(), Moment::now(), entry.record.clone());
            state.usage.change(&record, -1);
            if state.endings.get(&record.key).is_none() {
                let settle_at = if is_heard { at + WAIT_FOR_WORD } else { at };
                state.departures.push(Departure { record, at, last_seen: entry.last_seen(), settle_at });
            }
        }
    }

    /// Presumes how sessions ended that left the ledger with no word.
    pub(super) fn settle(&self, standing: impl Fn(&Key) -> Standing, has_pool: impl Fn(&str) -> bool) {
        let (mut departures, now) = (std::mem::take(&mut self.state.lock().departures), Moment::now());
        let complete_since = LazyCell::new(|| self.complete_since());
        departures.retain_mut(|Departure { record, at, last_seen, settle_at }| {
            if self.ended(&record.key).is_some() {
                return false;
            }
            match standing(&record.key) {
                Standing::Counted => return false,
                Standing::Silent => (*at, *settle_at) = (now, now + WAIT_FOR_WORD),
                Standing::Gone => {}
            }
            // Another replica's word may have come and been dropped already. A guess would push out a newer ending.
            let (is_heard, heard_ms) = (settle_at > at, at.unix_ms());
            let may_have_missed_word = || is_heard && *complete_since + clock::millis(WAIT_FOR_WORD) > heard_ms;
            if now >= *settle_at && !may_have_missed_word() {
                let end = match record.holder {
                    Some(_) => End::Closed,
                    None if !has_pool(record.key.pool()) => End::PoolLost,
                    None if at.since(*last_seen) >= LONG_SILENCE => End::Idle,
                    // Through a replica that keeps no history.
                    None if is_heard => End::Closed,
                    None => End::Crashed,
                };
                self.add(Ended { is_presumed: true, ..Ended::new(record.clone(), end, (*last_seen, *at)) });
            }
            now < *settle_at
        });
        self.state.lock().departures.append(&mut departures);
    }

    /// Drops timelines that a late event has begun for a session which is kept no longer.
    pub(super) fn drop_strays(&self, standing: impl Fn(&Key) -> Standing) {
        let keys: Vec<_> = self.timelines.iter().map(|timeline| timeline.key().clone()).collect();
        let mut strays: ahash::AHashSet<_> = keys
            .into_iter()
            .filter(|key| matches!(standing(key), Standing::Gone) && self.ended(key).is_none())
            .collect();
        self.state.lock().departures.iter().for_each(|departure| _ = strays.remove(&departure.record.key));
        self.forget(strays.into_iter().collect());
    }

    /// Adds the use since the last call to the steps of this moment.
    pub fn tally(&self, has_store: bool, capacity: impl Fn(By, &str) -> Option<u32>) {
        let mut recent = self.state.lock().usage.take_recent();
        recent.iter_mut().for_each(|((by, key), cell)| cell.capacity = capacity(*by, key));
        self.state.lock().usage.add(clock::unix_ms() / 1000, &recent, has_store);
    }

    pub fn ended(&self, key: &Key) -> Option<Arc<Ended>> {
        self.state.lock().endings.get(key).cloned()
    }

    /// Those that have left the ledger, with no word yet on how.
    pub fn departed(&self) -> Vec<Arc<Record>> {
        self.state.lock().departures.iter().map(|departure| departure.record.clone()).collect()
    }

    /// In Unix milliseconds: no session that has ended since then has been dropped.
    pub fn complete_since(&self) -> u64 {
        let endings = &self.state.lock().endings;
        let is_full = endings.iter().count() >= endings.limit();
        endings.iter().map(|ended| ended.ended_unix_ms).min().filter(|_| is_full).unwrap_or_default()
    }

    pub fn all_ended(&self) -> Vec<Arc<Ended>> {
        self.state.lock().endings.iter().cloned().collect()
    }

    /// As far as this process has seen.
    pub fn timeline(&self, key: &Key) -> Timeline {
        self.timelines.get(key).map(|timeline| timeline.clone()).unwrap_or_default()
    }

    pub fn totals(&self, key: &Key) -> Totals {
        self.timelines.get(key).map(|timeline| timeline.totals).unwrap_or_default()
    }

    pub fn usage(&self, by: By, window: Window) -> Steps {
        self.state.lock().usage.steps(by, window)
    }
}
