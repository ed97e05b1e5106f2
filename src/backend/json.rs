//! Reads a pool's JSON within bounds. Parsed, a value can take many times its size.

use bytes::Bytes;
use tokio::sync::Semaphore;

use super::call::LARGE_REPLY;
use crate::webdriver::has_more_values_than;

const MAX_VALUES: usize = 1_000_000;

/// Large ones are read on another thread, one at a time.
pub async fn read_json<T: Send + 'static>(
    body: Bytes,
    read: impl FnOnce(&[u8]) -> T + Send + 'static,
) -> Result<T, String> {
    static TURN: Semaphore = Semaphore::const_new(1);
    if body.len() <= LARGE_REPLY {
        return Ok(read(&body));
    }
    let turn = TURN.acquire().await;
    let reading = move || {
        let (_turn, is_too_large) = (turn, has_more_values_than(&body, MAX_VALUES));
        if is_too_large { Err(format!("its JSON has over {MAX_VALUES} values")) } else { Ok(read(&body)) }
    };
    tokio::task::spawn_blocking(reading).await.map_err(|_| "its JSON could not be read")?
}
