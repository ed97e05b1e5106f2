//! A Pingora proxy that does nothing but forward: the floor under Gridlane's cost.

use std::net::SocketAddr;

use async_trait::async_trait;
use pingora_core::server::Server;
use pingora_core::server::configuration::{Opt, ServerConf};
use pingora_core::upstreams::peer::HttpPeer;
use pingora_proxy::{ProxyHttp, Session, http_proxy_service};

struct PassThrough {
    http: SocketAddr,
    tunnels: SocketAddr,
}

#[async_trait]
impl ProxyHttp for PassThrough {
    type CTX = ();

    fn new_ctx(&self) {}

    async fn upstream_peer(&self, session: &mut Session, _: &mut ()) -> pingora_core::Result<Box<HttpPeer>> {
        let is_tunnel = session.req_header().uri.path().starts_with("/playwright/");
        Ok(Box::new(HttpPeer::new(if is_tunnel { self.tunnels } else { self.http }, false, String::new())))
    }
}

pub fn serve(listen: SocketAddr, http: SocketAddr, tunnels: SocketAddr) -> ! {
    let conf = ServerConf {
        threads: 1,
        work_stealing: false,
        upstream_keepalive_pool_size: 256,
        grace_period_seconds: Some(0),
        graceful_shutdown_timeout_seconds: Some(0),
        ..ServerConf::default()
    };
    let mut server = Server::new_with_opt_and_conf(None::<Opt>, conf);
    server.bootstrap();
    let mut service = http_proxy_service(&server.configuration, PassThrough { http, tunnels });
    service.add_tcp(&listen.to_string());
    server.add_service(service);
    server.run_forever()
}
