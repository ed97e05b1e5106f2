//! Whole HTTP/1.1 messages, for where the content of one is needed and not just compared.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use gridlane::load::process::Process;
use gridlane::load::{PATIENCE, Result, within};

pub const JSON: &str = "Content-Type: application/json; charset=utf-8";

const POLL: Duration = Duration::from_millis(5);

pub struct Message {
    head: String,
    pub body: Vec<u8>,
}

impl Message {
    /// The request line or the status line.
    pub fn line(&self) -> &str {
        self.head.lines().next().unwrap_or_default()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        let mut fields = self.head.lines().skip(1).filter_map(|line| line.split_once(':'));
        fields.find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| value.trim())
    }
}

/// Either end of a connection.
pub struct Wire(BufReader<TcpStream>);

impl Wire {
    pub fn new(stream: TcpStream) -> Result<Self> {
        stream.set_nodelay(true)?;
        Ok(Self(BufReader::new(stream)))
    }

    pub async fn send(&mut self, message: &str) -> Result<()> {
        Ok(self.0.write_all(message.as_bytes()).await?)
    }

    pub async fn receive(&mut self) -> Result<Message> {
        let mut message = Message { head: String::new(), body: Vec::new() };
        while !message.head.ends_with("\r\n\r\n") {
            self.add_line(&mut message.head).await?;
        }
        if message.header("transfer-encoding").is_none() {
            let length: usize = message.header("content-length").unwrap_or("0").parse()?;
            self.add_bytes(length, &mut message.body).await?;
            return Ok(message);
        }
        loop {
            let mut line = String::new();
            self.add_line(&mut line).await?;
            let size = usize::from_str_radix(line.trim_end(), 16)?;
            self.add_bytes(size, &mut message.body).await?;
            self.add_line(&mut line).await?;
            if size == 0 {
                return Ok(message);
            }
        }
    }

    async fn add_line(&mut self, text: &mut String) -> Result<()> {
        match self.0.read_line(text).await? {
            0 => Err("the connection closed before a whole message had arrived".into()),
            _ => Ok(()),
        }
    }

    async fn add_bytes(&mut self, length: usize, bytes: &mut Vec<u8>) -> Result<()> {
        let start = bytes.len();
        bytes.resize(start + length, 0);
        self.0.read_exact(&mut bytes[start..]).await?;
        Ok(())
    }
}

/// Sends `request` on a new connection, and gives the reply's `value`. Any status but 200 is an error.
pub async fn ask(address: SocketAddr, request: &str) -> Result<Value> {
    let asked = request.lines().next().unwrap_or_default();
    let reply = within(PATIENCE, asked, exchange(address, request)).await?;
    let mut document: Value = serde_json::from_slice(&reply.body).unwrap_or_default();
    match (reply.line().split(' ').nth(1), document.get_mut("value")) {
        (Some("200"), Some(value)) => Ok(value.take()),
        _ => {
            let body = String::from_utf8_lossy(&reply.body).into_owned();
            Err(format!("{asked} was answered with {}: {body:.500}", reply.line()).into())
        }
    }
}

async fn exchange(address: SocketAddr, request: &str) -> Result<Message> {
    let mut wire = Wire::new(TcpStream::connect(address).await?)?;
    wire.send(request).await?;
    wire.receive().await
}

/// Asks `server` until the reply's `value` is as wanted, and fails with its log if that takes too long.
pub async fn poll(
    server: &Process,
    address: SocketAddr,
    request: &str,
    is_wanted: impl Fn(&Value) -> bool,
) -> Result<()> {
    let deadline = Instant::now() + PATIENCE;
    loop {
        let reply = ask(address, request).await;
        if reply.as_ref().is_ok_and(&is_wanted) {
            return Ok(());
        }
        if Instant::now() > deadline {
            let last = reply.map_or_else(|error| error.to_string(), |value| value.to_string());
            let log = server.log()?;
            return Err(format!("a server's status stayed at {last:.500}. It wrote:\n{log:.4000}").into());
        }
        tokio::time::sleep(POLL).await;
    }
}
