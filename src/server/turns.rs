//! Lets a busy worker begin only a few requests between two looks at its sockets.
//!
//! Replies that have come meanwhile are then finished first, so few requests are half done at any time, and their memory
//! stays in the processor's cache. Requests begin in the order in which they came.

use std::cell::RefCell;
use std::collections::VecDeque;

use tokio::sync::oneshot;

const AT_ONCE: usize = 8;

#[derive(Default)]
struct Turns {
    /// Once it has reached `AT_ONCE`, `give_turns` runs until it is lower again.
    begun: usize,
    waiting: VecDeque<oneshot::Sender<()>>,
}

thread_local! {
    static TURNS: RefCell<Turns> = RefCell::default();
}

pub async fn take() {
    let turn = TURNS.with_borrow_mut(|turns| {
        if turns.begun == AT_ONCE {
            let (sender, turn) = oneshot::channel();
            turns.waiting.push_back(sender);
            return Some(turn);
        }
        turns.begun += 1;
        if turns.begun == AT_ONCE {
            tokio::spawn(give_turns());
        }
        None
    });
    if let Some(turn) = turn {
        let _ = turn.await;
    }
}

async fn give_turns() {
    loop {
        // Tokio looks at the sockets before it comes back here.
        tokio::task::yield_now().await;
        let begun = TURNS.with_borrow_mut(|turns| {
            turns.begun = turns.waiting.len().min(AT_ONCE);
            turns.waiting.drain(..turns.begun).for_each(|sender| _ = sender.send(()));
            turns.begun
        });
        if begun < AT_ONCE {
            return;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn every_request_of_a_burst_begins_and_in_order() {
        for size in [1, AT_ONCE - 1, AT_ONCE, AT_ONCE + 1, 2 * AT_ONCE, 1000] {
            let begin = |number| async move {
                take().await;
                number
            };
            let burst: tokio::task::JoinSet<_> = (0..size).map(begin).collect();
            assert_eq!(burst.join_all().await, (0..size).collect::<Vec<_>>());
        }
    }
}
