//! A node of Selenium Grid, to which the router is the hub. Only the event bus makes one.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;

use super::kind::{Envelope, Kind, Opened};
use super::selenium_grid::SELENIUM_GRID;
use super::status::Status;

pub static SELENIUM_NODE: Kind = Kind {
    name: "selenium-node",
    has_own_queue: false,
    // It reports on the bus by itself.
    reports_load: false,
    envelope: Some(Envelope {
        path: "/se/grid/node/session",
        before: r#"{"downstreamDialects":["W3C"],"metadata":{},"desiredCapabilities":"#,
        after: "}",
        open,
    }),
    is_known_by_status: false,
    read_status,
    ..SELENIUM_GRID
};

fn open(body: &[u8]) -> Option<Opened> {
    let document: Value = serde_json::from_slice(body).ok()?;
    let value = &document["value"];
    if let Some(encoded) = value["sessionResponse"]["downstreamEncodedResponse"].as_str() {
        return BASE64_STANDARD.decode(encoded).ok().map(Opened::Reply);
    }
    let message = value["exception"]["message"].as_str().unwrap_or_default().to_owned();
    let is_full = value["exception"]["error"].as_str()?.ends_with("RetrySessionRequestException");
    Some(if is_full { Opened::Full(message) } else { Opened::Failed(message) })
}

fn read_status(body: &[u8]) -> Option<Status> {
    let document: Value = serde_json::from_slice(body).ok()?;
    let slots = document["value"]["node"]["slots"].as_array()?;
    let sessions = slots.iter().filter_map(|slot| Some(slot["session"]["sessionId"].as_str()?.to_owned()));
    Some(Status { sessions: Some(sessions.collect()), ..Status::default() })
}
