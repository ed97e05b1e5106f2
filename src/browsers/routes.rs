//! The pool's HTTP. It is Selenwright's, so that any router can use it.
//!
//! A first segment that names a driver, or Playwright, makes a pool of that one alone.

use std::convert::Infallible;
use std::net::IpAddr;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use http::{Method, Request, StatusCode, header};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use serde_json::json;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;

use super::create::create;
use super::driver::Driver;
use super::hop::{Reply, in_json, json_reply};
use super::installed::PLAYWRIGHT;
use super::machine::Machine;
use super::{body, playwright, status};
use crate::backend::{PLAYWRIGHT_BROWSER, REGISTRATION_SECRET};
use crate::config::Protocol;
use crate::net::waiting::{self, Waiting};
use crate::server::Certificate;
use crate::webdriver::Error;

/// Longer than a router keeps an idle connection.
const WAIT_FOR_REQUEST: Duration = Duration::from_secs(120);
const WAIT_FOR_HANDSHAKE: Duration = Duration::from_secs(10);

pub async fn serve(machine: &'static Machine, listener: TcpListener, certificate: Option<Certificate>) -> Infallible {
    let certificate = certificate.map(|certificate| &*Box::leak(Box::new(certificate)));
    loop {
        match listener.accept().await {
            Ok((tcp, from)) => {
                let descriptor = tcp.as_raw_fd();
                tokio::spawn(open(machine, (tcp, certificate), from.ip().to_canonical()));
                waiting::after_accept(descriptor).await;
            }
            Err(_) => waiting::after_failed_accept().await,
        }
    }
}

async fn open(machine: &'static Machine, (tcp, certificate): (TcpStream, Option<&Certificate>), client: IpAddr) {
    let (_, registered) = (tcp.set_nodelay(true), Waiting::register(client).await);
    let serving = async {
        match certificate {
            None => serve_connection(machine, tcp, &registered.0).await,
            Some(certificate) => {
                if let Ok(Ok(tls)) = timeout(WAIT_FOR_HANDSHAKE, certificate.accept(tcp)).await {
                    serve_connection(machine, tls, &registered.0).await;
                }
            }
        }
    };
    registered.0.unless_closed(serving).await;
}

