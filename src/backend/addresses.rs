//! A host's addresses, looked up off the request threads and again as they change.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use tokio::sync::Mutex;

use crate::observe::clock::Moment;
use crate::observe::shortage;

const FRESH_FOR: Duration = Duration::from_secs(5);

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
    /// The one that last took a connection comes first.
    addresses: Vec<SocketAddr>,
    until: Moment,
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

    /// Sends an address to the back, so that later requests do not wait for it.
    pub fn refused(&self, address: SocketAddr, refused: &mut Refused) {
        refused.addresses.push(address);
        if let Source::Name(name) = &self.0
            && !shortage::is_recent()
            && let Some(known) = name.known.load_full()
        {
            let mut addresses = known.addresses.clone();
            addresses.sort_by_key(|other| *other == address);
            name.known.store(Some(Arc::new(Known { addresses, until: known.until })));
        }
    }
}

impl Name {
    fn first_except(self: &Arc<Self>, refused: &[SocketAddr], now: Moment) -> Option<SocketAddr> {
        let known = self.known.load();
        let known = known.as_ref()?;
        let address = known.addresses.iter().find(|address| !refused.contains(address))?;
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
        let (mut addresses, error) = match found {
            Ok(addresses) => (addresses, None),
            Err(error) => (before.clone(), Some(format!("cannot resolve {}: {error}", self.host))),
        };
        // Sessions live at one address, so DNS that rotates its answers must not move them.
        addresses.sort_by_key(|address| before.iter().position(|old| old == address).unwrap_or(usize::MAX));
        let now = Moment::now();
        self.known.store(Some(Arc::new(Known { addresses, until: now + FRESH_FOR })));
        (now, error)
    }
}
