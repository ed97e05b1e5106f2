//! Talking to a pool: connections, the heads of requests, its status, and what its answers say about it.

mod addresses;
mod call;
mod connector;
mod destination;
mod head;
mod http_proxy;
mod idle;
mod images;
mod json;
mod lent;
mod pool;
mod reading;
mod reply_head;
mod status;
mod trust;
mod verdict;
mod waiting;

pub use call::{Excess, Handshake, Reply, Unanswered, Upgraded, describe, fetch, fetch_once, handshake, too_large};
pub use connector::Connector;
pub use destination::Destination;
pub use head::{
    Client, EXTERNAL_SESSION_ID, HeaderRules, KEY_PROOF, NODE_ID, PLAYWRIGHT_BROWSER, REGISTRATION_SECRET, ROUTER,
    WATCHER, assemble, has_passed_here, hops_left, is_json, says_close,
};
pub use idle::Connection;
pub use json::read_json;
pub use lent::{Lent, Progress, SMALL_BODY};
pub use pool::{Backend, JSON_IN_UTF_8, NO_CACHE, OWN_REQUEST_TIMEOUT};
pub use reply_head::{SANDBOX, take_over};
pub use verdict::Exchange;
