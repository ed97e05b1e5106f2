//! HTTP to a driver or a browser on loopback.

use std::net::Ipv4Addr;

use bytes::Bytes;
use http::{HeaderMap, Method, Request, Response, StatusCode, header};
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;
use serde_json::Value;
use tokio::net::TcpStream;

use crate::backend::JSON_IN_UTF_8;
use crate::webdriver::Error;

pub type Reply = Response<Bytes>;

pub fn json_reply(body: &Value) -> Reply {
    let mut reply = Response::new(body.to_string().into());
    reply.headers_mut().insert(header::CONTENT_TYPE, JSON_IN_UTF_8);
    reply
}

fn failed(cause: impl std::fmt::Display) -> Error {
    Error::unknown(500, format!("the driver or its browser did not answer: {cause}"))
}

async fn send(
    port: u16,
    (method, path): (Method, &str),
    mut headers: HeaderMap,
    body: Bytes,
) -> Result<Response<Incoming>, Error> {
    let tcp = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).await.map_err(failed)?;
    let _ = tcp.set_nodelay(true);
    let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(tcp)).await.map_err(failed)?;
    tokio::spawn(connection.with_upgrades());
    headers.extend(format!("127.0.0.1:{port}").try_into().ok().map(|host| (header::HOST, host)));
    let request = Request::builder().method(method).uri(path).body(Full::new(body));
    let mut request = request.map_err(|error| Error::invalid(error.to_string()))?;
    *request.headers_mut() = headers;
    sender.send_request(request).await.map_err(failed)
}

async fn whole(reply: Response<Incoming>) -> Result<Reply, Error> {
    let (mut head, body) = reply.into_parts();
    [header::CONNECTION, header::TRANSFER_ENCODING].iter().for_each(|name| drop(head.headers.remove(name)));
    Ok(Response::from_parts(head, body.collect().await.map_err(failed)?.to_bytes()))
}

pub async fn ask(port: u16, line: (Method, &str), body: Bytes) -> Result<Reply, Error> {
    let headers = HeaderMap::from_iter([(header::CONTENT_TYPE, JSON_IN_UTF_8)]);
    whole(send(port, line, headers, body).await?).await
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
    let mut reply = send(port, (Method::GET, path), headers, Bytes::new()).await?;
    if reply.status() != StatusCode::SWITCHING_PROTOCOLS {
        return whole(reply).await;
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
    Ok(reply.map(|_| Bytes::new()))
}
