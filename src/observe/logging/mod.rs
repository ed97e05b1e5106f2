//! The process's logger: `env_logger` decides which records pass, and another thread writes them.
//!
//! `env_logger`'s own output takes one lock for all threads and waits for the reader, so it is not used.

mod line;
mod scrub;
mod sink;

use std::cell::RefCell;
use std::path::Path;

pub use line::Format;
use line::Line;
use log::{LevelFilter, Log, Metadata, Record};
pub use sink::flush;

use super::clock;

/// The target of request lines, so that a filter can name them alone.
pub const REQUESTS: &str = "gridlane::request";

struct Logger {
    filter: env_logger::Logger,
    format: Format,
}

/// For a flag, where `env_logger` would only warn and go on.
pub fn check_filters(text: &str) -> Result<String, String> {
    env_filter::Builder::new().try_parse(text).map(|_| text.to_owned()).map_err(|error| error.to_string())
}

/// `filters` win over `RUST_LOG`. Whatever neither names is logged from `info` up.
pub fn start(format: Format, filters: Option<&str>, file: Option<&Path>) -> std::io::Result<()> {
    let filters = filters.map(str::to_owned).or_else(|| std::env::var("RUST_LOG").ok()).unwrap_or_default();
    let filter = env_logger::Builder::new().filter_level(LevelFilter::Info).parse_filters(&filters).build();
    log::set_max_level(filter.filter());
    log::set_boxed_logger(Box::new(Logger { filter, format })).map_err(std::io::Error::other)?;
    sink::start(file)
}

impl Log for Logger {
    fn enabled(&self, metadata: &Metadata) -> bool {
        self.filter.enabled(metadata)
    }

    fn log(&self, record: &Record) {
        thread_local! {
            static LINE: RefCell<Line> = RefCell::default();
        }
        if !self.filter.matches(record) {
            return;
        }
        let is_ours = record.target().starts_with("gridlane");
        let message = match record.args().as_str() {
            Some(constant) => constant.into(),
            None if is_ours => record.args().to_string().into(),
            None => std::borrow::Cow::Owned(scrub::message_of(record)),
        };
        // A crate may log from a destructor while its thread ends.
        let _ = LINE.try_with(|line| {
            let Ok(mut line) = line.try_borrow_mut() else { return };
            line.begin(self.format, clock::unix_ms());
            line.text("level", record.level().as_str()).text("msg", &message);
            if is_ours {
                let _ = record.key_values().visit(&mut *line);
            } else {
                line.text("target", record.target());
            }
            sink::push(line.end());
        });
    }

    fn flush(&self) {
        sink::flush();
    }
}
