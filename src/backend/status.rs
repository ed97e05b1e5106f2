//! Reads a pool's status, to learn its kind, its load, its browsers and which sessions it still has.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use http::Method;
use tokio::time::{sleep, timeout};

use super::head::ROUTER;
use super::json::read_json;
use super::pool::Backend;
use super::reading::{Reading, Unread};
use crate::fleet::Slots;
use crate::kinds::{self, Status};
use crate::observe::clock::Moment;
use crate::sessions::Ledger;

/// Each create is compared with those that are kept.
const MAX_BROWSERS: usize = 1000;
const MIN_GAP: Duration = Duration::from_millis(100);
/// A status that takes longer says nothing about counts.
const SLOW: Duration = Duration::from_millis(500);
/// A probe is more patient, as slow is not dead.
const PROBE_TIMEOUT: Duration = Duration::from_secs(2);
const MIN_LOAD_LIFETIME: Duration = Duration::from_millis(1500);
/// So that a status which hangs or fails does not hold up every request to a pool with no `kind`.
const ASK_KIND_AGAIN: Duration = Duration::from_secs(10);

impl Backend {
    /// Brings the ledger and the pool's load in line with a status that was begun after this call. Gives the free slots.
    pub async fn recount(self: &Arc<Self>, ledger: &'static Ledger) -> Option<u32> {
        if !self.pool.kind().reports_load {
            return None;
        }
        // A task of its own, so that a client who leaves does not end a read that others wait for.
        let backend = self.clone();
        let reading = tokio::spawn(async move { backend.read(ledger, SLOW).await });
        let status = timeout(2 * SLOW + MIN_GAP, reading).await.ok()?.ok()?.ok()?;
        status.total_and_free.map(|(_, free)| free)
    }

    /// A status that was begun after this call, with a probe's patience.
    pub async fn read_status(&self, ledger: &Ledger) -> Reading {
        Box::pin(self.read(ledger, PROBE_TIMEOUT)).await
    }

    pub async fn probe(&self, ledger: &Ledger) {
        match self.read_status(ledger).await {
            Ok(_) => self.pool.health.probe_succeeded(&self.pool.config.health, Moment::now()),
            Err(unread) => self.pool.blame(&format!("probe failed: {}", unread.why), true),
        }
    }

    /// Waits only at the first use of a pool whose kind the config leaves out.
    pub async fn find_kind(&self, ledger: &Ledger) {
        let is_due = || self.pool.is_of_unknown_kind() && Moment::now() >= self.monitor.ask_kind_at.get();
        let asking = || async {
            // A read that is under way will do.
            drop(self.monitor.last.lock().await);
            let began = Moment::now();
            if is_due()
                && let Err(unread) = self.read_status(ledger).await
                && (unread.status.is_some() || began.elapsed() > SLOW)
            {
                self.monitor.ask_kind_at.advance(Moment::now() + ASK_KIND_AGAIN);
            }
        };
        if is_due() {
            Box::pin(asking()).await;
        }
    }

    async fn read(&self, ledger: &Ledger, limit: Duration) -> Reading {
        let asked = Moment::now();
        let mut last = self.monitor.last.lock().await;
        match &*last {
            // A read that a hastier caller gave up on is no failed probe.
            Some((began, had, reading)) if *began >= asked && (reading.is_ok() || *had >= limit) => {
                return reading.clone();
            }
            Some((began, ..)) if began.elapsed() < MIN_GAP => sleep((*began + MIN_GAP).remaining()).await,
            _ => {}
        }
        let (began, load) = (Moment::now(), &self.pool.load);
        let (count_before, ended_before) = (load.count(), load.ended.load(Relaxed));
        let reading = self.fetch_status(limit).await.map(Arc::new);
        if let Ok(status) = &reading {
            load.browsers.store(status.browsers[..status.browsers.len().min(MAX_BROWSERS)].to_vec().into());
            if began.elapsed() <= SLOW {
                self.take_in(status, ledger, began, (count_before, ended_before));
            }
        }
        *last = Some((began, limit, reading.clone()));
        if reading.as_ref().is_ok_and(|status| status.is_large()) {
            // It is kept only for those who wait to share it.
            let monitor = self.monitor.clone();
            tokio::spawn(async move {
                monitor.last.lock().await.take_if(|(kept, ..)| *kept == began);
            });
        }
        reading
    }

    fn take_in(&self, status: &Status, ledger: &Ledger, began: Moment, (count_before, ended_before): (u32, u32)) {
        let (Some((total, free)), load) = (status.total_and_free, &self.pool.load) else { return };
        let grown = load.count().saturating_sub(count_before);
        let dropped =
            status.sessions.as_ref().map_or(0, |listed| ledger.keep_only(&self.pool.id, listed, began).len() as u32);
        // Sessions that came by another way take their share of `max_sessions` too.
        let free = self.pool.config.max_sessions.map_or(free, |max| free.min(max.saturating_sub(total - free)));
        // It errs high, which a "full" corrects at once. Erring low would leave browsers idle.
        let limit = total.min((count_before + grown).saturating_sub(dropped).saturating_add(free));
        let lifetime = self.pool.config.health.probe_interval.unwrap_or_default() * 3;
        let until = Moment::now() + lifetime.max(MIN_LOAD_LIFETIME);
        load.report(limit, until);
        load.size.store(total, Relaxed);
        *load.empty_until.lock() = if total == 0 { until } else { Moment::default() };
        let nodes = status.nodes.as_ref().filter(|_| self.pool.kind().has_own_queue);
        *load.slots.lock() =
            nodes.map(|nodes| Slots::new(&status.browsers, nodes, free, ended_before.wrapping_add(dropped), until));
        ledger.serve_waiters();
    }

    async fn fetch_status(&self, limit: Duration) -> Result<Status, Unread> {
        let reply = self.ask(Method::GET, &["/status"], &ROUTER, limit).await;
        let reply = reply.map_err(|error| Unread { status: None, why: error.message })?;
        let status = reply.head.status.as_u16();
        let read = match reply.head.status.is_success() {
            true => {
                let kind = self.pool.kind();
                read_json(reply.body, move |body| kinds::read_status(kind, body))
                    .await
                    .and_then(|read| read.ok_or_else(|| "the status cannot be read".into()))
            }
            false => Err(format!("the status is a {status}")),
        };
        let read = read.map_err(|why| Unread { status: Some(status), why });
        match &read {
            Ok((kind, _)) => self.pool.set_found_kind(kind),
            Err(unread) if !unread.is_failure() => self.pool.set_found_kind(self.pool.kind()),
            Err(_) => {}
        }
        read.map(|(_, status)| status.with_short_names())
    }
}
