//! Writes a pool's spelling into a create. All other bytes stay, and are not copied.

use std::ops::Range;

use bytes::Bytes;

use super::halves::BYTE_ORDER_MARK;
use super::places::{Half, Member, Set};
use super::requested::Requested;
use crate::webdriver::json;

/// What a pool must be asked for. `None` leaves a field alone, and empty text takes it out.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Spelling {
    pub name: Option<String>,
    /// The key under which to add the name to a request that has none.
    pub name_key: Option<&'static str>,
    pub version: Option<String>,
    pub platform: Option<String>,
    /// Where the pool looks, and so where a missing member is added.
    pub halves: Halves,
    /// `selenwright:options` is to be repeated in `selenoid:options`.
    pub copies_options: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Halves {
    #[default]
    W3c,
    /// `desiredCapabilities` if that names a browser.
    LegacyFirst,
    Both,
}

type Edit = (Range<usize>, String);

enum Change<'a> {
    Keep,
    Write(&'a str),
    Remove,
}

impl Requested {
    /// The body in pieces. With nothing to change, the one piece is the body.
    pub fn rewrite(&self, body: &Bytes, spelling: &Spelling) -> Vec<Bytes> {
        let mut edits = Vec::new();
        if body.starts_with(BYTE_ORDER_MARK.as_bytes()) {
            edits.push((0..BYTE_ORDER_MARK.len(), String::new()));
        }
        for (index, set) in self.places.sets.iter().enumerate() {
            let mut added = self.additions(index, spelling);
            if spelling.copies_options {
                added.extend_from_slice(&set.copied);
                edits.extend_from_slice(&set.overridden);
            }
            edit_set(body, set, |member| self.change(set.half, member, spelling), &added, &mut edits);
        }
        if let Some(Range { start, end }) = self.places.flat
            && (!body[start + 1..end - 1].trim_ascii().is_empty() || !edits.is_empty())
        {
            edits.extend([(start..start, r#"{"alwaysMatch":"#.to_owned()), (end..end, "}".to_owned())]);
        }
        edits.sort_by_key(|(span, _)| span.start);
        let (mut pieces, mut done) = (Vec::new(), 0);
        for (span, text) in edits {
            pieces.extend([body.slice(done..span.start), text.into()]);
            done = span.end;
        }
        pieces.push(body.slice(done..));
        pieces
    }

    fn change<'a>(&self, half: Half, member: &Member, spelling: &'a Spelling) -> Change<'a> {
        let text = member.text.as_deref();
        let wanted = match member.key {
            // W3C knows neither key, and drivers refuse them. `additions` puts their values back.
            "version" | "platform" if half == Half::W3c && self.places.flat.is_some() => return Change::Remove,
            // Drivers refuse an empty one.
            "browserName" if half == Half::W3c && self.browser.is_empty() && spelling.name_key.is_none() => {
                return Change::Remove;
            }
            "browserName" if self.is_device || self.browser.is_empty() && spelling.name_key != Some(member.key) => {
                &None
            }
            "browserName" => &spelling.name,
            "browserVersion" | "version" => &spelling.version,
            "platformName" | "platform" => &spelling.platform,
            _ if self.is_device && text.is_some_and(|text| text.eq_ignore_ascii_case(&self.browser)) => &spelling.name,
            key if spelling.name_key == Some(key) => &spelling.name,
            _ => &None,
        };
        let is_legacy_platform = member.key == "platform";
        match (wanted.as_deref(), text) {
            (None, _) | (Some(""), None) => Change::Keep,
            (Some(""), Some(text))
                if half == Half::Legacy
                    && (text.is_empty() || is_legacy_platform && text.eq_ignore_ascii_case("any")) =>
            {
                Change::Keep
            }
            (Some(""), _) => Change::Remove,
            (Some(wanted), Some(text)) if member.is_string && text == wanted => Change::Keep,
            // The legacy protocol writes platforms in capitals, and a platform that one half leaves open harms no one.
            (Some(wanted), text)
                if member.key.starts_with("platform")
                    && half == Half::Legacy
                    && text.is_none_or(|text| {
                        text.is_empty()
                            || text.eq_ignore_ascii_case("any")
                            || is_legacy_platform && self.platform == wanted && text.eq_ignore_ascii_case(wanted)
                    }) =>
            {
                Change::Keep
            }
            (Some(wanted), _) => Change::Write(wanted),
        }
    }

    /// The members that the set at `index` lacks.
    fn additions(&self, index: usize, spelling: &Spelling) -> Vec<String> {
        let (sets, home) = (&self.places.sets, self.places.w3c_home);
        let (set, is_flat) = (&sets[index], self.places.flat.is_some());
        let reads_legacy =
            || sets.iter().any(|set| set.half == Half::Legacy && (set.names_browser() || home.is_none()));
        let is_read = match (set.half, spelling.halves) {
            (Half::W3c, Halves::LegacyFirst) => home == Some(index) && !reads_legacy(),
            (Half::W3c, _) => home == Some(index),
            (Half::Legacy, Halves::LegacyFirst) => reads_legacy(),
            (Half::Legacy, halves) => halves == Halves::Both || home.is_none(),
            (Half::Options, _) => false,
        };
        let lacks = |key| !sets.iter().any(|other| other.half == set.half && other.has(key));
        let version_key = match set.half {
            Half::Legacy if spelling.halves != Halves::Both && !lacks("browserVersion") => None,
            Half::Legacy => Some("version"),
            _ => Some("browserVersion"),
        };
        let platform_key = (is_flat && set.half == Half::W3c && set.has("platform")).then_some("platformName");
        // A pool does not look for a device inside `appium:options`.
        let name_key = spelling.name_key.filter(|_| !self.is_device || !sets.iter().any(Set::names_browser));
        [(name_key, &spelling.name), (version_key, &spelling.version), (platform_key, &spelling.platform)]
            .into_iter()
            .filter_map(|(key, value)| Some((key?, value.as_deref()?)))
            .filter(|(key, value)| is_read && !value.is_empty() && lacks(key))
            .map(|(key, value)| format!("\"{key}\":{}", json::quote(value)))
            .collect()
    }
}

fn edit_set<'a>(
    body: &[u8],
    set: &Set,
    change: impl Fn(&Member) -> Change<'a>,
    added: &[String],
    edits: &mut Vec<Edit>,
) {
    // A member goes with the comma before it. Those at the front have none, and take the one after them.
    let mut front = set.inside;
    for member in &set.members {
        match change(member) {
            Change::Keep => {}
            Change::Write(text) => edits.push((member.value.clone(), json::quote(text))),
            Change::Remove if member.after == front => front = member.value.end,
            Change::Remove => edits.push((member.after..member.value.end, String::new())),
        }
    }
    if front == set.inside && added.is_empty() {
        return;
    }
    let next = body.len() - body[front..].trim_ascii_start().len();
    let (end, joint) = match body.get(next) {
        Some(b',') if added.is_empty() => (next + 1, ""),
        Some(b',' | b'}') => (front, ""),
        _ => (front, ","),
    };
    edits.push((set.inside..end, added.join(",") + joint));
}
