//! `/ping` and `/quota` in Ggr's formats.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use serde_json::{Value, json};

use super::call::Call;
use super::reply::Reply;
use crate::config::{Browser, DEFAULT_VNC_PORT, Host, Offer, Pool, Vnc, format_duration};
use crate::observe::clock;
use crate::observe::metrics::METRICS;

pub fn ping(call: &Call) -> Reply {
    Reply::json(&json!({
        "uptime": format_duration(Duration::from_millis(clock::millis(call.router.started.elapsed()))),
        "lastReloadTime": clock::rfc3339(call.snapshot.loaded_unix_ms),
        "numRequests": METRICS.requests_so_far(),
        "numSessions": call.router.sessions_created.load(Relaxed),
        "version": env!("CARGO_PKG_VERSION"),
    }))
}

pub fn quota(call: &Call) -> Reply {
    let pools = &call.snapshot.config.pools;
    let region = |hosts: &[Host]| {
        let listed: Value = hosts.iter().map(|host| describe_host(host, &pools[host.pool])).collect();
        json!({"Name": hosts[0].region, "Hosts": listed})
    };
    let version = |offer: &Offer| {
        let regions: Value = offer.hosts.chunk_by(|a, b| a.region == b.region).map(region).collect();
        json!({"Number": offer.version, "Platform": offer.platform, "Regions": regions})
    };
    let browser = |browser: &Browser| {
        json!({
            "Name": browser.name,
            "DefaultVersion": browser.default_version,
            "DefaultPlatform": browser.default_platform,
            "Versions": browser.offers.iter().map(version).collect::<Value>(),
        })
    };
    Reply::json(&call.caller.user.catalog.browsers.iter().map(browser).collect::<Value>())
}

fn describe_host(host: &Host, pool: &Pool) -> Value {
    let vnc = match &pool.vnc {
        Some(Vnc::Raw(at)) if at.host != pool.endpoint.host || at.port != DEFAULT_VNC_PORT => {
            format!("vnc://{}", at.authority())
        }
        Some(Vnc::WebSocket(at)) => format!("{}://{}{}", if at.tls { "wss" } else { "ws" }, at.authority(), at.path),
        _ => String::new(),
    };
    json!({
        "Name": pool.endpoint.host,
        "Port": pool.endpoint.port,
        "Count": host.weight,
        "Username": "",
        "Password": "",
        "VNC": vnc,
        "Scheme": if pool.endpoint.tls { "https" } else { "" },
    })
}
