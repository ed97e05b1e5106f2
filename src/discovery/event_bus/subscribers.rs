//! Who hears what the hub publishes.
//!
//! A node needs only the events about itself. Sending each to all would make a join cost as much as the fleet is large.
//! ZeroMQ does not tie a node's two connections together, so its address does.

use std::net::IpAddr;

use ahash::{AHashMap, AHashSet};
use bytes::Bytes;
use tokio::sync::mpsc::Sender;

/// The further behind a subscriber is, the smaller a message must be, so that it cannot have many large ones kept.
const BACKLOG: usize = 16 << 20;

/// The address is that of the node which an event is about, if that needs it too.
#[derive(Clone, Copy)]
pub enum Audience {
    /// Subscribers that do not publish. For the nodes' own events, of which a restart brings one for each node.
    Observers(Option<IpAddr>),
    /// Subscribers that are not known to be nodes, such as video recorders.
    Listeners(Option<IpAddr>),
    Everyone,
}

#[derive(Default)]
pub struct Subscribers {
    by_address: AHashMap<IpAddr, Peers>,
    observers: AHashSet<IpAddr>,
    listeners: AHashSet<IpAddr>,
}

#[derive(Default)]
struct Peers {
    publishers: usize,
    /// The publishers that have spoken for a node.
    nodes: usize,
    /// By the port that each connects from.
    subscribers: AHashMap<u16, Sender<Bytes>>,
}

impl Subscribers {
    /// Adds to the counts, or takes from them.
    pub fn count(&mut self, address: IpAddr, publishers: isize, nodes: isize) {
        self.change(address, |peers| {
            peers.publishers = peers.publishers.saturating_add_signed(publishers);
            peers.nodes = peers.nodes.saturating_add_signed(nodes);
        });
    }

    pub fn add(&mut self, address: IpAddr, port: u16, sender: Sender<Bytes>) {
        self.change(address, |peers| drop(peers.subscribers.insert(port, sender)));
    }

    pub fn remove(&mut self, address: IpAddr, port: u16) {
        self.change(address, |peers| drop(peers.subscribers.remove(&port)));
    }

    fn change(&mut self, address: IpAddr, change: impl FnOnce(&mut Peers)) {
        let peers = self.by_address.entry(address).or_default();
        change(peers);
        for (set, others) in [(&mut self.observers, peers.publishers), (&mut self.listeners, peers.nodes)] {
            _ = if peers.subscribers.len() > others { set.insert(address) } else { set.remove(&address) };
        }
        if peers.publishers == 0 && peers.subscribers.is_empty() {
            self.by_address.remove(&address);
        }
    }

    pub fn has(&self, audience: Audience) -> bool {
        self.peers(audience).next().is_some()
    }

    fn peers(&self, audience: Audience) -> Box<dyn Iterator<Item = &Peers> + '_> {
        let (others, node) = match audience {
            Audience::Observers(node) => (&self.observers, node),
            Audience::Listeners(node) => (&self.listeners, node),
            Audience::Everyone => return Box::new(self.by_address.values()),
        };
        let addresses = others.iter().copied().filter(move |other| Some(*other) != node).chain(node);
        Box::new(addresses.filter_map(|address| self.by_address.get(&address)))
    }

    /// As in ZeroMQ, one that is too slow misses it.
    pub fn send(&self, audience: Audience, message: &Bytes) {
        let has_room = |queue: &&Sender<Bytes>| (queue.max_capacity() - queue.capacity()) * message.len() <= BACKLOG;
        let queues = self.peers(audience).flat_map(|peers| peers.subscribers.values());
        queues.filter(has_room).for_each(|queue| drop(queue.try_send(message.clone())));
    }
}
