//! Finds the master, by asking a sentinel or a node of the cluster.
//!
//! It asks all the time, as a master that has been replaced may hang, or go on taking writes for seconds.

use std::convert::Infallible;
use std::time::Duration;

use redis::{RedisConnectionInfo, RedisResult, Value, cmd};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use super::connect::{Address, Connection, Dialer, shown};
use crate::config::{Layout, StoreUrl};

const ASK_EVERY: Duration = Duration::from_millis(250);
const PATIENCE: Duration = Duration::from_millis(750);
/// After this many answers, about a second's, another is asked, as this one may be cut off from the rest.
const ASKS_WHILE_FAILING: u32 = 4;

/// `None` until the first has answered, or all have failed.
pub type Found = Option<Result<Address, String>>;

pub struct Finder {
    url: StoreUrl,
    dialer: Dialer,
    /// A key that lies where all of ours do.
    key: String,
    /// Those in the URL, and then a cluster's other nodes.
    hosts: Vec<Address>,
}

impl Finder {
    pub fn new(url: StoreUrl, key: String) -> Self {
        Self { dialer: Dialer::new(url.tls), hosts: url.hosts.clone(), url, key }
    }

    pub async fn run(mut self, found: watch::Sender<Found>, is_failing: watch::Receiver<bool>) -> Infallible {
        let (mut turn, mut failures, mut doubts, mut kept) = (0, Vec::new(), 0, None);
        loop {
            let host = self.hosts[turn % self.hosts.len()].clone();
            let asked = timeout(PATIENCE, self.ask(&host, &mut kept)).await;
            match asked.unwrap_or_else(|_| Err(self.dialer.step.timed_out())) {
                Ok(master) => {
                    found.send_if_modified(|known| known.replace(Ok(master.clone())) != Some(Ok(master)));
                    failures.clear();
                    doubts = if *is_failing.borrow() { doubts + 1 } else { 0 };
                    if doubts >= ASKS_WHILE_FAILING {
                        (turn, doubts, kept) = (turn + 1, 0, None);
                    }
                }
                Err(why) => {
                    (turn, kept) = (turn + 1, None);
                    failures.push(why);
                    if failures.len() < self.hosts.len() {
                        continue;
                    }
                    failures.sort();
                    let why = format!("finding the master: {}", std::mem::take(&mut failures).join("; "));
                    // A master that is known goes on serving without its sentinels.
                    found.send_if_modified(|known| !matches!(known, Some(Ok(_))) && known.replace(Err(why)).is_none());
                }
            }
            sleep(ASK_EVERY).await;
        }
    }

    async fn ask(&mut self, host: &Address, kept: &mut Option<Connection>) -> Result<Address, String> {
        let login = self.url.login.clone().set_db(0);
        // Sentinels often have no password of their own, and then refuse one.
        let logins = [RedisConnectionInfo::default(), login];
        let mut logins = logins.iter().skip(usize::from(self.url.layout == Layout::Cluster)).peekable();
        loop {
            let connection = match kept.take() {
                Some(connection) => connection,
                None => self.dialer.connect(host, logins.next().ok_or("no login is left")?).await?,
            };
            self.dialer.step.begin(format!("reply from {}", shown(host)));
            match self.query(kept.insert(connection), host).await {
                Ok(master) => return master.map_err(|why| self.dialer.step.failed(why)),
                Err(error) if error.code() == Some("NOAUTH") && logins.peek().is_some() => *kept = None,
                Err(error) => return Err(self.dialer.step.failed(error)),
            }
        }
    }

    async fn query(&mut self, connection: &mut Connection, host: &Address) -> RedisResult<Result<Address, String>> {
        let commands = &mut connection.commands;
        if let Layout::Sentinel(name) = &self.url.layout {
            let master: Option<Address> =
                cmd("SENTINEL").arg("get-master-addr-by-name").arg(name).query_async(commands).await?;
            return Ok(master.ok_or_else(|| format!("it knows no master named {name}")));
        }
        let mut both = redis::pipe();
        both.cmd("CLUSTER").arg("KEYSLOT").arg(&self.key).cmd("CLUSTER").arg("SLOTS");
        let (slot, ranges): (i64, Vec<Value>) = both.query_async(commands).await?;
        let mut master = Err("no node of its cluster serves our keys".into());
        let mut hosts = self.url.hosts.clone();
        for range in &ranges {
            let Some([Value::Int(first), Value::Int(last), nodes @ ..]) = range.as_sequence() else { continue };
            for (place, node) in nodes.iter().enumerate() {
                let Some(address) = address_of(node, host) else { continue };
                if place == 0 && (*first..=*last).contains(&slot) {
                    master = Ok(address.clone());
                }
                hosts.extend(Some(address).filter(|address| !hosts.contains(address)));
            }
        }
        self.hosts = hosts;
        Ok(master)
    }
}

/// A node that gives no host is on that of the one which was asked.
fn address_of(node: &Value, asked: &Address) -> Option<Address> {
    let [host, Value::Int(port), ..] = node.as_sequence()? else { return None };
    let host = redis::from_redis_value_ref::<String>(host).ok().filter(|host| !matches!(host.as_str(), "" | "?"));
    Some((host.unwrap_or_else(|| asked.0.clone()), (*port).try_into().ok()?))
}
