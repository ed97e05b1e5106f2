//! What the flags of `gridlane hub` add to its config.

use std::time::Duration;

use super::model::{Config, Console, Dialect, Endpoint, Password, QueuePolicy, User};
use super::registration::BusAddresses;
use super::secret::Secret;

/// Selenium's own queue has no limit.
const MAX_WAITING: usize = 10_000;

/// `None` leaves a setting to the config file, or else to Selenium's default.
#[derive(Clone, Debug, Default)]
pub struct HubSettings {
    pub secret: Option<Secret>,
    pub publish: Option<String>,
    pub subscribe: Option<String>,
    pub check_nodes_every: Option<Duration>,
    pub queue_timeout: Option<Duration>,
    pub hold_unmatched: Option<bool>,
    pub user: Option<(String, Secret)>,
    pub public_url: Option<Endpoint>,
    pub sub_path: Option<String>,
    pub allows_any_origin: bool,
    pub admits_any_page: bool,
    pub hides_console: bool,
}

impl HubSettings {
    pub(super) fn apply(self, config: &mut Config, has_file: bool) {
        let console = if self.hides_console {
            Console::Off
        } else if has_file {
            Console::Admin
        } else {
            Console::Users
        };
        config.dialect = Dialect::Hub { console };

        config.history.get_or_insert_default();

        let registration = config.registration.get_or_insert_default();
        let bus = registration.event_bus.take();
        let bus = bus.unwrap_or(BusAddresses { publish: ":4442".into(), subscribe: ":4443".into() });
        registration.event_bus = Some(BusAddresses {
            publish: self.publish.unwrap_or(bus.publish),
            subscribe: self.subscribe.unwrap_or(bus.subscribe),
        });
        registration.secret = self.secret.unwrap_or(registration.secret.clone());
        registration.check_nodes_every = self.check_nodes_every.unwrap_or(registration.check_nodes_every);

        let written = |key| config.sanitized["queue"].get(key).is_some_and(|value| !value.is_null());
        let (queue, holds) = (config.queue.unwrap_or_default(), !written("hold_unmatched"));
        config.queue = Some(QueuePolicy {
            timeout: self.queue_timeout.unwrap_or(queue.timeout),
            max_waiting: if written("max_waiting") { queue.max_waiting } else { MAX_WAITING },
            hold_unmatched: self.hold_unmatched.unwrap_or(holds || queue.hold_unmatched),
            ..queue
        });

        let unlimited = |name: &str| User::unlimited(name, config.admin_catalog.clone());
        if let Some((name, password)) = self.user {
            let listed = config.users.iter().position(|user| user.name == name).map(|at| config.users.remove(at));
            let user = listed.unwrap_or_else(|| unlimited(&name));
            config.users.push(User { password: Some(Password::Plain(password)), ..user });
        } else if config.users.is_empty() && config.guest.is_none() {
            config.guest = Some(unlimited("guest"));
        }

        config.public_url = self.public_url.or(config.public_url.take());
        let in_url = config.public_url.as_ref().map(|url| url.path.clone());
        config.sub_path = self.sub_path.or(in_url).unwrap_or_default();
        config.public_url.iter_mut().for_each(|url| url.path.clone_from(&config.sub_path));
        config.admits_any_page = self.admits_any_page;
        if self.allows_any_origin {
            config.allowed_origins.get_or_insert_default().push("*".into());
        }
    }
}
