//! A connection to one Redis server, made step by step so that an error can name the step.

use std::sync::Arc;
use std::time::Duration;

use redis::aio::{MultiplexedConnection, PubSub};
use redis::{AsyncConnectionConfig, RedisConnectionInfo};
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, RootCertStore};
use tokio::net::{TcpStream, lookup_host};
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use crate::config::{crypto, system_roots};
use crate::net::Socket;
use crate::sessions::changes::Step;

/// For each of a name's addresses.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

pub type Address = (String, u16);

pub fn shown((host, port): &Address) -> String {
    if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
}

pub struct Connection {
    pub commands: MultiplexedConnection,
    /// Dropping it closes the socket, even while a reply is awaited.
    _carrier: JoinSet<()>,
}

pub struct Dialer {
    pub step: Step,
    wants_tls: bool,
    tls: Option<TlsConnector>,
}

impl Dialer {
    pub fn new(wants_tls: bool) -> Self {
        Self { step: Step::default(), wants_tls, tls: None }
    }

    pub async fn connect(&mut self, address: &Address, login: &RedisConnectionInfo) -> Result<Connection, String> {
        let (socket, config) = (self.open(address).await?, AsyncConnectionConfig::new().set_response_timeout(None));
        let connected = MultiplexedConnection::new_with_config(login, socket, config).await;
        let (commands, carrier) = connected.map_err(|error| self.step.failed(error))?;
        Ok(Connection { commands, _carrier: JoinSet::from_iter([carrier]) })
    }

    pub async fn listen(&mut self, address: &Address, login: &RedisConnectionInfo) -> Result<PubSub, String> {
        let socket = self.open(address).await?;
        PubSub::new(login, socket).await.map_err(|error| self.step.failed(error))
    }

    async fn open(&mut self, address: &Address) -> Result<Socket, String> {
        let (step, name) = (self.step.clone(), shown(address));
        step.begin(format!("DNS for {}", address.0));
        let found = lookup_host(address.clone()).await.map_err(|error| step.failed(error))?;
        let mut connected = Err(step.failed("it has no address"));
        step.begin(format!("connect to {name}"));
        for address in found {
            connected = match timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await {
                Ok(outcome) => {
                    outcome.and_then(|tcp| Socket::tune(&tcp).map(|()| tcp)).map_err(|error| step.failed(error))
                }
                Err(_) => Err(step.timed_out()),
            };
            if connected.is_ok() {
                break;
            }
        }
        let tcp = connected?;
        let socket = if self.wants_tls {
            step.begin(format!("TLS with {name}"));
            let server = ServerName::try_from(address.0.clone()).map_err(|error| step.failed(error))?;
            let tls = self.connector().await?.connect(server, tcp).await.map_err(|error| step.failed(error))?;
            Socket::Tls(Box::new(tls.into()))
        } else {
            Socket::Tcp(tcp)
        };
        step.begin(format!("login at {name}"));
        Ok(socket)
    }

    async fn connector(&mut self) -> Result<TlsConnector, String> {
        if let Some(connector) = &self.tls {
            return Ok(connector.clone());
        }
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(spawn_blocking(system_roots).await.unwrap_or_default());
        let config = ClientConfig::builder_with_provider(crypto().into()).with_safe_default_protocol_versions();
        let config = config.map_err(|error| self.step.failed(error))?.with_root_certificates(roots);
        Ok(self.tls.insert(Arc::new(config.with_no_client_auth()).into()).clone())
    }
}
