//! Reads the files again, off the threads that serve, and applies all of them or none.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::task::spawn_blocking;

use super::certificate::Certificate;
use super::workers::Workers;
use crate::config::{Config, KnownHost, Loader};
use crate::observe::metrics::METRICS;
use crate::runtime::Router;

const USERS_POLL: Duration = Duration::from_millis(500);

pub struct Reloader {
    router: &'static Router,
    certificate: Option<&'static Certificate>,
    loader: Arc<Mutex<Option<Loader>>>,
}

impl Reloader {
    pub fn new(router: &'static Router, workers: &'static Workers, loader: Option<Loader>) -> Self {
        Self { router, certificate: workers.certificate.as_ref(), loader: Arc::new(Mutex::new(loader)) }
    }

    /// True if the config has changed.
    pub async fn reload(&self) -> Result<bool, String> {
        let certificate = self.certificate;
        let outcome = self.apply(move |loader| {
            let renew = certificate.map(Certificate::prepare_reload).transpose()?;
            let config = loader.map(Loader::load).transpose().map_err(|problems| problems.to_string())?;
            renew.into_iter().for_each(|renew| renew());
            Ok(config)
        });
        let outcome = outcome.await;
        report(&outcome, self.loader.lock().as_ref().map(Loader::path));
        outcome
    }

    pub async fn users_are_due(&self) {
        if self.users_path().is_none() {
            std::future::pending::<()>().await;
        }
        tokio::time::sleep(USERS_POLL).await;
    }

    /// True if the users file had changed.
    pub async fn follow_users(&self) -> bool {
        let outcome = self.apply(|loader| Ok(loader.and_then(Loader::reload_changed_users))).await;
        outcome != Ok(false) && report(&outcome, self.users_path())
    }

    fn users_path(&self) -> Option<String> {
        self.loader.lock().as_ref()?.users_path()
    }

    pub fn known_hosts(&self) -> Vec<KnownHost> {
        self.loader.lock().as_ref().map(Loader::known_hosts).unwrap_or_default()
    }

    /// Keeps the hosts that a predecessor could route to routable.
    pub async fn remember_hosts(&self, hosts: Vec<KnownHost>) -> Result<(), String> {
        self.apply(|loader| Ok(loader.and_then(|loader| loader.remember_hosts(hosts)))).await.map(drop)
    }

    async fn apply(
        &self,
        load: impl FnOnce(Option<&mut Loader>) -> Result<Option<Config>, String> + Send + 'static,
    ) -> Result<bool, String> {
        let (router, loader) = (self.router, self.loader.clone());
        let work = move || {
            let Some(config) = load(loader.lock().as_mut())? else { return Ok(false) };
            log_warnings(&config.warnings);
            let bus = |config: &Config| config.registration.as_ref().and_then(|settings| settings.event_bus.clone());
            if bus(&config) != bus(&router.snapshot().config) {
                log_warnings([&"a change to registration.event_bus needs an upgrade or a restart".to_owned()]);
            }
            router.reconfigure(config);
            Ok(true)
        };
        spawn_blocking(work).await.map_err(|error| error.to_string())?
    }
}

fn report(outcome: &Result<bool, String>, path: Option<String>) -> bool {
    METRICS.reloads.with_label_values(&[if outcome.is_ok() { "success" } else { "failure" }]).inc();
    match outcome {
        Ok(_) => log::info!(path = path.as_deref(); "config reloaded"),
        Err(why) => log::error!(path = path.as_deref(), error = why; "config reload failed"),
    }
    *outcome == Ok(true)
}

pub fn log_warnings<'a>(warnings: impl IntoIterator<Item = &'a String>) {
    for warning in warnings {
        log::warn!(warning = warning; "config warning");
    }
}
