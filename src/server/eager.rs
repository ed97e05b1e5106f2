//! Runs a future again at once when it wakes itself.
//!
//! The two halves of Pingora's proxy talk through channels within one task. Each message would send that task to the back
//! of the queue, by when the bytes that it carries have left the processor's cache.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::AcqRel};
use std::task::{Context, Poll, Wake, Waker};

const PARKED: u8 = 0;
const RUNNING: u8 = 1;
const WOKEN: u8 = 2;

/// Tokio's own budget ends a long run before this does.
const MAX_RUNS: usize = 64;

struct SelfWaker {
    state: AtomicU8,
    task: Waker,
}

impl Wake for SelfWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if self.state.swap(WOKEN, AcqRel) == PARKED {
            self.task.wake_by_ref();
        }
    }
}

/// It must be awaited by one task from start to end.
pub async fn run<T>(mut future: Pin<&mut impl Future<Output = T>>) -> T {
    let task = poll_fn(|cx| Poll::Ready(cx.waker().clone())).await;
    let own = Arc::new(SelfWaker { state: AtomicU8::new(PARKED), task });
    let waker = Waker::from(own.clone());
    poll_fn(|cx| {
        for _ in 0..MAX_RUNS {
            own.state.swap(RUNNING, AcqRel);
            let poll = future.as_mut().poll(&mut Context::from_waker(&waker));
            if poll.is_ready() || own.state.swap(PARKED, AcqRel) == RUNNING {
                return poll;
            }
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use futures_util::FutureExt;

    use super::*;

    async fn wake_itself(mut times: usize) {
        poll_fn(|cx| {
            cx.waker().wake_by_ref();
            times.checked_sub(1).map_or(Poll::Ready(()), |left| {
                times = left;
                Poll::Pending
            })
        })
        .await;
    }

    #[tokio::test]
    async fn a_few_wakes_take_one_turn_and_many_let_others_run() {
        assert_eq!(run(pin!(wake_itself(3))).now_or_never(), Some(()));
        assert_eq!(run(pin!(wake_itself(MAX_RUNS))).now_or_never(), None);
        run(pin!(wake_itself(10 * MAX_RUNS))).await;
    }

    #[tokio::test]
    async fn no_wake_from_another_thread_is_lost() {
        let (sender, mut numbers) = tokio::sync::mpsc::channel(1);
        std::thread::spawn(move || (0..20_000u64).try_for_each(|number| sender.blocking_send(number)));
        let sum = async {
            let mut sum = 0;
            for _ in 0..20_000 {
                sum += numbers.recv().await.unwrap();
            }
            sum
        };
        assert_eq!(run(pin!(sum)).await, 19_999 * 10_000);
    }
}
