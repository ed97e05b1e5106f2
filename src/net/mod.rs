//! Sockets, and the forms in which Pingora's sessions use them.

mod adapter;
mod client_stream;
mod half_close;
mod incoming;
mod socket;
pub mod waiting;

pub use adapter::{Adapter, Duplex};
pub use client_stream::ClientStream;
pub use incoming::Awaited;
pub use socket::{Socket, linger, with_scratch};
