//! What the unit tests of several modules share.

use std::sync::Arc;

use proptest::test_runner::{Config as ProptestConfig, RngSeed};
use serde_json::Value;

use crate::config::{Config, Loader, Source};

pub fn seeded() -> ProptestConfig {
    ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() }
}

/// Loads a `router.json`. Its secrets can refer to `env:PATH`, which is always set.
pub fn config(json: &Value) -> Arc<Config> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, json.to_string()).unwrap();
    Arc::new(Loader::new(Source { config: Some(file.path().into()), ggr: None }).load().unwrap())
}
