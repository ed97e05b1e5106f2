//! Has the successor answer a request on a TLS connection, which cannot move there.
//!
//! The successor is given one end of a new connection, as if a client had made it, and we are that client.

use std::io;
use std::net::Ipv4Addr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, Error, SignatureScheme};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use super::pass_on::pass_connection;
use crate::config::crypto;
use crate::net::{self, Socket};
use crate::proxy::{ConnectionInfo, ListenerKind};

const PATIENCE: Duration = Duration::from_secs(5);

pub struct Forward(TlsStream<TcpStream>);

impl Forward {
    /// `None` if the successor is gone, or has no TLS.
    pub async fn open(successor: &Path) -> Option<Self> {
        let opening = async {
            let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
            let near = TcpStream::connect(listener.local_addr()?).await?;
            let (far, from) = listener.accept().await?;
            if from != near.local_addr()? || !pass_connection(successor, &far, ListenerKind::Main).await {
                return Err(io::Error::from(io::ErrorKind::NotConnected));
            }
            drop(far);
            near.set_nodelay(true)?;
            let config = ClientConfig::builder_with_provider(crypto().into()).with_safe_default_protocol_versions();
            let config =
                config.map_err(io::Error::other)?.dangerous().with_custom_certificate_verifier(Arc::new(Successor));
            TlsConnector::from(Arc::new(config.with_no_client_auth())).connect(Ipv4Addr::LOCALHOST.into(), near).await
        };
        timeout(PATIENCE, opening).await.ok()?.ok().map(Self)
    }

    /// `begun` holds the request's whole head. The connection closes after the reply, or with the tunnel.
    pub async fn carry(self, mut client: Socket, begun: &[u8], info: &ConnectionInfo) {
        let (mut from_successor, mut to_successor) = tokio::io::split(self.0);
        let (mut from_client, mut to_client) = tokio::io::split(&mut client);
        let sending = async {
            to_successor.write_all(&as_last_request(begun, info.address.as_bytes())).await?;
            to_successor.flush().await?;
            let _ = tokio::io::copy(&mut from_client, &mut to_successor).await;
            to_successor.shutdown().await
        };
        let receiving = async {
            let _ = tokio::io::copy(&mut from_successor, &mut to_client).await;
            let _ = to_client.flush().await;
        };
        tokio::select! {
            () = receiving => {}
            () = async { drop(sending.await); std::future::pending().await } => {}
        }
        tokio::spawn(net::linger(client));
    }
}

/// Adds the client's address, and `Connection: close` unless it asks for a WebSocket.
fn as_last_request(begun: &[u8], address: &[u8]) -> Vec<u8> {
    let lines = || begun.split_inclusive(|byte| *byte == b'\n').take_while(|line| !line.trim_ascii().is_empty());
    fn value<'a>(line: &'a [u8], name: &str) -> Option<&'a [u8]> {
        let (start, rest) = line.split_at_checked(name.len())?;
        start.eq_ignore_ascii_case(name.as_bytes()).then_some(rest.trim_ascii())
    }
    let is_websocket =
        lines().any(|line| value(line, "upgrade:").is_some_and(|to| to.eq_ignore_ascii_case(b"websocket")));
    let kept = lines().filter(|line| is_websocket || value(line, "connection:").is_none());
    let added: [&[u8]; 4] =
        [b"X-Forwarded-For: ", address, b"\r\n", if is_websocket { b"" } else { b"Connection: close\r\n" }];
    kept.chain(added).chain([&begun[lines().map(<[u8]>::len).sum()..]]).collect::<Vec<_>>().concat()
}

/// Only the successor holds the other end, so its certificate has nothing to prove.
#[derive(Debug)]
struct Successor;

impl ServerCertVerifier for Successor {
    fn verify_server_cert(
        &self,
        _: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn verify_tls13_signature(
        &self,
        _: &[u8],
        _: &CertificateDer,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        crypto().signature_verification_algorithms.supported_schemes()
    }
}
