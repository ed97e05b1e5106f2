//! A Gridlane child process, with authentication, quotas, health, metrics and the request log all on.

use std::net::SocketAddr;
use std::path::Path;
use std::process::Command;
use std::sync::LazyLock;

use serde_json::{Value, json};

use super::Result;
use super::client::Caller;
use super::process::Process;
use super::scratch::Scratch;

/// Every user's password. It is random so that other local users cannot use the router.
pub static PASSWORD: LazyLock<String> = LazyLock::new(|| format!("{:016x}", rand::random::<u64>()));

pub fn user_name(index: usize) -> String {
    format!("user{index}")
}

/// A `router.json` whose limits are checked but never reached.
pub fn config(user_count: usize, pools: &[SocketAddr]) -> Value {
    let protocols = ["webdriver", "playwright"];
    let quota = json!({"max_sessions": 1_000_000});
    let user = |index| json!({"name": user_name(index), "password_ref": "env:LOAD_PASSWORD", "quota": quota});
    let pool = |(index, address): (usize, &SocketAddr)| {
        json!({
            "id": format!("pool{index}"),
            "endpoint": format!("http://{address}"),
            "region": "local",
            "weight": 1,
            "protocols": protocols,
            "health": {"enabled": true, "failure_threshold": 3, "cooldown": "10s"},
        })
    };
    let users: Vec<Value> = (0..user_count).map(user).collect();
    let pools: Vec<Value> = pools.iter().enumerate().map(pool).collect();
    json!({
        "version": 1,
        "users": users,
        "catalog": {"browsers": [{"name": "chrome", "versions": ["stable"], "protocols": protocols}]},
        "backend_pools": pools,
        "sessions": {"idle_timeout": "1h"},
    })
}

pub struct Router {
    pub process: Process,
    pub address: SocketAddr,
}

impl Router {
    /// Starts `binary` with one thread for each of `cores`.
    pub async fn start(binary: &Path, flags: &[&str], config: &Value, cores: &[usize]) -> Result<Self> {
        let directory = Scratch::new()?;
        let mut command = Command::new(binary);
        command.args(flags).arg("-config").arg(directory.write("router.json", &config.to_string())?);
        Self::launch(command, cores, directory).await
    }

    /// Like `start`, for a `command` that already names its configuration.
    pub async fn launch(mut command: Command, cores: &[usize], directory: Scratch) -> Result<Self> {
        command.args(["-listen", "127.0.0.1:0", "-graceful-period", "1s", "-threads"]).arg(cores.len().to_string());
        command.env("LOAD_PASSWORD", PASSWORD.as_str());
        // Simulated traffic must not reach the operator's collector or service manager.
        for inherited in ["OTEL_EXPORTER_OTLP_ENDPOINT", "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", "NOTIFY_SOCKET"] {
            command.env_remove(inherited);
        }
        let mut process = Process::start(command, cores, directory)?;
        let address = process.wait_for(listening_address).await?;
        Ok(Self { process, address })
    }

    pub fn caller(&self, user: usize) -> Caller {
        Caller::new(self.address, &user_name(user), &PASSWORD)
    }
}

fn listening_address(log: &str) -> Option<SocketAddr> {
    let line = log.split_inclusive('\n').find(|line| line.contains("msg=listening") && line.ends_with('\n'))?;
    line.split_whitespace().find_map(|field| field.strip_prefix("addr=")?.trim_matches('"').parse().ok())
}
