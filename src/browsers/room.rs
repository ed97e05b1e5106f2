//! How many browsers may run: on the machine, of each driver, and until it drains.

use std::sync::Arc;

use ahash::AHashMap;
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;

use super::driver::Driver;
use crate::webdriver::Error;

const UNLIMITED: u32 = 1 << 20;

pub struct Room {
    /// Once it is cancelled, no session starts.
    pub draining: CancellationToken,
    capacity: u32,
    slots: Arc<Semaphore>,
    /// By the pool's ID, for the drivers that have a limit of their own.
    of_drivers: AHashMap<String, Arc<Semaphore>>,
    drains_after: Option<u32>,
    starts: Mutex<Starts>,
}

#[derive(Default)]
struct Starts {
    succeeded: u32,
    under_way: u32,
}

/// To be held for as long as the browser runs.
pub type Slot = [Option<OwnedSemaphorePermit>; 2];

/// One that is dropped before it has succeeded does not count towards the drain.
pub struct Start<'a>(&'a Room);

impl Room {
    pub fn new(drivers: &[Driver], max_sessions: Option<u32>, drains_after: Option<u32>) -> Self {
        let (capacity, limited) =
            (max_sessions.unwrap_or(UNLIMITED), |slots: u32| Arc::new(Semaphore::new(slots as usize)));
        let of_drivers = drivers.iter().filter_map(|it| Some((it.pool.clone(), limited(it.max_sessions?)))).collect();
        let (draining, starts) = Default::default();
        Self { draining, capacity, slots: limited(capacity), of_drivers, drains_after, starts }
    }

    pub fn used(&self) -> u32 {
        self.capacity - self.slots.available_permits() as u32
    }

    pub fn is_full(&self) -> bool {
        self.used() == self.capacity
    }

    pub(super) fn has_slot_of(&self, driver: &Driver) -> bool {
        self.of_drivers.get(&driver.pool).is_none_or(|slots| slots.available_permits() > 0)
    }

    pub(super) async fn take(&self, driver: Option<&Driver>, may_wait: bool) -> Result<(Slot, Start<'_>), Error> {
        // A router knows a full pool by Selenwright's words.
        let full = || Error::unknown(500, "Too Many Requests");
        let (mut slot, own) = (Slot::default(), driver.and_then(|driver| self.of_drivers.get(&driver.pool)));
        for (permit, slots) in slot.iter_mut().zip(own.into_iter().chain([&self.slots]).cloned()) {
            let taken = match may_wait {
                true => self.draining.run_until_cancelled(slots.acquire_owned()).await.and_then(Result::ok),
                false => slots.try_acquire_owned().ok(),
            };
            *permit = Some(taken.ok_or_else(full)?);
        }
        let mut starts = self.starts.lock();
        if self.draining.is_cancelled()
            || self.drains_after.is_some_and(|last| starts.succeeded + starts.under_way >= last)
        {
            return Err(full());
        }
        starts.under_way += 1;
        Ok((slot, Start(self)))
    }

    /// Takes every slot for good.
    pub(super) async fn close(&self) {
        let _ = self.slots.acquire_many(self.capacity).await.map(|all| all.forget());
    }
}

impl Start<'_> {
    pub fn succeed(self) {
        let mut starts = self.0.starts.lock();
        starts.succeeded = starts.succeeded.saturating_add(1);
        if self.0.drains_after == Some(starts.succeeded) {
            self.0.draining.cancel();
        }
    }
}

impl Drop for Start<'_> {
    fn drop(&mut self) {
        self.0.starts.lock().under_way -= 1;
    }
}
