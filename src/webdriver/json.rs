//! A shallow view of JSON that remembers where each value lies, so that edits leave the rest untouched.

use std::borrow::Cow;
use std::fmt;
use std::ops::Range;

use ahash::AHashMap;
use serde::de::{Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

pub const MAX_DEPTH: usize = 128;
/// Keeps a view small beside the text that it describes.
const MAX_MEMBERS: usize = 1024;
const MAX_KEY: usize = 4096;

pub struct Object<'a> {
    pub text: &'a str,
    members: Vec<(Cow<'a, str>, &'a str)>,
}

impl<'a> Object<'a> {
    pub fn parse(text: &'a str) -> Result<Self, String> {
        let text = text.trim_ascii();
        if !text.starts_with('{') {
            return Err("it is not a JSON object".into());
        }
        Ok(Self { text, members: children(text)? })
    }

    pub fn members(&self) -> impl Iterator<Item = (&str, &'a str)> {
        self.members.iter().map(|(key, value)| (key.as_ref(), *value))
    }

    /// Each key once, with the value that counts.
    pub fn distinct(&self) -> impl Iterator<Item = (&str, &'a str)> {
        let last: AHashMap<_, _> = self.members().enumerate().map(|(at, (key, _))| (key, at)).collect();
        self.members().enumerate().filter(move |(at, (key, _))| last[key] == *at).map(|(_, member)| member)
    }

    /// A view of only some keys, each once.
    pub fn narrowed(mut self, is_kept: impl Fn(&str) -> bool) -> Self {
        let mut kept: Children = Vec::new();
        for (key, value) in self.members.drain(..).filter(|(key, _)| is_kept(key)) {
            kept.retain(|(earlier, _)| *earlier != key);
            kept.push((key, value));
        }
        Self { members: kept, ..self }
    }

    /// The text of a member, null included. Of two with one key the last counts, as it does for backends.
    pub fn member(&self, key: &str) -> Option<&'a str> {
        self.members.iter().rfind(|(name, _)| name == key).map(|(_, value)| *value)
    }

    /// The text of a member that is not null.
    pub fn raw(&self, key: &str) -> Option<&'a str> {
        self.member(key).filter(|value| *value != "null")
    }

    pub fn string(&self, key: &str) -> Option<String> {
        string(self.raw(key)?)
    }

    pub fn object(&self, key: &str) -> Result<Option<Self>, String> {
        self.raw(key).map(|value| Self::parse(value).map_err(|why| format!("{key}: {why}"))).transpose()
    }

    pub fn objects(&self, key: &str) -> Result<Vec<Self>, String> {
        let parse = |text: &'a str| {
            if !text.starts_with('[') {
                return Err("it is not a JSON array".to_owned());
            }
            let items = children(text)?.into_iter();
            items.map(|(_, item)| Self::parse(item).map_err(|why| format!("an entry: {why}"))).collect()
        };
        self.raw(key).map_or(Ok(Vec::new()), |text| parse(text).map_err(|why| format!("{key}: {why}")))
    }
}

pub fn string(raw: &str) -> Option<String> {
    let inside = raw.strip_prefix('"')?.strip_suffix('"')?;
    if inside.contains('\\') { serde_json::from_str(raw).ok() } else { Some(inside.to_owned()) }
}

/// The JSON that a path of keys leads to, unless it is null.
pub fn raw_at<'a>(json: &'a [u8], path: &[&str]) -> Option<&'a str> {
    path.iter().try_fold(str::from_utf8(json).ok()?, |object, key| Object::parse(object).ok()?.raw(key))
}

pub fn text_at(json: &[u8], path: &[&str]) -> Option<String> {
    string(raw_at(json, path)?)
}

pub fn quote(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

/// Where `part`, a slice of `whole`, lies in it.
pub fn span(whole: &str, part: &str) -> Range<usize> {
    let start = part.as_ptr().addr() - whole.as_ptr().addr();
    start..start + part.len()
}

/// Replaces spans that do not overlap.
pub fn splice(whole: &str, mut edits: Vec<(Range<usize>, String)>) -> String {
    edits.sort_by_key(|(span, _)| span.start);
    let mut edited = String::with_capacity(whole.len() + edits.iter().map(|(_, new)| new.len()).sum::<usize>());
    let mut done = 0;
    for (span, new) in edits {
        edited.push_str(&whole[done..span.start]);
        edited.push_str(&new);
        done = span.end;
    }
    edited + &whole[done..]
}

/// It errs high, as it counts the commas and brackets in strings too.
pub fn has_more_values_than(text: &[u8], limit: usize) -> bool {
    text.len() > limit && memchr::memchr3_iter(b',', b'{', b'[', text).nth(limit).is_some()
}

pub fn too_deep(text: &[u8]) -> bool {
    let (mut depth, mut at) = (0usize, 0);
    while let Some(&byte) = text.get(at) {
        at += 1;
        match byte {
            b'{' | b'[' if depth == MAX_DEPTH => return true,
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth = depth.saturating_sub(1),
            b'"' => loop {
                let Some(found) = text.get(at..).and_then(|rest| memchr::memchr2(b'"', b'\\', rest)) else {
                    return false;
                };
                at += found + 1;
                if text[at - 1] == b'"' {
                    break;
                }
                at += 1;
            },
            _ => {}
        }
    }
    false
}

type Children<'a> = Vec<(Cow<'a, str>, &'a str)>;

/// An object's members, or an array's items with empty keys.
fn children(text: &str) -> Result<Children<'_>, String> {
    let mut reader = serde_json::Deserializer::from_str(text);
    let children = (&mut reader).deserialize_any(Shallow).and_then(|children| reader.end().map(|()| children));
    children.map_err(|error| error.to_string())
}

struct Shallow;

/// Its length is checked before it is decoded, which copies it.
fn key<E: Error>(raw: &str) -> Result<Cow<'_, str>, E> {
    match raw.get(1..raw.len().saturating_sub(1)).unwrap_or_default() {
        inside if inside.len() > MAX_KEY => Err(E::custom(format_args!("a key of over {MAX_KEY} bytes"))),
        inside if inside.contains('\\') => serde_json::from_str(raw).map(Cow::Owned).map_err(E::custom),
        inside => Ok(inside.into()),
    }
}

impl<'a> Visitor<'a> for Shallow {
    type Value = Children<'a>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object or an array")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        collect(|| map.next_entry::<&RawValue, _>()?.map(|(name, value)| Ok((key(name.get())?, value))).transpose())
    }

    fn visit_seq<A: SeqAccess<'a>>(self, mut items: A) -> Result<Self::Value, A::Error> {
        collect(|| Ok(items.next_element::<&RawValue>()?.map(|item| (Cow::default(), item))))
    }
}

fn collect<'a, E: Error>(
    mut next: impl FnMut() -> Result<Option<(Cow<'a, str>, &'a RawValue)>, E>,
) -> Result<Children<'a>, E> {
    let mut children = Vec::new();
    while let Some((key, value)) = next()? {
        if children.len() == MAX_MEMBERS {
            return Err(E::custom(format_args!("more than {MAX_MEMBERS} entries")));
        }
        children.push((key, value.get()));
    }
    Ok(children)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn depth_counts_brackets_outside_strings_only(depth in 120usize..136, text in r#"[\[\]{}"\\a]{0,200}"#) {
            let json = format!("{}{},[]{}", "[".repeat(depth), quote(&text), "]".repeat(depth));
            prop_assert_eq!(too_deep(json.as_bytes()), depth + 1 > MAX_DEPTH);
        }
    }
}
