//! Each thread's idle connections to the pools. The one that was used last is used next.

use std::cell::{Cell, RefCell};
use std::net::SocketAddr;
use std::time::Duration;

use ahash::AHashMap;

use crate::net::Socket;
use crate::observe::clock::Moment;

/// No kind of pool has a connection reused after this.
const KEPT_FOR: Duration = Duration::from_secs(30);
const SWEEP_EVERY: Duration = Duration::from_millis(500);

/// A caller at a group of destinations, and one of its addresses.
pub type Key = (u64, SocketAddr);

thread_local! {
    /// Each with the time since which it has been idle, oldest first.
    static IDLE: RefCell<AHashMap<Key, Vec<(Socket, Moment)>>> = RefCell::default();
    static IS_SWEPT: Cell<bool> = const { Cell::new(false) };
}

/// Dropping it closes it.
pub struct Connection {
    pub socket: Socket,
    /// The pool may have closed it at the moment that we took it.
    pub is_reused: bool,
    key: Key,
}

impl Connection {
    pub(super) fn new(socket: Socket, key: Key) -> Self {
        Self { socket, is_reused: false, key }
    }

    pub(super) fn take_idle(key: Key, not_before: Moment) -> Option<Self> {
        IDLE.with_borrow_mut(|idle| {
            let sockets = idle.get_mut(&key)?;
            loop {
                let (mut socket, _) = sockets.pop_if(|(_, since)| *since > not_before)?;
                if socket.is_quiet() {
                    return Some(Self { socket, is_reused: true, key });
                }
            }
        })
    }

    /// Keeps it for another request. The last reply on it must have been read whole.
    pub fn release(self) {
        IDLE.with_borrow_mut(|idle| idle.entry(self.key).or_default().push((self.socket, Moment::now())));
        if !IS_SWEPT.replace(true) {
            tokio::spawn(sweep());
        }
    }
}

async fn sweep() {
    while IS_SWEPT.get() {
        tokio::time::sleep(SWEEP_EVERY).await;
        let not_before = Moment::now() - KEPT_FOR;
        IDLE.with_borrow_mut(|idle| {
            idle.retain(|_, sockets| {
                sockets.retain_mut(|(socket, since)| *since > not_before && socket.is_quiet());
                !sockets.is_empty()
            });
            IS_SWEPT.set(!idle.is_empty());
        });
    }
}
