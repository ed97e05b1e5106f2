//! A session's options as Selenwright and Selenoid read them, and those that the router must repeat where they look.
//!
//! The pool ignores the place that such an option comes from. So one that it would refuse is left out of the copy.

use std::borrow::Cow;

use serde_json::Value;

use super::terms::{BROWSER_KEYS, SELENOID, SELENWRIGHT, reads_as, scalar};
use crate::config::parse_duration;
use crate::webdriver::json::{self, Object};

const MAX_COPIED: usize = 64 << 10;
const MAX_COMPARED: usize = 8 << 10;
/// Selenwright cuts a name or a label to this, and takes no longer key or file name.
const MAX_LABEL: usize = 128;

/// Which options to copy.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Copying {
    #[default]
    Nothing,
    /// Of the next, those that no policy of a pool forbids.
    Unrestricted,
    /// Of the next, those whose names and labels are plain ASCII.
    Ascii,
    Valid,
}

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Switch,
    Rate,
    Text,
    Screen,
    VideoSize,
    Duration,
    Label,
    Labels,
    FileName,
    HostName,
    Restricted,
}

const FORMS: [(&str, Form); 21] = [
    ("enableVNC", Form::Switch),
    ("enableVideo", Form::Switch),
    ("enableLog", Form::Switch),
    ("videoFrameRate", Form::Rate),
    ("skin", Form::Text),
    ("videoCodec", Form::Text),
    ("timeZone", Form::Text),
    ("s3KeyPattern", Form::Text),
    ("screenResolution", Form::Screen),
    ("videoScreenSize", Form::VideoSize),
    ("sessionTimeout", Form::Duration),
    ("name", Form::Label),
    ("labels", Form::Labels),
    ("videoName", Form::FileName),
    ("logName", Form::FileName),
    ("containerHostname", Form::HostName),
    ("env", Form::Restricted),
    ("applicationContainers", Form::Restricted),
    ("additionalNetworks", Form::Restricted),
    ("hostsEntries", Form::Restricted),
    ("dnsServers", Form::Restricted),
];

fn form_of(key: &str) -> Option<Form> {
    FORMS.iter().find(|(known, _)| reads_as(key, known)).map(|(_, form)| *form)
}

pub fn is_option(key: &str) -> bool {
    key == SELENOID || key == SELENWRIGHT || form_of(key).is_some()
}

/// Whether Selenwright takes it for a session's name or a label's value.
pub fn is_label(text: &str) -> bool {
    text.bytes().take(MAX_LABEL).all(|byte| (b' '..=b'~').contains(&byte))
}

pub fn is_file_name(text: &str) -> bool {
    text.len() <= MAX_LABEL && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte))
}

/// The members to write into a `selenoid:options`, as keys and JSON.
///
/// `given` are the objects that the router has read, and `read` those that the pool will. In both, the earlier wins.
pub fn missing(given: &[&Object], read: &[&Object], copying: Copying) -> Vec<(String, String)> {
    if copying == Copying::Nothing {
        return Vec::new();
    }
    let (own, theirs, in_effect) = (nested(given, SELENWRIGHT), nested(given, SELENOID), nested(read, SELENOID));
    let beside = given.iter().flat_map(|object| object.members()).filter(|(key, _)| form_of(key).is_some());
    let wanted = own.iter().chain(&theirs).flat_map(Object::distinct).chain(beside);
    let (mut settled, mut missing, mut room) = (ahash::AHashSet::new(), Vec::new(), MAX_COPIED);
    // The router alone reads the region, and it writes which browser is wanted itself.
    let is_ours =
        |key: &str| key == "region" || BROWSER_KEYS.iter().chain([&SELENOID]).any(|known| reads_as(key, known));
    for (key, raw) in wanted.filter(|(key, raw)| *raw != "null" && !is_ours(key)) {
        if settled.contains(key) {
            continue;
        } else if in_effect
            .iter()
            .chain(read.iter().copied())
            .find_map(|object| object.raw(key))
            .is_some_and(|other| is_same(raw, other))
        {
            settled.insert(key);
        } else if let Some(left) = room.checked_sub(key.len() + raw.len())
            && let Some(raw) = acceptable(key, raw, copying)
        {
            settled.insert(key);
            missing.push((key.to_owned(), raw.into_owned()));
            room = left;
        }
    }
    missing
}

/// Two halves of one body may be indented differently.
fn is_same(one: &str, other: &str) -> bool {
    let value = |raw: &str| serde_json::from_str::<Value>(Some(raw).filter(|raw| raw.len() <= MAX_COMPARED)?).ok();
    one == other || value(one).is_some_and(|one| Some(one) == value(other))
}

fn nested<'a>(objects: &[&Object<'a>], key: &str) -> Vec<Object<'a>> {
    objects.iter().filter_map(|object| object.object(key).ok()?).collect()
}

/// The value in a form that the pool takes, if it has one.
pub fn acceptable<'a>(key: &str, raw: &'a str, copying: Copying) -> Option<Cow<'a, str>> {
    let takes_any_text = copying == Copying::Valid;
    let is_taken = |text: &str| takes_any_text || is_label(text);
    let text = || json::string(raw);
    let is_valid = match form_of(key) {
        None => true,
        Some(_) if raw.len() > MAX_COPIED => false,
        Some(Form::Switch) => matches!(raw, "true" | "false"),
        Some(Form::Rate) => raw.parse::<u16>().is_ok(),
        Some(Form::Text) => !text()?.contains(['\r', '\n']),
        Some(Form::Screen) => is_size(&text()?, &["8", "16", "24"]),
        Some(Form::VideoSize) => is_size(&text()?, &[]),
        Some(Form::Duration) => parse_duration(&text()?).is_ok(),
        Some(Form::FileName) => text().is_some_and(|name| takes_any_text || is_file_name(&name)),
        Some(Form::HostName) => text().is_some_and(|name| takes_any_text || is_host_name(&name)),
        Some(Form::Restricted) => copying > Copying::Unrestricted && serde_json::from_str::<Vec<String>>(raw).is_ok(),
        Some(Form::Label) => return as_text(raw, is_taken),
        Some(Form::Labels) => {
            let labels = Object::parse(raw).ok()?;
            let kept = labels.members().filter(|(key, _)| takes_any_text || key.len() <= MAX_LABEL && is_label(key));
            let kept = kept.filter_map(|(key, raw)| Some(format!("{}:{}", json::quote(key), as_text(raw, is_taken)?)));
            return Some(format!("{{{}}}", kept.collect::<Vec<_>>().join(",")).into());
        }
    };
    is_valid.then_some(raw.into())
}

/// A number or a boolean becomes a string.
fn as_text(raw: &str, is_taken: impl Fn(&str) -> bool) -> Option<Cow<'_, str>> {
    let text = scalar(raw).filter(|text| is_taken(text))?;
    Some(if raw.starts_with('"') { raw.into() } else { json::quote(&text).into() })
}

/// `1920x1080`, and then perhaps one of the depths.
fn is_size(text: &str, depths: &[&str]) -> bool {
    let is_number = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    let mut parts = text.splitn(3, 'x');
    (0..2).all(|_| parts.next().is_some_and(is_number)) && parts.next().is_none_or(|depth| depths.contains(&depth))
}

fn is_host_name(name: &str) -> bool {
    name.len() < 64 && !name.starts_with('-') && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
}
