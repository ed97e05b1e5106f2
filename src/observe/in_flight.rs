//! Counts the work that a stopping process waits for.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

static COUNT: AtomicUsize = AtomicUsize::new(0);

/// A request, a tunnel, or an attempt that has outlived its client.
pub struct InFlight(());

impl InFlight {
    pub fn begin() -> Self {
        COUNT.fetch_add(1, SeqCst);
        Self(())
    }

    pub fn count() -> usize {
        COUNT.load(SeqCst)
    }
}

impl Drop for InFlight {
    fn drop(&mut self) {
        COUNT.fetch_sub(1, SeqCst);
    }
}
