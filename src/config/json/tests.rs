//! Whole documents, from text to model or report.

use std::time::Duration;

use proptest::prelude::*;
use serde_json::{Value, json};

use super::{compile, read, supplement};
use crate::config::{Config, HealthPolicy, QueuePolicy};

fn pool(id: &str) -> Value {
    json!({"id": id, "endpoint": "http://hub:4444", "region": "eu", "weight": 2, "protocols": ["webdriver"]})
}

/// Cargo sets the variable that stands in for a password.
fn minimal() -> Value {
    json!({
        "version": 1,
        "users": [{"name": "alice", "password_ref": "env:CARGO_PKG_NAME", "quota": {"max_sessions": 2}}],
        "catalog": {"browsers": [{"name": "chrome", "versions": ["120", "121"], "protocols": ["webdriver"]}]},
        "backend_pools": [pool("a"), pool("b")],
    })
}

fn load(document: &Value) -> Result<Config, Vec<String>> {
    read(&document.to_string(), compile)
}

#[test]
fn what_go_reads_as_unset_is_unset() {
    let mut document = minimal();
    document["guest"] = Value::Null;
    document["Admin"] = json!({"token_ref": ""});
    document["backend_pools"][0]["credentials"] = Value::Null;
    document["backend_pools"][0]["health"] = json!({"enabled": null, "failure_threshold": 0, "cooldown": "-1s"});
    let config = load(&document).unwrap();
    assert!(config.guest.is_none() && config.admin_token.is_none() && config.queue.is_none());
    assert_eq!(config.pools[0].health, HealthPolicy { cooldown: Duration::ZERO, ..HealthPolicy::default() });
    assert_eq!(config.sanitized, document);
}

#[test]
fn added_fields_reach_the_model() {
    let mut document = minimal();
    document["queue"] = json!({});
    document["cors"] = json!({"allowed_origins": ["HTTPS://ui.example:443", "*"]});
    document["users"][0]["pools"] = json!(["b", "a", "b"]);
    document["backend_pools"][1]["health"] = json!({"probe_interval": "2s"});
    let config = load(&document).unwrap();
    assert_eq!(config.queue, Some(QueuePolicy::default()));
    assert_eq!(config.allowed_origins.unwrap(), ["https://ui.example", "*"]);
    assert_eq!(config.users[0].pools, Some(vec![0, 1]));
    assert!(config.pools[1].health.enabled);
    assert_eq!(config.pools[1].health.probe_interval, Some(Duration::from_secs(2)));
}

#[test]
fn each_offer_names_the_pools_that_serve_it() {
    let mut document = minimal();
    document["backend_pools"][1]["browsers"] = json!([{"name": "Chrome", "versions": ["121"], "platforms": ["mac"]}]);
    let config = load(&document).unwrap();
    let offers: Vec<(&str, &str, usize)> = config.admin_catalog.browsers[0]
        .offers
        .iter()
        .map(|offer| (offer.version.as_str(), offer.platform.as_str(), offer.hosts.len()))
        .collect();
    assert_eq!(offers, [("120", "", 1), ("120", "mac", 1), ("121", "", 1), ("121", "mac", 2)]);
}

#[test]
fn every_fault_is_in_one_report() {
    let mut document = minimal();
    document["version"] = json!(2);
    document["users"][0]["quota"] = Value::Null;
    document["users"][0]["pools"] = json!(["a", "c"]);
    document["backend_pools"][0]["wieght"] = json!(1);
    document["backend_pools"][0]["endpoint"] = json!("ftp://hub");
    document["backend_pools"][1]["weight"] = json!("2");
    document["backend_pools"][1]["browsers"] = json!([{"name": "chrom"}]);
    let expected = [
        "version must be 1",
        "backend_pools[0].wieght is an unknown field; did you mean \"weight\"?",
        "backend_pools[0].endpoint must use http or https",
        "backend_pools[1].weight must be a whole number, not a string",
        "backend_pools[1].browsers[0].name \"chrom\" is not in the catalog; did you mean \"chrome\"?",
        "users[0].quota.max_sessions is required",
        "users[0].pools[1] \"c\" is not the ID of a pool; expected one of: a, b",
    ];
    assert_eq!(load(&document).unwrap_err(), expected);
}

#[test]
fn a_supplement_gives_limits_but_no_passwords_or_pools() {
    let text = r#"{"version": 1, "users": [{"name": "bob", "quota": {"max_sessions": 3}}]}"#;
    assert_eq!(read(text, supplement).unwrap().limits["bob"], 3);
    assert_eq!(read(&minimal().to_string(), supplement).unwrap_err().len(), 3);
}

proptest! {
    #![proptest_config(crate::testing::seeded())]

    #[test]
    fn a_misplaced_value_is_reported_at_its_path(
        place in prop::sample::select(vec![
            "/users/0/name", "/users/0/quota", "/catalog/browsers/0/versions", "/backend_pools/1/endpoint",
            "/backend_pools/1/weight", "/backend_pools/0/protocols/0", "/backend_pools/0", "/catalog", "/version",
        ]),
        value in prop::sample::select(vec![json!(null), json!(true), json!(-1), json!(0.5), json!(""), json!([[]])]),
    ) {
        let mut document = minimal();
        *document.pointer_mut(place).unwrap() = value;
        let path = place[1..].replace("/0", "[0]").replace("/1", "[1]").replace('/', ".");
        let problems = load(&document).unwrap_err();
        prop_assert!(problems.iter().all(|problem| problem.starts_with(&path)), "{:?}", problems);
    }
}
