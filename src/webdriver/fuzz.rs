//! Fuzz targets for messages, with serde_json as the judge of what a rewrite may change.

use std::hint::black_box;

use bytes::Bytes;
use serde_json::Value;

use super::capabilities::{Copying, Halves, MAX_TEXT, Reading, Spelling, merge, parse, shown};
use super::command::{Ids, lists_no_window};
use super::created::{Created, is_routable};
use super::error::{Error, MAX_MESSAGE};
use super::json::too_deep;
use super::plain::is_plain_create;
use crate::kinds::{self, SELENIUM_NODE};

const IDS: Ids = Ids { public: "r1_0123456789abcdef_feedc0de99", upstream: "feedc0de99" };
const VERSION: &str = "7\"";

fn json(bytes: &[u8]) -> Option<Value> {
    serde_json::from_slice(bytes).ok()
}

pub fn capabilities(bytes: &[u8]) {
    let body = Bytes::copy_from_slice(bytes);
    // A rewrite may add a level, so what is near the limit of depth need not read back.
    let is_shallow = !too_deep(&[b"[[[".as_slice(), bytes].concat());
    let is_json = is_shallow && json(bytes).is_some();
    let (version, platform) = (Some(VERSION.into()), Some(String::new()));
    let unnamed = Spelling { version, platform, halves: Halves::Both, ..Spelling::default() };
    let named = Spelling {
        name: Some("chrome".into()),
        name_key: Some("browserName"),
        version: Some(String::new()),
        platform: Some("linux".into()),
        halves: Halves::LegacyFirst,
        copying: Copying::Ascii,
    };
    black_box(is_plain_create(bytes));
    for reading in [Reading::W3c, Reading::Ggr] {
        let Ok(alternatives) = parse(bytes, reading, &["acme:gpu".into()], true) else { continue };
        let written = alternatives[0].rewrite(&body, &unnamed).concat();
        if is_shallow {
            assert!(json(&written).is_some() || !is_json);
            assert_eq!(parse(&written, reading, &[], true).unwrap()[0].browser, alternatives[0].browser);
        }

        let last = alternatives.last().unwrap();
        assert!([&last.browser, &last.version, &last.platform, &last.name].iter().all(|text| text.len() <= MAX_TEXT));
        let values = shown(last.values.iter().map(|value| (&value.key, &value.scalar)));
        assert!(values.values().all(|value| !value.is_object() && !value.is_array()));
        let written = last.rewrite(&body, &named).concat();
        assert!(json(&written).is_some() || !is_json);
        assert!(
            parse(&written, reading, &[], false).is_ok_and(|read| read.len() == 1)
                || !is_shallow
                || last.is_device
                || reading == Reading::Ggr
        );
        if reading == Reading::W3c && is_json {
            let merged = json(&merge(&body, last, &unnamed).unwrap().concat()).unwrap();
            assert_eq!(merged["browserVersion"], VERSION);
            assert!(["version", "platform", "platformName"].into_iter().all(|key| merged.get(key).is_none()));
        }
    }
}

pub fn replies(body: &[u8]) {
    create_reply(body);
    command_or_reply(body);
    status(body);
}

fn create_reply(body: &[u8]) {
    if let Some(created) = Created::parse(body) {
        let published = created.publish(
            IDS.public,
            |link| Some(format!("ws://router/{}{}", link.route, link.rest)),
            |_| Some(Value::Null),
        );
        assert!(is_routable(&created.id));
        assert_eq!(Created::parse(published.as_bytes()).unwrap().id, IDS.public);
        assert!(json(published.as_bytes()).is_some() || json(body).is_none());
        black_box(created.capabilities());
    }
    // The first line stands for a `Location`.
    if let Some((location, rest)) = std::str::from_utf8(body).ok().and_then(|text| text.split_once('\n'))
        && let Some(created) = Created::from_location(location, rest.as_bytes(), location.starts_with('/'))
    {
        assert!(is_routable(&created.id));
    }
    black_box(SELENIUM_NODE.envelope.and_then(|envelope| (envelope.open)(body)));
}

fn command_or_reply(body: &[u8]) {
    for (rewritten, id) in [(IDS.outward(body), IDS.public), (IDS.inward(body), IDS.upstream)] {
        let Some(rewritten) = rewritten else { continue };
        assert!(IDS.could_be_named_in(body.len()));
        if let Some(mut expected) = json(body) {
            expected["sessionId"] = id.into();
            assert_eq!(json(rewritten.as_bytes()), Some(expected));
        }
    }
    assert!(IDS.inward(body).is_none_or(|rewritten| rewritten.len() == body.len()));
    assert!(IDS.outward_everywhere(body).is_none_or(|once| IDS.outward_everywhere(&once).is_none()));
    if let Some(error) = Error::in_reply(500, body) {
        black_box(error.says_session_is_gone());
        assert!(error.message.len() <= MAX_MESSAGE && json(error.body(true).as_bytes()).is_some());
        assert_eq!(Error::in_reply(500, error.body(false).as_bytes()), Some(error));
    }
    black_box(lists_no_window(body));
}

fn status(body: &[u8]) {
    for kind in kinds::ALL.iter().copied().chain([&SELENIUM_NODE]) {
        let Some(status) = (kind.read_status)(body) else { continue };
        assert!(status.total_and_free.is_none_or(|(total, free)| free <= total));
        for node in status.nodes.iter().flatten() {
            assert!(node.slots.iter().all(|(browser, _)| *browser < status.browsers.len()));
            assert!(node.room as usize <= node.slots.iter().filter(|(_, is_free)| *is_free).count());
        }
    }
}
