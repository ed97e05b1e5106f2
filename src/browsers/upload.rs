//! An upload as Selenium's clients send it: a ZIP archive of one file or folder, in base64, in JSON. None of it is held in memory.

use std::cell::Cell;
use std::fs::{self, File};
use std::io::ErrorKind::{AlreadyExists, InvalidFilename, NotADirectory};
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use ahash::AHashSet;
use base64::prelude::BASE64_STANDARD;
use base64::read::DecoderReader;
use zip::ZipArchive;

use super::body::{disk, scratch_file};
use crate::webdriver::{Error, clip};

/// Of an upload once it is unpacked, and of a download that is fetched.
pub const MAX_FILE: u64 = 256 << 20;
/// A little of an archive can unpack to much.
const MAX_OF_SESSION: u64 = 2 << 30;
/// Its list of entries is parsed whole before they can be counted.
const MAX_DIRECTORY: u64 = 1 << 20;
const MAX_ENTRIES: usize = 10_000;
const MAX_DEPTH: usize = 32;
/// What each file or folder takes of the disk at least.
const ENTRY_COST: u64 = 4096;
const BUFFER: usize = 64 << 10;

/// `stored` is how much the session has uploaded.
pub fn store(body: impl Read, session: &Path, stored: &AtomicU64) -> Result<PathBuf, Error> {
    let mut json = BufReader::with_capacity(BUFFER, body);
    if !find_member(&mut json, b"file").unwrap_or(false) {
        return Err(Error::invalid("the body must be a JSON object with the text file"));
    }
    let mut archive = BufWriter::with_capacity(BUFFER, scratch_file(session).map_err(disk)?);
    let copied = io::copy(&mut DecoderReader::new(Text { json, has_ended: false }, &BASE64_STANDARD), &mut archive);
    copied.and_then(|_| archive.flush()).map_err(|error| match error.raw_os_error() {
        Some(_) => disk(error),
        None => Error::invalid("file must be in base64"),
    })?;
    unpack(BufReader::new(archive.get_ref()), session, stored)
}

/// Reads up to the opening quote of the text under a key of the outer object.
fn find_member(json: &mut impl BufRead, key: &[u8]) -> io::Result<bool> {
    let (mut depth, mut last_text, mut is_wanted, mut bytes) = (0usize, Vec::new(), false, json.bytes());
    while let Some(byte) = bytes.next().transpose()? {
        match byte {
            _ if byte.is_ascii_whitespace() => {}
            _ if is_wanted => return Ok(byte == b'"'),
            b'{' => depth += 1,
            _ if depth == 0 => break,
            b'[' => depth += 1,
            b'}' | b']' => depth -= 1,
            b':' => is_wanted = depth == 1 && last_text == key,
            b'"' => {
                last_text.clear();
                while let Some(byte) = bytes.next().transpose()?.filter(|byte| *byte != b'"') {
                    last_text.extend(Some(byte).filter(|_| last_text.len() <= key.len()));
                    if byte == b'\\' {
                        bytes.next().transpose()?;
                    }
                }
            }
            _ => {}
        }
    }
    Ok(false)
}

/// The rest of a JSON string of ASCII, without its white space, as some clients break the lines.
struct Text<R> {
    json: R,
    has_ended: bool,
}

impl<R: BufRead> Text<R> {
    fn unescape(&mut self) -> io::Result<u8> {
        let mut code = [0; 4];
        self.json.read_exact(&mut code[..1])?;
        let byte = match code[0] {
            b'n' | b'r' | b't' | b'f' => Some(b' '),
            b'/' => Some(b'/'),
            b'u' => {
                self.json.read_exact(&mut code)?;
                str::from_utf8(&code).ok().and_then(|code| u8::from_str_radix(code, 16).ok())
            }
            _ => None,
        };
        byte.ok_or_else(|| io::ErrorKind::InvalidData.into())
    }
}

