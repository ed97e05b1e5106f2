//! People's files, turned into one validated model.

mod address;
mod duration;
#[cfg(test)]
mod duration_tests;
mod ggr;
mod json;
mod loader;
mod model;
mod proxy_env;
mod secret;
mod text;
mod tls;

pub use address::{DEFAULT_VNC_PORT, normalize_origin, parse_endpoint};
pub use duration::{format_duration, parse_duration};
pub use ggr::{GgrSource, KnownHost};
pub use loader::{Loader, Problems, Source};
pub use model::*;
pub use proxy_env::ProxyEnv;
pub use secret::Secret;
pub use tls::{KeyPair, TlsFiles, crypto, system_roots};
