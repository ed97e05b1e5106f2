//! Strict JSON, with the usual slips of hand editing refused by name.

use std::collections::HashSet;
use std::fmt;

use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

use super::field::child_path;

pub fn parse(text: &str) -> Result<Value, String> {
    if text.trim().is_empty() {
        return Err("the file is empty".into());
    }
    let checked = UniqueKeys { path: "" }.deserialize(&mut serde_json::Deserializer::from_str(text));
    checked.and_then(|()| serde_json::from_str(text)).map_err(|error| describe(text, &error))
}

fn describe(text: &str, error: &serde_json::Error) -> String {
    let line = text.split('\n').nth(error.line().saturating_sub(1)).unwrap_or_default();
    // The parser counts bytes, and editors count characters.
    let column = line.char_indices().take_while(|&(offset, _)| offset < error.column()).count().max(1);
    let found: Vec<char> = line.chars().skip(column - 1).take(2).collect();
    let message = error.to_string();
    let message = message.rsplit_once(" at line ").map_or(message.as_str(), |(cause, _)| cause);
    let cause = match found[..] {
        _ if !error.is_syntax() => message,
        _ if message == "trailing comma" => "a trailing comma is not allowed in JSON",
        _ if message == "invalid escape" => "invalid escape; write a backslash as two",
        ['/', '/' | '*'] | ['#', ..] => "a comment is not allowed in JSON",
        ['\'' | '\u{2018}'..='\u{201e}', ..] => "a string needs straight double quotes",
        ['\u{a0}' | '\u{2000}'..='\u{200f}' | '\u{202f}' | '\u{3000}', ..] => {
            "a no-break space or another invisible character is not allowed here"
        }
        _ => message,
    };
    format!("line {}, column {column}: {cause}", error.line())
}

/// Walks a value only to find a key that an object holds twice, which `Value` would silently drop.
struct UniqueKeys<'a> {
    path: &'a str,
}

impl<'de> DeserializeSeed<'de> for UniqueKeys<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for UniqueKeys<'_> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a JSON value")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        let mut seen = HashSet::new();
        while let Some(key) = map.next_key::<String>()? {
            let path = child_path(self.path, &key);
            if !seen.insert(key) {
                return Err(de::Error::custom(format!("{path} is a duplicate key")));
            }
            map.next_value_seed(UniqueKeys { path: &path })?;
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        let mut index = 0_usize;
        while items.next_element_seed(UniqueKeys { path: &format!("{}[{index}]", self.path) })?.is_some() {
            index += 1;
        }
        Ok(())
    }

    fn visit_unit<E: de::Error>(self) -> Result<(), E> {
        Ok(())
    }

    fn visit_bool<E: de::Error>(self, _: bool) -> Result<(), E> {
        Ok(())
    }

    fn visit_i64<E: de::Error>(self, _: i64) -> Result<(), E> {
        Ok(())
    }

    fn visit_u64<E: de::Error>(self, _: u64) -> Result<(), E> {
        Ok(())
    }

    fn visit_f64<E: de::Error>(self, _: f64) -> Result<(), E> {
        Ok(())
    }

    fn visit_str<E: de::Error>(self, _: &str) -> Result<(), E> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn slips_are_named_with_their_place() {
        let cases = [
            ("{\n  \"é\": 1, // why\n}", "line 2, column 11: a comment is not allowed in JSON"),
            ("/* top */ {}", "line 1, column 1: a comment is not allowed in JSON"),
            ("{\"a\": [1,]}", "line 1, column 10: a trailing comma is not allowed in JSON"),
            ("{'a': 1}", "line 1, column 2: a string needs straight double quotes"),
        ];
        for (text, expected) in cases {
            assert_eq!(parse(text).unwrap_err(), expected);
        }
    }

    #[test]
    fn a_duplicate_key_is_named_with_its_path() {
        let error = parse("{\"a\": [0, {\"b\": 1,\n\"b\": 2}]}").unwrap_err();
        assert!(error.starts_with("line 2, ") && error.ends_with("a[1].b is a duplicate key"), "{error}");
    }

    #[test]
    fn endless_nesting_is_refused() {
        assert!(parse(&"[".repeat(100_000)).unwrap_err().contains("recursion limit"));
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn every_refusal_has_a_place(text in r#"\{[\[\]{}":,/*é1a\\\n ]{0,16}"#) {
            let placed = parse(&text).err().is_none_or(|error| error.starts_with("line "));
            prop_assert!(placed);
        }
    }
}
