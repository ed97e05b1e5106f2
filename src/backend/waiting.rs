//! Creates that wait for a full pool which would not see them leave. They wait here, and take turns to ask again.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::sync::MutexGuard;
use tokio::time::sleep;

use super::pool::Backend;
use crate::observe::clock::Moment;
use crate::sessions::Ledger;

const LOOK_AT_LEDGER: Duration = Duration::from_millis(10);
/// A slot can come free with no word to this process.
const LOOK_AT_STATUS: Duration = Duration::from_millis(250);

impl Backend {
    pub fn has_waiters(&self) -> bool {
        self.monitor.first_waiter.try_lock().is_err()
    }

    /// The caller is the first to wait for as long as it keeps the guard.
    pub async fn take_turn(&self) -> MutexGuard<'_, ()> {
        self.monitor.first_waiter.lock().await
    }

    /// Resolves when a slot may be free. `ended` is `Load::ended` as it was before the pool last said that it is full.
    pub async fn may_have_room(self: &Arc<Self>, ledger: &'static Ledger, ended: u32) {
        let mut status_due = Moment::now() + LOOK_AT_STATUS;
        while self.pool.load.ended.load(Relaxed) == ended {
            sleep(LOOK_AT_LEDGER).await;
            if Moment::now() >= status_due {
                if self.recount(ledger).await != Some(0) {
                    return;
                }
                status_due = Moment::now() + LOOK_AT_STATUS;
            }
        }
    }
}
