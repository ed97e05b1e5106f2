//! A tunnel in a task of its own, which holds no buffer while it is idle.

use std::future::poll_fn;
use std::task::{Context, Poll, ready};

use pingora_proxy::Session;

use crate::net::with_scratch;
use crate::proxy::request::Request;
use crate::proxy::tunnel::{Granted, Side, Tunnel};

pub async fn relay(session: &mut Session, request: &mut Request, granted: Granted) {
    let Some(mut tunnel) = granted.accept(session, request).await else { return };
    tokio::spawn(async move {
        poll_fn(|cx| match poll_copy(&mut tunnel, Side::Client, cx) {
            Poll::Pending => poll_copy(&mut tunnel, Side::Pool, cx),
            ended => ended,
        })
        .await;
        Box::pin(tunnel.close()).await;
    });
}

/// Ready once the tunnel has ended.
fn poll_copy(tunnel: &mut Tunnel, from: Side, cx: &mut Context) -> Poll<()> {
    with_scratch(|read| {
        loop {
            ready!(tunnel.poll_read(from, cx, read));
            if read.filled().is_empty() {
                return Poll::Ready(());
            }
            tunnel.write(from.other(), cx, read.filled());
            read.clear();
        }
    })
}