impl<R: BufRead> Read for Text<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while !self.has_ended && !into.is_empty() {
            let ahead = self.json.fill_buf()?;
            let ahead = &ahead[..ahead.len().min(into.len())];
            let plain = memchr::memchr3(b'"', b'\\', b' ', ahead).unwrap_or(ahead.len());
            into[..plain].copy_from_slice(&ahead[..plain]);
            let first = *ahead.first().ok_or(io::ErrorKind::UnexpectedEof)?;
            self.json.consume(plain.max(1));
            match first {
                b'"' => self.has_ended = true,
                b' ' => {}
                b'\\' => {
                    into[0] = self.unescape()?;
                    if !into[0].is_ascii_whitespace() {
                        return Ok(1);
                    }
                }
                _ => return Ok(plain),
            }
        }
        Ok(0)
    }
}

/// Fails once more than `left` has been read.
struct Metered<'a, R> {
    inner: R,
    left: &'a Cell<u64>,
}

impl<R: Read> Read for Metered<'_, R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.left.get() == 0 {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.inner.read(into).inspect(|read| self.left.set(self.left.get().saturating_sub(*read as u64)))
    }
}

impl<R: Seek> Seek for Metered<'_, R> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.inner.seek(to)
    }
}

fn unreadable(why: impl std::fmt::Display) -> Error {
    Error::invalid(format!("file is not a ZIP archive that can be read: {why}"))
}

fn unpack(archive: impl Read + Seek, session: &Path, stored: &AtomicU64) -> Result<PathBuf, Error> {
    let left = Cell::new(MAX_DIRECTORY);
    let mut archive = ZipArchive::new(Metered { inner: archive, left: &left }).map_err(|error| match left.get() {
        0 => Error::invalid(format!("the archive's directory is over {} MiB", MAX_DIRECTORY >> 20)),
        _ => unreadable(error),
    })?;
    left.set(u64::MAX);
    let (paths, size) = survey(&mut archive)?;
    if size > MAX_OF_SESSION.saturating_sub(stored.load(Relaxed)) {
        return Err(Error::invalid(format!("a session may upload {} GiB in all", MAX_OF_SESSION >> 30)));
    }
    // A folder for each, so that two uploads may have one name.
    let folder = session.join(format!("upload-{:08x}", rand::random::<u32>()));
    fs::create_dir(&folder).map_err(disk)?;
    let written = paths.iter().enumerate().try_for_each(|(at, path)| write_entry(&mut archive, at, &folder.join(path)));
    written.inspect_err(|_| drop(fs::remove_dir_all(&folder)))?;
    stored.fetch_add(size, Relaxed);
    Ok(paths[0].iter().take(1).fold(folder, |folder, top| folder.join(top)))
}

/// The path of each entry, of which there is at least one, and what they will take of the disk.
fn survey(archive: &mut ZipArchive<impl Read + Seek>) -> Result<(Vec<PathBuf>, u64), Error> {
    if !(1..=MAX_ENTRIES).contains(&archive.len()) {
        return Err(Error::invalid(format!(
            "the archive must have 1 to {MAX_ENTRIES} entries, but has {}",
            archive.len()
        )));
    }
    let (mut paths, mut made, mut size) = (Vec::<PathBuf>::new(), AHashSet::new(), 0u64);
    for at in 0..archive.len() {
        let entry = archive.by_index_raw(at).map_err(unreadable)?;
        let path = inner_path(&String::from_utf8_lossy(entry.name_raw()))?;
        size = size.saturating_add(entry.size());
        made.extend(path.ancestors().map(|above| ahash::RandomState::with_seed(0).hash_one(above)));
        if entry.is_symlink() {
            return Err(Error::invalid("the archive must hold files and folders, not a link"));
        } else if paths.first().is_some_and(|first| first.iter().next() != path.iter().next()) {
            return Err(Error::invalid("the archive must hold one file or one folder, but has several"));
        } else if size > MAX_FILE {
            return Err(too_large("the unpacked upload"));
        } else if made.len() > MAX_ENTRIES + 1 {
            return Err(Error::invalid(format!("the archive must hold at most {MAX_ENTRIES} files and folders")));
        }
        paths.push(path);
    }
    let beyond_one = (made.len() as u64).saturating_sub(2);
    Ok((paths, size + ENTRY_COST * beyond_one))
}

