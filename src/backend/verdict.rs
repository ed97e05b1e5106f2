//! What an exchange on a session's route says about the pool.
//!
//! No caller may be able to take a working pool from everyone. So a failure counts at once only if the request cannot
//! have caused it, and otherwise only if the pool's status fails too.

use super::pool::Backend;
use crate::observe::clock::Moment;
use crate::observe::metrics::{Outcome, Traffic};
use crate::sessions::Ledger;
use crate::webdriver::Error;

#[derive(Clone, Copy)]
pub struct Exchange<'a> {
    pub backend: &'a Backend,
    pub ledger: &'a Ledger,
    pub traffic: Traffic,
    pub began: Moment,
}

impl Exchange<'_> {
    /// Fails if the client is to hear something else than the pool's answer.
    pub async fn answered(self, status: u16, is_json: bool, is_plain: impl FnOnce() -> bool) -> Result<(), Error> {
        let outcome = match status {
            ..=399 => Outcome::Success,
            // A script that throws or times out, or a browser that crashed: one test's own affair.
            408 | 500 if is_json => Outcome::ClientError,
            502 => Outcome::ClientError,
            401 | 403 | 407 | 408 | 504 => return Box::pin(self.weigh(status, false)).await,
            425 | 429 | 500.. => return Box::pin(self.weigh(status, is_plain())).await,
            _ => Outcome::ClientError,
        };
        self.backend.pool.record(self.traffic, outcome, self.began);
        Ok(())
    }

    async fn weigh(self, status: u16, is_plain: bool) -> Result<(), Error> {
        let Self { backend, ledger, traffic, began } = self;
        let may_be_about_us = status == 407 || matches!(status, 401 | 403) && !backend.sees_clients_credentials();
        let is_worth_asking = !is_plain && (may_be_about_us || backend.pool.config.health.enabled);
        let unread = if is_worth_asking { backend.read_status(ledger).await.err() } else { None };
        let is_at_fault = is_plain || unread.as_ref().is_some_and(|unread| unread.is_failure());
        let refusal = unread.filter(|unread| may_be_about_us && unread.is_refusal()).map(|_| backend.refusal(status));
        let is_failure = is_at_fault || !is_worth_asking && status >= 500;
        backend.pool.record(traffic, if is_failure { Outcome::Failure } else { Outcome::ClientError }, began);
        if is_at_fault {
            backend.pool.blame(&refusal.clone().unwrap_or_else(|| format!("the pool answered {status}")), false);
        }
        refusal.map_or(Ok(()), |why| Err(Error::unknown(502, why)))
    }

    /// `is_certain` says that the request cannot be the cause.
    pub async fn unanswered(self, why: &str, is_certain: bool) {
        let Self { backend, ledger, traffic, began } = self;
        backend.pool.record(traffic, Outcome::Error, began);
        if is_certain || backend.fails_status(ledger).await {
            backend.pool.blame(why, false);
        }
    }
}

impl Backend {
    /// False, without a read, for a pool whose health nobody tracks.
    pub async fn fails_status(&self, ledger: &Ledger) -> bool {
        self.pool.config.health.enabled && self.read_status(ledger).await.is_err_and(|unread| unread.is_failure())
    }

    /// A client must not take a 401 or a 403 that is meant for the router for a word on its own password.
    pub fn refusal(&self, status: u16) -> String {
        let pool = &self.pool.id;
        match &self.destination.proxy {
            Some(proxy) if status == 407 => {
                format!(
                    "the proxy {} of pool {pool} refused the router's credentials (407); check the proxy's URL",
                    proxy.name
                )
            }
            proxy => format!(
                "pool {pool}{} refused the router's credentials ({status}); check its credentials and upstream_identity",
                proxy.as_ref().map(|proxy| format!(" or its proxy {}", proxy.name)).unwrap_or_default()
            ),
        }
    }
}
