//! The threads that serve requests. Each has its own runtime and its own connections to the pools.

use std::io;
use std::net::TcpStream;
use std::path::PathBuf;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pingora_core::server::configuration::ServerConf;
use pingora_proxy::{HttpProxy, http_proxy};
use tokio::runtime::{Builder, Handle};
use tokio::sync::{SetOnce, watch};

use super::connection::Connection;
use super::{Certificate, eager};
use crate::backend::{self, NO_ROOTS};
use crate::proxy::{Door, Proxy};
use crate::runtime::Router;

/// Idle connections to the pools, for each thread.
const POOLED_CONNECTIONS: usize = 16_384;

pub struct Workers {
    threads: Vec<Worker>,
    turn: AtomicUsize,
    pub certificate: Option<Certificate>,
    /// Client connections, idle ones included.
    pub connections: AtomicUsize,
    /// Where silent connections go, once a successor serves.
    pub successor: SetOnce<PathBuf>,
}

pub struct Worker {
    runtime: Handle,
    pub proxy: Arc<HttpProxy<Proxy>>,
    /// Never set: Pingora's own shutdown drops idle connections, and with them requests that are on their way.
    pub shutdown: watch::Receiver<bool>,
}

impl Workers {
    pub fn start(
        router: &'static Router,
        count: usize,
        certificate: Option<Certificate>,
    ) -> Result<&'static Self, String> {
        // Pingora's own timers share a lock between threads, and run on a thread that never rests.
        pingora_timeout::fast_timeout::set_fast_timeout_to_tokio_threshold(Some(std::time::Duration::ZERO));
        backend::prepare();
        let conf = Arc::new(ServerConf {
            upstream_keepalive_pool_size: POOLED_CONNECTIONS,
            ca_file: Some(NO_ROOTS.into()),
            ..ServerConf::default()
        });
        let threads = (0..count).map(|_| Worker::start(router, &conf)).collect::<io::Result<_>>();
        let threads = threads.map_err(|error| format!("cannot start {count} threads: {error}"))?;
        let workers = Self { threads, turn: 0.into(), certificate, connections: 0.into(), successor: SetOnce::new() };
        Ok(Box::leak(Box::new(workers)))
    }

    pub fn assign(&'static self, socket: TcpStream, door: Door) {
        let worker = &self.threads[self.turn.fetch_add(1, Relaxed) % self.threads.len()];
        let connection = Connection::new(self, worker, door);
        worker.runtime.spawn(async move { eager::run(pin!(connection.serve(socket))).await });
    }
}

impl Worker {
    fn start(router: &'static Router, conf: &Arc<ServerConf>) -> io::Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let handle = runtime.handle().clone();
        std::thread::Builder::new()
            .name("worker".into())
            .spawn(move || runtime.block_on(std::future::pending::<()>()))?;
        Ok(Self {
            runtime: handle,
            proxy: Arc::new(http_proxy(conf, Proxy(router))),
            shutdown: watch::channel(false).1,
        })
    }
}
