//! The users file over time: its last good state, and when a change to it is to be believed.

use std::io::ErrorKind;
use std::path::PathBuf;

use super::accounts::{self, Accounts};
use crate::config::text;

/// htpasswd rewrites the file in place, so one look may catch it half written.
const LOOKS_TO_SETTLE: u32 = 2;
/// For a file that is empty, or that ends in the middle of a faulty line.
const LOOKS_TO_SETTLE_IF_CUT_SHORT: u32 = 10;

pub struct UsersFile {
    path: PathBuf,
    pub accounts: Accounts,
    pub warnings: Vec<String>,
    /// The bytes last acted on. Comparing them catches changes that size and time would miss.
    applied: Option<Vec<u8>>,
    /// Other bytes, and how many looks in a row have found them.
    pending: Option<(Vec<u8>, u32)>,
}

impl UsersFile {
    pub fn new(path: PathBuf) -> Self {
        Self { path, accounts: Accounts::new(), warnings: Vec::new(), applied: None, pending: None }
    }

    /// Fails only while there is no earlier copy to keep.
    pub fn load(&mut self, required: bool) -> Result<(), String> {
        let first = self.applied.is_none();
        let problem = match text::read_bytes(&self.path) {
            Ok(bytes) => self.apply(bytes).err(),
            Err(error) if first && !required && error.kind() == ErrorKind::NotFound => None,
            // Docker makes one of a file that is missing.
            Err(error) if first && error.kind() == ErrorKind::IsADirectory => {
                self.warnings =
                    vec![format!("{}: is a directory, so no user can log in; name a users file", self.path.display())];
                None
            }
            Err(error) => Some(text::unreadable(&self.path, &error)),
        };
        match problem {
            Some(problem) if first => return Err(problem),
            Some(problem) => self.keep_last_good(&problem),
            None => {}
        }
        Ok(())
    }

    /// Takes one look at the file, and tells whether a change has been applied.
    pub fn poll(&mut self) -> bool {
        let earlier = self.pending.take();
        let Some(bytes) = text::read_bytes(&self.path).ok().filter(|bytes| self.applied.as_ref() != Some(bytes)) else {
            return false;
        };
        let looks = 1 + earlier.filter(|(seen, _)| *seen == bytes).map_or(0, |(_, looks)| looks);
        let needed = if is_cut_short(&bytes) { LOOKS_TO_SETTLE_IF_CUT_SHORT } else { LOOKS_TO_SETTLE };
        if looks < needed {
            self.pending = Some((bytes, looks));
            return false;
        }
        if let Err(problem) = self.apply(bytes) {
            self.keep_last_good(&problem);
        }
        true
    }

    fn apply(&mut self, bytes: Vec<u8>) -> Result<(), String> {
        let parsed = accounts::parse(&bytes, &self.accounts);
        self.applied = Some(bytes);
        let (accounts, faults) = parsed.map_err(|fault| fault.in_file(&self.path))?;
        self.accounts = accounts;
        self.warnings = faults.iter().map(|fault| fault.in_file(&self.path)).collect();
        Ok(())
    }

    fn keep_last_good(&mut self, problem: &str) {
        self.warnings = vec![format!("{problem}; its last good copy is kept")];
    }
}

fn is_cut_short(bytes: &[u8]) -> bool {
    let unfinished = bytes.rsplit(|&byte| byte == b'\n').next().unwrap_or_default();
    let sound = accounts::parse(unfinished, &Accounts::new()).is_ok_and(|(_, faults)| faults.is_empty());
    bytes.is_empty() || (!sound && !bytes.contains(&0))
}
