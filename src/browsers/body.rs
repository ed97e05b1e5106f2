//! Bodies that may be large. They stream, or go through a file, and are in memory only within a limit.

use std::fs::{self, File};
use std::io::{self, Read, Seek, Write};
use std::path::Path;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full, StreamBody};
use hyper::body::{Body as _, Frame, Incoming};

use crate::api::off_thread;
use crate::webdriver::Error;

pub type Body = UnsyncBoxBody<Bytes, io::Error>;

const PIECE: usize = 256 << 10;

pub fn whole(bytes: impl Into<Bytes>) -> Body {
    Full::new(bytes.into()).map_err(|never| match never {}).boxed_unsync()
}

/// `held` lasts until its end.
pub fn streamed(incoming: Incoming, held: impl Send + 'static) -> Body {
    let keep = move |error| {
        let _ = &held;
        io::Error::other(error)
    };
    incoming.map_err(keep).boxed_unsync()
}

pub fn of_pieces(pieces: Vec<Bytes>) -> (Body, u64) {
    let length = pieces.iter().map(|piece| piece.len() as u64).sum();
    (StreamBody::new(stream::iter(pieces).map(|piece| Ok(Frame::data(piece)))).boxed_unsync(), length)
}

/// From its start, with its length.
pub fn of_file(mut file: File) -> io::Result<(Body, u64)> {
    let length = file.metadata()?.len();
    file.rewind()?;
    let pieces = stream::try_unfold(file.take(length), async |mut file| {
        let reading = move || {
            let mut piece = Vec::with_capacity(PIECE);
            (&mut file).take(PIECE as u64).read_to_end(&mut piece)?;
            io::Result::Ok((!piece.is_empty()).then(|| (Frame::data(piece.into()), file)))
        };
        tokio::task::spawn_blocking(reading).await?
    });
    Ok((StreamBody::new(pieces).boxed_unsync(), length))
}

/// It has no name, and so is gone once it is closed.
pub fn scratch_file(folder: &Path) -> io::Result<File> {
    let path = folder.join(format!("scratch-{:016x}", rand::random::<u64>()));
    File::options()
        .read(true)
        .write(true)
        .create_new(true)
        .open(&path)
        .and_then(|file| fs::remove_file(path).map(|()| file))
}

pub fn disk(error: io::Error) -> Error {
    Error::unknown(500, format!("the session's folder cannot be used: {error}"))
}

/// The next bytes, for as long as they stay within `limit` with the `size` so far.
async fn next(incoming: &mut Incoming, size: usize, limit: usize) -> Result<Option<Bytes>, Error> {
    let too_large = || Error { status: 413, ..Error::invalid(format!("the body is over {} KiB", limit >> 10)) };
    if size as u64 + incoming.size_hint().lower() > limit as u64 {
        return Err(too_large());
    }
    let frame = incoming.frame().await.transpose().map_err(|_| Error::invalid("the body is cut short"))?;
    let piece = frame.map(|frame| frame.into_data().unwrap_or_default());
    if piece.as_ref().is_some_and(|piece| size + piece.len() > limit) { Err(too_large()) } else { Ok(piece) }
}

pub async fn read(mut incoming: Incoming, limit: usize) -> Result<Bytes, Error> {
    let mut bytes = Vec::with_capacity((incoming.size_hint().lower() as usize).min(limit));
    while let Some(piece) = next(&mut incoming, bytes.len(), limit).await? {
        bytes.extend_from_slice(&piece);
    }
    Ok(bytes.into())
}

/// Into a scratch file, which is left at its start.
pub async fn save(mut incoming: Incoming, folder: &Path, limit: usize) -> Result<File, Error> {
    let (mut file, mut size) = (scratch_file(folder).map_err(disk)?, 0);
    while let Some(piece) = next(&mut incoming, size, limit).await? {
        size += piece.len();
        file = off_thread(move || file.write_all(&piece).map(|()| file)).await?.map_err(disk)?;
    }
    file.rewind().map(|()| file).map_err(disk)
}

/// So that its connection can be used again.
pub async fn discard(mut incoming: Incoming) {
    while let Some(Ok(_)) = incoming.frame().await {}
}
