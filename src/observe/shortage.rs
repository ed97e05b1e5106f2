//! Remembers running out of file descriptors, so that no pool is blamed for it.

use std::io;
use std::time::Duration;

use rustix::io::Errno;

use super::clock::{AtomicMoment, Moment};

static LAST: AtomicMoment = AtomicMoment::never();

pub fn note(error: &io::Error) {
    if matches!(Errno::from_io_error(error), Some(Errno::MFILE | Errno::NFILE)) {
        LAST.advance(Moment::now());
    }
}

pub fn is_recent() -> bool {
    LAST.get().elapsed() < Duration::from_secs(1)
}
