//! One config with everything that can be worked out at load. A request sees one snapshot throughout.

use std::sync::Arc;

use super::backends::{Configured, MemberBackends};
use super::rules::Rules;
use super::settings::Settings;
use crate::auth::Directory;
use crate::backend::{Backend, HeaderRules};
use crate::config::{Config, Secret};
use crate::fleet::session_id::SessionId;
use crate::fleet::{Fleet, Pool};
use crate::observe::clock;
use crate::observe::metrics::METRICS;
use crate::sessions::Ledger;
use crate::webdriver::{Error, clip};

pub struct Snapshot {
    pub config: Config,
    pub rules: &'static Rules,
    pub directory: Directory,
    pub fleet: Arc<Fleet>,
    pub(super) configured: Configured,
    /// They outlast a reload.
    pub(super) members: Arc<MemberBackends>,
    pub(super) header_rules: Arc<HeaderRules>,
    /// What keys everyone's tickets, if the deployment has any secret of its own.
    pub ticket_secret: Option<Secret>,
    pub loaded_unix_ms: u64,
}

impl Snapshot {
    pub(super) fn new(config: Config, settings: &Settings, ledger: &Ledger, previous: Option<&Self>) -> Self {
        let rules = Rules::of(config.dialect);
        let salt = settings.route_salt.as_ref();
        let fleet =
            Fleet::new(&config.pools, settings.naming(rules), previous.map(|old| &*old.fleet), |id| ledger.load_of(id));
        let header_rules = Arc::new(HeaderRules::new(config.identity.as_ref(), rules.forwards_authorization));
        let backends = fleet.pools.iter().map(|pool| {
            if pool.config.discover.is_none() {
                METRICS.begin_pool(&pool.id);
            }
            let previous = previous.and_then(|old| old.configured.by_id(&pool.id));
            Arc::new(Backend::new(pool.clone(), header_rules.clone(), previous))
        });
        let router_secret = config.identity.as_ref().and_then(|identity| identity.secret.as_ref());
        Self {
            directory: Directory::new(&config, rules.wrong_password_is_guest, previous.map(|old| &old.directory)),
            configured: Configured::new(backends.collect()),
            members: previous.map(|old| old.members.clone()).unwrap_or_default(),
            header_rules,
            ticket_secret: salt.or(router_secret).or(config.admin_token.as_ref()).cloned(),
            loaded_unix_ms: clock::unix_ms(),
            fleet: fleet.into(),
            rules,
            config,
        }
    }

    pub fn backend(&self, pool_id: &str) -> Option<Arc<Backend>> {
        self.configured.by_id(pool_id).cloned().or_else(|| self.members.by_id(pool_id))
    }

    /// Takes a token of either length.
    pub fn by_token(&self, token: &str) -> Option<Arc<Backend>> {
        let found = self.configured.by_token(token).cloned().or_else(|| self.members.by_token(token));
        found.filter(|backend| backend.pool.has_token(token))
    }

    /// The configured pools in their order, less those that only stand for members, and then the members.
    pub fn all_backends(&self) -> Vec<Arc<Backend>> {
        let configured = self.configured.all.iter().filter(|backend| backend.pool.config.discover.is_none());
        configured.cloned().chain(self.members.all()).collect()
    }

    pub fn all_pools(&self) -> Vec<Arc<Pool>> {
        self.all_backends().iter().map(|backend| backend.pool.clone()).collect()
    }

    /// The pool that a public session ID names.
    pub fn locate<'a>(&self, public: &'a str) -> Result<(Arc<Backend>, SessionId<'a>), Error> {
        let shown = || clip(public, 200);
        let Some(id) = self.rules.id_form.parse(public) else {
            let message =
                format!("{} is not a session ID of this router; use the one that the create returned", shown());
            return Err(Error { status: self.rules.malformed_id_status, ..Error::no_session(message) });
        };
        match self.by_token(id.token) {
            Some(backend) => Ok((backend, id)),
            None => Err(Error::no_session(format!("no configured pool holds session {}; create a new one", shown()))),
        }
    }
}
