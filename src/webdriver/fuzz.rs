//! Mutated messages, with serde_json as the judge of what a rewrite may change.

use bytes::Bytes;
use serde_json::Value;

use super::Error;
use super::capabilities::{self, Halves, Reading, Spelling};
use super::command::Ids;
use super::created::Created;
use crate::testing::fuzz;

const IDS: Ids = Ids { public: "r1_0123456789abcdef_feedc0de99", upstream: "feedc0de99" };

fn json(bytes: &[u8]) -> Option<Value> {
    serde_json::from_slice(bytes).ok()
}

#[test]
fn fuzz_capabilities() {
    let samples = [
        r#"{"capabilities":{"alwaysMatch":{"browserName":"chrome","acme:gpu":true,"selenoid:options":{"name":"n","labels":{"a":"b"},"sessionTimeout":"2m"}},"firstMatch":[{"browserVersion":"120"},{}]}}"#,
        r#"{"desiredCapabilities":{"browserName":"chrome","version":"1","platform":"ANY"},"capabilities":{"firstMatch":[{"appium:deviceName":"x"}]}}"#,
        r#"{"capabilities":{"platformName":"any","version":1,"selenwright:options":{"a":1,"b":2},"selenoid:options":{"a":3}}}"#,
    ];
    fuzz(&samples, |body| {
        for reading in [Reading::W3c, Reading::Ggr] {
            let Ok(alternatives) = capabilities::parse(body, reading, &["acme:gpu".into()], true) else { continue };
            let (version, platform) = (Some("7\"".into()), Some(String::new()));
            let spelling =
                Spelling { version, platform, halves: Halves::Both, copies_options: true, ..Spelling::default() };
            let written = alternatives[0].rewrite(&Bytes::copy_from_slice(body), &spelling).concat();
            assert!(json(&written).is_some() || json(body).is_none());
            assert_eq!(capabilities::parse(&written, reading, &[], true).unwrap()[0].browser, alternatives[0].browser);
        }
    });
}

#[test]
fn fuzz_create_replies() {
    let samples = [
        r#"{"value":{"sessionId":"feedc0de99","capabilities":{"webSocketUrl":"ws://a/session/feedc0de99","se:vnc":"ws://a/vnc/feedc0de99?x","n":1.0}}}"#,
        r#"{"sessionId":"feedc0de99","status":0,"value":{"se:cdp":"ws://a/devtools/feedc0de99/page"}}"#,
    ];
    fuzz(&samples, |body| {
        let Some(created) = Created::parse(body) else { return };
        let published =
            created.publish(IDS.public, |link| Some(format!("ws://router/{}{}", link.route, link.rest)), |_| None);
        assert_eq!(Created::parse(published.as_bytes()).unwrap().id, IDS.public);
    });
}

#[test]
fn fuzz_commands_and_their_replies() {
    let samples = [
        r#"{"sessionId":"feedc0de99","status":6,"value":{"message":"no feedc0de99 here","sessionId":"feedc0de99"}}"#,
        r#"{"value":{"error":"invalid session id","message":"r1_0123456789abcdef_feedc0de99"}}"#,
        r#"{"url":"a","sessionId":"r1_0123456789abcdef_feedc0de99"}"#,
    ];
    fuzz(&samples, |body| {
        for (rewritten, id) in [(IDS.outward(body), IDS.public), (IDS.inward(body), IDS.upstream)] {
            if let (Some(rewritten), Some(mut expected)) = (rewritten, json(body)) {
                expected["sessionId"] = id.into();
                assert_eq!(json(rewritten.as_bytes()), Some(expected));
            }
        }
        assert!(IDS.inward(body).is_none_or(|rewritten| rewritten.len() == body.len()));
        assert!(IDS.outward_everywhere(body).is_none_or(|once| IDS.outward_everywhere(&once).is_none()));
        assert!(Error::in_reply(500, body).is_none_or(|error| json(error.body(true).as_bytes()).is_some()));
    });
}
