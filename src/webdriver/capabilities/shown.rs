//! What others may see of capabilities. An autoscaler needs every value that it matches by, and must see no secret.

use serde_json::{Map, Value};

use super::terms::MAX_TEXT;
use super::values::MAX_VALUES;
use crate::webdriver::clip;

const SECRET_WORDS: [&str; 7] = ["password", "passwd", "secret", "accesskey", "apikey", "privatekey", "credential"];
/// After `token`, these still mean the token itself.
const TOKEN_ENDINGS: [&str; 8] = ["", "s", "id", "key", "value", "string", "hash", "header"];
/// Keys and session IDs are longer than this, and the words that people choose are not.
const LONGEST_WORD: usize = 15;

/// Without nested options, which hold secrets and megabytes.
pub fn shown<'a>(capabilities: impl IntoIterator<Item = (&'a String, &'a Value)>) -> Map<String, Value> {
    let show = |(key, value): (&String, &Value)| {
        let value = match value {
            Value::Object(_) | Value::Array(_) | Value::Null => return None,
            _ if key.len() > MAX_TEXT || is_secret(key, value) => return None,
            Value::String(text) if text.contains("://") && !is_plain_url(text) => return None,
            Value::String(text) => clip(text, MAX_TEXT).into(),
            scalar => scalar.clone(),
        };
        Some((key.clone(), value))
    };
    capabilities.into_iter().filter_map(show).take(MAX_VALUES).collect()
}

fn is_secret(key: &str, value: &Value) -> bool {
    let key = key.to_lowercase().replace(|letter: char| !letter.is_alphabetic(), "");
    let is_long = value.as_str().is_some_and(|text| text.len() > LONGEST_WORD);
    // Such as `tokenizer` and `token-pool`, a key may only have that word in it.
    let is_token = key.rsplit_once("token").is_some_and(|(_, ending)| is_long || TOKEN_ENDINGS.contains(&ending));
    !value.is_boolean() && (is_token || SECRET_WORDS.iter().any(|word| key.contains(word)))
}

/// A site's address, with no part that could be a key.
fn is_plain_url(text: &str) -> bool {
    let rest = text.strip_prefix("https://").or_else(|| text.strip_prefix("http://"));
    rest.is_some_and(|rest| {
        !rest.contains(['@', '?', '#', ';', '=']) && rest.split('/').skip(1).all(|word| word.len() <= LONGEST_WORD)
    })
}
