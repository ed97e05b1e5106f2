//! What every store must do. Each test runs on a ledger in memory and on real Redis.

use std::sync::Arc;

use serde_json::json;

use super::RedisStore;
use crate::auth::{Owner, Role};
use crate::config::{Secret, StoreUrl};
use crate::sessions::changes::{Answer, Claim, Report, Store};
use crate::sessions::changes::{Change, Limits};
use crate::sessions::record::Record;
use crate::sessions::{Key, Ledger};
use crate::testing::Redis;

/// One replica's line to a store.
struct Line {
    store: Box<dyn Store>,
    name: Arc<str>,
    last: Option<Answer>,
    serial: u64,
}

impl Line {
    async fn exchange(&mut self, changes: Vec<Change>, claims: Vec<Claim>) -> &Answer {
        self.serial += 1;
        let cursor = self.last.as_ref().map(|answer| answer.cursor.clone());
        let report =
            Report { replica: self.name.clone(), serial: self.serial, cursor, changes, claims, ..Report::default() };
        self.last.insert(self.store.exchange(&report).await.unwrap())
    }

    async fn claim(&mut self, pool: &str, id: &str, user: &str) -> bool {
        loop {
            let claim = Claim {
                record: record(pool, id, user),
                limits: Limits { owner: Some(2), pool: Some(3), is_overdue: false },
            };
            let answer = self.exchange(Vec::new(), vec![claim]).await;
            if !answer.is_held {
                return answer.granted[0];
            }
            tokio::time::sleep(std::time::Duration::from_millis(50)).await;
        }
    }
}

fn record(pool: &str, id: &str, user: &str) -> Arc<Record> {
    Arc::new(Record {
        key: Key::new(pool, id),
        owner: Owner::new(Role::User, user),
        holder: None,
        about: None,
        on_member: None,
    })
}

async fn on_each_store(test: impl AsyncFn(Line, Line)) {
    let line = |name: &str, store: Box<dyn Store>| Line { store, name: name.into(), last: None, serial: 0 };
    let memory: &'static Ledger = Box::leak(Box::default());
    test(line("one", Box::new(memory)), line("two", Box::new(memory))).await;
    let server = Redis::start();
    let url = StoreUrl::parse(&Secret::new(&server.url)).unwrap();
    test(line("one", Box::new(RedisStore::new(url.clone()))), line("two", Box::new(RedisStore::new(url)))).await;
}

#[tokio::test]
async fn limits_hold_across_replicas_and_a_removal_frees_one_slot() {
    on_each_store(async |mut one, mut two| {
        assert!(one.claim("a", "1", "alice").await && two.claim("b", "2", "alice").await);
        assert!(!one.claim("a", "3", "alice").await, "over the quota");
        assert!(one.claim("a", "4", "bob").await && two.claim("a", "5", "carol").await);
        assert!(!two.claim("a", "6", "dave").await, "over the pool's capacity");

        let remove = Change::Remove { key: Key::new("a", "1") };
        two.exchange(vec![remove.clone(), remove], Vec::new()).await;
        assert!(one.claim("a", "7", "alice").await);
        assert!(!one.claim("b", "8", "alice").await);
    })
    .await;
}

#[tokio::test]
async fn what_is_sent_twice_counts_once() {
    on_each_store(async |mut one, _| {
        let put = Change::Put { record: record("a", "1", "alice"), idle_ms: 0, is_late: false };
        one.exchange(vec![put.clone(), put], Vec::new()).await;
        assert!(one.claim("a", "2", "alice").await && one.claim("a", "2", "alice").await);
        assert!(!one.claim("a", "3", "alice").await);
    })
    .await;
}

#[tokio::test]
async fn a_newcomer_gets_everything_and_then_only_news() {
    on_each_store(async |mut one, mut two| {
        let awkward = record("pool/with \"quotes\"", "é", "a:b\n");
        let drain = Change::Drain { pool: "b".into(), on: true, order: 1, again: false };
        let first = vec![Change::Put { record: awkward.clone(), idle_ms: 0, is_late: false }, drain];
        one.exchange(first.clone(), Vec::new()).await;

        let whole = two.exchange(Vec::new(), Vec::new()).await;
        assert!(whole.complete && whole.changes.len() == 2);
        assert!(matches!(&whole.changes[..], [Change::Put { record, .. }, Change::Drain { on: true, .. }] if *record == awkward));

        let later = vec![Change::End { key: awkward.key.clone() }, Change::Remove { key: awkward.key.clone() }];
        one.exchange(later.clone(), Vec::new()).await;
        let news = two.exchange(Vec::new(), Vec::new()).await;
        assert!(!news.complete);
        assert_eq!(json!(news.changes), json!(later));
    })
    .await;
}

#[test]
fn a_change_from_a_later_release_is_passed_over() {
    assert!(matches!(serde_json::from_str(r#"{"op":"migrate","to":"b"}"#), Ok(Change::Unknown)));
}
