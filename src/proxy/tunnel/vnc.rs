//! Serves a plain VNC server to a WebSocket client, as binary messages.

use std::pin::pin;
use std::time::Duration;

use bytes::BytesMut;
use futures_util::{SinkExt, StreamExt};
use http::header;
use pingora_http::ResponseHeader;
use pingora_proxy::Session;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::{CloseFrame, Role, WebSocketConfig};

use super::granted::switch_protocols;
use super::record::{End, Record, SessionTies};
use crate::backend::Destination;
use crate::net::Socket;
use crate::proxy::request::Request;
use crate::proxy::respond::Stop;
use crate::sessions::Activity;
use crate::webdriver::Error;

const PIECE: usize = 16 << 10;
/// A viewer sends keys, pointer moves and at most a clipboard.
const MAX_MESSAGE: usize = 1 << 20;

pub async fn bridge(
    session: &mut Session,
    request: &mut Request,
    server: &Destination,
    activity: Option<Activity>,
) -> Stop {
    let Some(head) = granting_head(session) else { return Error::invalid("Sec-WebSocket-Key is missing").into() };
    let server = match server.open().await {
        Ok(server) => server,
        Err(why) => return Error::unknown(502, format!("the VNC server failed: {why}")).into(),
    };
    if let Some((client, early)) = switch_protocols(session, request, head).await {
        let record = Record::open(request, session.req_header(), SessionTies { activity, ..SessionTies::default() });
        tokio::spawn(async move {
            let limit = Some(MAX_MESSAGE);
            let config =
                WebSocketConfig::default().read_buffer_size(PIECE).max_message_size(limit).max_frame_size(limit);
            let viewer = WebSocketStream::from_partially_read(client, early.into(), Role::Server, Some(config)).await;
            let end = copy(viewer, server, record.stopped()).await;
            record.close(end);
        });
    }
    Stop::Done
}

fn granting_head(session: &Session) -> Option<ResponseHeader> {
    let mut head = ResponseHeader::build(101, None).ok()?;
    let accept = derive_accept_key(session.get_header(header::SEC_WEBSOCKET_KEY)?.as_bytes());
    let offered = session.get_header(header::SEC_WEBSOCKET_PROTOCOL).and_then(|offered| offered.to_str().ok());
    let binary = offered
        .into_iter()
        .flat_map(|offered| offered.split(','))
        .map(str::trim)
        .find(|protocol| *protocol == "binary");
    let headers =
        [(header::UPGRADE, "websocket"), (header::CONNECTION, "Upgrade"), (header::SEC_WEBSOCKET_ACCEPT, &accept)];
    for (name, value) in headers.into_iter().chain(binary.map(|binary| (header::SEC_WEBSOCKET_PROTOCOL, binary))) {
        head.insert_header(name, value).ok()?;
    }
    Some(head)
}

async fn copy(viewer: WebSocketStream<Socket>, server: Socket, stop: impl Future<Output = End>) -> End {
    let (mut to_viewer, mut from_viewer) = viewer.split();
    let (mut from_server, mut to_server) = tokio::io::split(server);
    let inward = async {
        while let Some(Ok(message)) = from_viewer.next().await {
            match message {
                Message::Close(_) => return End::Closed,
                Message::Binary(_) | Message::Text(_)
                    if to_server.write_all(&message.clone().into_data()).await.is_err() =>
                {
                    return End::PoolLeft;
                }
                _ => {}
            }
        }
        End::ClientLeft
    };
    let outward = async {
        loop {
            let mut piece = BytesMut::with_capacity(PIECE);
            match from_server.read_buf(&mut piece).await {
                Ok(0) | Err(_) => return End::PoolLeft,
                Ok(_) if to_viewer.send(Message::Binary(piece.freeze())).await.is_err() => return End::ClientLeft,
                Ok(_) => {}
            }
        }
    };
    let end = tokio::select! {
        end = inward => end,
        end = outward => end,
        end = pin!(stop) => end,
    };
    let closing = async {
        if let Some(code) = end.code() {
            to_viewer.send(Message::Close(Some(CloseFrame { code: code.into(), reason: end.reason().into() }))).await?;
        }
        to_viewer.close().await
    };
    let _ = timeout(Duration::from_secs(2), closing).await;
    end
}
