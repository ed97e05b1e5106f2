//! The session that a follow-up is for, and what its replies mean for the ledger.

use std::sync::Arc;

use crate::auth::Owner;
use crate::fleet::session_id::SessionId;
use crate::observe::metrics::Traffic;
use crate::sessions::{Key, Ledger, Visit};
use crate::webdriver::Error;
use crate::webdriver::command::Ids;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Errand {
    Command,
    Quit,
    Side,
}

impl Errand {
    pub fn traffic(self) -> Traffic {
        if self == Self::Side { Traffic::Side } else { Traffic::WebDriver }
    }
}

pub struct Followed {
    pub errand: Errand,
    ledger: &'static Ledger,
    public: Box<str>,
    upstream_length: usize,
    visit: Option<Visit>,
    /// The pool and owner to count against, if the ledger turns out to have lost the session.
    stray: Option<(Arc<str>, Owner)>,
}

impl Followed {
    pub fn new(
        ledger: &'static Ledger,
        pool: &Arc<str>,
        id: SessionId,
        errand: Errand,
        owner: impl FnOnce() -> Owner,
    ) -> Self {
        // Only its tunnel starts or ends a Playwright session.
        let errand = if id.is_playwright() { Errand::Side } else { errand };
        let visit = ledger.visit(pool, id.upstream);
        let stray = (visit.is_none() && errand != Errand::Side).then(|| (pool.clone(), owner()));
        Self { errand, ledger, public: id.public.into(), upstream_length: id.at_backend().len(), visit, stray }
    }

    pub fn ids(&self) -> Ids<'_> {
        Ids { public: &self.public, upstream: &self.public[self.public.len() - self.upstream_length..] }
    }

    pub fn into_visit(self) -> Option<Visit> {
        self.visit
    }

    /// Updates the ledger, and gives the body in its public form if that differs. `body` is empty if it was not read.
    pub fn conclude(&mut self, status: u16, body: &[u8]) -> Option<Vec<u8>> {
        // JSON Wire reports errors with a 200.
        let may_be_error = status >= 400
            || memchr::memchr_iter(b'u', body).any(|at| body[at.saturating_sub(5)..].starts_with(b"\"status\""));
        let error = may_be_error.then(|| Error::in_reply(status, body)).flatten();
        let succeeded = (status == 101 || (200..300).contains(&status)) && error.is_none();
        match self.errand {
            Errand::Side => {}
            _ if error.as_ref().is_some_and(Error::says_session_is_gone) => self.release(),
            Errand::Quit if succeeded => self.release(),
            Errand::Command if succeeded => {
                if let Some((pool, owner)) = self.stray.take() {
                    self.visit = Some(self.ledger.count_again(Key::new(&pool, self.ids().upstream), &owner));
                }
            }
            Errand::Quit | Errand::Command => {}
        }
        if status >= 400 || error.is_some() {
            self.ids().outward_everywhere(body)
        } else {
            self.ids().outward(body).map(String::into_bytes)
        }
    }

    fn release(&self) {
        match (&self.visit, &self.stray) {
            (Some(visit), _) => self.ledger.release(visit.key()),
            // Another replica may have counted it a moment ago.
            (None, Some((pool, _))) => self.ledger.release(&Key::new(pool, self.ids().upstream)),
            (None, None) => {}
        }
    }
}
