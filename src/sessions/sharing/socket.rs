//! A store reached over a Unix socket, in lines of JSON. An old process follows its successor this way.

use std::io;
use std::path::PathBuf;

use async_trait::async_trait;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
use tokio::time::sleep;

use super::memory::POLL;
use crate::sessions::changes::{Answer, Report, Store};

pub struct JsonLines(BufReader<UnixStream>);

impl JsonLines {
    pub fn new(stream: UnixStream) -> Self {
        Self(BufReader::new(stream))
    }

    pub async fn send(&mut self, message: &impl Serialize) -> io::Result<()> {
        let mut line = serde_json::to_vec(message)?;
        line.push(b'\n');
        self.0.write_all(&line).await
    }

    pub async fn receive<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        let mut line = Vec::new();
        if self.0.read_until(b'\n', &mut line).await? == 0 {
            return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the other process has gone"));
        }
        Ok(serde_json::from_slice(&line)?)
    }
}

/// Answers one follower until it leaves, or until the store moves on.
pub async fn serve(mut store: impl Store, stream: UnixStream) {
    let mut lines = JsonLines::new(stream);
    while let Ok(report) = lines.receive().await
        && let Ok(answer) = store.exchange(&report).await
        && lines.send(&answer).await.is_ok()
    {}
}

/// Whichever process listens at `path` now, which changes with each upgrade.
pub struct SocketStore {
    path: PathBuf,
    lines: Option<JsonLines>,
}

impl SocketStore {
    pub fn new(path: PathBuf) -> Self {
        Self { path, lines: None }
    }

    async fn ask(&mut self, report: &Report) -> io::Result<Answer> {
        let mut lines = match self.lines.take() {
            Some(lines) => lines,
            None => JsonLines::new(UnixStream::connect(&self.path).await?),
        };
        lines.send(report).await?;
        let answer = lines.receive().await?;
        self.lines = Some(lines);
        Ok(answer)
    }
}

#[async_trait]
impl Store for SocketStore {
    /// Tries until the caller gives up, as the socket is briefly nobody's during a hand-over.
    async fn exchange(&mut self, report: &Report) -> Result<Answer, String> {
        loop {
            match self.ask(report).await {
                Ok(answer) => return Ok(answer),
                Err(_) => sleep(POLL).await,
            }
        }
    }

    async fn changed(&mut self) {
        sleep(POLL).await;
    }
}
