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
    Arc::new(Loader::new(Source { config: Some(file.path().into()), ..Source::default() }).load().unwrap())
}

/// A real Redis on loopback, for as long as this lives.
pub struct Redis {
    pub url: String,
    process: std::process::Child,
    _directory: tempfile::TempDir,
}

impl Redis {
    pub fn start() -> Self {
        // Held until Redis listens, so that the port is given to no other test.
        let reservation = tokio::net::TcpSocket::new_v4().unwrap();
        reservation.set_reuseaddr(true).unwrap();
        reservation.bind(([127, 0, 0, 1], 0).into()).unwrap();
        let (address, directory) = (reservation.local_addr().unwrap(), tempfile::tempdir().unwrap());
        let mut command = std::process::Command::new("redis-server");
        command.args(["--bind", "127.0.0.1", "--save", "", "--port", &address.port().to_string()]);
        let process = command.current_dir(&directory).stdout(std::process::Stdio::null()).spawn();
        let mut redis = Self {
            url: format!("redis://{address}"),
            process: process.expect("redis-server is installed"),
            _directory: directory,
        };
        while std::net::TcpStream::connect(address).is_err() {
            assert_eq!(redis.process.try_wait().unwrap(), None);
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
        redis
    }
}

impl Drop for Redis {
    fn drop(&mut self) {
        let _ = (self.process.kill(), self.process.wait());
    }
}
