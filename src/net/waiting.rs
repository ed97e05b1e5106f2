//! Connections that wait on their client, which are closed when descriptors run short.
//!
//! Linux gives out the lowest free descriptor, so the number of a new one says how many are in use at least.

use std::cell::RefCell;
use std::cmp::Reverse;
use std::future::poll_fn;
use std::net::IpAddr;
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::task::{Poll, Waker};
use std::time::Duration;

use ahash::AHashMap;
use rustix::process::{Resource, getrlimit};
use tokio::sync::Notify;
use tokio::time::sleep;

use crate::observe::clock::{AtomicMoment, Moment};

/// A client gets this long to send what it is about to.
const MIN_WAIT: Duration = Duration::from_millis(200);
const ROUND: Duration = Duration::from_millis(50);
const WARN_EVERY: Duration = Duration::from_secs(60);

/// It is first read at an accept, by when it has been raised.
static LIMIT: LazyLock<u64> = LazyLock::new(|| getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX).min(1 << 30));
static SHORTAGE: Notify = Notify::const_new();
static SHORT_AT: AtomicMoment = AtomicMoment::never();
static WARNED_AT: AtomicMoment = AtomicMoment::never();

thread_local! {
    /// By the address of each one's state. `None` until the thread has had one.
    static KNOWN: RefCell<Option<AHashMap<usize, Known>>> = const { RefCell::new(None) };
}

/// In the order in which they are closed.
#[derive(Clone, Copy)]
pub enum For {
    FirstRequest = 1,
    Body,
    NextRequest,
}

#[derive(Default)]
pub struct Waiting {
    /// A `For`, or zero while the client owes nothing.
    what: AtomicU8,
    since: AtomicMoment,
    must_close: AtomicBool,
}

struct Known {
    waiting: Arc<Waiting>,
    client: IpAddr,
    task: Waker,
}

/// It must stay on its thread.
pub struct Registered(pub Arc<Waiting>);

impl Waiting {
    /// For the calling task, which then waits for a first request.
    pub async fn register(client: IpAddr) -> Registered {
        let (waiting, task) = (Arc::<Self>::default(), poll_fn(|cx| Poll::Ready(cx.waker().clone())).await);
        waiting.begin(For::FirstRequest, Moment::now());
        KNOWN.with_borrow_mut(|known| {
            let known = known.get_or_insert_with(|| {
                tokio::spawn(close_when_short());
                AHashMap::new()
            });
            known.insert(Arc::as_ptr(&waiting).addr(), Known { waiting: waiting.clone(), client, task });
        });
        Registered(waiting)
    }

    /// A wait that has begun already goes on.
    pub fn begin(&self, what: For, now: Moment) {
        if self.what.load(Relaxed) == 0 {
            self.since.set(now);
            self.what.store(what as u8, Relaxed);
        }
    }

    pub fn end(&self) {
        self.what.store(0, Relaxed);
    }

    /// The task is woken when this becomes true. Bytes that have come meanwhile save the connection.
    pub fn must_close(&self) -> bool {
        self.must_close.load(Relaxed) && self.must_close.swap(false, Relaxed) && self.what.load(Relaxed) != 0
    }

    /// A client that does not read its reply holds a descriptor as one does that sends no body.
    pub async fn for_reader<T>(&self, sending: impl Future<Output = T>) -> Option<T> {
        self.begin(For::Body, Moment::now());
        let sent = self.unless_closed(sending).await;
        self.end();
        sent
    }

    /// `None` if the connection must close first.
    pub async fn unless_closed<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            done = work => Some(done),
            () = poll_fn(|_| if self.must_close() { Poll::Ready(()) } else { Poll::Pending }) => None,
        }
    }
}

impl Drop for Registered {
    fn drop(&mut self) {
        let key = Arc::as_ptr(&self.0).addr();
        let _ = KNOWN.try_with(|known| known.borrow_mut().as_mut().map(|known| known.remove(&key)));
    }
}

fn is_past_eighths(descriptor: i32, eighths: u64) -> bool {
    u64::from(descriptor.unsigned_abs()) >= *LIMIT / 8 * eighths
}

/// To be called after each accept. It slows them down before they take the descriptors that requests need.
pub async fn after_accept(descriptor: i32) {
    if is_past_eighths(descriptor, 6) {
        SHORT_AT.advance(Moment::now());
        SHORTAGE.notify_waiters();
        if is_past_eighths(descriptor, 7) {
            sleep(ROUND).await;
        }
    }
}

/// Nearly always, no descriptor was left.
pub async fn after_failed_accept() {
    after_accept(i32::MAX).await;
}

pub fn is_short() -> bool {
    SHORT_AT.get().elapsed() < MIN_WAIT
}

async fn close_when_short() {
    let is_still_short =
        || !rustix::io::dup(std::io::stderr()).is_ok_and(|lowest| !is_past_eighths(lowest.as_raw_fd(), 6));
    loop {
        SHORTAGE.notified().await;
        // Those that have only just come may be closed in a later round.
        while SHORT_AT.get().elapsed() < 2 * MIN_WAIT {
            KNOWN.with_borrow(|known| known.iter().for_each(close_some));
            sleep(ROUND).await;
            if !is_still_short() {
                break;
            }
        }
    }
}

fn close_some(known: &AHashMap<usize, Known>) {
    let waiting = || known.values().filter(|known| known.waiting.what.load(Relaxed) != 0);
    let mut counts = AHashMap::<IpAddr, u64>::new();
    waiting().for_each(|known| *counts.entry(known.client).or_default() += 1);
    let Some((&client, &count)) = counts.iter().max_by_key(|(_, count)| **count) else { return };
    // An address with only a few is not the cause.
    if count < (*LIMIT / 1024).max(4) {
        return;
    }
    let now = Moment::now();
    let mut own: Vec<_> = waiting()
        .filter(|known| known.client == client)
        .map(|known| (known.waiting.what.load(Relaxed), Reverse(now.since(known.waiting.since.get())), known))
        .collect();
    own.sort_unstable_by_key(|(what, waited, _)| (*what, *waited));
    // One that is too young keeps its place, so that an idle connection does not go in its stead.
    let first = own.iter().take((*LIMIT / 16).max(1) as usize);
    for (.., known) in first.filter(|(_, Reverse(waited), _)| *waited >= MIN_WAIT) {
        known.waiting.must_close.store(true, Relaxed);
        known.task.wake_by_ref();
        if WARNED_AT.get().elapsed() >= WARN_EVERY {
            WARNED_AT.advance(now);
            log::warn!(addr = &*client.to_string(); "closing idle connections");
        }
    }
}
