//! A host's addresses, looked up off the request threads and again as they change.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use arc_swap::ArcSwapOption;
use tokio::sync::Mutex;

use crate::observe::clock::{AtomicMoment, Moment};
use crate::observe::shortage;

const FRESH_FOR: Duration = Duration::from_secs(5);
/// Sessions live at one address, so a single failed connect must not send them to another.
const FAILURES_TO_SKIP: u32 = 3;
const SKIPPED_FOR: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub struct Addresses(Source);

#[derive(Clone)]
enum Source {
    Literal(SocketAddr),
    Name(Arc<Name>),
}

struct Name {
    host: String,
    port: u16,
    known: ArcSwapOption<Known>,
    /// Held through a lookup, so that a burst makes one. It keeps when the last one ended, and its error.
    lookup: Arc<Mutex<(Moment, Option<String>)>>,
}

struct Known {
    /// Sorted, so that every replica tries them in the same order.
    addresses: Vec<(SocketAddr, Arc<Failures>)>,
    until: Moment,
}

#[derive(Default)]
struct Failures {
    in_a_row: AtomicU32,
    skipped_until: AtomicMoment,
}

/// The addresses that would not take one request's connection.
#[derive(Default)]
pub struct Refused {
    addresses: Vec<SocketAddr>,
    looked_again: bool,
}

impl Addresses {
    pub fn new(host: &str, port: u16) -> Self {
        Self(match host.parse::<IpAddr>() {
            Ok(ip) => Source::Literal(SocketAddr::new(ip, port)),
            Err(_) => {
                Source::Name(Arc::new(Name { host: host.into(), port, known: None.into(), lookup: Arc::default() }))
            }
        })
    }

    /// The address that a new connection would try first, if that is known.
    pub fn first(&self, now: Moment) -> Option<SocketAddr> {
        match &self.0 {
            Source::Literal(address) => Some(*address),
            Source::Name(name) => name.first_except(&[], now),
        }
    }

    /// The next address to try, or `None` when all have refused. Only a first use, or running out, waits for DNS.
    pub async fn next(&self, refused: &mut Refused, now: Moment) -> Result<Option<SocketAddr>, String> {
        let name = match &self.0 {
            Source::Literal(address) => return Ok(refused.addresses.is_empty().then_some(*address)),
            Source::Name(name) => name,
        };
        loop {
            if let Some(address) = name.first_except(&refused.addresses, now) {
                return Ok(Some(address));
            }
            if std::mem::replace(&mut refused.looked_again, true) {
                return Ok(None);
            }
            Box::pin(name.refresh()).await?;
        }
    }

    /// Empty if the name does not resolve.
    pub async fn all(&self) -> Vec<SocketAddr> {
        match &self.0 {
            Source::Literal(address) => vec![*address],
            Source::Name(name) => {
                let _ = name.refresh().await;
                name.known.load().iter().flat_map(|known| &known.addresses).map(|(address, _)| *address).collect()
            }
        }
    }

    pub fn refused(&self, address: SocketAddr, refused: &mut Refused) {
        refused.addresses.push(address);
        if let Some(failures) = self.failures_of(address).filter(|_| !shortage::is_recent())
            && failures.in_a_row.fetch_add(1, Relaxed) + 1 >= FAILURES_TO_SKIP
        {
            failures.skipped_until.advance(Moment::now() + SKIPPED_FOR);
        }
    }

    pub fn accepted(&self, address: SocketAddr) {
        self.failures_of(address).iter().for_each(|failures| failures.in_a_row.store(0, Relaxed));
    }

    fn failures_of(&self, address: SocketAddr) -> Option<Arc<Failures>> {
        let Source::Name(name) = &self.0 else { return None };
        name.known.load().as_ref()?.addresses.iter().find(|known| known.0 == address).map(|known| known.1.clone())
    }
}

impl Name {
    fn first_except(self: &Arc<Self>, refused: &[SocketAddr], now: Moment) -> Option<SocketAddr> {
        let known = self.known.load();
        let known = known.as_ref()?;
        let untried = known.addresses.iter().filter(|(address, _)| !refused.contains(address));
        let (address, _) = untried.min_by_key(|(_, failures)| failures.skipped_until.get() > now)?;
        if now > known.until {
            self.refresh_in_background();
        }
        Some(*address)
    }

    fn refresh_in_background(self: &Arc<Self>) {
        if let Ok(mut last) = self.lookup.clone().try_lock_owned() {
            let name = self.clone();
            tokio::spawn(async move { *last = name.look_up().await });
        }
    }

    async fn refresh(&self) -> Result<(), String> {
        let asked = Moment::now();
        let mut last = self.lookup.lock().await;
        if last.0 < asked {
            *last = self.look_up().await;
        }
        last.1.clone().map_or(Ok(()), Err)
    }

    /// A failure keeps the old addresses, so that live sessions outlast an outage of DNS.
    async fn look_up(&self) -> (Moment, Option<String>) {
        let found = tokio::net::lookup_host((self.host.as_str(), self.port)).await.map(Vec::from_iter);
        let before = self.known.load().as_ref().map(|known| known.addresses.clone()).unwrap_or_default();
        let (addresses, error) = match found {
            Ok(mut addresses) => {
                addresses.sort_unstable();
                addresses.dedup();
                let kept = |address| before.iter().find(|old| old.0 == address).cloned();
                (
                    addresses.into_iter().map(|address| kept(address).unwrap_or((address, Arc::default()))).collect(),
                    None,
                )
            }
            Err(error) => (before, Some(format!("cannot resolve {}: {error}", self.host))),
        };
        let now = Moment::now();
        self.known.store(Some(Arc::new(Known { addresses, until: now + FRESH_FOR })));
        (now, error)
    }
}
