//! The fuzz target for quota files and the users file.

use std::collections::HashSet;

use http::HeaderValue;

use super::accounts::{self, Accounts};
use super::hosts::Hosts;
use super::quota;
use crate::config::{Password, Secret};

pub fn fuzz_users_files(bytes: &[u8]) {
    let mut hosts = Hosts::default();
    match quota::parse(bytes, &mut hosts) {
        Ok(quota) => {
            let offers = quota.catalog.browsers.iter().flat_map(|browser| &browser.offers);
            let offered: Vec<usize> = offers.flat_map(|offer| &offer.hosts).map(|host| host.pool).collect();
            assert!(offered.iter().all(|pool| *pool < hosts.all().len()));
            let ids: HashSet<String> = hosts.to_pools(offered.into_iter()).into_iter().map(|pool| pool.id).collect();
            assert_eq!(ids.len(), hosts.all().len());
        }
        Err(_) => assert!(hosts.all().is_empty()),
    }

    let Ok((first, _)) = accounts::parse(bytes, &Accounts::new()) else { return };
    for (name, password) in &first {
        assert!(!name.is_empty() && HeaderValue::from_bytes(name.as_bytes()).is_ok());
        assert_ne!(*password, Password::Plain(Secret::new("")));
    }
    // A reload of the same file changes no account.
    assert_eq!(accounts::parse(bytes, &first).unwrap().0, first);
}
