//! Reads the configured files, at start and again on each reload.

use std::path::PathBuf;

use super::ggr::GgrFiles;
use super::{Config, GgrSource, HubSettings, KnownHost, Problems, ProxyEnv, json};

/// Where the configuration comes from. At least one field is set.
#[derive(Clone, Debug, Default)]
pub struct Source {
    pub config: Option<PathBuf>,
    pub ggr: Option<GgrSource>,
    pub hub: Option<HubSettings>,
    pub proxy_from_env: bool,
}

pub struct Loader {
    config: Option<PathBuf>,
    ggr: Option<GgrFiles>,
    hub: Option<HubSettings>,
    pub proxy_env: ProxyEnv,
}

impl Loader {
    pub fn new(source: Source) -> Self {
        Self {
            config: source.config,
            ggr: source.ggr.map(GgrFiles::new),
            hub: source.hub,
            proxy_env: ProxyEnv::read(source.proxy_from_env),
        }
    }

    pub fn load(&mut self) -> Result<Config, Problems> {
        if let Some(hub) = &mut self.hub {
            let mut config = json::load_for_hub(self.config.as_deref())?;
            hub.apply(&mut config, self.config.is_some())?;
            return Ok(self.with_proxies(config)?);
        }
        let config = match (self.config.as_deref(), &mut self.ggr) {
            (config, Some(ggr)) => {
                let supplement = config.map(json::load_supplement).transpose()?;
                ggr.load(supplement.unwrap_or_default())?
            }
            (Some(config), None) => json::load(config)?,
            (None, None) => return Err(Problems::from("give -config, or -quotaDir and -users".to_owned())),
        };
        Ok(self.with_proxies(config)?)
    }

    fn with_proxies(&self, mut config: Config) -> Result<Config, String> {
        self.proxy_env.apply(&mut config).map(|()| config)
    }

    /// To be called twice a second. Gives a new model once the users file has changed and then held still.
    pub fn reload_changed_users(&mut self) -> Option<Config> {
        let config = self.ggr.as_mut()?.reload_changed_users()?;
        self.with_proxies(config).ok()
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
        let config = self.ggr.as_mut()?.remember_hosts(hosts)?;
        self.with_proxies(config).ok()
    }
}
