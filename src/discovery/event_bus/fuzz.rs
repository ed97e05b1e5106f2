//! The fuzz target for what a node sends.

use futures_util::FutureExt;

use super::node_status::{NodeStatus, lifetime, parse};
use super::zmtp::{message, opening, read_all};
use crate::webdriver::created::is_routable;

/// `bytes` stands for a whole connection, for what follows its opening, and for the data of an event.
pub fn fuzz_event_bus(bytes: &[u8]) {
    let parts_of = |sent: &[u8]| read_all(sent).now_or_never().unwrap().0;
    let opened = |sent: &[u8]| [opening("PUB").as_slice(), sent].concat();
    for parts in [parts_of(bytes), parts_of(&opened(bytes))] {
        assert!(parts.iter().map(|(part, _)| part.len()).sum::<usize>() <= bytes.len());
    }
    assert_eq!(parts_of(&opened(&message(&[bytes]))), [(bytes.to_vec(), false)]);

    let Ok(document) = parse(bytes) else { return };
    let Ok(NodeStatus { node, sessions, .. }) = NodeStatus::read(&document, |_, _| false) else { return };
    let slots: usize = node.slots.iter().map(|(_, ids)| ids.len()).sum();
    assert_eq!(Some(slots), document["slots"].as_array().map(Vec::len));
    assert!(sessions.len() <= slots && node.endpoint().is_ok() && !lifetime(&node).is_zero());
    for record in &sessions {
        assert!(is_routable(record.key.upstream()));
        assert!(record.on_member.as_ref().is_some_and(|place| place.browser < node.slots.len()));
    }
}
