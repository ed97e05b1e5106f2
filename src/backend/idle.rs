//! Each thread's idle plain connections to the pools. Pingora's own pool spawns a task for every one that it takes back.

use std::cell::RefCell;
use std::io::ErrorKind;
use std::net::SocketAddr;
use std::time::Duration;

use ahash::AHashMap;
use tokio::net::TcpStream;

use crate::observe::clock::Moment;

const SWEEP_INTERVAL: Duration = Duration::from_secs(1);

thread_local! {
    /// The most recently used comes last. An address with no connection stays until the next sweep.
    static IDLE: RefCell<AHashMap<SocketAddr, Vec<Idle>>> = RefCell::default();
}

struct Idle {
    connection: TcpStream,
    until: Moment,
}

impl Idle {
    /// This makes a system call only if the pool has closed the connection, or sent something unasked.
    fn is_usable(&self, now: Moment) -> bool {
        now < self.until && self.connection.try_read(&mut [0]).is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
    }
}

pub fn take(address: SocketAddr) -> Option<TcpStream> {
    let now = Moment::now();
    IDLE.with_borrow_mut(|idle| {
        let spares = idle.get_mut(&address)?;
        std::iter::from_fn(|| spares.pop()).find(|spare| spare.is_usable(now)).map(|spare| spare.connection)
    })
}

pub fn keep(address: SocketAddr, connection: TcpStream, period: Duration) {
    IDLE.with_borrow_mut(|idle| {
        if idle.is_empty() {
            tokio::spawn(sweep_until_empty());
        }
        idle.entry(address).or_default().push(Idle { connection, until: Moment::now() + period });
    });
}

async fn sweep_until_empty() {
    let sweep = |idle: &mut AHashMap<_, Vec<Idle>>| {
        let now = Moment::now();
        idle.values_mut().for_each(|spares| spares.retain(|spare| spare.is_usable(now)));
        idle.retain(|_, spares| !spares.is_empty());
        idle.is_empty()
    };
    loop {
        tokio::time::sleep(SWEEP_INTERVAL).await;
        if IDLE.with_borrow_mut(sweep) {
            return;
        }
    }
}
