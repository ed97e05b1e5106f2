//! A plain `playwright run-server`.

use super::driver::DRIVER;
use super::kind::{Kind, PlaywrightRoute};
use super::status::Status;

pub static PLAYWRIGHT_SERVER: Kind = Kind {
    name: "playwright",
    playwright: PlaywrightRoute::Root,
    screens: &[],
    // A server from `launchServer` gives the same status, and has its WebSocket wherever it was told to.
    is_known_by_status: false,
    read_status: |body| (body == b"Running").then(Status::default),
    ..DRIVER
};
