//! What Selenium's settings add to the config of a hub and of a standalone alike.

use std::time::Duration;

use super::model::{Config, Endpoint, Password, User};
use super::secret::Secret;

/// `None` leaves a setting as it is.
#[derive(Clone, Debug, Default)]
pub struct Access {
    pub user: Option<(String, Secret)>,
    pub public_url: Option<Endpoint>,
    pub sub_path: Option<String>,
    pub allowed_origins: Vec<String>,
    pub admits_any_page: bool,
    pub hides_console: bool,
    pub queue_timeout: Option<Duration>,
    pub hold_unmatched: Option<bool>,
}

impl Access {
    /// `unlisted` is what the one user, or else the guest, may do if the config does not say.
    pub fn apply(self, config: &mut Config, unlisted: User) {
        if let Some((name, password)) = self.user {
            let listed = config.users.iter().position(|user| user.name == name).map(|at| config.users.remove(at));
            config.users.push(User { name, password: Some(Password::Plain(password)), ..listed.unwrap_or(unlisted) });
        } else if config.users.is_empty() && config.guest.is_none() {
            config.guest = Some(unlisted);
        }

        let queue = config.queue.get_or_insert_default();
        queue.timeout = self.queue_timeout.unwrap_or(queue.timeout);
        queue.hold_unmatched = self.hold_unmatched.unwrap_or(queue.hold_unmatched);

        config.public_url = self.public_url.or(config.public_url.take());
        let in_url = config.public_url.as_ref().map(|url| url.path.clone());
        config.sub_path = self.sub_path.or(in_url).unwrap_or_default();
        config.public_url.iter_mut().for_each(|url| url.path.clone_from(&config.sub_path));
        (config.admits_any_page, config.hides_console) = (self.admits_any_page, self.hides_console);
        if !self.allowed_origins.is_empty() {
            config.allowed_origins.get_or_insert_default().extend(self.allowed_origins);
        }
    }
}
