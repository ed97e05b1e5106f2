//! Talking to a pool: connections, the heads of requests, its status, and what its answers say about it.

mod addresses;
mod call;
mod connector;
mod destination;
mod head;
mod http_proxy;
mod idle;
mod images;
mod lent;
mod pool;
mod reading;
mod status;
mod trust;
mod verdict;
mod waiting;

pub use call::{Handshake, Reply, Unanswered, Upgraded, describe, fetch, fetch_once, handshake};
pub use connector::Connector;
pub use destination::Destination;
pub use head::{
    Client, EXTERNAL_SESSION_ID, HeaderRules, PLAYWRIGHT_BROWSER, REGISTRATION_SECRET, WATCHER, assemble, is_json,
    remove_hop_headers,
};
pub use idle::Connection;
pub use lent::{Lent, Progress, SMALL_BODY};
pub use pool::{Backend, JSON_IN_UTF_8, OWN_REQUEST_TIMEOUT};
pub use verdict::Exchange;
