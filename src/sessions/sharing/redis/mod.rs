//! Redis as the store of several replicas: one server, or the master that sentinels or a cluster name.

mod connect;
mod master;
pub(in crate::sessions) mod script;

use std::convert::Infallible;
use std::sync::LazyLock;

use async_trait::async_trait;
use connect::{Address, Connection, Dialer, shown};
use futures_util::{FutureExt, StreamExt};
use master::{Finder, Found};
use redis::aio::PubSubStream;
use redis::{InfoDict, Script};
use script::Caller;
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::config::{Layout, StoreUrl};
use crate::observe::clock::Moment;
use crate::sessions::changes::{Answer, Report, Step, Store};

const PREFIX: &str = "gridlane:v1:";
/// The braces put all keys on one node, as one script must reach them all.
const CLUSTER_PREFIX: &str = "{gridlane}:v1:";

static EXCHANGE: LazyLock<Script> = LazyLock::new(|| Script::new(script::SOURCE));

pub struct RedisStore {
    url: StoreUrl,
    prefix: &'static str,
    dialer: Dialer,
    caller: Caller,
    master: watch::Receiver<Found>,
    is_failing: watch::Sender<bool>,
    _finder: JoinSet<Infallible>,
    connection: Option<(Address, Connection)>,
    news: Option<PubSubStream>,
    has_warned: bool,
}

impl RedisStore {
    pub fn new(url: StoreUrl) -> Self {
        let prefix = if url.layout == Layout::Cluster { CLUSTER_PREFIX } else { PREFIX };
        let only = (url.layout == Layout::Single).then(|| Ok(url.hosts[0].clone()));
        let ((found, master), is_failing) = (watch::channel(only), watch::Sender::new(false));
        let finder = (url.layout != Layout::Single).then(|| Finder::new(url.clone(), prefix.into()));
        Self {
            _finder: finder.into_iter().map(|finder| finder.run(found.clone(), is_failing.subscribe())).collect(),
            dialer: Dialer::new(url.tls),
            caller: Caller::default(),
            connection: None,
            news: None,
            has_warned: false,
            url,
            prefix,
            master,
            is_failing,
        }
    }

    async fn connect(&mut self, address: &Address) -> Result<Connection, String> {
        let mut connection = self.dialer.connect(address, &self.url.login).await?;
        let info = match redis::cmd("INFO").query_async::<InfoDict>(&mut connection.commands).await {
            Err(error) if error.is_io_error() || error.code() == Some("NOAUTH") => {
                return Err(self.dialer.step.failed(error));
            }
            // A user may not be allowed to ask.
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
        if let Some(policy) = field("maxmemory_policy").filter(|policy| policy.starts_with("allkeys"))
            && !std::mem::replace(&mut self.has_warned, true)
        {
            let warning =
                format!("the store's maxmemory-policy is {policy}, which can evict the ledger; set it to noeviction");
            log::warn!(warning = &*warning; "config warning");
        }
        self.caller.server = field("run_id");
        // A user that may not subscribe still gets the news, at each heartbeat.
        let mut news = self.dialer.listen(address, &self.url.login).await?;
        self.news = news.subscribe(format!("{}news", self.prefix)).await.ok().map(|()| news.into_on_message());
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

    async fn run(&mut self, report: &Report, address: &Address) -> Result<Answer, String> {
        // Taken, so that an exchange which is abandoned takes its connection with it.
        let mut kept = self.connection.take().filter(|(to, _)| to == address).map(|(_, connection)| connection);
        loop {
            let was_connected = kept.is_some();
            let mut connection = match kept.take() {
                Some(connection) => connection,
                None => self.connect(address).await?,
            };
            self.discard_news();
            let (mut call, asked_at) = (EXCHANGE.key(format!("{}head", self.prefix)), Moment::now());
            match call.arg(self.caller.arguments(report)).invoke_async(&mut connection.commands).await {
                Ok(reply) => {
                    self.connection = Some((address.clone(), connection));
                    return Ok(self.caller.answer(reply, asked_at));
                }
                // A connection that was closed while idle is no outage.
                Err(error) if was_connected && error.is_io_error() => {}
                Err(error) => return Err(self.dialer.step.failed(error)),
            }
        }
    }
}

#[async_trait]
impl Store for RedisStore {
    async fn exchange(&mut self, report: &Report) -> Result<Answer, String> {
        let mut master = self.master.clone();
        loop {
            let found = master.borrow_and_update().clone();
            let running = async {
                let Some(found) = found else {
                    self.dialer.step.begin("finding the master".into());
                    return std::future::pending().await;
                };
                // So it stays, if this exchange is given up on.
                self.is_failing.send_replace(self.connection.is_none());
                let outcome = self.run(report, &found?).await;
                self.is_failing.send_replace(outcome.is_err());
                outcome
            };
            tokio::select! {
                outcome = running => return outcome,
                Ok(()) = master.changed() => {}
            }
        }
    }

    async fn changed(&mut self) {
        if let Some(news) = &mut self.news
            && news.next().await.is_some()
        {
            return;
        }
        std::future::pending().await
    }

    fn step(&self) -> Step {
        self.dialer.step.clone()
    }
}
