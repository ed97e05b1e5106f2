//! Every way in which the kinds of pool differ.

use std::time::Duration;

use serde_json::{Map, Value};

use super::images::ImagesRoute;
use super::status::Status;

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
    /// It drops a waiting WebDriver create whose connection closes. If not, the create must wait in the router.
    pub sees_waiter_leave: bool,
    /// It queues a create that it has no room for, whatever it is told, and only its status shows that. The status is then
    /// read before each create, and needs `total_and_free`; `nodes` is optional.
    pub has_own_queue: bool,
    /// Its status is worth reading for the load and the sessions.
    pub reports_load: bool,
    pub has_history_settings: bool,
    /// `/video/?json` and `/logs/?json` list its files.
    pub lists_files: bool,
    pub lookup: Lookup,
    /// Set if a create must not reach an image of the other protocol.
    pub images: Option<ImagesRoute>,
    /// It refuses a session's name, labels and file names unless they are plain ASCII.
    pub takes_only_ascii: bool,
    /// Set if it takes a create in another form than WebDriver's.
    pub envelope: Option<Envelope>,
    /// An `unknown command` that starts so means that it does not have the session.
    pub no_session_message: Option<&'static str>,
    /// We close an idle connection before the pool would, or a POST could be lost on it.
    pub idle_timeout: Duration,
    pub playwright: PlaywrightRoute,
    /// The WebSockets that may show a session's screen, best first: the protocol, and what goes before and after the ID.
    pub screens: &'static [(&'static str, &'static str, &'static str)],
    /// Whether a pool with no `kind` is taken for this one if its status can be read so.
    pub is_known_by_status: bool,
    /// `None` if the body is not this kind's `/status`.
    pub read_status: fn(&[u8]) -> Option<Status>,
}

/// Where a pool takes Playwright's WebSocket.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PlaywrightRoute {
    /// `/playwright/<browser>/<version>`
    Named,
    /// `/`, with the browser in a header.
    Root,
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

/// A create that is sent to `path` as one merged set of capabilities, between `before` and `after`.
#[derive(Clone, Copy, Debug)]
pub struct Envelope {
    pub path: &'static str,
    pub before: &'static str,
    pub after: &'static str,
    /// The keys that lead to the session's ID in the answer.
    pub id_path: &'static [&'static str],
    /// `None` if the body is no answer of this kind's.
    pub open: fn(&[u8]) -> Option<Opened>,
}

pub enum Opened {
    /// WebDriver's reply to the create, and the stereotype of the slot that it has taken.
    Reply {
        body: Vec<u8>,
        stereotype: Option<Map<String, Value>>,
    },
    Full(String),
    Failed(String),
}
