//! The connection to the Redis that has our keys: one server, or the master that sentinels or a cluster name.

mod connect;
mod master;

use std::convert::Infallible;

use futures_util::{FutureExt, StreamExt};
use redis::aio::PubSubStream;
use redis::{FromRedisValue, InfoDict, Script, ToRedisArgs};
use tokio::sync::watch;
use tokio::task::JoinSet;

use self::connect::{Address, Connection, Dialer, shown};
use self::master::{Finder, Found};
use crate::config::{Layout, StoreUrl};
use crate::sessions::changes::Step;

const PREFIX: &str = "gridlane:v1:";
/// The braces put all keys on one node, as one script must reach them all.
const CLUSTER_PREFIX: &str = "{gridlane}:v1:";

pub struct Link {
    url: StoreUrl,
    prefix: &'static str,
    dialer: Dialer,
    master: watch::Receiver<Found>,
    is_failing: watch::Sender<bool>,
    _finder: JoinSet<Infallible>,
    connection: Option<(Address, Connection)>,
    pub server: Server,
    pub wants_news: bool,
    news: Option<PubSubStream>,
}

/// What the server said of itself at the last connect. A user may not be allowed to ask.
#[derive(Default)]
pub struct Server {
    /// It differs after a restart.
    pub run: Option<String>,
    pub eviction_policy: Option<String>,
}

impl Link {
    pub fn new(url: StoreUrl) -> Self {
        let prefix = if url.layout == Layout::Cluster { CLUSTER_PREFIX } else { PREFIX };
        let only = (url.layout == Layout::Single).then(|| Ok(url.hosts[0].clone()));
        let ((found, master), is_failing) = (watch::channel(only), watch::Sender::new(false));
        let finder = (url.layout != Layout::Single).then(|| Finder::new(url.clone(), prefix.into()));
        Self {
            _finder: finder.into_iter().map(|finder| finder.run(found.clone(), is_failing.subscribe())).collect(),
            dialer: Dialer::new(url.tls),
            connection: None,
            server: Server::default(),
            wants_news: false,
            news: None,
            url,
            prefix,
            master,
            is_failing,
        }
    }

    pub fn step(&self) -> Step {
        self.dialer.step.clone()
    }

    /// Runs a script, which must do no harm if it runs twice. `key` lacks its prefix.
    pub async fn call<T: FromRedisValue, A: ToRedisArgs>(
        &mut self,
        script: &Script,
        key: &str,
        arguments: impl Fn(&Server) -> A,
    ) -> Result<T, String> {
        let mut master = self.master.clone();
        loop {
            let found = master.borrow_and_update().clone();
            let running = async {
                let Some(found) = found else {
                    self.dialer.step.begin("finding the master".into());
                    return std::future::pending().await;
                };
                // So it stays, if this call is given up on.
                self.is_failing.send_replace(self.connection.is_none());
                let outcome = self.call_at(&found?, (script, key), &arguments).await;
                self.is_failing.send_replace(outcome.is_err());
                outcome
            };
            tokio::select! {
                outcome = running => return outcome,
                Ok(()) = master.changed() => {}
            }
        }
    }

    async fn call_at<T: FromRedisValue, A: ToRedisArgs>(
        &mut self,
        address: &Address,
        (script, key): (&Script, &str),
        arguments: &impl Fn(&Server) -> A,
    ) -> Result<T, String> {
        // Taken, so that a call which is abandoned takes its connection with it.
        let mut kept = self.connection.take().filter(|(to, _)| to == address).map(|(_, connection)| connection);
        loop {
            let was_connected = kept.is_some();
            let mut connection = match kept.take() {
                Some(connection) => connection,
                None => self.connect(address).await?,
            };
            self.discard_news();
            let mut call = script.key([self.prefix, key].concat());
            call.arg(arguments(&self.server));
            match call.invoke_async(&mut connection.commands).await {
                Ok(reply) => {
                    self.connection = Some((address.clone(), connection));
                    return Ok(reply);
                }
                // A connection that was closed while idle is no outage.
                Err(error) if was_connected && error.is_io_error() => {}
                Err(error) => return Err(self.dialer.step.failed(error)),
            }
        }
    }

    async fn connect(&mut self, address: &Address) -> Result<Connection, String> {
        let mut connection = self.dialer.connect(address, &self.url.login).await?;
        let info = match redis::cmd("INFO").query_async::<InfoDict>(&mut connection.commands).await {
            Err(error) if error.is_io_error() || error.code() == Some("NOAUTH") => {
                return Err(self.dialer.step.failed(error));
            }
            info => info.ok(),
        };
        let field = |name| info.as_ref().and_then(|info| info.get::<String>(name));
        let (scheme, at) = (if self.url.tls { "rediss" } else { "redis" }, shown(address));
        match field("redis_mode")
            .or_else(|| field("server_mode"))
            .as_deref()
            .filter(|_| self.url.layout == Layout::Single)
        {
            Some("cluster") => return Err(format!("{at} is a node of a Redis Cluster; use {scheme}+cluster://{at}")),
            Some("sentinel") => return Err(format!("{at} is a Redis Sentinel; use {scheme}+sentinel://{at}/NAME")),
            _ => {}
        }
        self.server = Server { run: field("run_id"), eviction_policy: field("maxmemory_policy") };
        if self.wants_news {
            // A user that may not subscribe still gets the news, at each heartbeat.
            let mut news = self.dialer.listen(address, &self.url.login).await?;
            self.news = news.subscribe(format!("{}news", self.prefix)).await.ok().map(|()| news.into_on_message());
        }
        self.dialer.step.begin(format!("reply from {at}"));
        Ok(connection)
    }

    fn discard_news(&mut self) {
        while let Some(news) = &mut self.news {
            match news.next().now_or_never() {
                Some(Some(_)) => {}
                Some(None) => self.news = None,
                None => break,
            }
        }
    }

    /// Resolves when the ledger has changed since the last call began.
    pub async fn news(&mut self) {
        if let Some(news) = &mut self.news
            && news.next().await.is_some()
        {
            return;
        }
        std::future::pending().await
    }
}
