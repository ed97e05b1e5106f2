//! Why a pool has dropped the tunnel of a Playwright session. It gives no reason, even when the session was only idle.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;

use super::router::Router;
use crate::observe::clock::Moment;
use crate::sessions::Record;
use crate::sessions::history::End;

/// For a pool that does not tell its idle time. None is set shorter.
const SHORTEST_IDLE_TIME: Duration = Duration::from_millis(900);
/// Whoever has asked the pool to end the session gets to say so first.
const ASKER_HEARS: Duration = Duration::from_millis(250);

impl Router {
    /// Each word is only presumed, as someone may have asked the pool to end it.
    pub fn note_dropped_by_pool(&'static self, record: Arc<Record>, last_message: Moment) {
        let (history, silence) = (&self.ledger.history, last_message.elapsed());
        let backend = self.snapshot().backend(record.key.pool()).filter(|backend| backend.pool.kind().images.is_some());
        match backend.map(|backend| (backend.pool.load.images.load().as_ref().and_then(|it| it.idle_timeout), backend))
        {
            // Its clock began a little before we had the message.
            Some((Some(limit), _)) if !limit.is_zero() && silence >= limit.mul_f32(0.9) => {
                history.presume(record, End::Idle, last_message);
            }
            Some((None, backend)) if history.is_on() && silence >= SHORTEST_IDLE_TIME => {
                history.presume(record.clone(), End::PoolLost, Moment::now());
                tokio::spawn(async move {
                    sleep(ASKER_HEARS).await;
                    if backend.read_status(&self.ledger).await.is_ok() {
                        history.end(record, End::Idle, last_message);
                    }
                });
            }
            _ => history.presume(record, End::PoolLost, Moment::now()),
        }
    }
}
