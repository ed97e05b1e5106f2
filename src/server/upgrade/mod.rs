//! An upgrade: a running process gives its listeners and its state to a successor.
//!
//! The successor listens at the upgrade socket, and they speak in lines of JSON:
//!
//! 1. The old process sends an `Offer`. The successor answers `expecting`.
//! 2. The listeners pass by Pingora's hand-over. The successor answers `ready`.
//! 3. The old process sends its `State`. The successor answers `serving`.
//!
//! The old process accepts connections until that last word, so a failure at any step leaves it serving.

mod predecessor;
mod sockets;
mod state;
mod successor;

pub use predecessor::hand_over;
pub use sockets::UpgradeSockets;
pub use successor::TakeOver;
