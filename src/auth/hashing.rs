//! Runs slow hashes on threads of their own, so that they hold up no request but the one that asked.

use std::num::NonZero;
use std::sync::LazyLock;
use std::thread;
use std::time::{Duration, Instant};

use tokio::sync::{Semaphore, oneshot};

const SLICE: Duration = Duration::from_micros(50);
/// The kernel adds its timer slack, by default 50 µs, so a hash takes about half of an idle core.
const REST: Duration = Duration::from_micros(25);

static ORDINARY: LazyLock<Semaphore> =
    LazyLock::new(|| Semaphore::new(thread::available_parallelism().map_or(1, NonZero::get)));
static GUESSES: Semaphore = Semaphore::const_new(1);

/// The queue that a hash waits in.
#[derive(Clone, Copy)]
pub enum HashQueue {
    /// Once for each secret of the config. A create waits for it with its browser started.
    Keys,
    Ordinary,
    /// For users who have had a wrong password. They share one thread, and nobody else waits for it.
    Guesses,
}

impl HashQueue {
    /// On a saturated core, 10 earns a thread a tenth of the time and 19 a seventieth.
    fn niceness(self) -> i32 {
        match self {
            Self::Keys => 0,
            Self::Ordinary => 10,
            Self::Guesses => 19,
        }
    }

    /// `None` if no thread could be started.
    pub async fn run<T: Send + 'static>(self, hash: impl FnOnce(&mut Pacer) -> T + Send + 'static) -> Option<T> {
        let threads = match self {
            Self::Keys | Self::Ordinary => &*ORDINARY,
            Self::Guesses => &GUESSES,
        };
        let permit = threads.acquire().await.ok()?;
        let (done, result) = oneshot::channel();
        let work = move || {
            let _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), self.niceness());
            let _ = done.send(hash(&mut Pacer { awake_since: Instant::now() }));
            drop(permit);
        };
        thread::Builder::new().name("hash".into()).spawn(work).ok()?;
        result.await.ok()
    }
}

/// Cuts a hash into slices. However low its priority, a thread that has a core can keep it until the scheduler's next
/// tick, which is milliseconds away.
pub struct Pacer {
    awake_since: Instant,
}

impl Pacer {
    /// Sleeps, because on a saturated core a thread that yields this often starves.
    pub fn rest_if_due(&mut self) {
        if self.awake_since.elapsed() >= SLICE {
            thread::sleep(REST);
            self.awake_since = Instant::now();
        }
    }
}
