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

#[derive(Default)]
pub struct Subscribers {
    by_address: AHashMap<IpAddr, Peers>,
    /// Addresses with no node, such as a video recorder's. They get everything.
    observers: AHashSet<IpAddr>,
}

#[derive(Default)]
struct Peers {
    publishers: usize,
    /// By the port that each connects from.
    subscribers: AHashMap<u16, Sender<Bytes>>,
}

impl Subscribers {
    pub fn count_publisher(&mut self, address: IpAddr, has_come: bool) {
        self.change(address, |peers| {
            peers.publishers = if has_come { peers.publishers + 1 } else { peers.publishers - 1 }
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
        self.observers.remove(&address);
        match (peers.publishers, peers.subscribers.len()) {
            (0, 0) => drop(self.by_address.remove(&address)),
            (0, _) => drop(self.observers.insert(address)),
            _ => {}
        }
    }

    /// With no `node`, to everyone. As in ZeroMQ, one that is too slow misses it.
    pub fn send(&self, node: Option<IpAddr>, message: &Bytes) {
        let send = |peers: &Peers| {
            let has_room =
                |queue: &&Sender<Bytes>| (queue.max_capacity() - queue.capacity()) * message.len() <= BACKLOG;
            peers.subscribers.values().filter(has_room).for_each(|queue| drop(queue.try_send(message.clone())))
        };
        match node {
            Some(node) => {
                let addresses = self.observers.iter().filter(|other| **other != node).chain([&node]);
                addresses.filter_map(|address| self.by_address.get(address)).for_each(send);
            }
            None => self.by_address.values().for_each(send),
        }
    }
}
