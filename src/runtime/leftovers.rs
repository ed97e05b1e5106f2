//! Sessions that end without a quit: the last window is closed, the browser is closed over a WebSocket, or it crashes.
//!
//! The driver forgets such a session, but Selenoid and Selenium Grid keep its container or slot until a quit.

use std::sync::Arc;
use std::time::Duration;

use http::Method;
use tokio::time::{sleep, timeout};

use super::router::{Leftover, Phase, Router};
use crate::backend::Backend;
use crate::observe::clock::Moment;
use crate::observe::in_flight::InFlight;
use crate::sessions::history::End;
use crate::sessions::{Entry, Key};
use crate::webdriver::Error;
use crate::webdriver::command::lists_no_window;

/// Most tests send their own quit next, and its answer should be the pool's.
const WAIT_FOR_QUIT: Duration = Duration::from_secs(3);

const LOOK_FOR_LIFE: Duration = Duration::from_millis(100);

impl Router {
    /// Frees the slot now, and deletes the session at its pool unless its client soon does.
    pub fn session_is_over(&'static self, backend: &Arc<Backend>, key: Key, end: End) {
        let record = self.ledger.record_of(&key);
        // It may yet answer again, as after one crashed page.
        self.ledger.presume(&key, end);
        let Some(record) = record else { return };
        self.leftovers.lock().insert(key, Leftover::AwaitsQuit);
        let (backend, in_flight) = (backend.clone(), InFlight::begin());
        tokio::spawn(async move {
            let key = &record.key;
            // Looking only at the end, it could take a session that went on and was then quit for this one.
            let goes_on = async {
                while self.ledger.find(key.pool(), key.upstream()).is_none() {
                    sleep(LOOK_FOR_LIFE).await;
                }
            };
            tokio::select! {
                () = goes_on => return,
                _ = timeout(WAIT_FOR_QUIT, self.reached(Phase::Stopping)) => {}
            }
            self.ledger.sync().await;
            // A command that has succeeded since has had it counted again.
            if self.ledger.record_of(key).is_none()
                && self.move_leftover(key, Leftover::AwaitsQuit, Leftover::BeingDeleted)
            {
                let owner = self.snapshot().directory.acting_as(&record.owner);
                let is_deleted = backend.delete_session(key.upstream(), &owner).await == Ok(true);
                let outcome = if is_deleted { Leftover::DeletedByRouter } else { Leftover::Gone };
                self.move_leftover(key, Leftover::BeingDeleted, outcome);
            }
            drop(in_flight);
        });
    }

    /// For a quit that has ended a session which was not counted.
    pub fn note_quit(&self, key: &Key) {
        self.move_leftover(key, Leftover::AwaitsQuit, Leftover::Gone);
    }

    /// True once for a session whose quit the router has sent in its client's place.
    pub async fn has_quit_already(&self, key: &Key) -> bool {
        // Should that delete fail, the client's own must reach the pool.
        while self.move_leftover(key, Leftover::BeingDeleted, Leftover::BeingDeleted) {
            sleep(LOOK_FOR_LIFE).await;
        }
        self.move_leftover(key, Leftover::DeletedByRouter, Leftover::Gone)
    }

    fn move_leftover(&self, key: &Key, from: Leftover, to: Leftover) -> bool {
        self.leftovers.lock().get_mut(key).filter(|state| **state == from).map(|state| *state = to).is_some()
    }

    /// BiDi and CDP can end a session, in messages that we do not read. All that we see is their tunnel closing.
    pub fn check_after_tunnel(&'static self, backend: Arc<Backend>, entry: Arc<Entry>) {
        let closed = Moment::now();
        tokio::spawn(async move {
            sleep(WAIT_FOR_QUIT).await;
            let key = &entry.record.key;
            // Of several tunnels, the last to close asks.
            if entry.last_seen() > closed || self.ledger.record_of(key).is_none() {
                return;
            }
            let owner = self.snapshot().directory.acting_as(&entry.record.owner);
            let Ok(reply) = backend.ask_session(Method::GET, key.upstream(), "/window/handles", &owner).await else {
                return;
            };
            let error = Error::in_reply(reply.head.status.as_u16(), &reply.body);
            if error.map_or_else(|| lists_no_window(&reply.body), |error| error.says_session_is_gone()) {
                self.session_is_over(&backend, key.clone(), End::Closed);
            }
        });
    }
}
