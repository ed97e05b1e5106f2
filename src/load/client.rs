//! WebDriver and Playwright clients that fail on any reply but the right one.

use std::net::SocketAddr;
use std::rc::Rc;

use base64::prelude::{BASE64_STANDARD, Engine};
use tokio::net::TcpStream;

use super::connection::{Head, LoadConnection};
use super::{Result, frame, payload};

/// Where requests go, and as whom.
#[derive(Clone)]
pub struct Caller {
    address: SocketAddr,
    headers: Rc<str>,
}

impl Caller {
    pub fn new(address: SocketAddr, user: &str, password: &str) -> Self {
        let credentials = BASE64_STANDARD.encode(format!("{user}:{password}"));
        let headers = format!(
            "Host: {address}\r\nAuthorization: Basic {credentials}\r\nAccept: application/json\r\n\
             User-Agent: gridlane-load\r\n"
        );
        Self { address, headers: headers.into() }
    }

    pub fn request(&self, method: &str, path: &str, body: &str) -> String {
        let headers = &self.headers;
        if body.is_empty() {
            return format!("{method} {path} HTTP/1.1\r\n{headers}\r\n");
        }
        let length = body.len();
        format!(
            "{method} {path} HTTP/1.1\r\n{headers}Content-Type: application/json; charset=utf-8\r\n\
             Content-Length: {length}\r\n\r\n{body}"
        )
    }

    pub async fn connect(&self) -> Result<Connection> {
        let address = self.address;
        let stream = TcpStream::connect(address).await.map_err(|error| format!("connecting to {address}: {error}"))?;
        Ok(Connection(LoadConnection::new(stream)?))
    }

    pub async fn open_tunnel(&self) -> Result<Tunnel> {
        let upgrade = format!(
            "GET /playwright/chrome/stable HTTP/1.1\r\n{}Connection: Upgrade\r\nUpgrade: websocket\r\n\
             Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: Z3JpZGxhbmUgbG9hZCAxNg==\r\n\r\n",
            self.headers
        );
        let mut connection = self.connect().await?;
        connection.ask(&upgrade, "101").await?;
        Ok(Tunnel(connection.0))
    }
}

/// A keep-alive HTTP connection.
pub struct Connection(LoadConnection);

impl Connection {
    /// Gives the new session's path.
    pub async fn create(&mut self, caller: &Caller, capabilities: &str) -> Result<String> {
        let head = self.ask(&caller.request("POST", "/wd/hub/session", capabilities), "200").await?;
        let reply: serde_json::Value = serde_json::from_str(&self.text(&head).await?)?;
        let id = reply["value"]["sessionId"].as_str().ok_or_else(|| format!("a create was answered with {reply}"))?;
        Ok(format!("/wd/hub/session/{id}"))
    }

    pub async fn delete(&mut self, caller: &Caller, session: &str) -> Result<()> {
        self.exchange(&caller.request("DELETE", session, ""), "200", payload::DELETE_REPLY).await
    }

    /// Fails unless `request` is answered with exactly this status and body.
    pub async fn exchange(&mut self, request: &str, status: &str, body: &str) -> Result<()> {
        let head = self.ask(request, status).await?;
        let mut expected = Expected::new(body);
        self.0.body(&head, &mut |piece: &[u8]| expected.see(piece)).await?;
        expected.verdict(first_line(request))
    }

    async fn ask(&mut self, request: &str, status: &str) -> Result<Head> {
        self.0.send(request.as_bytes()).await?;
        let head = self.0.head().await.map_err(|error| format!("{}: {error}", first_line(request)))?;
        if head.line.split(' ').nth(1) == Some(status) {
            return Ok(head);
        }
        let body = self.text(&head).await?;
        Err(format!("{} was answered with {}: {body:.500}", first_line(request), head.line).into())
    }

    async fn text(&mut self, head: &Head) -> Result<String> {
        let mut body = Vec::new();
        self.0.body(head, &mut |piece: &[u8]| body.extend_from_slice(piece)).await?;
        Ok(String::from_utf8(body)?)
    }
}

pub struct Tunnel(LoadConnection);

impl Tunnel {
    pub async fn exchange(&mut self, message: &str, answer: &str) -> Result<()> {
        self.round_trip(frame::TEXT, message, answer).await
    }

    pub async fn close(&mut self) -> Result<()> {
        self.round_trip(frame::CLOSE, "", "").await
    }

    async fn round_trip(&mut self, kind: u8, message: &str, answer: &str) -> Result<()> {
        self.0.send(&frame::from_client(kind, message.as_bytes())).await?;
        let mut expected = Expected::new(answer);
        let answered = frame::read(&mut self.0, &mut |piece: &[u8]| expected.see(piece)).await?;
        if answered != kind {
            return Err(format!("a tunnel answered a frame of kind {kind:#x} with one of {answered:#x}").into());
        }
        expected.verdict("a tunnel message")
    }
}

/// Compares a body with the right one as it arrives.
struct Expected<'a> {
    /// What is still to come, or `None` after a difference.
    rest: Option<&'a [u8]>,
}

impl<'a> Expected<'a> {
    fn new(body: &'a str) -> Self {
        Self { rest: Some(body.as_bytes()) }
    }

    fn see(&mut self, piece: &[u8]) {
        self.rest = self.rest.and_then(|rest| rest.strip_prefix(piece));
    }

    fn verdict(&self, request: &str) -> Result<()> {
        match self.rest {
            Some([]) => Ok(()),
            Some(rest) => Err(format!("the reply to {request} is {} bytes short", rest.len()).into()),
            None => Err(format!("the reply to {request} is not what the backend sent").into()),
        }
    }
}

fn first_line(request: &str) -> &str {
    request.lines().next().unwrap_or_default()
}
