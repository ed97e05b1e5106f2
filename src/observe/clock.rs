//! A monotonic time that fits in an atomic, and that tests can pause.

use std::ops::{Add, Sub};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

static START: LazyLock<std::time::Instant> = LazyLock::new(std::time::Instant::now);

/// Leaves room for moments before the process began, such as those of inherited sessions.
const START_MICROS: u64 = 1 << 52;

/// The default is earlier than any real moment.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment(u64);

impl Moment {
    pub fn now() -> Self {
        let start = *START;
        Self(START_MICROS) + tokio::time::Instant::now().into_std().saturating_duration_since(start)
    }

    /// Zero if `earlier` is in fact later.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0))
    }

    pub fn elapsed(self) -> Duration {
        Self::now().since(self)
    }

    pub fn remaining(self) -> Duration {
        self.since(Self::now())
    }

    pub fn unix_ms(self) -> u64 {
        self.unix_us() / 1000
    }

    pub fn unix_us(self) -> u64 {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        now.saturating_sub(self.elapsed()).as_micros() as u64
    }
}

impl Add<Duration> for Moment {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(span.as_micros().try_into().unwrap_or(u64::MAX)))
    }
}

impl Sub<Duration> for Moment {
    type Output = Self;

    fn sub(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(span.as_micros().try_into().unwrap_or(u64::MAX)))
    }
}

#[derive(Debug, Default)]
pub struct AtomicMoment(AtomicU64);

impl AtomicMoment {
    pub const fn never() -> Self {
        Self(AtomicU64::new(0))
    }

    pub fn new(moment: Moment) -> Self {
        Self(AtomicU64::new(moment.0))
    }

    pub fn get(&self) -> Moment {
        Moment(self.0.load(Relaxed))
    }

    pub fn set(&self, moment: Moment) {
        self.0.store(moment.0, Relaxed);
    }

    /// Never moves it back.
    pub fn advance(&self, moment: Moment) {
        self.0.fetch_max(moment.0, Relaxed);
    }
}

pub fn millis(span: Duration) -> u64 {
    span.as_millis().try_into().unwrap_or(u64::MAX)
}

/// The wall clock is only ever shown; nothing is decided by it.
pub fn unix_ms() -> u64 {
    millis(SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default())
}

pub fn http_date() -> String {
    jiff::Timestamp::now().strftime("%a, %d %b %Y %H:%M:%S GMT").to_string()
}

pub fn rfc3339(unix_ms: u64) -> String {
    let time = i64::try_from(unix_ms).ok().and_then(|ms| jiff::Timestamp::from_millisecond(ms).ok());
    format!("{:.3}", time.unwrap_or_default())
}
