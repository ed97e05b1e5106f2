//! Members from DNS: each address of a name, or each of its SRV targets.

use std::net::SocketAddr;
use std::pin::pin;
use std::time::Duration;

use ahash::AHashSet;
use futures_util::future::join_all;
use hickory_resolver::TokioResolver;
use hickory_resolver::proto::rr::RData;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::config::{Discover, Member, Origin, Pool};
use crate::observe::clock::Moment;
use crate::runtime::Router;

/// Between two lookups, while a create waits or a session's pool is missed.
const SHORT_PAUSE: Duration = Duration::from_millis(500);
const LONG_PAUSE: Duration = Duration::from_secs(2);
const FIRST_LOOKUP_LIMIT: Duration = Duration::from_secs(3);
/// A member from DNS leaves when an answer lacks it, and never for want of an answer.
const NO_EXPIRY: Duration = Duration::from_secs(u32::MAX as u64);

struct Failure {
    why: String,
    is_unknown_name: bool,
}

/// Those of one config. They end when this is dropped.
pub struct Lookups(JoinSet<()>);

impl Lookups {
    /// Waits a little for each name's first answer, so that the first create finds its members.
    pub async fn start(router: &'static Router) -> Self {
        let mut names = names(router);
        let _ = timeout(FIRST_LOOKUP_LIMIT, join_all(names.iter_mut().map(Name::look_up))).await;
        Self(names.into_iter().map(Name::follow).collect())
    }

    pub fn restart(&mut self, router: &'static Router) {
        let from_now = |mut name: Name| async move {
            name.look_up().await;
            name.follow().await;
        };
        self.0 = names(router).into_iter().map(from_now).collect();
    }
}

fn names(router: &'static Router) -> Vec<Name> {
    let snapshot = router.snapshot();
    let entries = snapshot.config.pools.iter().filter(|pool| pool.discover.is_some());
    entries.map(|entry| Name { router, entry: entry.clone(), is_failing: false }).collect()
}

struct Name {
    router: &'static Router,
    entry: Pool,
    is_failing: bool,
}

impl Name {
    async fn follow(mut self) {
        let router = self.router;
        let mut missed = pin!(router.members.missed.notified());
        loop {
            let ended = Moment::now();
            sleep(SHORT_PAUSE).await;
            while !router.ledger.has_waiters() && ended.elapsed() < LONG_PAUSE {
                if timeout(SHORT_PAUSE, &mut missed).await.is_ok() {
                    break;
                }
            }
            missed.set(router.members.missed.notified());
            self.look_up().await;
        }
    }

    async fn look_up(&mut self) {
        let (router, entry) = (self.router, &self.entry);
        let found = match entry.discover {
            Some(Discover::Services) => targets(&entry.endpoint.host).await,
            _ => addresses(&entry.endpoint.host, entry.endpoint.port).await,
        };
        let mut before = router.members.live(|member| member.entry() == Some(&entry.id));
        let was_failing = std::mem::replace(&mut self.is_failing, found.is_err());
        match found {
            Ok(found) => {
                let members: Vec<_> = found.into_iter().map(|(host, port)| member(&entry.id, host, port)).collect();
                let listed: AHashSet<_> = members.iter().map(|member| member.id.clone()).collect();
                // It fails only if a configured pool has the ID, which then serves that address.
                members.into_iter().for_each(|member| drop(router.announce(member, NO_EXPIRY)));
                before.retain(|backend| !listed.contains(&backend.pool.id));
                before.iter().for_each(|backend| router.dismiss(&backend.pool.id));
            }
            Err(Failure { why, is_unknown_name }) => {
                if !was_failing {
                    log::warn!(backend = &*entry.id, error = &*why; "lookup failed");
                }
                // A headless service with no pods has no name, but neither has any while its DNS server starts.
                let checks = before.iter().filter(|_| is_unknown_name).map(async |backend| {
                    if backend.destination.open().await.is_err() {
                        router.dismiss(&backend.pool.id);
                    }
                });
                join_all(checks).await;
            }
        }
    }
}

fn member(entry: &str, host: String, port: u16) -> Member {
    let address = host.parse().map_or_else(|_| format!("{host}:{port}"), |ip| SocketAddr::new(ip, port).to_string());
    Member { id: format!("{entry}@{address}").into(), origin: Origin::Dns { entry: entry.into(), host, port } }
}

async fn addresses(name: &str, port: u16) -> Result<Vec<(String, u16)>, Failure> {
    let found = tokio::net::lookup_host((name, port)).await.map_err(|error| {
        // The standard library keeps nothing of the resolver's code but its text.
        let why = error.to_string();
        Failure { is_unknown_name: why.contains("not known") || why.contains("No address"), why }
    })?;
    Ok(found.map(|address| (address.ip().to_string(), port)).collect())
}

async fn targets(name: &str) -> Result<Vec<(String, u16)>, Failure> {
    // A new resolver has no cached answer, and reads the system's settings again.
    let lookup = async { TokioResolver::builder_tokio()?.build()?.srv_lookup(name).await };
    let found = lookup
        .await
        .map_err(|error| Failure { is_unknown_name: error.is_no_records_found(), why: error.to_string() })?;
    let targets = found.answers().iter().filter_map(|record| match &record.data {
        RData::SRV(srv) if !srv.target.is_root() => {
            Some((srv.target.to_ascii().trim_end_matches('.').to_lowercase(), srv.port))
        }
        _ => None,
    });
    Ok(targets.collect())
}
