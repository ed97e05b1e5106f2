//! The kinds of pool, each as data in one file. To add one, write its file and name it in `ALL`.
//!
//! Nothing else in the router asks which kind a pool is. It reads the fields of `Kind`.

mod driver;
mod ggr_host;
mod selenium_grid;
mod selenoid;
mod selenwright;
mod status;

use std::time::Duration;

pub use ggr_host::GGR_HOST;
pub use status::{Node, Status, Stereotype};

pub use self::driver::DRIVER;
pub use self::selenwright::SELENWRIGHT;

/// What `backend_pools[].kind` takes. A pool without one is of the first kind that can read its status.
pub static ALL: &[&Kind] = &[&SELENWRIGHT, &selenoid::SELENOID, &selenium_grid::SELENIUM_GRID, &DRIVER];

#[derive(Clone, Copy, Debug)]
pub struct Kind {
    pub name: &'static str,
    /// What goes before `/session`.
    pub prefix: &'static str,
    /// The same for WebSockets, in the order to try.
    pub socket_prefixes: &'static [&'static str],
    /// Where it takes the upload that Selenium's clients send to `/se/file`.
    pub upload_path: &'static str,
    /// A WebSocket on `/vnc` or `/logs` is refused without an `Origin`.
    pub needs_origin: bool,
    /// JSON is refused unless its `Content-Type` names UTF-8.
    pub needs_charset: bool,
    /// The headers, in lower case, that make a full pool say so at once.
    pub no_wait: &'static [&'static str],
    /// It queues a create that it has no room for, whatever it is told, and only its status shows that.
    pub has_own_queue: bool,
    /// Its status is worth reading for the load and the sessions.
    pub reports_load: bool,
    pub has_history_settings: bool,
    pub lookup: Lookup,
    /// We close an idle connection before the pool would, or a POST could be lost on it.
    pub idle_timeout: Duration,
    /// `None` if the body is not this kind's `/status`.
    pub read_status: fn(&[u8]) -> Option<Status>,
}

/// How a pool finds the browser for a create.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lookup {
    /// By its exact name and the start of its version. Options are read from `selenoid:options`.
    Name,
    /// By Selenium's matcher, against each slot's stereotype.
    Stereotype,
    /// It has one browser, and refuses what that is not.
    OwnBrowser,
}

/// A status is read whatever kind the config names, as a quota file's host may be of any.
pub fn read_status(body: &[u8]) -> Option<(&'static Kind, Status)> {
    ALL.iter().find_map(|kind| Some((*kind, (kind.read_status)(body)?)))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn read(status: serde_json::Value) -> Option<(&'static str, Status)> {
        read_status(status.to_string().as_bytes()).map(|(kind, status)| (kind.name, status))
    }

    #[test]
    fn a_grid_has_room_only_on_nodes_that_are_up_and_under_their_limit() {
        let slots = |id: &str| json!([{"session": {"sessionId": id}}, {"session": null}, {"session": null}]);
        let (kind, status) = read(json!({"value": {"ready": true, "nodes": [
            {"availability": "UP", "maxSessions": 2, "slots": slots("a")},
            {"availability": "DRAINING", "maxSessions": 3, "slots": slots("b")},
        ]}}))
        .unwrap();
        assert_eq!((kind, status.total_and_free), ("selenium-grid", Some((3, 1))));
        assert_eq!(status.sessions, Some(["a", "b"].map(String::from).into()));
    }

    #[test]
    fn a_driver_tells_no_load_and_a_web_page_is_no_status() {
        assert_eq!(read(json!({"value": {"ready": false}})), Some(("driver", Status::default())));
        assert_eq!(read(json!({})), None);
        assert!(read_status(b"<html>").is_none());
    }
}
