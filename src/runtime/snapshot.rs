//! One config with everything that can be worked out at load. A request sees one snapshot throughout.

use std::sync::Arc;

use super::rules::Rules;
use super::settings::Settings;
use crate::auth::Directory;
use crate::backend::{Backend, HeaderRules};
use crate::config::{Config, Secret};
use crate::fleet::session_id::SessionId;
use crate::fleet::{Fleet, Naming};
use crate::observe::clock;
use crate::observe::metrics::METRICS;
use crate::sessions::Ledger;
use crate::webdriver::{Error, clip};

pub struct Snapshot {
    pub config: Config,
    pub rules: &'static Rules,
    pub directory: Directory,
    pub fleet: Arc<Fleet>,
    /// In the order of the fleet's pools.
    pub backends: Vec<Arc<Backend>>,
    /// What keys everyone's tickets, if the deployment has any secret of its own.
    pub ticket_secret: Option<Secret>,
    pub loaded_unix_ms: u64,
}

impl Snapshot {
    pub(super) fn new(config: Config, settings: &Settings, ledger: &Ledger, previous: Option<&Self>) -> Self {
        let rules = Rules::of(config.dialect);
        let salt = settings.route_salt.as_ref();
        let naming = Naming { form: rules.id_form, salt: salt.map(Secret::expose), long_tokens: settings.long_tokens };
        let fleet = Fleet::new(&config.pools, naming, previous.map(|old| &*old.fleet), |id| ledger.load_of(id));
        let header_rules = Arc::new(HeaderRules::new(config.identity.as_ref(), rules.forwards_authorization));
        let backends = fleet.pools.iter().map(|pool| {
            // An alert on an increase misses a series that is born at one.
            METRICS.orphans.with_label_values(&[&*pool.id, "lost"]);
            METRICS.abandoned.with_label_values(&[&*pool.id, "reported"]);
            Arc::new(Backend::new(pool.clone(), header_rules.clone(), previous.and_then(|old| old.backend(&pool.id))))
        });
        let router_secret = config.identity.as_ref().and_then(|identity| identity.secret.as_ref());
        Self {
            directory: Directory::new(&config, rules.wrong_password_is_guest, previous.map(|old| &old.directory)),
            backends: backends.collect(),
            ticket_secret: salt.or(router_secret).or(config.admin_token.as_ref()).cloned(),
            loaded_unix_ms: clock::unix_ms(),
            fleet: fleet.into(),
            rules,
            config,
        }
    }

    pub fn backend(&self, pool_id: &str) -> Option<&Arc<Backend>> {
        self.fleet.by_id(pool_id).map(|pool| &self.backends[pool.index])
    }

    /// The pool that a public session ID names.
    pub fn locate<'a>(&self, public: &'a str) -> Result<(&Arc<Backend>, SessionId<'a>), Error> {
        let shown = || clip(public, 200);
        let Some(id) = self.rules.id_form.parse(public) else {
            let message =
                format!("{} is not a session ID of this router; use the one that the create returned", shown());
            return Err(Error { status: self.rules.malformed_id_status, ..Error::no_session(message) });
        };
        match self.fleet.by_token(id.token) {
            Some(pool) => Ok((&self.backends[pool.index], id)),
            None => Err(Error::no_session(format!("no configured pool holds session {}; create a new one", shown()))),
        }
    }
}
