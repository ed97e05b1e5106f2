//! An upgrade that a pool has granted, and that its client has yet to hear of.

use bytes::Bytes;
use http::header;
use pingora_http::ResponseHeader;
use pingora_proxy::Session;

use super::record::{Record, SessionTies};
use super::sockets::Tunnel;
use crate::backend::Upgraded;
use crate::net::Socket;
use crate::proxy::request::{CLIENT_LEFT, Request};
use crate::proxy::respond;
use crate::sessions::{Activity, Slot};

pub struct Granted {
    pub(super) upgraded: Upgraded,
    pub(super) ties: SessionTies,
}

impl Granted {
    pub(super) fn new(mut upgraded: Upgraded, ties: SessionTies) -> Self {
        upgraded.head.remove_header(&header::CONTENT_LENGTH);
        upgraded.head.remove_header(&header::TRANSFER_ENCODING);
        let _ = upgraded.head.insert_header(header::CONNECTION, "Upgrade");
        Self { upgraded, ties }
    }

    /// For a session that lives as long as its tunnel.
    pub fn holding(upgraded: Upgraded, slot: Slot, activity: Activity) -> Self {
        Self::new(upgraded, SessionTies { slot: Some(slot), activity: Some(activity), may_end_at: None })
    }

    /// Sends the 101, and takes the client's socket from Pingora.
    pub async fn accept(self, session: &mut Session, request: &mut Request) -> Option<Tunnel> {
        let Upgraded { head, early, socket } = self.upgraded;
        let client = switch_protocols(session, request, head).await?;
        Some(Tunnel::new(client, (socket, early), Record::open(request, session.req_header(), self.ties)))
    }
}

/// Gives the client's socket, with whatever the client has sent ahead.
pub(super) async fn switch_protocols(
    session: &mut Session,
    request: &mut Request,
    mut head: ResponseHeader,
) -> Option<(Socket, Bytes)> {
    respond::complete_head(session, request, &mut head).ok()?;
    if session.write_response_header(Box::new(head), false).await.is_err() {
        request.status = CLIENT_LEFT;
        return None;
    }
    respond::client_stream(session).and_then(|stream| Some((stream.detach()?, stream.take_early())))
}
