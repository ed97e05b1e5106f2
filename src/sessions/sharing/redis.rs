//! Redis as the store of several replicas. `exchange.lua` is the other half.

use std::sync::LazyLock;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::{FutureExt, StreamExt};
use redis::aio::{MultiplexedConnection, PubSubStream};
use redis::{AsyncConnectionConfig, Client, RedisResult, Script};
use serde::de::DeserializeOwned;
use serde_json::json;

use crate::config::Secret;
use crate::observe::clock;
use crate::sessions::Waiting;
use crate::sessions::changes::{Answer, Change, Cursor, LAPSE, Report, Store};

const NEWS_CHANNEL: &str = "gridlane:v1:news";
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

static EXCHANGE: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("exchange.lua")));

/// The epoch, the position, each claim's ending, completeness, the changes, the oldest wait or -1, and the queues.
type Reply = (String, u64, Vec<bool>, bool, Vec<String>, i64, Vec<String>);

pub struct RedisStore {
    url: Secret,
    connection: Option<MultiplexedConnection>,
    news: Option<PubSubStream>,
}

impl RedisStore {
    pub fn new(url: Secret) -> Self {
        Self { url, connection: None, news: None }
    }

    async fn connect(&mut self) -> RedisResult<MultiplexedConnection> {
        let client = Client::open(self.url.expose())?;
        let config =
            AsyncConnectionConfig::new().set_connection_timeout(Some(CONNECT_TIMEOUT)).set_response_timeout(None);
        let connection = client.get_multiplexed_async_connection_with_config(&config).await?;
        // A user that may not subscribe still gets the news, at each heartbeat.
        let mut news = client.get_async_pubsub().await?;
        self.news = news.subscribe(NEWS_CHANNEL).await.ok().map(|()| news.into_on_message());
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

    async fn run(&mut self, report: &Report) -> RedisResult<Reply> {
        // Taken, so that an exchange which is abandoned takes its connection with it.
        let mut connection = match self.connection.take() {
            Some(connection) => connection,
            None => self.connect().await?,
        };
        self.discard_news();
        let header = json!({
            "replica": report.replica,
            "serial": report.serial,
            "cursor": report.cursor,
            "fresh_epoch": format!("{:016x}", rand::random::<u64>()),
            "lapse_ms": clock::millis(LAPSE),
            "oldest_wait_ms": report.oldest_wait_ms,
            "waiting": report.waiting.as_ref().map(|waiting| json!(waiting).to_string()),
            "wants_waiting": report.wants_waiting,
            "limits": report.claims.iter().map(|claim| claim.limits).collect::<Vec<_>>(),
        });
        let claims: Vec<_> =
            report.claims.iter().map(|claim| Change::Put { record: claim.record.clone(), idle_ms: 0 }).collect();
        let mut call = EXCHANGE.arg(header.to_string());
        for change in report.changes.iter().chain(&claims) {
            call.arg(json!(change).to_string());
        }
        let reply = call.invoke_async(&mut connection).await?;
        self.connection = Some(connection);
        Ok(reply)
    }
}

#[async_trait]
impl Store for RedisStore {
    async fn exchange(&mut self, report: &Report) -> Result<Answer, String> {
        let was_connected = self.connection.is_some();
        let reply = match self.run(report).await {
            // A connection that was closed while idle is no outage.
            Err(error) if was_connected && error.is_io_error() => self.run(report).await,
            reply => reply,
        };
        let (epoch, position, granted, complete, changes, oldest, queues) = reply.map_err(|error| error.to_string())?;
        Ok(Answer {
            cursor: Cursor { epoch, position },
            granted,
            complete,
            changes: parse_each(&changes).collect(),
            oldest_wait_ms: oldest.try_into().ok(),
            waiting: parse_each::<Vec<Waiting>>(&queues).flatten().collect(),
        })
    }

    async fn changed(&mut self) {
        if let Some(news) = &mut self.news
            && news.next().await.is_some()
        {
            return;
        }
        std::future::pending().await
    }
}

/// One entry that cannot be read must not cost us the rest.
fn parse_each<T: DeserializeOwned>(texts: &[String]) -> impl Iterator<Item = T> {
    texts.iter().filter_map(|text| serde_json::from_str(text).ok())
}
