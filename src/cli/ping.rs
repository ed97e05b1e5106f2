//! `gridlane ping`: a health check for images that hold no other tool.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use http::{HeaderMap, HeaderValue, Method, Uri, header};
use pingora_core::connectors::http::v1::Connector;
use pingora_core::upstreams::peer::HttpPeer;

use super::syntax::booleans;
use crate::backend::{assemble, describe};
use crate::server::Address;

const PATIENCE: Duration = Duration::from_secs(4);

#[derive(clap::Args)]
#[command(mut_args = booleans(&["tls"]))]
pub struct Args {
    /// The router's -listen
    #[arg(long, value_name = "ADDR", default_value = ":4444")]
    listen: Address,

    /// Speak TLS, whatever the certificate
    #[arg(long, default_value = "false", hide_default_value = true)]
    tls: bool,
}

pub async fn run(Args { listen, tls }: Args) -> Result<(), String> {
    let found = listen.resolve().ok().and_then(|found| found.first().copied());
    let mut address = found.ok_or_else(|| format!("cannot resolve {listen}"))?;
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    match tokio::time::timeout(PATIENCE, status(address, tls)).await {
        Ok(Ok(200)) => Ok(()),
        Ok(Ok(status)) => Err(format!("{address} answered {status}")),
        Ok(Err(error)) => Err(format!("{address}: {}", describe(&error))),
        Err(_) => Err(format!("{address} did not answer in time")),
    }
}

async fn status(address: SocketAddr, tls: bool) -> pingora_error::Result<u16> {
    let mut peer = HttpPeer::new(address, tls, "localhost".into());
    (peer.options.verify_cert, peer.options.verify_hostname) = (false, false);
    let (mut session, _) = Connector::new(None).get_http_session(&peer).await?;
    let headers = HeaderMap::from_iter([(header::HOST, HeaderValue::from_static("localhost"))]);
    session.write_request_header(Box::new(assemble(Method::GET, Uri::from_static("/ping"), headers))).await?;
    Ok(session.read_resp_header_parts().await?.status.as_u16())
}
