//! The main listener's certificate, which a reload can replace.

use std::io;
use std::path::PathBuf;

use arc_swap::ArcSwap;
use rustls::ServerConfig;
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use crate::config::{KeyPair, crypto};

pub struct Certificate {
    files: (PathBuf, PathBuf),
    current: ArcSwap<ServerConfig>,
}

impl Certificate {
    pub fn load(cert: PathBuf, key: PathBuf) -> Result<Self, String> {
        let files = (cert, key);
        Ok(Self { current: ArcSwap::from_pointee(read(&files)?), files })
    }

    /// Reads the files again. Nothing changes until the result is called.
    pub(super) fn prepare_reload(&self) -> Result<impl FnOnce(), String> {
        let config = read(&self.files)?;
        Ok(move || self.current.store(config.into()))
    }

    pub async fn accept(&self, tcp: TcpStream) -> io::Result<TlsStream<TcpStream>> {
        TlsAcceptor::from(self.current.load_full()).accept(tcp).await
    }
}

fn read((cert, key): &(PathBuf, PathBuf)) -> Result<ServerConfig, String> {
    let pair = KeyPair::load(cert, key)?;
    let config = ServerConfig::builder_with_provider(crypto().into()).with_safe_default_protocol_versions();
    let config = config.and_then(|config| config.with_no_client_auth().with_single_cert(pair.chain, pair.key));
    let mut config = config.map_err(|error| format!("{}: {error}", cert.display()))?;
    config.alpn_protocols = vec![b"http/1.1".into(), b"http/1.0".into()];
    Ok(config)
}
