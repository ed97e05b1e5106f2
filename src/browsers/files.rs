//! A session's uploads and downloads, in the forms that Selenium's clients use. All stay inside its folder.

use std::fs::{self, File, Metadata};
use std::io::{self, Cursor, Read, Write};
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use http::{HeaderValue, Method, Response, header};
use serde_json::{Value, json};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::hop::{Reply, json_reply};
use crate::observe::clock;
use crate::webdriver::{Error, clip};

/// Of an upload once it is unpacked, and of a download that is fetched.
pub const MAX_FILE: u64 = 256 << 20;
const DOWNLOADS: &str = "downloads";

pub async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    tokio::task::spawn_blocking(work).await.unwrap_or_else(|_| Err(Error::unknown(500, "the work was cut short")))
}

fn disk(error: io::Error) -> Error {
    Error::unknown(500, format!("the session's folder cannot be used: {error}"))
}

fn too_large(what: &str) -> Error {
    Error::invalid(format!("{what} is larger than {} MiB", MAX_FILE >> 20))
}

fn text_in(body: &[u8], key: &str) -> Result<String, Error> {
    match serde_json::from_slice::<Value>(body).ok().and_then(|mut body| Some(body.get_mut(key)?.take())) {
        Some(Value::String(text)) => Ok(text),
        _ => Err(Error::invalid(format!("the body must be a JSON object with the text {key}"))),
    }
}

pub async fn upload(folder: PathBuf, body: Bytes) -> Result<Reply, Error> {
    off_thread(move || {
        let mut encoded = text_in(&body, "file")?.into_bytes();
        drop(body);
        // Some clients break the lines.
        encoded.retain(|byte| !byte.is_ascii_whitespace());
        let archive = BASE64_STANDARD.decode(encoded).map_err(|_| Error::invalid("file must be in base64"))?;
        Ok(json_reply(&json!({"value": unpack(&archive, &folder)?.to_string_lossy()})))
    })
    .await
}

fn unpack(archive: &[u8], session: &Path) -> Result<PathBuf, Error> {
    let unreadable = |why: String| Error::invalid(format!("file is not a ZIP archive that can be read: {why}"));
    let mut archive = ZipArchive::new(Cursor::new(archive)).map_err(|error| unreadable(error.to_string()))?;
    if archive.len() != 1 {
        return Err(Error::invalid(format!("the archive must hold one file, but has {} entries", archive.len())));
    }
    let mut entry = archive.by_index(0).map_err(|error| unreadable(error.to_string()))?;
    let name = file_name(&String::from_utf8_lossy(entry.name_raw()))?;
    if !entry.is_file() {
        return Err(Error::invalid("the archive must hold a file, not a link or a folder"));
    } else if entry.size() > MAX_FILE {
        return Err(too_large("the unpacked file"));
    }
    // A folder for each, so that two uploads may have one name.
    let folder = session.join(format!("upload-{:08x}", rand::random::<u32>()));
    fs::create_dir(&folder).map_err(disk)?;
    let path = folder.join(name);
    let written = File::create_new(&path).map_err(disk).and_then(|mut file| {
        // The size that an archive states may be false.
        match io::copy(&mut (&mut entry).take(MAX_FILE + 1), &mut file) {
            Ok(length) if length > MAX_FILE => Err(too_large("the unpacked file")),
            Ok(_) => Ok(path),
            Err(error) if error.raw_os_error().is_some() => Err(disk(error)),
            Err(error) => Err(unreadable(error.to_string())),
        }
    });
    written.inspect_err(|_| drop(fs::remove_dir_all(&folder)))
}

/// The last part of a path in an archive.
fn file_name(path: &str) -> Result<String, Error> {
    let mut parts = path.split(['/', '\\']);
    if path.starts_with(['/', '\\']) || parts.clone().any(|part| part == "..") {
        return Err(Error::invalid(format!("the path {:?} in the archive climbs out of its folder", clip(path, 200))));
    }
    let name = parts.next_back().filter(|name| is_plain_name(name));
    name.map(Into::into).ok_or_else(|| Error::invalid("the archive must hold a file with a name of 1 to 255 bytes"))
}

fn is_plain_name(name: &str) -> bool {
    (1..=255).contains(&name.len()) && !matches!(name, "." | "..") && !name.contains(['/', '\0'])
}

pub fn make_downloads_folder(session: &Path) -> Result<PathBuf, Error> {
    let folder = session.join(DOWNLOADS);
    fs::create_dir(&folder).map(|()| folder).map_err(disk)
}

