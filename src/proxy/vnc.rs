//! Serves a plain VNC server to a WebSocket client, as binary messages.

use std::pin::pin;
use std::time::Duration;

use bytes::BytesMut;
use futures_util::{SinkExt, StreamExt};
use http::{HeaderValue, header};
use pingora_proxy::Session;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::{CloseFrame, Role, WebSocketConfig};

use super::context::Context;
use super::dispatch::Step;
use super::followed::Followed;
use super::relay::End;
use super::tunnel::Tunnel;
use crate::api::Reply;
use crate::backend::Site;
use crate::webdriver::Error;
use crate::wire::Socket;

const PIECE: usize = 16 << 10;
/// A viewer sends keys, pointer moves and at most a clipboard.
const MAX_MESSAGE: usize = 1 << 20;

pub async fn open(session: &mut Session, ctx: &mut Context, site: &Site, followed: Followed) -> Result<Step, Error> {
    let key = session
        .get_header(header::SEC_WEBSOCKET_KEY)
        .and_then(|key| HeaderValue::try_from(derive_accept_key(key.as_bytes())).ok());
    let mut reply = Reply::empty(101).with(header::UPGRADE, "websocket");
    reply
        .headers
        .push((header::SEC_WEBSOCKET_ACCEPT, key.ok_or_else(|| Error::invalid("Sec-WebSocket-Key is missing"))?));
    let offered = session.get_header(header::SEC_WEBSOCKET_PROTOCOL).and_then(|offered| offered.to_str().ok());
    if offered.is_some_and(|offered| offered.split(',').any(|protocol| protocol.trim() == "binary")) {
        reply = reply.with(header::SEC_WEBSOCKET_PROTOCOL, "binary");
    }
    let server =
        site.open().await.map_err(|error| Error::unknown(502, format!("the VNC server failed: {}", error.message)))?;
    if let Some((tunnel, client, early)) = Tunnel::accept(session, ctx, reply).await {
        tokio::spawn(async move {
            let limit = Some(MAX_MESSAGE);
            let config =
                WebSocketConfig::default().read_buffer_size(PIECE).max_message_size(limit).max_frame_size(limit);
            let viewer = WebSocketStream::from_partially_read(client, early, Role::Server, Some(config)).await;
            let end = bridge(viewer, server, tunnel.stopped(None)).await;
            tunnel.close(end);
            drop(followed);
        });
    }
    Ok(Step::Done)
}

async fn bridge(viewer: WebSocketStream<Socket>, server: Socket, stop: impl Future<Output = End>) -> End {
    let (mut to_viewer, mut from_viewer) = viewer.split();
    let (mut from_server, mut to_server) = tokio::io::split(server);
    let inward = async {
        while let Some(Ok(message)) = from_viewer.next().await {
            match message {
                Message::Close(_) => return End::Closed,
                Message::Binary(_) | Message::Text(_)
                    if to_server.write_all(&message.clone().into_data()).await.is_err() =>
                {
                    return End::BackendLeft;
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
                Ok(0) | Err(_) => return End::BackendLeft,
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
    let farewell = async {
        if let Some(code) = end.code() {
            to_viewer.send(Message::Close(Some(CloseFrame { code: code.into(), reason: end.reason().into() }))).await?;
        }
        to_viewer.close().await
    };
    let _ = timeout(Duration::from_secs(2), farewell).await;
    end
}