async fn serve_connection(
    machine: &'static Machine,
    stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    waiting: &Arc<Waiting>,
) {
    let service = service_fn(|request| {
        let waiting = waiting.clone();
        async move {
            let reply = match is_from_router(machine, &request) {
                Ok(true) if request.uri().path() != "/ping" => {
                    // It closes its idle connections by itself.
                    waiting.end();
                    answer(machine, request).await
                }
                Ok(_) => answer_anyone(machine, &request),
                Err(error) => Err(error),
            };
            Ok::<_, Infallible>(reply.unwrap_or_else(|error| {
                let mut reply = in_json(error.body(false));
                *reply.status_mut() = StatusCode::from_u16(error.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
                reply
            }))
        }
    });
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(WAIT_FOR_REQUEST);
    let _ = http.serve_connection(TokioIo::new(stream), service).with_upgrades().await;
}

fn is_from_router(machine: &Machine, request: &Request<Incoming>) -> Result<bool, Error> {
    // A router passes on no origin that it has admitted. A page whose name points here could send an empty secret.
    if request.headers().contains_key(header::ORIGIN) {
        return Err(Error::unknown(403, "this node serves no web pages"));
    }
    Ok(request.headers().get(REGISTRATION_SECRET).is_some_and(|offered| machine.policy.secret.is(offered.as_bytes())))
}

/// What probes ask for. None of it names a session.
fn answer_anyone(machine: &Machine, request: &Request<Incoming>) -> Result<Reply, Error> {
    // A router with a wrong secret must hear of that.
    let is_probe = machine.policy.answers_probes && !request.headers().contains_key(REGISTRATION_SECRET);
    match request.uri().path() {
        "/ping" => Ok(json_reply(&json!({"status": "ok"}))),
        "/status" | "/wd/hub/status" if is_probe => Ok(json_reply(&status::for_probes(machine))),
        "/readyz" if machine.policy.answers_probes && status::is_ready(machine) => {
            Ok(json_reply(&json!({"value": true})))
        }
        "/readyz" if machine.policy.answers_probes => Err(Error::unknown(503, "this node is full or is draining")),
        _ => Err(Error::unknown(401, "this node serves only its routers; send tests to one of them")),
    }
}

async fn answer(machine: &'static Machine, mut request: Request<Incoming>) -> Result<Reply, Error> {
    let (uri, method, installed) = (request.uri().clone(), request.method().clone(), &machine.installed);
    let headers = request.headers();
    let text = |name| headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default().to_owned();
    let (host, named_browser) = (text(header::HOST), text(PLAYWRIGHT_BROWSER));
    let (is_upgrade, may_wait) =
        (headers.contains_key(header::UPGRADE), !headers.contains_key("x-selenwright-no-wait"));

    let mut segments: Vec<_> = uri.path().split('/').skip(1).collect();
    let is_pool = |name: &mut &str| *name == PLAYWRIGHT || installed.drivers.iter().any(|driver| driver.pool == *name);
    let pool = segments.first_mut().is_some_and(is_pool).then(|| segments.remove(0));
    let drivers = installed.drivers.iter().filter(|driver| pool.is_none_or(|pool| pool == driver.pool));
    let images = || -> Vec<_> {
        let found = installed.playwright.iter().filter(|_| pool == Some(PLAYWRIGHT));
        let of_playwright = found.flat_map(|found| found.browsers.iter().map(|(name, _)| (*name, &*found.version)));
        let names = |driver: &'static Driver| driver.names().into_iter().map(|name| (name, &*driver.version));
        drivers.clone().flat_map(names).chain(of_playwright).collect()
    };
    match (segments.strip_prefix(&["wd", "hub"]).unwrap_or(&segments), pool) {
        (["status"], _) => Ok(json_reply(&status::for_router(machine, &images()))),
        (["se", "grid", "node", "drain"], _) if method == Method::POST => {
            machine.room.draining.cancel();
            Ok(json_reply(&json!({"value": true})))
        }
        (["config"], _) => {
            let protocol = if pool == Some(PLAYWRIGHT) { Protocol::Playwright } else { Protocol::WebDriver };
            let entry = |(name, version)| json!({"name": name, "defaultVersion": version, "versions": [{"version": version, "protocol": protocol}]});
            let catalog: Vec<_> = images().into_iter().map(entry).collect();
            Ok(json_reply(&json!({"raw": {"browserCatalog": catalog, "flags": {"timeout": "0s"}}})))
        }
        ([""], Some(PLAYWRIGHT)) if is_upgrade => {
            playwright::connect(machine, &mut request, &named_browser, may_wait).await
        }
        ([PLAYWRIGHT, browser, _], _) | ([browser, _], Some(PLAYWRIGHT)) if is_upgrade => {
            playwright::connect(machine, &mut request, browser, may_wait).await
        }
        (["session"], _) if method == Method::POST => {
            create(machine, drivers.collect(), (&host, may_wait), request.into_body()).await
        }
        (["devtools", id, ""], _) if is_upgrade => machine.find(id)?.tunnel(&mut request, "/se/cdp").await,
        (["session", id], _) if method == Method::DELETE && machine.takes_late_quit(id) => {
            Ok(json_reply(&json!({"value": null})))
        }
        (["session", id, rest @ ..], _) => {
            let (session, mut rest) =
                (machine.find(id), rest.iter().flat_map(|segment| ["/", segment]).collect::<String>());
            rest.extend(uri.query().into_iter().flat_map(|query| ["?", query]));
            if is_upgrade {
                return session?.tunnel(&mut request, &rest).await;
            }
            match session {
                Ok(session) => session.command(method, &rest, request.into_body()).await,
                Err(error) => {
                    body::discard(request.into_body()).await;
                    Err(error)
                }
            }
        }
        _ => Err(Error::new(404, "unknown command", "this machine's browsers have no such route")),
    }
}
