//! Listening sockets, and the loop that accepts from them.

use std::convert::Infallible;
use std::fmt;
use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, ToSocketAddrs};
use std::os::fd::{AsRawFd, RawFd};
use std::str::FromStr;

use futures_util::future::select_all;
use sd_notify::NotifyState;
use socket2::{Domain, Socket, Type};

use super::connection;
use super::workers::Workers;
use crate::discovery::{BusSocket, EventBus};
use crate::net::waiting;
use crate::observe::shortage;
use crate::proxy::ListenerKind;

/// The kernel lowers it to its own limit.
const BACKLOG: i32 = 65_535;

/// `host:port`, where no host means every interface.
#[derive(Clone, Debug)]
pub struct Address {
    host: String,
    port: u16,
}

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parts = text.rsplit_once(':').filter(|_| text.len() < 300 && !text.contains(char::is_whitespace));
        let address = parts.and_then(|(host, port)| Some(Self { host: host.into(), port: port.parse().ok()? }));
        address.ok_or("expected HOST:PORT or :PORT")
    }
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}:{}", self.host, self.port)
    }
}

impl Address {
    /// In the order to try. It may wait for DNS.
    pub fn resolve(&self) -> io::Result<Vec<SocketAddr>> {
        if self.host.is_empty() {
            return Ok(vec![(Ipv6Addr::UNSPECIFIED, self.port).into(), (Ipv4Addr::UNSPECIFIED, self.port).into()]);
        }
        let mut found: Vec<_> = (self.host.trim_matches(['[', ']']), self.port).to_socket_addrs()?.collect();
        found.sort_by_key(SocketAddr::is_ipv6);
        Ok(found)
    }

    pub fn is_loopback(&self) -> bool {
        self.resolve().is_ok_and(|found| found.iter().all(|address| address.ip().is_loopback()))
    }
}

/// What is spoken on a listener.
#[derive(Clone, Copy)]
pub enum Purpose {
    Http(ListenerKind),
    Bus(&'static EventBus, BusSocket),
}

impl Purpose {
    fn name(self) -> &'static str {
        match self {
            Self::Http(kind) => kind.name(),
            Self::Bus(_, socket) => socket.name(),
        }
    }
}

pub struct Listener {
    kind: Purpose,
    /// What a successor must ask for to get this socket.
    pub key: String,
    pub local: SocketAddr,
    socket: tokio::net::TcpListener,
}

/// The main listener of a process that is no router.
pub fn listen_alone(address: &Address) -> Result<(tokio::net::TcpListener, SocketAddr), String> {
    let listener = Listener::bind(Purpose::Http(ListenerKind::Main), address)?;
    listener.announce();
    announce_as_main_process();
    Ok((listener.socket, listener.local))
}

impl Listener {
    pub fn key_of(kind: Purpose, address: &Address) -> String {
        format!("{}={address}", kind.name())
    }

    pub fn bind(kind: Purpose, address: &Address) -> Result<Self, String> {
        let first_that_binds = || {
            let mut bound = Err(io::Error::other("it has no address"));
            for candidate in address.resolve()? {
                bound = listen(candidate);
                // Half of a port that is taken would hide the conflict.
                if bound.as_ref().err().is_none_or(|error| error.kind() == ErrorKind::AddrInUse) {
                    break;
                }
            }
            Self::adopt(kind, address, bound?)
        };
        first_that_binds().map_err(|error| format!("cannot listen on {address}: {error}"))
    }

    pub fn adopt(kind: Purpose, address: &Address, socket: TcpListener) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        let (key, local) = (Self::key_of(kind, address), socket.local_addr()?);
        Ok(Self { kind, key, local, socket: socket.try_into()? })
    }

    pub fn descriptor(&self) -> RawFd {
        self.socket.as_raw_fd()
    }

    pub fn announce(&self) {
        log::info!(listener = self.kind.name(), addr = &*self.local.to_string(); "listening");
    }

    async fn serve(&self, workers: &'static Workers) -> Infallible {
        loop {
            let accepted = self.socket.accept().await.and_then(|(tcp, _)| {
                let descriptor = tcp.as_raw_fd();
                match self.kind {
                    Purpose::Http(kind) => connection::spawn(workers, tcp.into_std()?, kind),
                    Purpose::Bus(bus, socket) => drop(tokio::spawn(bus.serve(socket, tcp))),
                }
                Ok(descriptor)
            });
            match accepted {
                Ok(descriptor) => waiting::after_accept(descriptor).await,
                Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    if !shortage::is_recent() {
                        log::error!(error = &*error.to_string(); "accept failed");
                    }
                    shortage::note(&error);
                    waiting::after_failed_accept().await;
                }
            }
        }
    }

    /// Takes the connections that the kernel has already completed, which closing would reset.
    pub fn close(self, workers: &'static Workers) {
        let (Ok(socket), Purpose::Http(kind)) = (self.socket.into_std(), self.kind) else { return };
        for connection in socket.incoming().map_while(Result::ok).take(BACKLOG as usize) {
            connection::spawn(workers, connection, kind);
        }
    }
}

pub async fn accept(listeners: &[Listener], workers: &'static Workers) -> Infallible {
    select_all(listeners.iter().map(|listener| Box::pin(listener.serve(workers)))).await.0
}

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    Ok(socket.into())
}

/// Tells systemd, if it is listening, that this process is the one that serves.
pub fn announce_as_main_process() {
    let _ = sd_notify::notify(&[NotifyState::MainPid(std::process::id()), NotifyState::Ready]);
}
