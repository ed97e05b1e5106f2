//! Why a create got no session.

use crate::webdriver::Error;

#[derive(Clone, Debug)]
pub struct Refusal {
    /// The label in `gridlane_refusals_total`.
    pub reason: &'static str,
    pub error: Error,
}

impl Refusal {
    pub fn new(reason: &'static str, status: u16, message: impl Into<String>) -> Self {
        Self { reason, error: Error::not_created(status, message) }
    }

    pub fn stopping() -> Self {
        Self::new("stopping", 503, "this router is stopping; try again")
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self { reason: "invalid", error: Error::invalid(message) }
    }
}
