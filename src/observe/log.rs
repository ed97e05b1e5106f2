//! Log lines in the text and JSON forms of Go's slog.

use std::cell::RefCell;
use std::sync::OnceLock;
use std::time::Duration;

use super::{clock, log_sink};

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

static FORMAT: OnceLock<Format> = OnceLock::new();

/// Lines from before this call are discarded.
pub fn start(format: Format) -> std::io::Result<()> {
    FORMAT.get_or_init(|| format);
    log_sink::start()
}

pub use log_sink::flush;

pub fn info(message: &str, fields: impl FnOnce(&mut Line) -> &mut Line) {
    write("INFO", message, fields);
}

pub fn warn(message: &str, fields: impl FnOnce(&mut Line) -> &mut Line) {
    write("WARN", message, fields);
}

pub fn error(message: &str, fields: impl FnOnce(&mut Line) -> &mut Line) {
    write("ERROR", message, fields);
}

fn write(level: &str, message: &str, fields: impl FnOnce(&mut Line) -> &mut Line) {
    thread_local! {
        static LINE: RefCell<Line> = RefCell::default();
    }
    let Some(&format) = FORMAT.get() else { return };
    LINE.with_borrow_mut(|line| {
        line.begin(format, clock::unix_ms());
        fields(line.text("level", level).text("msg", message));
        log_sink::push(line.end());
    });
}

#[derive(Default)]
pub struct Line {
    bytes: Vec<u8>,
    json: bool,
    /// The date and time of `second`, which busy threads format once for many lines.
    stamp: String,
    second: u64,
}

impl Line {
    fn begin(&mut self, format: Format, unix_ms: u64) {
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

    fn end(&mut self) -> &[u8] {
        self.bytes.extend_from_slice(if self.json { b"}\n" } else { b"\n" });
        &self.bytes
    }

    #[inline]
    fn key(&mut self, key: &'static str) {
        self.bytes.extend_from_slice(if self.json { b",\"" } else { b" " });
        self.bytes.extend_from_slice(key.as_bytes());
        self.bytes.extend_from_slice(if self.json { b"\":" } else { b"=" });
    }

    fn thousandths(&mut self, number: u64) {
        self.bytes.extend([100, 10, 1].map(|unit| b'0' + (number / unit % 10) as u8));
    }

    #[inline]
    pub fn text(&mut self, key: &'static str, value: &str) -> &mut Self {
        self.key(key);
        if !self.json && !value.is_empty() && value.bytes().all(|byte| NEEDS_NO_QUOTES[usize::from(byte)]) {
            self.bytes.extend_from_slice(value.as_bytes());
        } else {
            // Writing to a Vec cannot fail.
            let _ = serde_json::to_writer(&mut self.bytes, value);
        }
        self
    }

    pub fn maybe(&mut self, key: &'static str, value: Option<&str>) -> &mut Self {
        match value {
            Some(value) => self.text(key, value),
            None => self,
        }
    }

    pub fn number(&mut self, key: &'static str, value: impl itoa::Integer) -> &mut Self {
        self.key(key);
        self.bytes.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
        self
    }

    /// Appears only when true.
    pub fn flag(&mut self, key: &'static str, value: bool) -> &mut Self {
        if value {
            self.key(key);
            self.bytes.extend_from_slice(b"true");
        }
        self
    }

    pub fn duration(&mut self, span: Duration) -> &mut Self {
        self.number("duration_ms", clock::millis(span))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn line(format: Format, value: &str) -> String {
        let mut line = Line::default();
        line.begin(format, 1_700_000_000_042);
        line.text("path", value).number("status", 200);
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