/// `name` is what follows `/se/files/` in the path.
pub async fn downloads(session: PathBuf, method: Method, name: String, body: Bytes) -> Result<Reply, Error> {
    let folder = session.join(DOWNLOADS);
    let value = |value: Value| Ok(json_reply(&json!({"value": value})));
    off_thread(move || match (method, name.is_empty()) {
        (Method::GET, true) => {
            let files = finished(&folder)?;
            let names: Vec<_> = files.iter().map(|(name, _)| name).collect();
            value(json!({"names": names, "files": files.iter().map(describe).collect::<Value>()}))
        }
        (Method::GET, false) => {
            let (_, content) = read(&folder, &percent_encoding::percent_decode_str(&name).decode_utf8_lossy())?;
            let mut reply = Response::new(content.into());
            reply.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static("application/octet-stream"));
            Ok(reply)
        }
        (Method::POST, true) => {
            let (file, content) = read(&folder, &text_in(&body, "name")?)?;
            let contents = BASE64_STANDARD.encode(pack(&file.0, &content).map_err(disk)?);
            value(json!({"filename": file.0, "file": describe(&file), "contents": contents}))
        }
        (Method::DELETE, true) => {
            fs::read_dir(&folder).map_err(disk)?.flatten().for_each(|entry| drop(fs::remove_file(entry.path())));
            value(Value::Null)
        }
        _ => {
            Err(Error::new(405, "unknown method", "downloads are listed by GET, fetched by POST and removed by DELETE"))
        }
    })
    .await
}

type Download = (String, Metadata);

fn finished(folder: &Path) -> Result<Vec<Download>, Error> {
    let entries = fs::read_dir(folder).map_err(disk)?.flatten();
    let files = entries.filter_map(|entry| Some((entry.file_name().into_string().ok()?, entry.metadata().ok()?)));
    let is_partial = |name: &str| {
        name.ends_with(".crdownload")
            || name.ends_with(".part")
            || name.starts_with(".org.chromium.")
            || name.starts_with(".com.google.")
    };
    let (partial, mut files): (Vec<Download>, Vec<_>) = files.partition(|(name, _)| is_partial(name));
    // While it downloads, a browser holds the final name with an empty file.
    files.retain(|(_, file)| file.is_file() && (partial.is_empty() || file.len() > 0));
    files.sort_by(|(one, _), (other, _)| one.cmp(other));
    Ok(files)
}

fn read(folder: &Path, name: &str) -> Result<(Download, Vec<u8>), Error> {
    let found = finished(folder)?.into_iter().find(|(listed, _)| listed == name);
    let file = found
        .ok_or_else(|| Error::new(404, "invalid argument", format!("there is no download {:?}", clip(name, 200))))?;
    if file.1.len() > MAX_FILE {
        return Err(too_large("the download"));
    }
    let content = fs::read(folder.join(&file.0)).map_err(disk)?;
    Ok((file, content))
}

fn describe((name, file): &Download) -> Value {
    let unix_ms = |time: io::Result<SystemTime>| Some(clock::millis(time.ok()?.duration_since(UNIX_EPOCH).ok()?));
    let modified = unix_ms(file.modified()).unwrap_or_default();
    let created = unix_ms(file.created()).unwrap_or(modified);
    json!({"name": name, "creationTime": created, "lastModifiedTime": modified, "size": file.len()})
}

fn pack(name: &str, content: &[u8]) -> io::Result<Vec<u8>> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    archive.start_file(name, SimpleFileOptions::default().compression_method(CompressionMethod::Deflated))?;
    archive.write_all(content)?;
    Ok(archive.finish()?.into_inner())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn no_name_in_an_archive_leads_out_of_the_sessions_folder(name in r"([/\\]|\.\.?|a|é|C:){1,8}") {
            let top = tempfile::tempdir().unwrap();
            let session = top.path().join("session");
            fs::create_dir(&session).unwrap();
            if let Ok(path) = unpack(&pack(&name, b"text").unwrap(), &session) {
                prop_assert_eq!(path.canonicalize().unwrap().ancestors().nth(2).map(Path::to_owned), session.canonicalize().ok());
                prop_assert_eq!(fs::read(path).unwrap(), b"text");
            } else {
                prop_assert_eq!(fs::read_dir(&session).unwrap().count(), 0);
            }
            prop_assert_eq!(fs::read_dir(top.path()).unwrap().count(), 1);
        }
    }
}
