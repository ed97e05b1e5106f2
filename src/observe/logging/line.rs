//! Log lines in the text and JSON forms of Go's slog.

use log::kv::{self, Key, Value, VisitSource, VisitValue};

use crate::observe::clock;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    Text,
    Json,
}

static NEEDS_NO_QUOTES: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], b'!');
    while byte.is_ascii_graphic() {
        table[byte as usize] = !matches!(byte, b'"' | b'\\' | b'=');
        byte += 1;
    }
    table
};

#[derive(Default)]
pub struct Line {
    bytes: Vec<u8>,
    json: bool,
    /// The date and time of `second`, which busy threads format once for many lines.
    stamp: String,
    second: u64,
}

impl Line {
    pub fn begin(&mut self, format: Format, unix_ms: u64) {
        if self.second != unix_ms / 1000 || self.stamp.is_empty() {
            self.second = unix_ms / 1000;
            self.stamp = clock::rfc3339(unix_ms);
            self.stamp.truncate(self.stamp.len() - "000Z".len());
        }
        self.json = format == Format::Json;
        self.bytes.clear();
        self.bytes.extend_from_slice(if self.json { b"{\"time\":\"" } else { b"time=" });
        self.bytes.extend_from_slice(self.stamp.as_bytes());
        self.thousandths(unix_ms);
        self.bytes.extend_from_slice(if self.json { b"Z\"" } else { b"Z" });
    }

    pub fn end(&mut self) -> &[u8] {
        self.bytes.extend_from_slice(if self.json { b"}\n" } else { b"\n" });
        &self.bytes
    }

    #[inline]
    fn key(&mut self, key: &str) {
        self.bytes.extend_from_slice(if self.json { b",\"" } else { b" " });
        self.bytes.extend_from_slice(key.as_bytes());
        self.bytes.extend_from_slice(if self.json { b"\":" } else { b"=" });
    }

    fn thousandths(&mut self, number: u64) {
        self.bytes.extend([100, 10, 1].map(|unit| b'0' + (number / unit % 10) as u8));
    }

    #[inline]
    pub fn text(&mut self, key: &str, value: &str) -> &mut Self {
        self.key(key);
        if !self.json && !value.is_empty() && value.bytes().all(|byte| NEEDS_NO_QUOTES[usize::from(byte)]) {
            self.bytes.extend_from_slice(value.as_bytes());
        } else {
            // Writing to a Vec cannot fail.
            let _ = serde_json::to_writer(&mut self.bytes, value);
        }
        self
    }

    fn bare(&mut self, key: &str, value: &str) -> &mut Self {
        self.key(key);
        self.bytes.extend_from_slice(value.as_bytes());
        self
    }
}

impl<'a> VisitSource<'a> for Line {
    fn visit_pair(&mut self, key: Key<'a>, value: Value<'a>) -> Result<(), kv::Error> {
        value.visit(Field { line: self, key: key.as_str() })
    }
}

/// One field of a record. `None` and `false` do not appear.
struct Field<'a> {
    line: &'a mut Line,
    key: &'a str,
}

impl VisitValue<'_> for Field<'_> {
    fn visit_any(&mut self, value: Value) -> Result<(), kv::Error> {
        self.visit_str(&value.to_string())
    }

    fn visit_null(&mut self) -> Result<(), kv::Error> {
        Ok(())
    }

    fn visit_u64(&mut self, number: u64) -> Result<(), kv::Error> {
        self.line.bare(self.key, itoa::Buffer::new().format(number));
        Ok(())
    }

    fn visit_bool(&mut self, is_set: bool) -> Result<(), kv::Error> {
        if is_set {
            self.line.bare(self.key, "true");
        }
        Ok(())
    }

    fn visit_str(&mut self, text: &str) -> Result<(), kv::Error> {
        self.line.text(self.key, text);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn line(format: Format, value: &str) -> String {
        let mut line = Line::default();
        line.begin(format, 1_700_000_000_042);
        line.text("path", value).bare("status", "200");
        String::from_utf8(line.end().to_vec()).unwrap()
    }

    #[test]
    fn text_quotes_only_what_needs_it() {
        assert_eq!(line(Format::Text, "/ping"), "time=2023-11-14T22:13:20.042Z path=/ping status=200\n");
        assert_eq!(line(Format::Text, "a b=\n"), "time=2023-11-14T22:13:20.042Z path=\"a b=\\n\" status=200\n");
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn any_text_stays_one_field_of_one_line(value in any::<Vec<char>>()) {
            let value: String = value.into_iter().collect();
            prop_assert_eq!(line(Format::Text, &value).matches('\n').count(), 1);
            let parsed: serde_json::Value = serde_json::from_str(&line(Format::Json, &value)).unwrap();
            prop_assert_eq!(parsed["path"].as_str(), Some(value.as_str()));
        }
    }
}
