//! Reads the configured files, at start and again on each reload.

use std::fmt;
use std::path::PathBuf;

use super::ggr::GgrFiles;
use super::{Config, GgrSource, KnownHost, json};

/// Where the configuration comes from. At least one field is set.
#[derive(Clone, Debug)]
pub struct Source {
    pub config: Option<PathBuf>,
    pub ggr: Option<GgrSource>,
}

/// Everything that is wrong with a configuration.
#[derive(Debug)]
pub struct Problems(pub Vec<String>);

impl From<String> for Problems {
    fn from(problem: String) -> Self {
        Self(vec![problem])
    }
}

impl fmt::Display for Problems {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0.join("\n"))
    }
}

impl std::error::Error for Problems {}

pub struct Loader {
    config: Option<PathBuf>,
    ggr: Option<GgrFiles>,
}

impl Loader {
    pub fn new(source: Source) -> Self {
        Self { config: source.config, ggr: source.ggr.map(GgrFiles::new) }
    }

    pub fn load(&mut self) -> Result<Config, Problems> {
        match (self.config.as_deref(), &mut self.ggr) {
            (config, Some(ggr)) => {
                let supplement = config.map(json::load_supplement).transpose()?;
                Ok(ggr.load(supplement.unwrap_or_default())?)
            }
            (Some(config), None) => json::load(config),
            (None, None) => Err(Problems::from("give -config, or -quotaDir and -users".to_owned())),
        }
    }

    /// To be called twice a second. Gives a new model once the users file has changed and then held still.
    pub fn reload_changed_users(&mut self) -> Option<Config> {
        self.ggr.as_mut()?.reload_changed_users()
    }

    pub fn users_path(&self) -> Option<String> {
        self.ggr.as_ref().map(|ggr| ggr.users_path().display().to_string())
    }

    /// The config file, or else the quota directory.
    pub fn path(&self) -> String {
        let path = self.config.as_deref().or(self.ggr.as_ref().map(GgrFiles::quota_dir));
        path.map(|path| path.display().to_string()).unwrap_or_default()
    }

    /// Every host that a quota file has ever named.
    pub fn known_hosts(&self) -> Vec<KnownHost> {
        self.ggr.as_ref().map(GgrFiles::known_hosts).unwrap_or_default()
    }

    /// Keeps another process's hosts routable. Gives a new model if any was unknown.
    pub fn remember_hosts(&mut self, hosts: Vec<KnownHost>) -> Option<Config> {
        self.ggr.as_mut()?.remember_hosts(hosts)
    }
}
