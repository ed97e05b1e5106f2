use std::time::Duration;

use bytes::Bytes;
use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;

#[test]
fn each_first_match_entry_is_merged_with_always_match() {
    let body = json!({"capabilities": {
        "alwaysMatch": {"platformName": "linux", "acme:gpu": true, "selenoid:options": {"sessionTimeout": "10m"}},
        "firstMatch": [{"browserName": "firefox"}, {}, {"appium:deviceName": "pixel", "browserVersion": 14}],
    }});
    let alternatives = parse(body.to_string().as_bytes(), Reading::W3c, &["acme:gpu".into()], true).unwrap();
    let seen: Vec<_> = alternatives.iter().map(|each| (&*each.browser, &*each.version, &*each.platform)).collect();
    assert_eq!(seen, [("firefox", "", "linux"), ("", "", "linux"), ("pixel", "14", "linux")]);
    let selectors: Vec<_> = alternatives[2].selectors.iter().map(|each| (&*each.key, &each.scalar)).collect();
    assert_eq!(selectors, [("acme:gpu", &json!(true))]);
    assert_eq!(alternatives[2].idle_timeout, Some(Duration::from_secs(600)));
}

fn capabilities() -> impl Strategy<Value = Value> {
    let key = prop::sample::select(vec!["browserName", "browserVersion", "version", "platformName", "other"]);
    prop::collection::vec((key, ".{0,4}"), 0..5).prop_map(Value::from_iter)
}

fn rewritten(body: &Value, reading: Reading, spelling: &Spelling) -> Option<Value> {
    let body = Bytes::from(format!("{body:#}"));
    let alternatives = parse(&body, reading, &[], true).ok()?;
    Some(serde_json::from_slice(&alternatives[0].rewrite(&body, spelling).concat()).unwrap())
}

proptest! {
    #![proptest_config(crate::testing::seeded())]

    #[test]
    fn ggr_gets_its_version_once_in_each_half(
        desired in prop::option::of(capabilities()),
        always in prop::option::of(capabilities()),
        entry in capabilities(),
        version in ".{1,8}",
    ) {
        let in_both = always.as_ref().is_some_and(|a| a.get("browserVersion").is_some());
        prop_assume!(!(in_both && entry.get("browserVersion").is_some()));
        let body = json!({"capabilities": {"alwaysMatch": always, "firstMatch": [entry]}, "desiredCapabilities": desired});
        let spelling = Spelling { version: Some(version.clone()), halves: Halves::Both, ..Spelling::default() };
        if let Some(edited) = rewritten(&body, Reading::Ggr, &spelling) {
            let w3c = [&edited["capabilities"]["alwaysMatch"], &edited["capabilities"]["firstMatch"][0]];
            let written: Vec<_> = w3c.iter().filter_map(|half| half["browserVersion"].as_str()).collect();
            prop_assert_eq!(written, [version.as_str()]);
            prop_assert_eq!(edited["desiredCapabilities"]["version"].as_str(), desired.map(|_| version.as_str()));
        }
    }

    #[test]
    fn what_is_spelled_is_read_back_and_nothing_else_changes(
        mut always in capabilities(),
        flat: bool,
        version in ".{0,3}",
        takes_platform_out: bool,
    ) {
        let other = always.get("other").cloned();
        always["selenwright:options"] = json!({"enableVNC": true, "region": "eu"});
        let body = json!({"capabilities": if flat { always.clone() } else { json!({"alwaysMatch": always}) }});
        let spelling = Spelling {
            name: Some("chrome".into()),
            name_key: always["browserName"].as_str().is_none_or(str::is_empty).then_some("browserName"),
            version: Some(version.clone()),
            platform: takes_platform_out.then(String::new),
            halves: Halves::LegacyFirst,
            copying: Copying::Ascii,
        };
        let edited = rewritten(&body, Reading::W3c, &spelling).unwrap();
        let read = parse(edited.to_string().as_bytes(), Reading::W3c, &[], true).unwrap().remove(0);
        let edited = &edited["capabilities"]["alwaysMatch"];
        prop_assert_eq!((&*read.browser, &read.version), ("chrome", &version));
        prop_assert_eq!(edited.get("platformName"), always.get("platformName").filter(|_| !takes_platform_out));
        prop_assert_eq!((edited.get("other"), &edited["selenoid:options"]), (other.as_ref(), &json!({"enableVNC": true})));
    }
}
