//! Simulated Selenwright pools on loopback, whose browsers answer at once.

use std::borrow::Cow;
use std::cell::RefCell;
use std::collections::HashSet;
use std::net::{Ipv4Addr, SocketAddr};
use std::rc::Rc;
use std::sync::LazyLock;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::json;
use sha1::{Digest, Sha1};
use tokio::net::{TcpListener, TcpSocket};
use tokio::task::JoinSet;

use super::connection::LoadConnection;
use super::{Result, frame, payload};

const OK: &str = "200 OK";
const NO_SESSION: &str = r#"{"value":{"error":"invalid session id","message":"no such session","stacktrace":""}}"#;

static COMMAND: LazyLock<Vec<u8>> = LazyLock::new(|| reply(OK, payload::COMMAND_REPLY));
static SCREENSHOT: LazyLock<Vec<u8>> = LazyLock::new(|| reply(OK, &payload::SCREENSHOT));
static SCREENSHOT_FRAME: LazyLock<Vec<u8>> =
    LazyLock::new(|| frame::from_server(frame::TEXT, payload::SCREENSHOT.as_bytes()));

/// Stops accepting connections when dropped.
pub struct Fleet {
    pub pools: Vec<SocketAddr>,
    _listeners: JoinSet<()>,
}

impl Fleet {
    pub fn start(pool_count: usize) -> Result<Self> {
        let mut pools = Vec::new();
        let mut listeners = JoinSet::new();
        for _ in 0..pool_count {
            let socket = TcpSocket::new_v4()?;
            socket.bind((Ipv4Addr::LOCALHOST, 0).into())?;
            pools.push(socket.local_addr()?);
            listeners.spawn_local(accept(socket.listen(4096)?));
        }
        Ok(Self { pools, _listeners: listeners })
    }
}

#[derive(Default)]
struct Pool {
    sessions: RefCell<HashSet<u128>>,
}

impl Pool {
    fn answer(&self, request_line: &str) -> Cow<'static, [u8]> {
        let mut words = request_line.split(' ');
        let (method, path) = (words.next().unwrap_or_default(), words.next().unwrap_or_default());
        let mut segments = path.trim_start_matches("/wd/hub").split('/').skip(1);
        let resource = segments.next();
        let id = segments.next().map(|id| u128::from_str_radix(id, 16).unwrap_or_default());
        let mut sessions = self.sessions.borrow_mut();
        match (method, resource, id, segments.next()) {
            ("GET", Some("status"), None, _) => reply(OK, &status(&sessions)).into(),
            ("POST", Some("session"), None, _) => {
                let id: u128 = rand::random();
                sessions.insert(id);
                reply(OK, &payload::create_reply(&format!("{id:032x}"))).into()
            }
            ("DELETE", _, Some(id), None) if sessions.contains(&id) => {
                sessions.remove(&id);
                reply(OK, payload::DELETE_REPLY).into()
            }
            (_, _, Some(id), Some(command)) if sessions.contains(&id) => {
                Cow::Borrowed(if command == "screenshot" { SCREENSHOT.as_slice() } else { COMMAND.as_slice() })
            }
            _ => reply("404 Not Found", NO_SESSION).into(),
        }
    }
}

fn status(sessions: &HashSet<u128>) -> String {
    let used = sessions.len();
    let listed: Vec<_> = sessions.iter().map(|id| json!({"id": format!("{id:032x}")})).collect();
    let browsers = json!({"chrome": {"stable": {"user0": {"count": used, "sessions": listed}}}});
    json!({"total": 1_000_000, "used": used, "queued": 0, "pending": 0, "browsers": browsers}).to_string()
}

fn reply(status: &str, body: &str) -> Vec<u8> {
    let length = body.len();
    format!("HTTP/1.1 {status}\r\nContent-Type: application/json\r\nContent-Length: {length}\r\n\r\n{body}")
        .into_bytes()
}

async fn accept(listener: TcpListener) {
    let pool = Rc::new(Pool::default());
    // A failure here or in a connection reaches the generator as a wrong reply, and is reported there.
    while let Ok(Ok(connection)) = listener.accept().await.map(|(stream, _)| LoadConnection::new(stream)) {
        tokio::task::spawn_local(serve(connection, Rc::clone(&pool)));
    }
}

async fn serve(mut connection: LoadConnection, pool: Rc<Pool>) -> Result<()> {
    loop {
        let head = connection.head().await?;
        connection.body(&head, &mut |_: &[u8]| {}).await?;
        if let Some(key) = &head.websocket_key {
            return echo(connection, key).await;
        }
        connection.send(&pool.answer(&head.line)).await?;
    }
}

async fn echo(mut connection: LoadConnection, key: &str) -> Result<()> {
    let accept = BASE64_STANDARD.encode(Sha1::digest(format!("{key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11")));
    let headers = format!("Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Accept: {accept}");
    connection.send(format!("HTTP/1.1 101 Switching Protocols\r\n{headers}\r\n\r\n").as_bytes()).await?;
    loop {
        let mut message = Vec::new();
        let kind = frame::read(&mut connection, &mut |piece: &[u8]| message.extend_from_slice(piece)).await?;
        if message == payload::SCREENSHOT_MESSAGE.as_bytes() {
            connection.send(&SCREENSHOT_FRAME).await?;
        } else {
            connection.send(&frame::from_server(kind, &message)).await?;
        }
        if kind == frame::CLOSE {
            return Ok(());
        }
    }
}
