//! The latest creates that got no session, for the operator.

use std::collections::VecDeque;

use parking_lot::Mutex;
use serde::Serialize;

const KEPT: usize = 100;

#[derive(Clone, Serialize)]
pub struct Failure {
    pub at: String,
    pub user: String,
    pub browser: String,
    pub version: String,
    pub name: Option<String>,
    pub status: u16,
    pub reason: String,
}

#[derive(Default)]
pub struct Failures(Mutex<VecDeque<Failure>>);

impl Failures {
    pub fn record(&self, failure: Failure) {
        let mut failures = self.0.lock();
        failures.truncate(KEPT - 1);
        failures.push_front(failure);
    }

    pub fn newest_first(&self) -> Vec<Failure> {
        self.0.lock().iter().cloned().collect()
    }
}
