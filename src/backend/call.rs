//! Requests that the router sends itself, through Pingora's connector.

use std::sync::LazyLock;
use std::time::Duration;

use bytes::Bytes;
use http::header::{CONTENT_LENGTH, TRANSFER_ENCODING};
use pingora_core::connectors::{ConnectorOptions, TransportConnector};
use pingora_core::protocols::Stream;
use pingora_core::protocols::http::v1::client::HttpSession;
use pingora_core::upstreams::peer::{HttpPeer, Peer};
use pingora_error::ErrorType;
use pingora_http::{RequestHeader, ResponseHeader};

use super::addresses::Refused;
use super::site::{NO_ROOTS, Site, dial};
use crate::observe::clock::Moment;
use crate::observe::shortage;
use crate::webdriver::Error;
use crate::wire::{Socket, Wire};

pub const DELETE_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_REPLY: usize = 16 << 20;
/// So brief that no backend closes the connection first: a create that is lost on one cannot be sent again.
const REUSE_WITHIN: Duration = Duration::from_secs(1);

static CONNECTOR: LazyLock<TransportConnector> = LazyLock::new(|| TransportConnector::new(Some(connector_options())));

/// Making the connector opens a file, and panics if it cannot, so that is not left to a request.
pub fn prepare() {
    LazyLock::force(&CONNECTOR);
}

fn connector_options() -> ConnectorOptions {
    ConnectorOptions { ca_file: Some(NO_ROOTS.into()), ..ConnectorOptions::new(1024) }
}

pub struct Reply {
    pub head: ResponseHeader,
    pub body: Bytes,
}

/// Says what went wrong without Pingora's context, which can quote the bytes of a message.
pub fn describe(error: &pingora_error::Error) -> String {
    let what = match error.etype() {
        ErrorType::ConnectRefused => return "connection refused".into(),
        ErrorType::ConnectTimedout => return "connecting timed out".into(),
        ErrorType::ConnectionClosed => return "the connection closed before the reply was complete".into(),
        ErrorType::InvalidHTTPHeader => return "the reply is not HTTP".into(),
        ErrorType::ReadTimedout | ErrorType::WriteTimedout => return "timed out".into(),
        ErrorType::ConnectError => "connecting failed",
        ErrorType::ReadError | ErrorType::WriteError => "the connection broke",
        ErrorType::TLSHandshakeFailure | ErrorType::InvalidCert | ErrorType::HandshakeError => "TLS failed",
        other => other.as_str(),
    };
    match error.root_cause().downcast_ref::<std::io::Error>().inspect(|cause| shortage::note(cause)) {
        Some(cause) => format!("{what}: {cause}"),
        None => what.into(),
    }
}

fn broken(error: Box<pingora_error::Error>) -> Error {
    Error::unknown(502, describe(&error))
}

#[derive(Clone, Copy)]
enum Purpose {
    Request,
    Tunnel,
}

impl Site {
    /// A connection of its own, for a protocol other than HTTP.
    pub async fn open(&self) -> Result<Socket, Error> {
        Ok(Wire::into_socket(self.connect(Purpose::Tunnel).await?.0))
    }

    /// Tries each address.
    async fn connect(&self, purpose: Purpose) -> Result<(Stream, HttpPeer), Error> {
        let (mut refused, mut why) = (Refused::default(), format!("{} has no address", self.endpoint.host));
        while let Some(address) =
            self.addresses.next(&mut refused, Moment::now()).await.map_err(|why| Error::unknown(502, why))?
        {
            let peer = self.peer(address);
            let stream = match purpose {
                // A bare socket is all that a tunnel keeps.
                Purpose::Tunnel if !self.endpoint.tls => dial(address).await.map(|tcp| Wire::stream(Socket::Left(tcp))),
                Purpose::Tunnel => Box::pin(CONNECTOR.new_stream(&peer)).await,
                Purpose::Request => Box::pin(CONNECTOR.get_stream(&peer)).await.map(|(stream, _)| stream),
            };
            match stream {
                Ok(stream) => return Ok((stream, peer)),
                Err(error) => why = describe(&error),
            }
            self.addresses.refused(address, &mut refused);
        }
        Err(Error::unknown(502, why))
    }
}

/// Sends a request once, and reads the whole reply. The caller limits the time.
pub async fn fetch(site: &Site, mut head: RequestHeader, body: Vec<Bytes>) -> Result<Reply, Error> {
    if !body.is_empty() {
        head.insert_header(CONTENT_LENGTH, body.iter().map(Bytes::len).sum::<usize>()).map_err(broken)?;
    }
    let (stream, peer) = site.connect(Purpose::Request).await?;
    let mut upstream = HttpSession::new(stream);
    upstream.write_request_header(Box::new(head)).await.map_err(broken)?;
    let sending = async {
        for piece in body.into_iter().filter(|piece| !piece.is_empty()) {
            upstream.write_body(&piece).await?;
        }
        upstream.finish_body().await
    };
    // A backend that refuses a large body stops reading it, and its reply says why.
    let sent = sending.await.is_ok();
    let head = read_head(&mut upstream).await?;
    let body = read_body(&mut upstream).await?;
    upstream.respect_keepalive();
    if sent && let Some(stream) = upstream.reuse().await {
        CONNECTOR.release_stream(stream, peer.reuse_hash(), Some(REUSE_WITHIN));
    }
    Ok(Reply { head, body })
}

pub async fn fetch_within(site: &Site, head: RequestHeader, limit: Duration) -> Result<Reply, Error> {
    let reply = tokio::time::timeout(limit, fetch(site, head, Vec::new())).await;
    reply.unwrap_or_else(|_| Err(Error::new(504, "timeout", "the pool did not answer in time")))
}

/// Asks for an upgrade. If it is granted, the reply's body is what the backend has already sent on the stream.
pub async fn handshake(site: &Site, head: RequestHeader) -> Result<(Reply, Option<Socket>), Error> {
    let mut upstream = HttpSession::new(site.connect(Purpose::Tunnel).await?.0);
    upstream.write_request_header(Box::new(head)).await.map_err(broken)?;
    let head = read_head(&mut upstream).await?;
    // chromedriver's refusal has no length, and it leaves the connection open.
    let has_length = [CONTENT_LENGTH, TRANSFER_ENCODING].iter().any(|name| head.headers.contains_key(name));
    if !upstream.was_upgraded() && has_length {
        return Ok((Reply { head, body: read_body(&mut upstream).await? }, None));
    }
    let early = futures_util::FutureExt::now_or_never(upstream.read_body_bytes());
    let body = early.and_then(Result::ok).flatten().unwrap_or_default();
    Ok((Reply { head, body }, upstream.was_upgraded().then(|| Wire::into_socket(upstream.into_inner()))))
}

async fn read_head(upstream: &mut HttpSession) -> Result<ResponseHeader, Error> {
    loop {
        let head = upstream.read_resp_header_parts().await.map_err(broken)?;
        if !head.status.is_informational() || head.status == http::StatusCode::SWITCHING_PROTOCOLS {
            return Ok(*head);
        }
    }
}

async fn read_body(upstream: &mut HttpSession) -> Result<Bytes, Error> {
    let mut body = Vec::new();
    while let Some(piece) = upstream.read_body_ref().await.map_err(broken)? {
        if body.len() + piece.len() > MAX_REPLY {
            return Err(Error::unknown(502, format!("the reply is larger than {} MiB", MAX_REPLY >> 20)));
        }
        body.extend_from_slice(piece);
    }
    Ok(body.into())
}
