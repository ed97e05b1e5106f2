//! Redis as the store of several replicas.

pub(in crate::sessions) mod script;

use std::sync::LazyLock;

use async_trait::async_trait;
use redis::Script;
use script::Caller;

use crate::config::StoreUrl;
use crate::observe::clock::Moment;
use crate::sessions::changes::{Answer, Report, Step, Store};
use crate::sessions::redis::Link;

static EXCHANGE: LazyLock<Script> = LazyLock::new(|| Script::new(script::SOURCE));

pub struct RedisStore {
    link: Link,
    caller: Caller,
    has_warned: bool,
}

impl RedisStore {
    pub fn new(url: StoreUrl) -> Self {
        let mut link = Link::new(url);
        link.wants_news = true;
        Self { link, caller: Caller::default(), has_warned: false }
    }
}

#[async_trait]
impl Store for RedisStore {
    async fn exchange(&mut self, report: &Report) -> Result<Answer, String> {
        let asked_at = Moment::now();
        let reply = self.link.call(&EXCHANGE, "head", |server| self.caller.arguments(report, &server.run)).await;
        if let Some(policy) = self.link.server.eviction_policy.as_ref().filter(|policy| policy.starts_with("allkeys"))
            && !std::mem::replace(&mut self.has_warned, true)
        {
            let warning =
                format!("the store's maxmemory-policy is {policy}, which can evict the ledger; set it to noeviction");
            log::warn!(warning = &*warning; "config warning");
        }
        Ok(self.caller.answer(reply?, (self.link.server.run.clone(), asked_at)))
    }

    async fn changed(&mut self) {
        self.link.news().await;
    }

    fn step(&self) -> Step {
        self.link.step()
    }
}
