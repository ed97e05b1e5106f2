//! What the unit tests of several modules share.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use proptest::test_runner::{Config as ProptestConfig, RngSeed};
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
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

/// Pieces that parsers treat specially.
const TOKENS: &str = "\" \\ \\u \\ud800 \\u0049 { } [ ] : , null 1e999 -0 \"sessionId\": {\"a\": / .. %2e %2f %ff ; ? _ . é 𝄞 \
    \0 \u{feff} \r\n <!-- ]]> &#0; 99999999999999999999999999999999999999999";

/// Gives `check` mutations of `samples`: a few seeded ones, or fresh ones for `FUZZ_SECONDS` if that is set.
pub fn fuzz(samples: &[impl AsRef<[u8]>], check: impl Fn(&[u8])) {
    let period = std::env::var("FUZZ_SECONDS").ok().map(|seconds| Duration::from_secs(seconds.parse().unwrap()));
    let mut dice = StdRng::seed_from_u64(period.map_or(1, |_| rand::random()));
    let (began, tokens, mut tried) = (Instant::now(), TOKENS.split(' ').collect::<Vec<_>>(), 0u64);
    while period.map_or(tried < 2000, |period| began.elapsed() < period) {
        let mut input = samples.choose(&mut dice).unwrap().as_ref().to_vec();
        for _ in 0..dice.gen_range(1..6) {
            let other = samples.choose(&mut dice).unwrap().as_ref();
            let piece = match dice.gen_range(0..5) {
                0 => Vec::new(),
                1 => vec![dice.r#gen()],
                2 => other[some_range(&mut dice, other.len())].to_vec(),
                3 => tokens.choose(&mut dice).unwrap().as_bytes().to_vec(),
                _ => tokens.choose(&mut dice).unwrap().repeat(1 << dice.gen_range(0..8)).into(),
            };
            let place = some_range(&mut dice, input.len());
            input.splice(if dice.r#gen() { place } else { place.start..place.start }, piece);
            let outcome = catch_unwind(AssertUnwindSafe(|| check(&input)));
            assert!(outcome.is_ok(), "failed on b\"{}\"", input.escape_ascii());
            tried += 1;
        }
    }
    println!("{}: {tried} inputs", std::thread::current().name().unwrap_or_default());
}

fn some_range(dice: &mut StdRng, length: usize) -> Range<usize> {
    let (start, longest) = (dice.gen_range(0..=length), 1 << dice.gen_range(0..7));
    start..length.min(start + dice.gen_range(0..=longest))
}
