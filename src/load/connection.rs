//! HTTP/1.1 framing over one connection, for both of its ends.

use std::cell::RefCell;
use std::io::ErrorKind;
use std::str;

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::Result;

const SMALL_READ: usize = 1024;
const CLOSED: &str = "the connection closed before a whole message had arrived";

thread_local! {
    /// Large bodies pass through here, so that thousands of connections need no large buffer each.
    static LARGE_READ: RefCell<Vec<u8>> = RefCell::new(vec![0; 256 * 1024]);
}

pub struct Head {
    /// The request line or the status line.
    pub line: String,
    pub websocket_key: Option<String>,
    /// `None` for a chunked body.
    length: Option<usize>,
}

impl Head {
    fn parse(bytes: &[u8]) -> Result<Self> {
        let (line, rest) = str::from_utf8(bytes)?.split_once("\r\n").ok_or("a head has no first line")?;
        let mut head = Self { line: line.to_owned(), websocket_key: None, length: Some(0) };
        let mut headers = [httparse::EMPTY_HEADER; 32];
        let httparse::Status::Complete((_, headers)) = httparse::parse_headers(rest.as_bytes(), &mut headers)? else {
            return Err("a head is incomplete".into());
        };
        for header in headers {
            if header.name.eq_ignore_ascii_case("content-length") {
                head.length = Some(str::from_utf8(header.value)?.parse()?);
            } else if header.name.eq_ignore_ascii_case("transfer-encoding") {
                head.length = None;
            } else if header.name.eq_ignore_ascii_case("sec-websocket-key") {
                head.websocket_key = Some(str::from_utf8(header.value)?.to_owned());
            }
        }
        Ok(head)
    }
}

pub struct LoadConnection {
    stream: TcpStream,
    unread: BytesMut,
}

impl LoadConnection {
    pub fn new(stream: TcpStream) -> Result<Self> {
        stream.set_nodelay(true)?;
        Ok(Self { stream, unread: BytesMut::new() })
    }

    pub async fn send(&mut self, bytes: &[u8]) -> Result<()> {
        Ok(self.stream.write_all(bytes).await?)
    }

    pub async fn head(&mut self) -> Result<Head> {
        let end = self.read_until(b"\r\n\r\n").await?;
        let head = Head::parse(&self.unread[..end])?;
        self.unread.advance(end);
        Ok(head)
    }

    /// Hands the body that follows `head` to `sink`, piece by piece.
    pub async fn body(&mut self, head: &Head, sink: &mut impl FnMut(&[u8])) -> Result<()> {
        if let Some(length) = head.length {
            return self.take(length, sink).await;
        }
        loop {
            let end = self.read_until(b"\r\n").await?;
            let size = usize::from_str_radix(str::from_utf8(&self.unread[..end])?.trim_end(), 16)?;
            self.unread.advance(end);
            self.take(size, sink).await?;
            if self.array::<2>().await? != *b"\r\n" {
                return Err("a chunk is longer than it says".into());
            }
            if size == 0 {
                return Ok(());
            }
        }
    }

    pub async fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        while self.unread.len() < N {
            self.fill().await?;
        }
        let mut bytes = [0; N];
        self.unread.copy_to_slice(&mut bytes);
        Ok(bytes)
    }

    /// Hands the next `length` bytes to `sink`, piece by piece.
    pub async fn take(&mut self, mut length: usize, sink: &mut impl FnMut(&[u8])) -> Result<()> {
        while length > 0 {
            if !self.unread.is_empty() {
                let piece = length.min(self.unread.len());
                sink(&self.unread[..piece]);
                self.unread.advance(piece);
                length -= piece;
            } else if length <= SMALL_READ {
                self.fill().await?;
            } else {
                self.stream.readable().await?;
                length -= self.take_ready(length, sink)?;
            }
        }
        Ok(())
    }

    fn take_ready(&self, at_most: usize, sink: &mut impl FnMut(&[u8])) -> Result<usize> {
        LARGE_READ.with_borrow_mut(|buffer| -> Result<usize> {
            let room = at_most.min(buffer.len());
            match self.stream.try_read(&mut buffer[..room]) {
                Ok(0) => Err(CLOSED.into()),
                Ok(read) => {
                    sink(&buffer[..read]);
                    Ok(read)
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(0),
                Err(error) => Err(error.into()),
            }
        })
    }

    /// Gives the length of the unread bytes up to and including `delimiter`.
    async fn read_until(&mut self, delimiter: &[u8]) -> Result<usize> {
        loop {
            if let Some(start) = memchr::memmem::find(&self.unread, delimiter) {
                return Ok(start + delimiter.len());
            }
            self.fill().await?;
        }
    }

    async fn fill(&mut self) -> Result<()> {
        self.unread.reserve(SMALL_READ);
        match self.stream.read_buf(&mut self.unread).await? {
            0 => Err(CLOSED.into()),
            _ => Ok(()),
        }
    }
}
