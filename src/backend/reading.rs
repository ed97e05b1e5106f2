//! What the router has read of a pool, and who waits for it. It outlasts a reload.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;

use super::destination::CONNECTION_REFUSED;
use crate::kinds::Status;
use crate::observe::clock::{AtomicMoment, Moment};

#[derive(Default)]
pub struct Monitor {
    /// When the last read began, its limit, and what it found. Held through a read, so that those who wait share the next.
    pub last: Mutex<Option<(Moment, Duration, Reading)>>,
    pub ask_kind_at: AtomicMoment,
    pub images_read_at: AtomicMoment,
    pub reading_images: Mutex<()>,
    /// The routes that it has been found to lack.
    pub lacking: parking_lot::Mutex<Vec<&'static str>>,
    /// It is given in the order in which it is asked for.
    pub first_waiter: Mutex<()>,
}

pub type Reading = Result<Arc<Status>, Unread>;

#[derive(Clone, Debug)]
pub struct Unread {
    /// That of the reply, if there was one.
    pub status: Option<u16>,
    pub why: String,
}

impl Unread {
    pub fn is_refusal(&self) -> bool {
        matches!(self.status, Some(401 | 403 | 407))
    }

    /// Nothing listens at its address.
    pub fn is_gone(&self) -> bool {
        self.why == CONNECTION_REFUSED
    }

    /// A pool that serves no status, or one that we cannot read, may work all the same.
    pub fn is_failure(&self) -> bool {
        self.is_refusal() || self.status.is_none_or(|status| status >= 500)
    }
}
