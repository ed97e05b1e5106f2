//! Changes to the members of JSON objects, made without a copy of the text between them.

use std::ops::Range;

use bytes::Bytes;
use serde_json::Value;

use super::json::{self, Object};

pub enum Change {
    Keep,
    /// With the new value's JSON.
    Write(String),
    Remove,
}

pub struct Edits<'a> {
    text: &'a str,
    /// They do not overlap.
    spans: Vec<(Range<usize>, String)>,
}

impl<'a> Edits<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, spans: Vec::new() }
    }

    pub fn is_empty(&self) -> bool {
        self.spans.is_empty()
    }

    pub fn replace(&mut self, span: Range<usize>, new: &str) {
        if !(span.is_empty() && new.is_empty()) {
            self.spans.push((span, new.into()));
        }
    }

    /// `change` is given each member's key and JSON. The `added` members go in front.
    pub fn object(&mut self, object: &Object, change: impl Fn(&str, &str) -> Change, added: &[String]) {
        let inside = json::span(self.text, object.text).start + 1;
        // A member goes with the comma before it. Those at the front have none, and take the one after them.
        let (mut front, mut after) = (inside, inside);
        for (key, raw) in object.members() {
            let value = json::span(self.text, raw);
            match change(key, raw) {
                Change::Keep => {}
                Change::Write(new) => self.replace(value.clone(), &new),
                Change::Remove if after == front => front = value.end,
                Change::Remove => self.replace(after..value.end, ""),
            }
            after = value.end;
        }
        if front == inside && added.is_empty() {
            return;
        }
        let next = self.text.len() - self.text[front..].trim_ascii_start().len();
        let (end, joint) = match self.text.as_bytes().get(next) {
            Some(b',') if added.is_empty() => (next + 1, ""),
            Some(b',' | b'}') => (front, ""),
            _ => (front, ","),
        };
        self.replace(inside..end, &(added.join(",") + joint));
    }

    /// `bytes` are those of the text.
    pub fn apply(mut self, bytes: &Bytes) -> Vec<Bytes> {
        self.spans.sort_by_key(|(span, _)| (span.start, span.end));
        let (mut pieces, mut done) = (Vec::new(), 0);
        for (span, new) in self.spans {
            pieces.extend([bytes.slice(done..span.start), new.into()]);
            done = span.end;
        }
        pieces.push(bytes.slice(done..));
        pieces
    }
}

/// A JSON object in pieces, with members set in the object at `path`, which is made if need be.
///
/// It stays as it is if the path leads through anything else than objects.
pub fn with_members(bytes: &Bytes, path: &[&str], members: &[(&str, Value)]) -> Vec<Bytes> {
    let text = str::from_utf8(bytes).unwrap_or_default();
    let (mut edits, mut object, mut path) = (Edits::new(text), Object::parse(text).ok(), path);
    while let Some((outer, [key, rest @ ..])) = object.as_ref().map(|outer| (outer, path))
        && outer.member(key).is_some()
    {
        (object, path) = (outer.object(key).ok().flatten(), rest);
    }
    if let Some(object) = object {
        let written = members.iter().map(|(key, value)| format!("{}:{value}", json::quote(key)));
        let nest = |inside: String, key: &&str| format!("{}:{{{inside}}}", json::quote(key));
        let added = path.iter().rfold(written.collect::<Vec<_>>().join(","), nest);
        let is_set = |key: &str| path.is_empty() && members.iter().any(|(set, _)| *set == key);
        edits.object(&object, |key, _| if is_set(key) { Change::Remove } else { Change::Keep }, &[added]);
    }
    edits.apply(bytes)
}
