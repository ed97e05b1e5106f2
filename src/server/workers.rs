//! The threads that serve requests. Each has its own runtime and its own connections to the pools.

use std::io;
use std::mem::ManuallyDrop;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pingora_core::server::configuration::ServerConf;
use pingora_proxy::{HttpProxy, ProxyServiceBuilder};
use tokio::runtime::{Builder, Handle};
use tokio::sync::{SetOnce, watch};

use super::certificate::Certificate;
use crate::backend::Connector;
use crate::proxy::Proxy;
use crate::runtime::Router;

pub struct Workers {
    threads: Vec<Worker>,
    turn: AtomicUsize,
    pub certificate: Option<Certificate>,
    /// Client connections, idle ones included.
    pub connections: AtomicUsize,
    /// Where connections go, once a successor serves.
    pub successor: SetOnce<PathBuf>,
    /// Set once idle connections are to go: to the successor, or else to be closed.
    pub lets_go: SetOnce<()>,
}

pub struct Worker {
    pub runtime: Handle,
    pub proxy: Arc<HttpProxy<Proxy, Connector>>,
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
        // Pingora's own connector is never asked. Without a `ca_file` it would load the system's roots, or panic.
        let conf = Arc::new(ServerConf { ca_file: Some("/dev/null".into()), ..ServerConf::default() });
        let threads = (0..count).map(|_| Worker::start(router, &conf)).collect::<io::Result<_>>();
        let threads = threads.map_err(|error| format!("cannot start {count} threads: {error}"))?;
        let workers = Self {
            threads,
            turn: 0.into(),
            certificate,
            connections: 0.into(),
            successor: SetOnce::new(),
            lets_go: SetOnce::new(),
        };
        Ok(Box::leak(Box::new(workers)))
    }

    /// Workers take connections in turn.
    pub fn next(&self) -> &Worker {
        &self.threads[self.turn.fetch_add(1, Relaxed) % self.threads.len()]
    }
}

impl Worker {
    fn start(router: &'static Router, conf: &Arc<ServerConf>) -> io::Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let handle = runtime.handle().clone();
        std::thread::Builder::new().name("worker".into()).spawn(move || {
            super::allocator::keep_blocks_on_this_thread();
            runtime.block_on(std::future::pending::<()>());
        })?;
        Ok(Self { runtime: handle, proxy: Arc::new(http_proxy(conf, router)?), shutdown: watch::channel(false).1 })
    }
}

/// Pingora makes a proxy with a connector of our own only inside a service, whose listeners we do not use.
fn http_proxy(conf: &Arc<ServerConf>, router: &'static Router) -> io::Result<HttpProxy<Proxy, Connector>> {
    let builder =
        ProxyServiceBuilder::new(conf, Proxy(router)).custom(Connector, Arc::new(|_, _, _| Box::pin(async { None })));
    let service = ManuallyDrop::new(builder.build());
    let proxy = service.app_logic().ok_or_else(|| io::Error::other("Pingora made no proxy"))?;
    // SAFETY: the reference is valid, and the service is neither used nor dropped after this, so this is a move.
    #[expect(unsafe_code)]
    Ok(unsafe { std::ptr::read(proxy) })
}