fn write_entry(archive: &mut ZipArchive<impl Read + Seek>, at: usize, path: &Path) -> Result<(), Error> {
    let mut entry = archive.by_index(at).map_err(unreadable)?;
    let (stated, is_folder) = (entry.size(), entry.is_dir());
    let failed = |error: io::Error| match error.kind() {
        AlreadyExists | NotADirectory | InvalidFilename => {
            Error::invalid("a path in the archive is there twice, or is too long")
        }
        _ if error.raw_os_error().is_some() => disk(error),
        _ => unreadable(error),
    };
    fs::create_dir_all(path.parent().filter(|_| !is_folder).unwrap_or(path)).map_err(failed)?;
    if is_folder {
        return Ok(());
    }
    let mut file = BufWriter::with_capacity(BUFFER, File::create_new(path).map_err(failed)?);
    // The size that an archive states may be false.
    match io::copy(&mut (&mut entry).take(stated + 1), &mut file).map_err(failed)? {
        size if size > stated => Err(unreadable("its file is larger than it says")),
        _ => file.flush().map_err(failed),
    }
}

pub fn too_large(what: &str) -> Error {
    Error::invalid(format!("{what} is larger than {} MiB", MAX_FILE >> 20))
}

/// A path in an archive, which leads nowhere but down.
fn inner_path(path: &str) -> Result<PathBuf, Error> {
    let parts: Vec<_> = path.split(['/', '\\']).filter(|part| !matches!(*part, "" | ".")).take(MAX_DEPTH + 1).collect();
    if path.starts_with(['/', '\\']) || parts.contains(&"..") {
        Err(Error::invalid(format!("the path {:?} in the archive climbs out of its folder", clip(path, 200))))
    } else if parts.len() > MAX_DEPTH {
        Err(Error::invalid(format!("a path in the archive is over {MAX_DEPTH} folders deep")))
    } else if parts.is_empty() || parts.iter().any(|part| part.len() > 255 || part.contains('\0')) {
        Err(Error::invalid("each file and folder in the archive must have a name of 1 to 255 bytes"))
    } else {
        Ok(parts.into_iter().collect())
    }
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use base64::Engine;
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;
    use crate::browsers::files::pack;

    fn packed(name: &str, mut content: &[u8]) -> Vec<u8> {
        pack(name, &mut content, Cursor::new(Vec::new())).unwrap().into_inner()
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn no_name_in_an_archive_leads_out_of_the_sessions_folder(name in r"([/\\]|\.\.?|a|é|C:){1,8}") {
            let top = tempfile::tempdir().unwrap();
            let session = top.path().join("session");
            fs::create_dir(&session).unwrap();
            if let Ok(path) = unpack(Cursor::new(packed(&name, b"text")), &session, &0.into()) {
                prop_assert_eq!(path.canonicalize().unwrap().ancestors().nth(2).map(Path::to_owned), session.canonicalize().ok());
                prop_assert!(path.is_dir() || fs::read(path).unwrap() == b"text");
            } else {
                prop_assert_eq!(fs::read_dir(&session).unwrap().count(), 0);
            }
            prop_assert_eq!(fs::read_dir(top.path()).unwrap().count(), 1);
        }

        #[test]
        fn the_file_is_found_however_the_json_is_written(
            content in prop::collection::vec(any::<u8>(), 0..3000),
            other in r#"(file|["\\:{}\[\]a])*"#,
            line in 1usize..100,
            slash in prop::sample::select(vec!["/", r"\/", r"\u002f"]),
        ) {
            let encoded = BASE64_STANDARD.encode(packed("a", &content));
            let lines: Vec<_> = encoded.as_bytes().chunks(line).map(|line| str::from_utf8(line).unwrap()).collect();
            let body = json!({"a": other, "b": {"file": other}, "c": ["file", other], "file": lines.join("\r\n ")});
            let folder = tempfile::tempdir().unwrap();
            let path = store(format!("{body:#}").replace('/', slash).as_bytes(), folder.path(), &0.into()).unwrap();
            prop_assert_eq!(fs::read(path).unwrap(), content);
        }
    }
}
