//! HTTP to a driver or a browser on loopback.

use std::net::Ipv4Addr;

use bytes::Bytes;
use http::{HeaderMap, Method, Request, Response, StatusCode, header};
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;
use serde_json::Value;
use tokio::net::TcpStream;

use super::body::{self, Body};
use crate::backend::{JSON_IN_UTF_8, NO_CACHE};
use crate::webdriver::Error;

pub type Reply = Response<Body>;

/// Of a reply that is looked into. One to a create may repeat all of that besides.
const MAX_READ: usize = 16 << 20;

pub fn json_reply(json: &Value) -> Reply {
    in_json(json.to_string())
}

pub fn in_json(text: impl Into<Bytes>) -> Reply {
    let mut reply = Response::new(body::whole(text));
    reply.headers_mut().extend([(header::CONTENT_TYPE, JSON_IN_UTF_8), (header::CACHE_CONTROL, NO_CACHE)]);
    reply
}

fn failed(cause: impl std::fmt::Display) -> Error {
    Error::unknown(500, format!("the driver or its browser did not answer: {cause}"))
}

async fn send(
    port: u16,
    (method, path): (Method, &str),
    mut headers: HeaderMap,
    body: Body,
) -> Result<Response<Incoming>, Error> {
    let tcp = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).await.map_err(failed)?;
    let _ = tcp.set_nodelay(true);
    let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(tcp)).await.map_err(failed)?;
    tokio::spawn(connection.with_upgrades());
    headers.extend(format!("127.0.0.1:{port}").try_into().ok().map(|host| (header::HOST, host)));
    let request = Request::builder().method(method).uri(path).body(body);
    let mut request = request.map_err(|error| Error::invalid(error.to_string()))?;
    *request.headers_mut() = headers;
    sender.send_request(request).await.map_err(failed)
}

fn without_framing<B>(mut reply: Response<B>) -> Response<B> {
    [header::CONNECTION, header::TRANSFER_ENCODING].iter().for_each(|name| drop(reply.headers_mut().remove(name)));
    reply
}

pub async fn read(reply: Response<Incoming>) -> Result<Response<Bytes>, Error> {
    read_up_to(reply, MAX_READ).await
}

async fn read_up_to(reply: Response<Incoming>, limit: usize) -> Result<Response<Bytes>, Error> {
    let (head, body) = reply.into_parts();
    Ok(Response::from_parts(head, body::read(body, limit).await.map_err(|error| failed(error.message))?))
}

/// Drivers take no chunks, so the body comes with its length.
pub async fn start(port: u16, line: (Method, &str), (body, length): (Body, u64)) -> Result<Response<Incoming>, Error> {
    let mut headers = HeaderMap::from_iter([(header::CONTENT_TYPE, JSON_IN_UTF_8)]);
    headers.extend((length > 0).then(|| (header::CONTENT_LENGTH, length.into())));
    send(port, line, headers, if length > 0 { body } else { body::whole("") }).await.map(without_framing)
}

pub async fn ask(port: u16, line: (Method, &str), pieces: Vec<Bytes>) -> Result<Response<Bytes>, Error> {
    let (body, length) = body::of_pieces(pieces);
    read_up_to(start(port, line, (body, length)).await?, MAX_READ + length as usize).await
}

/// Carries a WebSocket, and keeps `held` for as long. Only the handshake's own headers and `headers` are sent.
pub async fn tunnel(
    request: &mut Request<Incoming>,
    (port, path): (u16, &str),
    mut headers: HeaderMap,
    held: impl Send + 'static,
) -> Result<Reply, Error> {
    for (name, value) in request.headers() {
        if name == header::UPGRADE || name == header::CONNECTION || name.as_str().starts_with("sec-websocket-") {
            headers.append(name, value.clone());
        }
    }
    let mut reply = send(port, (Method::GET, path), headers, body::whole("")).await?;
    if reply.status() != StatusCode::SWITCHING_PROTOCOLS {
        return Ok(read(without_framing(reply)).await?.map(body::whole));
    }
    let (client, server) = (hyper::upgrade::on(request), hyper::upgrade::on(&mut reply));
    tokio::spawn(async move {
        let _held = held;
        let (Ok(client), Ok(server)) = tokio::join!(client, server) else { return };
        let (mut from_client, mut to_client) = tokio::io::split(TokioIo::new(client));
        let (mut from_server, mut to_server) = tokio::io::split(TokioIo::new(server));
        tokio::select! {
            _ = tokio::io::copy(&mut from_client, &mut to_server) => {}
            _ = tokio::io::copy(&mut from_server, &mut to_client) => {}
        }
    });
    Ok(reply.map(|_| body::whole("")))
}
