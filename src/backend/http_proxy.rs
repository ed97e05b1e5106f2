//! Reaching a pool through an HTTP proxy.

use http::{HeaderValue, header};
use pingora_http::RequestHeader;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::auth::basic_header;
use crate::config::{Endpoint, HttpProxy};

const MAX_HEAD: usize = 8 << 10;

pub struct Proxy {
    /// Its host and port, for messages.
    pub name: String,
    authorization: Option<HeaderValue>,
}

impl Proxy {
    pub fn new(config: &HttpProxy) -> Self {
        Self { name: config.endpoint.host_and_port(), authorization: config.credentials.as_ref().map(basic_header) }
    }

    /// Proxies often allow CONNECT to port 443 alone, so a plain request names its whole URL instead.
    pub fn address(&self, head: &mut RequestHeader, to: &Endpoint) {
        let url = [b"http://", to.authority().as_bytes(), head.raw_path()].concat();
        let _ = head.set_raw_path(&url);
        // Small proxies close after one reply and do not say so, which would lose the next POST.
        let _ = head.insert_header(header::CONNECTION, "close");
        if let Some(authorization) = &self.authorization {
            let _ = head.insert_header(header::PROXY_AUTHORIZATION, authorization);
        }
    }

    pub async fn open_tunnel(&self, tcp: &mut TcpStream, to: &Endpoint) -> Result<(), String> {
        let (to, broken) = (to.host_and_port(), |error| format!("the connection broke: {error}"));
        let mut request = format!("CONNECT {to} HTTP/1.1\r\nHost: {to}\r\n").into_bytes();
        if let Some(authorization) = &self.authorization {
            request.extend([b"Proxy-Authorization: ", authorization.as_bytes(), b"\r\n"].concat());
        }
        request.extend(b"\r\n");
        tcp.write_all(&request).await.map_err(broken)?;
        // Byte by byte, as what follows the head is the pool's.
        let mut head = Vec::new();
        while !head.ends_with(b"\n\r\n") && !head.ends_with(b"\n\n") && head.len() < MAX_HEAD {
            head.push(tcp.read_u8().await.map_err(broken)?);
        }
        let mut headers = [httparse::EMPTY_HEADER; 64];
        let mut reply = httparse::Response::new(&mut headers);
        match reply.parse(&head).ok().filter(httparse::Status::is_complete).and(reply.code) {
            Some(200..300) => Ok(()),
            Some(407) => Err("it refused the router's credentials (407)".into()),
            Some(status) => Err(format!("it answered {status} to CONNECT {to}")),
            None => Err("its reply is not HTTP".into()),
        }
    }
}
