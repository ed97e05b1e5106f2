//! Keeps secrets out of other crates' records. They do not know which of their bytes are ours.

use log::{Level, Record};

use crate::observe::clip;

const LONGEST: usize = 500;
/// What Pingora puts before the bytes of a message that it quotes.
const QUOTES: [&str; 3] = ["buf:", "b\"", "{"];

/// Below a warning, crates print whole heads and bodies, so only the place in their source is given.
pub fn message_of(record: &Record) -> String {
    if record.level() > Level::Warn {
        let file = record.file().and_then(|path| path.rsplit('/').next()).unwrap_or_default();
        return format!("{file}:{} (its text is left out, as it may hold secrets)", record.line().unwrap_or_default());
    }
    without_secrets(&record.args().to_string())
}

fn without_secrets(message: &str) -> String {
    let quoted = QUOTES.iter().filter_map(|mark| message.find(mark)).min();
    let words = clip(&message[..quoted.unwrap_or(message.len())], LONGEST).split(' ').map(|word| {
        let word = word.split('?').next().unwrap_or_default();
        word.rsplit('@').next().unwrap_or_default()
    });
    words.collect::<Vec<_>>().join(" ").trim_end().to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn queries_credentials_and_quoted_bytes_go() {
        let cases = [
            ("failed: GET /vnc/a?ticket=SECRET, tries: 2", "failed: GET /vnc/a tries: 2"),
            ("no redis://:SECRET@store:6379 here", "no store:6379 here"),
            ("bad head, buf: Authorization: SECRET", "bad head,"),
            ("got Parts { headers: SECRET }", "got Parts"),
        ];
        for (message, kept) in cases {
            assert_eq!(without_secrets(message), kept);
        }
    }
}
