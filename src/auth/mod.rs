//! Who is calling, and what they may reach.

mod apr1;
mod bcrypt;
mod directory;
mod hashing;
mod password;
mod principal;
mod tickets;

pub use directory::{Directory, basic_header};
pub use principal::{Owner, Principal, Role, Scope};
pub use tickets::Tickets;
