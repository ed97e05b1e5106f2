//! A session's uploads and downloads, in the forms that Selenium's clients use. All stay inside its folder.

use std::fs::{self, File, Metadata};
use std::io::{self, BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::{SystemTime, UNIX_EPOCH};

use base64::prelude::BASE64_STANDARD;
use base64::write::EncoderWriter;
use http::{HeaderValue, Method, Response, header};
use hyper::body::Incoming;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::Semaphore;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::body::{self, disk, scratch_file};
use super::hop::{Reply, json_reply};
use super::upload::{self, MAX_FILE, too_large};
use crate::api::off_thread;
use crate::backend::{JSON_IN_UTF_8, NO_CACHE};
use crate::observe::clock;
use crate::webdriver::{Error, clip};

/// The largest file, packed and in base64.
pub const MAX_BODY: usize = MAX_FILE as usize / 2 * 3;
const MAX_QUESTION: usize = 64 << 10;
const DOWNLOADS: &str = "downloads";

/// What a session has uploaded.
pub struct Files {
    uploaded: AtomicU64,
    /// One at a time, so that a session cannot take every turn of the machine's.
    turn: Semaphore,
}

impl Default for Files {
    fn default() -> Self {
        Self { uploaded: 0.into(), turn: Semaphore::new(1) }
    }
}

impl Files {
    /// For packing and unpacking, which keep a core busy.
    async fn in_turn<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        static TURNS: Semaphore = Semaphore::const_new(2);
        let (_own, turn) = (self.turn.acquire().await, TURNS.acquire().await);
        off_thread(move || (work(), turn).0).await?
    }

    pub async fn upload(self: &Arc<Self>, folder: PathBuf, incoming: Incoming) -> Result<Reply, Error> {
        let (saved, files) = (body::save(incoming, &folder, MAX_BODY).await?, self.clone());
        let path = self.in_turn(move || upload::store(saved, &folder, &files.uploaded)).await?;
        Ok(json_reply(&json!({"value": path.to_string_lossy()})))
    }

    /// `name` is what follows `/se/files/` in the path.
    pub async fn downloads(
        &self,
        session: PathBuf,
        method: Method,
        name: String,
        incoming: Incoming,
    ) -> Result<Reply, Error> {
        let question = body::read(incoming, MAX_QUESTION).await?;
        match (method, name.is_empty()) {
            (Method::POST, true) => self.in_turn(move || fetch_packed(&session, &question)).await,
            (method, _) => off_thread(move || answer(&session.join(DOWNLOADS), method, &name)).await?,
        }
    }
}

pub fn make_downloads_folder(session: &Path) -> Result<PathBuf, Error> {
    let folder = session.join(DOWNLOADS);
    fs::create_dir(&folder).map(|()| folder).map_err(disk)
}

fn answer(folder: &Path, method: Method, name: &str) -> Result<Reply, Error> {
    let value = |value: Value| Ok(json_reply(&json!({"value": value})));
    match (method, name.is_empty()) {
        (Method::GET, true) => {
            let files = finished(folder)?;
            let names: Vec<_> = files.iter().map(|(name, _)| name).collect();
            value(json!({"names": names, "files": files.iter().map(describe).collect::<Value>()}))
        }
        (Method::GET, false) => {
            let (_, file) = open(folder, &percent_encoding::percent_decode_str(name).decode_utf8_lossy())?;
            file_reply(file, HeaderValue::from_static("application/octet-stream")).map_err(disk)
        }
        (Method::DELETE, true) => {
            fs::read_dir(folder).map_err(disk)?.flatten().for_each(|entry| drop(fs::remove_file(entry.path())));
            value(Value::Null)
        }
        _ => {
            Err(Error::new(405, "unknown method", "downloads are listed by GET, fetched by POST and removed by DELETE"))
        }
    }
}

fn fetch_packed(session: &Path, question: &[u8]) -> Result<Reply, Error> {
    #[derive(Deserialize)]
    struct Question {
        name: String,
    }
    let Question { name } = serde_json::from_slice(question)
        .map_err(|_| Error::invalid("the body must be a JSON object with the text name"))?;
    let (download, file) = open(&session.join(DOWNLOADS), &name)?;
    let writing = || {
        let mut archive = pack(&name, &mut file.take(MAX_FILE), scratch_file(session)?)?;
        let mut reply = BufWriter::new(scratch_file(session)?);
        write!(reply, r#"{{"value":{{"filename":{},"file":{},"contents":""#, json!(name), describe(&download))?;
        let mut encoder = EncoderWriter::new(reply, &BASE64_STANDARD);
        archive.rewind().and_then(|()| io::copy(&mut archive, &mut encoder))?;
        let mut reply = encoder.finish()?;
        reply.write_all(br#""}}"#)?;
        file_reply(reply.into_inner()?, JSON_IN_UTF_8)
    };
    writing().map_err(disk)
}

fn file_reply(file: File, content_type: HeaderValue) -> io::Result<Reply> {
    let (body, length) = body::of_file(file)?;
    let mut reply = Response::new(body);
    reply.headers_mut().extend([
        (header::CONTENT_TYPE, content_type),
        (header::CONTENT_LENGTH, length.into()),
        (header::CACHE_CONTROL, NO_CACHE),
    ]);
    Ok(reply)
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

fn open(folder: &Path, name: &str) -> Result<(Download, File), Error> {
    let found = finished(folder)?.into_iter().find(|(listed, _)| listed == name);
    let file = found
        .ok_or_else(|| Error::new(404, "invalid argument", format!("there is no download {:?}", clip(name, 200))))?;
    if file.1.len() > MAX_FILE {
        return Err(too_large("the download"));
    }
    let content = File::open(folder.join(&file.0)).map_err(disk)?;
    Ok((file, content))
}

fn describe((name, file): &Download) -> Value {
    let unix_ms = |time: io::Result<SystemTime>| Some(clock::millis(time.ok()?.duration_since(UNIX_EPOCH).ok()?));
    let modified = unix_ms(file.modified()).unwrap_or_default();
    let created = unix_ms(file.created()).unwrap_or(modified);
    json!({"name": name, "creationTime": created, "lastModifiedTime": modified, "size": file.len()})
}

pub fn pack<W: Write + Seek>(name: &str, content: &mut impl Read, into: W) -> io::Result<W> {
    let mut archive = ZipWriter::new(into);
    archive.start_file(name, SimpleFileOptions::default().compression_method(CompressionMethod::Deflated))?;
    io::copy(content, &mut archive)?;
    Ok(archive.finish()?)
}
