//! People's files, turned into one validated model.

mod access;
mod address;
mod duration;
#[cfg(test)]
mod duration_tests;
mod ggr;
mod hub;
mod json;
mod loader;
mod member;
mod model;
mod problems;
mod proxy_env;
mod registration;
mod secret;
mod store_url;
mod text;
mod tls;

pub use access::Access;
pub use address::{DEFAULT_VNC_PORT, normalize_origin, parse_endpoint, parse_login};
pub use duration::{format_duration, parse_duration};
#[cfg(any(test, fuzzing))]
pub use ggr::fuzz::fuzz_users_files;
pub use ggr::{GgrSource, KnownHost};
pub use hub::HubSettings;
#[cfg(any(test, fuzzing))]
pub use json::fuzz::fuzz_json;
pub use json::{OfferedBrowser, compared_part, read_registered};
pub use loader::{Loader, Source};
pub use member::{Member, Node, Origin};
pub use model::*;
pub use problems::Problems;
pub use proxy_env::ProxyEnv;
pub use registration::{BusAddresses, Discover, Networks, Registration, Selector};
pub use secret::{Credentials, Secret, keep_variable_from_programs, secret_variables};
pub use store_url::{Layout, StoreUrl};
pub use text::read as read_text;
pub use tls::{KeyPair, SharedCertificate, TlsFiles, crypto, system_roots};
