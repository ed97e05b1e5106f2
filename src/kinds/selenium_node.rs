//! A node of Selenium Grid, to which the router is the hub. Only the event bus makes one.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::value::RawValue;

use super::json;
use super::kind::{Envelope, Kind, Opened};
use super::selenium_grid::SELENIUM_GRID;
use super::status::Status;

const MAX_STEREOTYPE: usize = 64 << 10;

pub static SELENIUM_NODE: Kind = Kind {
    name: "selenium-node",
    has_own_queue: false,
    // It reports on the bus by itself.
    reports_load: false,
    envelope: Some(Envelope {
        path: "/se/grid/node/session",
        before: r#"{"downstreamDialects":["W3C"],"metadata":{},"desiredCapabilities":"#,
        after: "}",
        id_path: &["value", "sessionResponse", "session", "sessionId"],
        open,
    }),
    // As nodes up to 4.19 do.
    no_session_message: Some("Unable to find handler for"),
    is_known_by_status: false,
    read_status,
    ..SELENIUM_GRID
};

fn open(body: &[u8]) -> Option<Opened> {
    if let Some(response) = json::find(body, &["value", "sessionResponse"]).map(|raw| raw.get().as_bytes()) {
        let stereotype = json::find(response, &["session", "stereotype"]).map(RawValue::get);
        let stereotype =
            stereotype.filter(|text| text.len() <= MAX_STEREOTYPE).and_then(|text| serde_json::from_str(text).ok());
        let body = BASE64_STANDARD.decode(json::text(response, &["downstreamEncodedResponse"])?).ok()?;
        return Some(Opened::Reply { body, stereotype });
    }
    let message = json::text(body, &["value", "exception", "message"]).unwrap_or_default();
    let is_full = json::text(body, &["value", "exception", "error"])?.ends_with("RetrySessionRequestException");
    Some(if is_full { Opened::Full(message) } else { Opened::Failed(message) })
}

fn read_status(body: &[u8]) -> Option<Status> {
    let slots: Vec<&RawValue> = serde_json::from_str(json::find(body, &["value", "node", "slots"])?.get()).ok()?;
    let sessions = slots.iter().filter_map(|slot| json::text(slot.get().as_bytes(), &["session", "sessionId"]));
    Some(Status { sessions: Some(sessions.collect()), ..Status::default() })
}
