//! What a create asks for, and the few edits that make a pool read it as the router did.

mod halves;
mod merged;
mod options;
mod places;
mod read;
mod requested;
mod rewrite;
mod shown;
mod terms;
#[cfg(test)]
mod tests;
mod validity;
mod values;

pub use merged::merge;
pub use options::{Copying, is_file_name, is_label};
pub use read::parse;
pub use requested::{FileNames, Requested};
pub use rewrite::{Halves, Spelling};
pub use shown::shown;
pub use terms::{MAX_TEXT, Reading};
pub use validity::validate;
pub use values::Capability;
