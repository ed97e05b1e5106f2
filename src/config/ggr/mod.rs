//! Ggr's and GridRouter's files: a users file, and a directory with one quota file for each user.

mod accounts;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod hosts;
mod quota;
mod quota_dir;
#[cfg(test)]
mod tests;
mod users_file;
mod xml;
mod xml_repairs;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use self::hosts::Hosts;
pub use self::hosts::KnownHost;
use self::quota_dir::Quotas;
use self::users_file::UsersFile;
use super::json::Supplement;
use super::{Config, Dialect, Secret, User};

/// Ggr's flags.
#[derive(Clone, Debug)]
pub struct GgrSource {
    pub quota_dir: PathBuf,
    pub users: PathBuf,
    pub guests_allowed: bool,
    pub guests_quota: String,
    pub root_token: Option<Secret>,
}

/// The last good state of each file.
pub struct GgrFiles {
    source: GgrSource,
    supplement: Supplement,
    users: UsersFile,
    quotas: Quotas,
    hosts: Hosts,
}

impl GgrFiles {
    pub fn new(source: GgrSource) -> Self {
        let users = UsersFile::new(source.users.clone());
        Self { source, supplement: Supplement::default(), users, quotas: Quotas::default(), hosts: Hosts::default() }
    }

    pub fn load(&mut self, supplement: Supplement) -> Result<Config, String> {
        let quotas = self.quotas.reread(&self.source.quota_dir, &mut self.hosts)?;
        self.users.load(!self.source.guests_allowed)?;
        self.quotas = quotas;
        self.supplement = supplement;
        Ok(self.compile())
    }

    pub fn reload_changed_users(&mut self) -> Option<Config> {
        self.users.poll().then(|| self.compile())
    }

    pub fn known_hosts(&self) -> Vec<KnownHost> {
        self.hosts.all().to_vec()
    }

    pub fn remember_hosts(&mut self, hosts: Vec<KnownHost>) -> Option<Config> {
        let known = self.hosts.all().len();
        hosts.into_iter().for_each(|host| self.hosts.remember(host));
        (self.hosts.all().len() > known).then(|| self.compile())
    }

    pub fn quota_dir(&self) -> &Path {
        &self.source.quota_dir
    }

    pub fn users_path(&self) -> &Path {
        &self.source.users
    }

    fn compile(&self) -> Config {
        let names: BTreeSet<&String> = self.users.accounts.keys().chain(self.quotas.catalogs.keys()).collect();
        let mut config = Config {
            users: names.iter().map(|name| self.user(name)).collect(),
            guest: self.guest(),
            admin_catalog: self.user(&self.source.guests_quota).catalog,
            pools: self.hosts.to_pools(self.quotas.offered_pools()),
            root_token: self.source.root_token.clone(),
            warnings: [self.users.warnings.as_slice(), self.quotas.warnings.as_slice()].concat(),
            ..self.supplement.settings.clone().into_config(Dialect::Ggr)
        };
        if self.source.guests_allowed && config.guest.is_none() {
            let file = self.source.quota_dir.join(format!("{}.xml", self.source.guests_quota));
            config.warnings.push(format!("{}: guests are refused until this quota file loads", file.display()));
        }
        for name in self.supplement.limits.keys().filter(|name| !names.contains(name)) {
            config
                .warnings
                .push(format!("-config limits {name:?}, who has no entry in the users file and no quota file"));
        }
        let is_limited = |name: &String| {
            self.supplement.limits.contains_key(name)
                || *name == self.source.guests_quota && self.supplement.guest_limit.is_some()
        };
        for (name, place) in self.quotas.permitted_counts.iter().filter(|(name, _)| !is_limited(name)) {
            let advice = format!("to limit {name:?}, set users[].quota.max_sessions in a file given with -config");
            config.warnings.push(format!("{place}: permittedCount is not applied; {advice}"));
        }
        config.sanitized["ggr"] = self.summary(&names);
        config
    }

    fn user(&self, name: &str) -> User {
        User {
            password: self.users.accounts.get(name).cloned(),
            max_sessions: self.supplement.limits.get(name).copied(),
            ..User::unlimited(name, self.quotas.catalogs.get(name).cloned().unwrap_or_default())
        }
    }

    fn guest(&self) -> Option<User> {
        let name = &self.source.guests_quota;
        (self.source.guests_allowed && self.quotas.catalogs.contains_key(name)).then(|| {
            let user = self.user(name);
            User { password: None, max_sessions: self.supplement.guest_limit.or(user.max_sessions), ..user }
        })
    }

    fn summary(&self, names: &BTreeSet<&String>) -> Value {
        json!({
            "quota_dir": self.source.quota_dir.to_string_lossy(),
            "users_file": self.source.users.to_string_lossy(),
            "guests_allowed": self.source.guests_allowed,
            "guests_quota": self.source.guests_quota,
            "users": names,
        })
    }
}
