//! What `exchange.lua` is given, and what it gives back.

use serde::de::DeserializeOwned;
use serde_json::json;

use crate::observe::clock::{self, Moment};
use crate::sessions::Waiting;
use crate::sessions::changes::{Answer, Change, Cursor, LAPSE, Report};

pub const SOURCE: &str = include_str!("exchange.lua");

/// The epoch, the position, each claim's ending, completeness, the changes, the oldest wait or -1, the queues, whether
/// claims are held, and the replicas.
pub type Reply = (String, u64, Vec<bool>, bool, Vec<String>, i64, Vec<String>, bool, Vec<String>);

/// One replica's side of the script.
#[derive(Default)]
pub struct Caller {
    /// The server that gave the last answer, and when it was asked.
    answered: Option<(Option<String>, Moment)>,
}

impl Caller {
    /// `server` tells one run of one server from all others.
    pub fn arguments(&self, report: &Report, server: &Option<String>) -> Vec<String> {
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
            "has_more": report.has_more,
            "server": server,
            "new_server": server.as_ref().filter(|_| self.answered.as_ref().is_none_or(|(by, _)| by != server)),
            "answered_ms_ago": self.answered.as_ref().map(|(_, at)| clock::millis(at.elapsed())),
        });
        let claims: Vec<_> = report
            .claims
            .iter()
            .map(|claim| Change::Put { record: claim.record.clone(), idle_ms: 0, is_late: false })
            .collect();
        let changes =
            report.changes.iter().chain(&claims).map(|change| serde_json::to_string(change).unwrap_or_default());
        [header.to_string()].into_iter().chain(changes).collect()
    }

    pub fn answer(&mut self, reply: Reply, answered: (Option<String>, Moment)) -> Answer {
        let (epoch, position, granted, complete, changes, oldest, queues, is_held, replicas) = reply;
        self.answered = Some(answered);
        Answer {
            cursor: Cursor { epoch, position },
            granted,
            complete,
            changes: parse_each(&changes).collect(),
            oldest_wait_ms: oldest.try_into().ok(),
            waiting: parse_each::<Vec<Waiting>>(&queues).flatten().collect(),
            is_held,
            replicas,
        }
    }
}

/// One entry that cannot be read must not cost us the rest.
fn parse_each<T: DeserializeOwned>(texts: &[String]) -> impl Iterator<Item = T> {
    texts.iter().filter_map(|text| serde_json::from_str(text).ok())
}
