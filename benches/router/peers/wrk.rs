//! Saturates a proxy with wrk, which checks every reply.

use std::time::Duration;

use serde::Deserialize;
use tokio::process::Command;

use super::peer::Running;
use crate::meter::Tally;
use crate::workers::CONNECTIONS;
use gridlane::load::Result;
use gridlane::load::scratch::Scratch;

pub struct Request<'a> {
    pub method: &'a str,
    /// Follows the session's path.
    pub command: &'a str,
    pub body: &'a str,
    pub reply: &'a str,
}

/// The last line of wrk's output, from `check.lua`.
#[derive(Deserialize)]
struct Summary {
    requests: u64,
    wrong: u64,
    socket_errors: u64,
    duration_us: f64,
    p50_us: f64,
    p99_us: f64,
}

pub async fn run(subject: &Running, request: &Request<'_>, period: Duration) -> Result<Tally> {
    let path = format!("{}/{}", subject.session, request.command);
    let directory = Scratch::new()?;
    let mut wrk = Command::new("wrk");
    wrk.args(["-t1", "--timeout", "30s"]).args([format!("-c{CONNECTIONS}"), format!("-d{}s", period.as_secs())]);
    wrk.arg("-s").arg(directory.write("check.lua", include_str!("conf/check.lua"))?);
    wrk.arg(format!("http://{}", subject.address)).arg("--");
    wrk.arg(directory.write("request", &subject.caller.request(request.method, &path, request.body))?);
    wrk.arg(directory.write("reply", request.reply)?);

    let output = wrk.kill_on_drop(true).output().await.map_err(|error| format!("cannot run wrk: {error}"))?;
    let printed = String::from_utf8_lossy(&output.stdout);
    let summary: Summary = serde_json::from_str(printed.lines().last().unwrap_or_default())
        .map_err(|_| format!("wrk failed: {printed}{}", String::from_utf8_lossy(&output.stderr)))?;
    if summary.requests == 0 || summary.wrong + summary.socket_errors > 0 {
        return Err(format!("not every reply was right:\n{printed}").into());
    }
    Ok(Tally {
        requests: summary.requests,
        rate: summary.requests as f64 * 1e6 / summary.duration_us,
        p50_ms: summary.p50_us / 1e3,
        p99_ms: summary.p99_us / 1e3,
    })
}
