//! The kinds of pool, each as data in one file. To add one, write its file and name it in `ALL`.
//!
//! Nothing else in the router asks which kind a pool is. It reads the fields of `Kind`.

mod driver;
mod ggr_host;
mod images;
mod json;
mod kind;
mod playwright;
mod selenium_grid;
mod selenium_node;
mod selenoid;
mod selenwright;
mod status;

pub use ggr_host::GGR_HOST;
pub use images::{Image, Images};
pub use kind::{Envelope, Kind, Lookup, Opened, PlaywrightRoute};
pub use playwright::PLAYWRIGHT_SERVER;
pub use selenium_node::SELENIUM_NODE;
pub use status::{Node, Status, Stereotype};

pub use self::driver::DRIVER;
pub use self::selenwright::SELENWRIGHT;

/// What `backend_pools[].kind` takes. A pool without one is taken for the first until its status has told.
pub static ALL: &[&Kind] =
    &[&SELENWRIGHT, &selenoid::SELENOID, &selenium_grid::SELENIUM_GRID, &DRIVER, &PLAYWRIGHT_SERVER];

/// The first kind that finds a list of sessions in it reads it, or else the first that can read it at all.
///
/// That holds whatever kind the config names, as a quota file's host may be of any.
pub fn read_status(likeliest: &'static Kind, body: &[u8]) -> Option<(&'static Kind, Status)> {
    let named = Some(&likeliest).filter(|kind| !kind.is_known_by_status);
    let kinds = named.into_iter().chain(ALL.iter().filter(|kind| kind.is_known_by_status));
    let mut first = None;
    for (kind, status) in kinds.filter_map(|kind| Some((*kind, (kind.read_status)(body)?))) {
        if status.sessions.is_some() {
            return Some((kind, status));
        }
        first.get_or_insert((kind, status));
    }
    first
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn read(status: serde_json::Value) -> Option<(&'static str, Status)> {
        read_status(&DRIVER, status.to_string().as_bytes()).map(|(kind, status)| (kind.name, status))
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
        assert!(read_status(&DRIVER, b"<html>").is_none());
    }
}
