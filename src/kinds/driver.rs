//! A bare driver, such as chromedriver or Appium.

use std::time::Duration;

use super::json;
use super::kind::{Kind, Lookup, PlaywrightRoute};
use super::status::Status;

pub static DRIVER: Kind = Kind {
    name: "driver",
    prefix: "",
    socket_prefixes: &[""],
    upload_path: "/file",
    needs_origin: false,
    needs_charset: false,
    no_wait: &[],
    sees_waiter_leave: true,
    has_own_queue: false,
    reports_load: false,
    has_history_settings: false,
    lists_files: false,
    lookup: Lookup::OwnBrowser,
    images: None,
    takes_only_ascii: false,
    envelope: None,
    no_session_message: None,
    // Servers built on Node.js close idle connections after five seconds.
    idle_timeout: Duration::from_secs(4),
    screens: &[("cdp", "session/", "/se/cdp"), ("bidi", "session/", "")],
    playwright: PlaywrightRoute::Named,
    is_known_by_status: true,
    read_status,
};

fn read_status(body: &[u8]) -> Option<Status> {
    json::find(body, &["value"])?.get().starts_with('{').then(Status::default)
}
