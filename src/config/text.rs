//! Text as editors save it: any Unicode encoding, with or without a byte-order mark, and any line ends.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

const MAX_FILE_BYTES: u64 = 64 << 20;

/// Reads a whole file, but not an endless one.
pub fn read_bytes(path: &Path) -> io::Result<Vec<u8>> {
    let file = File::open(path)?;
    let mut bytes = Vec::with_capacity(file.metadata()?.len().min(MAX_FILE_BYTES) as usize);
    file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(io::Error::other("the file is larger than 64 MiB"));
    }
    Ok(bytes)
}

/// Reads a Unicode file. An error names the file.
pub fn read(path: &Path) -> Result<String, String> {
    let bytes = read_bytes(path).map_err(|error| unreadable(path, &error))?;
    decode(&bytes, UTF_8).map_err(|fault| fault.in_file(path))
}

pub fn unreadable(path: &Path, error: &io::Error) -> String {
    format!("{}: cannot be read: {error}", path.display())
}

/// What is wrong with a text, and on which line.
#[derive(Debug, PartialEq, Eq)]
pub struct Fault {
    pub line: usize,
    pub message: String,
}

impl Fault {
    /// A fault on the line that holds the byte at `offset`.
    pub fn at(text: &str, offset: usize, message: impl Into<String>) -> Self {
        let line = 1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count();
        Self { line, message: message.into() }
    }

    pub fn in_file(&self, path: &Path) -> String {
        format!("{}: line {}: {}", path.display(), self.line, self.message)
    }
}

/// Decodes to text whose lines end in `\n`. `unmarked` applies when the bytes show no encoding of their own.
pub fn decode(bytes: &[u8], unmarked: &'static Encoding) -> Result<String, Fault> {
    let (name, (text, malformed)) = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [1..=0x7F, 0, 0, 0, ..] => ("UTF-32", decode_utf32(bytes, u32::from_le_bytes)),
        [0, 0, 0xFE, 0xFF, ..] | [0, 0, 0, 1..=0x7F, ..] => ("UTF-32", decode_utf32(bytes, u32::from_be_bytes)),
        _ => {
            let (text, encoding, malformed) = unmarked_utf16(bytes).unwrap_or(unmarked).decode(bytes);
            (encoding.name(), (text.into_owned(), malformed))
        }
    };
    let text = tidy(text);
    if malformed {
        let offset = text.find(char::REPLACEMENT_CHARACTER).unwrap_or(0);
        return Err(Fault::at(&text, offset, format!("the text is not valid {name}; save the file as UTF-8")));
    }
    match text.find('\0') {
        Some(offset) => Err(Fault::at(&text, offset, "the text holds a NUL byte; save the file as UTF-8")),
        None => Ok(text),
    }
}

/// UTF-16 gives itself away by the zero half of each ASCII character.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let head = &bytes[..bytes.len().min(256)];
    let zeros_from = |start: usize| head.iter().skip(start).step_by(2).filter(|&&byte| byte == 0).count();
    let (even, odd) = (zeros_from(0), zeros_from(1));
    (even.abs_diff(odd) * 8 > head.len()).then_some(if odd > even { UTF_16LE } else { UTF_16BE })
}

fn decode_utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> (String, bool) {
    let characters = bytes.chunks(4).map(|chunk| <[u8; 4]>::try_from(chunk).ok().map(unit).and_then(char::from_u32));
    let text: String = characters.map(|character| character.unwrap_or(char::REPLACEMENT_CHARACTER)).collect();
    let malformed = text.contains(char::REPLACEMENT_CHARACTER);
    (text, malformed)
}

/// Marks are dropped from the start of every line, since joining files leaves them there.
fn tidy(mut text: String) -> String {
    if text.contains('\r') {
        text = text.replace("\r\n", "\n").replace('\r', "\n");
    }
    if text.contains('\u{feff}') {
        text = text.split_inclusive('\n').map(|line| line.trim_start_matches('\u{feff}')).collect();
    }
    text
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_legacy_code_page_is_refused_with_its_line() {
        let fault = decode(b"one\r\ncaf\xe9\r\n", UTF_8).unwrap_err();
        assert_eq!(fault.line, 2);
        assert!(fault.message.contains("not valid UTF-8"));
    }

    #[test]
    fn every_line_end_becomes_a_line_feed() {
        assert_eq!(decode(b"a\r\nb\rc\n", UTF_8).unwrap(), "a\nb\nc\n");
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn every_unicode_form_reads_the_same(text in "[a-z{]{12}[ -~é日😀\n]{0,10}", marked in any::<bool>()) {
            let saved = if marked { format!("\u{feff}{text}") } else { text.clone() };
            let forms: [Vec<u8>; 5] = [
                saved.clone().into_bytes(),
                saved.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                saved.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                saved.chars().map(u32::from).flat_map(u32::to_le_bytes).collect(),
                saved.chars().map(u32::from).flat_map(u32::to_be_bytes).collect(),
            ];
            for bytes in forms {
                prop_assert_eq!(decode(&bytes, UTF_8), Ok(text.clone()));
            }
        }

        #[test]
        fn any_bytes_give_clean_text_or_a_fault(bytes in prop::collection::vec(any::<u8>(), 0..24)) {
            let clean = decode(&bytes, UTF_8).ok().is_none_or(|text| !text.contains(['\r', '\0']));
            prop_assert!(clean);
        }
    }
}
