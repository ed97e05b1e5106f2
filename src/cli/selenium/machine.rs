//! What Selenium's settings say of this machine's browsers, for a standalone and a node alike.

use std::time::Duration;

use super::drivers::positive;
use super::settings::Settings;
use crate::browsers::{Installed, Policy, Sought};
use crate::config::Secret;

pub struct Browsers {
    pub policy: Policy,
    sought: Vec<Sought>,
    seeks_playwright: bool,
}

impl Settings {
    pub fn max_sessions(&self) -> Result<Option<u32>, String> {
        self.parsed("max-sessions", "a number above zero", positive)
    }

    pub fn browsers(&self, secret: Secret, start_limit: Duration) -> Result<Browsers, String> {
        let (mut sought, seeks_playwright) = self.drivers()?;
        let mut max_sessions = self.max_sessions()?;
        if self.switch("override-max-sessions")? == Some(false) {
            let limits = sought.iter_mut().map(|driver| &mut driver.max_sessions).chain([&mut max_sessions]);
            limits.flatten().for_each(|limit| *limit = Browsers::cores().min(*limit));
        }
        let drains_after = self.parsed("drain-after-session-count", "a number", |text| text.parse().ok())?;
        let policy = Policy {
            secret,
            max_sessions,
            start_limit,
            session_timeout: self.seconds("session-timeout")?,
            drains_after: drains_after.filter(|count| *count > 0),
            grid_url: self.url("grid-url")?,
            answers_probes: false,
            offers_cdp: self.switch("enable-cdp")?.unwrap_or(true),
            offers_bidi: self.switch("enable-bidi")?.unwrap_or(true),
        };
        Ok(Browsers { policy, sought, seeks_playwright })
    }
}

impl Browsers {
    pub fn cores() -> u32 {
        std::thread::available_parallelism().map_or(1, |cores| cores.get() as u32)
    }

    pub async fn find(&self) -> Result<Installed, String> {
        Installed::find(&self.sought, self.seeks_playwright).await
    }
}
