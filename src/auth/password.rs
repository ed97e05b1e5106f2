//! Checks passwords in constant time, and remembers what a slow hash has said of them.

use std::collections::VecDeque;
use std::fmt;
use std::sync::{Arc, OnceLock};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use sha2::Digest as _;
use subtle::ConstantTimeEq;
use tokio::sync::{Mutex, OwnedMutexGuard};

use super::hashing::HashQueue;
use super::{apr1, bcrypt};
use crate::config::Password;

const REMEMBERED_REFUSALS: usize = 16;

/// Comparing digests hides a secret's length as well as its bytes.
#[derive(Clone, Copy)]
pub struct Digest([u128; 2]);

impl Digest {
    pub fn of(secret: &[u8]) -> Self {
        let bytes: [u8; 32] = sha2::Sha256::digest(secret).into();
        let (halves, _) = bytes.as_chunks();
        Self([u128::from_ne_bytes(halves[0]), u128::from_ne_bytes(halves[1])])
    }

    pub fn matches(&self, offered: &[u8]) -> bool {
        self.equals(&Self::of(offered))
    }

    fn equals(&self, other: &Self) -> bool {
        self.0.ct_eq(&other.0).into()
    }
}

type Refusals = VecDeque<Digest>;

pub struct Verifier {
    password: Password,
    /// The password, once it is known. From then on nothing needs a slow hash.
    accepted: OnceLock<Digest>,
    /// Held through a check, so that one user's guesses take one thread and a burst of logins takes one hash.
    refused: Arc<Mutex<Refusals>>,
}

impl fmt::Debug for Verifier {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Verifier")
    }
}

impl Verifier {
    pub fn new(password: Password) -> Self {
        let accepted = match &password {
            Password::Plain(secret) => Digest::of(secret.expose().as_bytes()).into(),
            _ => OnceLock::new(),
        };
        Self { password, accepted, refused: Arc::default() }
    }

    /// If a slow hash is needed and not `worth_waiting` for, the answer is no, and later requests gain from the hash.
    pub async fn accepts(self: &Arc<Self>, offered: &[u8], worth_waiting: impl FnOnce() -> bool) -> bool {
        let offered = match self.password {
            Password::Bcrypt(_) => &offered[..offered.len().min(bcrypt::LONGEST_PASSWORD)],
            _ => offered,
        };
        if let Some(accepted) = self.accepted.get() {
            accepted.matches(offered)
        } else if let Password::Sha1(_) = self.password {
            let right = self.hashes_to(offered, || {});
            if right {
                self.accepted.get_or_init(|| Digest::of(offered));
            }
            right
        } else if worth_waiting() {
            Box::pin(async { self.clone().check(self.refused.clone().lock_owned().await, offered.to_vec()).await })
                .await
        } else {
            // Nothing else holds these callers back, so they may not pile up checks.
            if let Ok(refused) = self.refused.clone().try_lock_owned() {
                tokio::spawn(self.clone().check(refused, offered.to_vec()));
            }
            false
        }
    }

    async fn check(self: Arc<Self>, mut refused: OwnedMutexGuard<Refusals>, offered: Vec<u8>) -> bool {
        let digest = Digest::of(&offered);
        if let Some(accepted) = self.accepted.get() {
            return accepted.equals(&digest);
        }
        if refused.iter().any(|known| known.equals(&digest)) {
            return false;
        }
        let queue = if refused.is_empty() { HashQueue::Ordinary } else { HashQueue::Guesses };
        let verifier = self.clone();
        let hashed = queue.run(move |pacer| verifier.hashes_to(&offered, || pacer.rest_if_due()));
        let Some(right) = hashed.await else { return false };
        if right {
            self.accepted.get_or_init(|| digest);
        } else {
            refused.truncate(REMEMBERED_REFUSALS - 1);
            refused.push_front(digest);
        }
        right
    }

    fn hashes_to(&self, offered: &[u8], between_rounds: impl FnMut()) -> bool {
        let same = |hash: &str, computed: String| bool::from(hash.as_bytes().ct_eq(computed.as_bytes()));
        match &self.password {
            Password::Plain(secret) => secret.expose().as_bytes().ct_eq(offered).into(),
            Password::Bcrypt(hash) => bcrypt::verify(hash.expose(), offered, between_rounds),
            Password::Apr1(hash) => same(hash.expose(), apr1::hash_like(hash.expose(), offered, between_rounds)),
            Password::Sha1(hash) => {
                same(hash.expose(), format!("{{SHA}}{}", STANDARD.encode(sha1::Sha1::digest(offered))))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use futures_util::FutureExt;

    use super::*;
    use crate::config::Secret;

    fn verifier(password: &[u8]) -> Arc<Verifier> {
        Arc::new(Verifier::new(Password::Bcrypt(Secret::new(::bcrypt::hash(password, 4).unwrap()))))
    }

    fn needs_no_hash() -> bool {
        panic!("the answer should be known")
    }

    #[tokio::test]
    async fn a_known_password_ends_all_hashing() {
        let long = [b'a'; 100];
        let user = verifier(&long);
        assert!(user.accepts(&long, || true).await);
        assert!(user.accepts(&long[..72], needs_no_hash).await);
        assert!(!user.accepts(&long[..71], needs_no_hash).await);
        assert!(!user.accepts(&[b'b'; 100], needs_no_hash).await);
    }

    #[tokio::test]
    async fn guesses_hold_up_nobody_but_those_who_guess() {
        let (guessed, other) = (verifier(b"right"), verifier(b"right"));
        assert!(!guessed.accepts(b"wrong", || true).await);

        let (release, released) = std::sync::mpsc::channel::<()>();
        let mut endless_guess = pin!(HashQueue::Guesses.run(move |_| released.recv()));
        assert!((&mut endless_guess).now_or_never().is_none());
        assert_eq!(guessed.accepts(b"wrong", || true).now_or_never(), Some(false), "a repeat needs no thread");
        let mut behind_it = pin!(guessed.accepts(b"right", || true));
        assert!((&mut behind_it).now_or_never().is_none());

        assert!(other.accepts(b"right", || true).await);
        assert!((&mut behind_it).now_or_never().is_none());
        drop(release);
        assert!(behind_it.await);
    }
}
