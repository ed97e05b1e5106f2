//! One alternative of a create as a single set of capabilities, which is how Selenium Grid deals with it.

use bytes::Bytes;

use super::halves::Body;
use super::requested::Requested;
use super::rewrite::Spelling;
use crate::webdriver::json;

/// A large value is not copied.
const COPIED: usize = 4096;

/// The JSON object, in pieces, for an alternative of a body that has been parsed before.
pub fn merge(bytes: &Bytes, requested: &Requested, spelling: &Spelling) -> Option<Vec<Bytes>> {
    let body = Body::read(bytes, requested.reading).ok()?;
    let spelled = [
        (["browserName"].as_slice(), &spelling.name),
        (&["browserVersion", "version"], &spelling.version),
        (&["platformName", "platform"], &spelling.platform),
    ];
    let is_spelled = |key: &str| spelled.iter().any(|(keys, value)| value.is_some() && keys.contains(&key));
    let written =
        spelled.iter().filter_map(|(keys, value)| Some((keys[0], value.as_deref().filter(|text| !text.is_empty())?)));
    let written: Vec<_> = written.map(|(key, value)| format!("\"{key}\":{}", json::quote(value))).collect();
    let (mut pieces, mut text, mut is_first) = (Vec::new(), format!("{{{}", written.join(",")), written.is_empty());

    let [under, over] = body.merged_halves(body.first.get(requested.entry));
    let is_hidden = |key: &str| over.is_some_and(|over| over.member(key).is_some());
    let members = under.iter().flat_map(|under| under.distinct()).filter(|(key, _)| !is_hidden(key));
    let members = members.chain(over.iter().flat_map(|over| over.distinct()));
    for (key, raw) in members.filter(|(key, raw)| *raw != "null" && !is_spelled(key)) {
        text.extend([if std::mem::take(&mut is_first) { "" } else { "," }, &json::quote(key), ":"]);
        if raw.len() <= COPIED {
            text.push_str(raw);
        } else {
            pieces.extend([std::mem::take(&mut text).into(), bytes.slice_ref(raw.as_bytes())]);
        }
    }
    pieces.push((text + "}").into());
    Some(pieces)
}
