//! What one process tells the next. Every later release must go on reading these forms.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::auth::Owner;
use crate::config::KnownHost;
use crate::fleet::Pool;
use crate::observe::clock::{self, Moment};
use crate::runtime::{Inherited, Router};
use crate::sessions::{Change, Key};
use crate::webdriver::capabilities::FileNames;

/// Rises only for a change that an older release would misread. Added fields are ignored by it.
pub const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
pub struct Offer {
    pub version: u32,
    /// Ggr's hosts, including those that no quota file names any more.
    pub hosts: Vec<KnownHost>,
}

#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Answer {
    Expecting,
    Ready,
    Serving,
    Refused(String),
}

#[derive(Serialize, Deserialize)]
pub struct State {
    ledger: Vec<Change>,
    /// A digest of the URL of the store that has the ledger too.
    store: Option<String>,
    health: Vec<PoolHealth>,
    ticket_key: [u8; 32],
    /// Of sessions that have ended too, oldest first.
    #[serde(default)]
    file_names: Vec<(Key, FileNames)>,
    #[serde(default)]
    members: Vec<Inherited>,
    /// Of sessions that have ended, oldest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    past_owners: Vec<(Key, Owner)>,
}

#[derive(Serialize, Deserialize)]
struct PoolHealth {
    pool: String,
    endpoint: String,
    failures: u32,
    /// What is left of an outage's cooldown.
    out_for_ms: Option<u64>,
    last_error: Option<String>,
}

impl State {
    pub fn of(router: &Router, ledger: Vec<Change>) -> Self {
        let describe = |pool: &Pool| {
            let (failures, until) = pool.health.export();
            PoolHealth {
                pool: pool.id.to_string(),
                endpoint: pool.config.endpoint.authority(),
                failures,
                out_for_ms: until.map(|until| clock::millis(until.remaining())),
                last_error: pool.health.last_error(),
            }
        };
        let health = router.snapshot().all_pools().iter().map(|pool| describe(pool)).collect();
        let store = store_digest(router).filter(|_| router.ledger.is_store_up() == Some(true));
        Self {
            ledger,
            store,
            health,
            ticket_key: **router.tickets.random_key.load(),
            file_names: router.ledger.all_file_names(),
            members: router.members.export(),
            past_owners: router.ledger.past_owners(),
        }
    }

    /// True if this process's store has the ledger already.
    pub fn restore(self, router: &Router) -> bool {
        let is_in_store = self.store.is_some() && self.store == store_digest(router);
        router.ledger.inherit(&self.ledger, self.file_names, is_in_store);
        router.ledger.inherit_past_owners(self.past_owners);
        router.inherit_members(self.members);
        router.forget_removed_pools();
        router.tickets.random_key.store(self.ticket_key.into());
        let snapshot = router.snapshot();
        for known in self.health {
            let pool = snapshot.backend(&known.pool).map(|backend| backend.pool.clone());
            if let Some(pool) = pool.filter(|pool| pool.config.endpoint.authority() == known.endpoint) {
                let until = known.out_for_ms.map(|left| Moment::now() + Duration::from_millis(left));
                pool.health.import(&pool.config.health, known.failures, until, known.last_error);
            }
        }
        is_in_store
    }
}

fn store_digest(router: &Router) -> Option<String> {
    router.snapshot().config.store_url.as_ref().map(|url| hex::encode(Sha256::digest(url.expose())))
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use serde_json::json;

    use super::*;
    use crate::auth::{Owner, Role};
    use crate::runtime::Settings;

    /// Its ledger entries are also the form that Redis holds under `gridlane:v1:`.
    #[test]
    fn the_state_of_version_1_opens_whole() {
        let config = crate::testing::config(&json!({
            "version": 1,
            "users": [{"name": "alice", "password_ref": "env:PATH", "quota": {"max_sessions": 2}}],
            "catalog": {"browsers": [{"name": "chrome", "versions": ["stable"], "protocols": ["webdriver"]}]},
            "backend_pools": [{
                "id": "a", "endpoint": "http://pool:4444", "region": "eu", "weight": 1, "protocols": ["webdriver"],
                "health": {"enabled": true},
            }],
        }));
        let second = Duration::from_secs(1);
        let settings = Settings {
            attempt_timeout: second,
            proxy_timeout: second,
            are_timeouts_given: (true, true),
            route_salt: None,
            long_tokens: false,
            data_path: Default::default(),
        };
        let router = Router::leak(settings, Arc::into_inner(config).unwrap());
        let stored = include_str!("state-v1.json");

        serde_json::from_str::<State>(stored).unwrap().restore(router);

        let (pool, session) = (&router.snapshot().fleet.pools[0], router.ledger.find("a", "5f0c").unwrap());
        assert_eq!(
            json!(session.record),
            serde_json::from_str::<serde_json::Value>(stored).unwrap()["ledger"][0]["record"]
        );
        assert_eq!(router.ledger.count(&Owner::new(Role::User, "alice")), 2);
        assert!(pool.is_draining() && !pool.is_healthy(Moment::now()));
        assert_eq!(pool.health.last_error().as_deref(), Some("connection refused"));
        assert_eq!(**router.tickets.random_key.load(), [7; 32]);
    }
}
