//! The targets of `scripts/fuzz`. Each takes any bytes, panics at a fault, and uses neither files nor the network.

pub use crate::api::{fuzz_graphql as graphql, fuzz_hub_create as hub_create};
pub use crate::browsers::fuzz_standalone_create as standalone_create;
pub use crate::config::fuzz_users_files as users_files;
pub use crate::discovery::fuzz_event_bus as event_bus;
pub use crate::proxy::{fuzz_frames as frames, fuzz_lean as lean};
pub use crate::server::fuzz_request_heads as request_heads;
pub use crate::webdriver::fuzz::{capabilities, replies};

pub fn config(bytes: &[u8]) {
    crate::config::fuzz_json(bytes);
    crate::cli::fuzz_files(bytes);
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::panic::catch_unwind;
    use std::path::Path;

    use super::*;

    fn replay(name: &str, target: fn(&[u8])) {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("fuzz/seeds").join(name);
        let seeds: Vec<_> = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
        assert!(!seeds.is_empty(), "{name} has no seeds");
        for seed in seeds {
            let bytes = fs::read(&seed).unwrap();
            assert!(catch_unwind(|| target(&bytes)).is_ok(), "failed on {}", seed.display());
        }
    }

    #[test]
    fn every_seed_passes_its_target() {
        replay("capabilities", capabilities);
        replay("config", config);
        replay("event_bus", event_bus);
        replay("frames", frames);
        replay("graphql", graphql);
        replay("hub_create", hub_create);
        replay("lean", lean);
        replay("replies", replies);
        replay("request_heads", request_heads);
        replay("standalone_create", standalone_create);
        replay("users_files", users_files);
    }
}
