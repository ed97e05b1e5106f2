//! Sockets, and the forms in which Pingora's sessions use them.

mod adapter;
mod client_stream;
mod socket;

pub use adapter::{Adapter, Duplex};
pub use client_stream::ClientStream;
pub use socket::{Socket, linger, with_scratch};
