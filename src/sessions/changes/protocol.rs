//! What a process and a store say to each other. Releases must go on reading these forms.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::config::Member;
use crate::observe::clock::{self, Moment};
use crate::sessions::record::Record;
use crate::sessions::{Entry, Key, Waiting};

/// A process that a store has not heard from for this long loses the slots that it holds.
pub const LAPSE: Duration = Duration::from_secs(20);

#[async_trait]
pub trait Store: Send {
    /// Applies a report as one atomic step. Sending one twice does no harm.
    async fn exchange(&mut self, report: &Report) -> Result<Answer, String>;

    /// Resolves when another exchange would bring news.
    async fn changed(&mut self);

    fn step(&self) -> Step {
        Step::default()
    }
}

/// What a store is doing, for the error of whoever stops waiting for it.
#[derive(Clone, Default)]
pub struct Step(Arc<Mutex<String>>);

impl Step {
    pub fn begin(&self, step: String) {
        *self.0.lock() = step;
    }

    /// It names no steps.
    pub fn is_of_successor(&self) -> bool {
        self.0.lock().is_empty()
    }

    pub fn failed(&self, cause: impl Display) -> String {
        let step = self.0.lock();
        format!("{}: {cause}", if step.is_empty() { "reply from the successor" } else { &step })
    }

    pub fn timed_out(&self) -> String {
        self.failed("no answer in time")
    }
}

/// Times travel as ages, as no two clocks are trusted to agree.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "op", rename_all = "snake_case")]
pub enum Change {
    /// Does nothing if the key is there.
    Put {
        record: Arc<Record>,
        idle_ms: u64,
        /// It has waited out an outage, in which the session may have ended through another replica.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        is_late: bool,
    },
    Remove {
        key: Key,
    },
    Touch {
        key: Key,
        idle_ms: u64,
    },
    /// Asks the holder to close the session's tunnel.
    End {
        key: Key,
    },
    Drain {
        pool: Arc<str>,
        on: bool,
        /// Higher than that of any earlier word on the pool that its author had heard. Zero from release 2.0.0.
        #[serde(default)]
        order: u64,
        /// It is written back from a copy, and is no new command.
        #[serde(default)]
        again: bool,
    },
    ClearQueue {
        by: Arc<str>,
    },
    /// A session that is not counted, but that its pool still has.
    Abandon {
        record: Arc<Record>,
        idle_ms: u64,
    },
    /// A session that has stopped counting for its silence. The process that says so may be gone before it has ended it.
    Silent {
        record: Arc<Record>,
        idle_ms: u64,
    },
    /// A silent or abandoned session has ended.
    Forget {
        key: Key,
    },
    Member(MemberNews),
    /// From a later release.
    #[serde(other)]
    Unknown,
}

/// A store keeps the last of these for each member, until its `ttl_ms` is over.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MemberNews {
    pub member: Arc<Member>,
    pub ttl_ms: u64,
    pub has_left: bool,
    /// The process that says so.
    pub by: Arc<str>,
}

impl Change {
    pub(in crate::sessions) fn put(entry: &Entry) -> Self {
        Self::put_as(entry, false)
    }

    pub(in crate::sessions) fn put_as(entry: &Entry, is_late: bool) -> Self {
        Self::Put { record: entry.record.clone(), idle_ms: clock::millis(entry.idle(Moment::now())), is_late }
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Limits {
    pub owner: Option<u32>,
    pub pool: Option<u32>,
    /// Its create has waited for as long as it may, so a store that is held judges by what it has.
    #[serde(default)]
    pub is_overdue: bool,
}

/// A reservation that stands only if it fits.
#[derive(Debug, Serialize, Deserialize)]
pub struct Claim {
    pub record: Arc<Record>,
    pub limits: Limits,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Report {
    pub replica: Arc<str>,
    /// Rises, so that a store which thaws can ignore a report that was given up on.
    pub serial: u64,
    /// Where the last answer ended. `None` asks for everything.
    pub cursor: Option<Cursor>,
    pub changes: Vec<Change>,
    pub claims: Vec<Claim>,
    pub oldest_wait_ms: Option<u64>,
    /// `None` if the queue is as last reported.
    pub waiting: Option<Vec<Waiting>>,
    pub wants_waiting: bool,
    /// It has sessions to tell of that did not fit.
    #[serde(default)]
    pub has_more: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cursor {
    /// Changes when the store has lost data, which the replicas then restore.
    pub epoch: String,
    pub position: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Answer {
    pub cursor: Cursor,
    /// One for each claim.
    pub granted: Vec<bool>,
    /// Whether `changes` is the whole ledger, and not what followed the report's cursor.
    pub complete: bool,
    pub changes: Vec<Change>,
    /// These two speak of the other processes.
    pub oldest_wait_ms: Option<u64>,
    pub waiting: Vec<Waiting>,
    /// It may lack sessions, so a claim that is not granted is to be made again.
    #[serde(default)]
    pub is_held: bool,
    /// The processes whose slots have not lapsed, if it tells.
    #[serde(default)]
    pub replicas: Vec<String>,
}
