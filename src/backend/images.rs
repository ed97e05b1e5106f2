//! Asks a pool which images it has, and under which protocol.

use std::time::Duration;

use http::Method;

use super::head::ROUTER;
use super::json::read_json;
use super::pool::Backend;
use crate::observe::clock::Moment;

const TIMEOUT: Duration = Duration::from_secs(2);
/// So that a route which hangs does not hold up every create.
const AFTER_NO_ANSWER: Duration = Duration::from_secs(10);

impl Backend {
    /// Sees to it that the pool was asked within `max_age`. What it said last stands while it does not answer.
    pub async fn learn_images(&self, max_age: Duration) {
        let Some(route) = self.pool.kind().images else { return };
        let not_before = Moment::now() - max_age;
        let is_due = || self.monitor.images_read_at.get() <= not_before;
        let asking = async {
            let _alone = self.monitor.reading_images.lock().await;
            if !is_due() {
                return;
            }
            let (began, known) = (Moment::now(), &self.pool.load.images);
            let ask = async || self.ask(Method::GET, &[route.path], &ROUTER, TIMEOUT).await;
            // A create that is sent without the list can cost the pool a slot, so one passing fault is not believed.
            let reply = match ask().await {
                Ok(reply) if reply.head.status.is_server_error() => ask().await,
                Err(error) if error.status != 504 => ask().await,
                first => first,
            };
            let reply = match reply {
                Ok(reply) => reply,
                Err(error) if error.status == 504 => {
                    self.monitor.images_read_at.advance(began + AFTER_NO_ANSWER);
                    return self.warn_of_lack(route.path, &error.message);
                }
                // The create is about to fail too, and the pool must be asked as soon as it is back.
                Err(_) => return,
            };
            let status = reply.head.status;
            match read_json(reply.body, route.read).await.ok().flatten().filter(|_| status.is_success()) {
                Some(images) if known.load().as_deref() == Some(&images) => {}
                Some(images) => known.store(Some(images.into())),
                None => {
                    self.warn_of_lack(route.path, &format!("it answered {} with no list of images", status.as_u16()));
                    if status.is_server_error() {
                        return;
                    }
                    known.store(None);
                }
            }
            self.monitor.images_read_at.advance(began);
        };
        if is_due() {
            Box::pin(asking).await;
        }
    }

    /// Logs it once for each route.
    pub fn warn_of_lack(&self, path: &'static str, why: &str) {
        let mut lacking = self.monitor.lacking.lock();
        if !lacking.contains(&path) {
            lacking.push(path);
            log::warn!(backend = &*self.pool.id, path, error = why; "pool lacks a route");
        }
    }
}
