//! Each caller's part of what all share: memory for creates and large pages, and turns for costly pages.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use ahash::RandomState;
use dashmap::DashMap;
use http::HeaderValue;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::auth::{Owner, Principal, Role};

const MEMORY: usize = 288 << 20;
pub const WHOLE_SHARE: &str = "their whole share of the router's 288 MiB; try again shortly";
/// Guests can have many addresses, and so many accounts.
const KEPT_FROM_GUESTS: usize = 16 << 20;
const PAGES_AT_ONCE: usize = 2;

/// Those without a name of their own go by their address.
type Holder = (Owner, Option<HeaderValue>);

#[derive(Default)]
pub struct Accounts {
    open: DashMap<Holder, Weak<Account>, RandomState>,
    held: AtomicUsize,
}

/// It lasts while it is in use.
struct Account {
    all: &'static Accounts,
    holder: Holder,
    held: AtomicUsize,
    pages: Arc<Semaphore>,
}

/// Memory that is given back when this is dropped.
pub struct Charge {
    account: Arc<Account>,
    bytes: usize,
}

pub struct PageTurn {
    _permit: Option<OwnedSemaphorePermit>,
    _account: Arc<Account>,
}

impl Accounts {
    fn of(&'static self, caller: &Principal, address: &HeaderValue) -> Arc<Account> {
        let holder = (caller.owner.clone(), (caller.role < Role::User).then(|| address.clone()));
        let mut known = self.open.entry(holder.clone()).or_default();
        known.upgrade().unwrap_or_else(|| {
            let account =
                Arc::new(Account { all: self, holder, held: 0.into(), pages: Semaphore::new(PAGES_AT_ONCE).into() });
            *known = Arc::downgrade(&account);
            account
        })
    }

    /// For nothing as yet.
    pub fn charge(&'static self, caller: &Principal, address: &HeaderValue) -> Charge {
        Charge { account: self.of(caller, address), bytes: 0 }
    }

    pub async fn page_turn(&'static self, caller: &Principal, address: &HeaderValue) -> PageTurn {
        let account = self.of(caller, address);
        PageTurn { _permit: account.pages.clone().acquire_owned().await.ok(), _account: account }
    }
}

impl Charge {
    /// An account holds at most twice what is then still free, so it can never take the last of it. False past that.
    pub fn add(&mut self, bytes: usize) -> bool {
        let Account { all, holder, held, .. } = &*self.account;
        let total = if holder.1.is_some() { MEMORY - KEPT_FROM_GUESTS } else { MEMORY };
        let (own, everyones) = (held.fetch_add(bytes, Relaxed) + bytes, all.held.fetch_add(bytes, Relaxed) + bytes);
        self.bytes += bytes;
        own <= 2 * total.saturating_sub(everyones)
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.account.held.fetch_sub(self.bytes, Relaxed);
        self.account.all.held.fetch_sub(self.bytes, Relaxed);
    }
}

impl Drop for Account {
    fn drop(&mut self) {
        self.all.open.remove_if(&self.holder, |_, known| known.strong_count() == 0);
    }
}
