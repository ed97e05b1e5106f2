//! The fuzz target for router.json, a registration's entry and durations.

use std::collections::HashSet;

use encoding_rs::UTF_8;
use http::HeaderValue;
use serde_json::Value;

use super::registration::read_registered;
use super::{compile, read, supplement};
use crate::config::{Config, format_duration, parse_duration, text};

pub fn fuzz_json(bytes: &[u8]) {
    let Ok(text) = text::decode(bytes, UTF_8) else { return };
    if let Ok(duration) = parse_duration(&text) {
        assert_eq!(parse_duration(&format_duration(duration)), Ok(duration));
    }
    if let Ok(document) = serde_json::from_str::<Value>(&text) {
        if names_a_file(&document) {
            return;
        }
        check_entry(&document);
    }
    match read(&text, compile) {
        Ok(config) => check_model(&config),
        Err(problems) => assert!(!problems.is_empty()),
    }
    assert!(read(&text, supplement).err().is_none_or(|problems| !problems.is_empty()));
}

/// Loading would read it. Printing the document undoes any escapes that would hide the name.
fn names_a_file(document: &Value) -> bool {
    let printed = document.to_string().to_ascii_lowercase();
    printed.contains("file:") || printed.contains("_file\"")
}

fn check_entry(entry: &Value) {
    match read_registered("member", entry) {
        Ok((pool, _, ttl)) => {
            assert!(pool.id == "member" && pool.weight > 0 && !ttl.is_zero());
            assert!(pool.credentials.is_none() && pool.token.is_none() && pool.tls.is_none());
            assert!(pool.proxy.is_none() && pool.discover.is_none());
        }
        Err(why) => assert!(!why.is_empty()),
    }
}

fn check_model(config: &Config) {
    let (mut ids, mut names) = (HashSet::new(), HashSet::new());
    assert!(config.pools.iter().all(|pool| ids.insert(&pool.id) && pool.weight > 0));
    for user in &config.users {
        assert!(names.insert(&user.name) && HeaderValue::from_bytes(user.name.as_bytes()).is_ok());
        assert!(user.password.is_some() && user.pools.iter().flatten().all(|pool| *pool < config.pools.len()));
    }
    let offers = config.admin_catalog.browsers.iter().flat_map(|browser| &browser.offers);
    assert!(offers.flat_map(|offer| &offer.hosts).all(|host| host.pool < config.pools.len()));
}
