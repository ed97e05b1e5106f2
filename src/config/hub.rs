//! What the flags of `gridlane hub` add to its config.

use std::path::PathBuf;
use std::time::Duration;

use super::access::Access;
use super::model::{Config, Dialect, Overview, QueuePolicy, User};
use super::registration::{BusAddresses, Selector};
use super::secret::Secret;
use super::tls::SharedCertificate;

/// Selenium's own queue has no limit.
const MAX_WAITING: usize = 10_000;

/// `None` leaves a setting to the config file, or else to Selenium's default.
#[derive(Clone, Debug, Default)]
pub struct HubSettings {
    pub access: Access,
    pub secret: Option<Secret>,
    pub publish: Option<String>,
    pub subscribe: Option<String>,
    pub check_nodes_every: Option<Duration>,
    pub selector: Selector,
    /// The certificate's and the key's.
    pub tls_files: Option<(PathBuf, PathBuf)>,
    /// As of the last load.
    pub certificate: Option<SharedCertificate>,
}

impl HubSettings {
    pub(super) fn apply(&mut self, config: &mut Config, has_file: bool) -> Result<(), String> {
        if let Some((cert, key)) = &self.tls_files {
            self.certificate = Some(SharedCertificate::load((cert, key), self.certificate.as_ref())?);
        }
        let Self { access, secret, publish, subscribe, check_nodes_every, selector, certificate, .. } = self.clone();
        config.dialect =
            Dialect::Hub { overview: if has_file || access.hides_console { Overview::Admin } else { Overview::Users } };
        config.history.get_or_insert_default();

        let registration = config.registration.get_or_insert_default();
        let bus = registration.event_bus.take();
        let bus = bus.unwrap_or(BusAddresses { publish: ":4442".into(), subscribe: ":4443".into() });
        registration.event_bus = Some(BusAddresses {
            publish: publish.unwrap_or(bus.publish),
            subscribe: subscribe.unwrap_or(bus.subscribe),
        });
        registration.secret = secret.unwrap_or(registration.secret.clone());
        registration.check_nodes_every = check_nodes_every.unwrap_or(registration.check_nodes_every);
        (registration.selector, registration.certificate) = (selector, certificate);

        let written = |key| config.sanitized["queue"].get(key).is_some_and(|value| !value.is_null());
        let queue = config.queue.unwrap_or_default();
        config.queue = Some(QueuePolicy {
            max_waiting: if written("max_waiting") { queue.max_waiting } else { MAX_WAITING },
            hold_unmatched: !written("hold_unmatched") || queue.hold_unmatched,
            ..queue
        });
        let guest = User::unlimited("guest", config.admin_catalog.clone());
        access.apply(config, guest);
        Ok(())
    }
}
