//! Checks passwords in constant time, and slow hashes away from the request threads.

use std::collections::VecDeque;
use std::fmt;
use std::sync::{Arc, LazyLock, OnceLock};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use sha2::Digest as _;
use subtle::ConstantTimeEq;
use tokio::sync::{Mutex, Semaphore, oneshot};

use super::apr1;
use crate::config::Password;

const REMEMBERED_REFUSALS: usize = 16;

/// Half the cores at most, so that guessing cannot take them all.
static HASHERS: LazyLock<Semaphore> =
    LazyLock::new(|| Semaphore::new(std::thread::available_parallelism().map_or(1, |cores| cores.get().div_ceil(2))));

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

pub struct Verifier {
    password: Password,
    /// The password, once it is known.
    accepted: OnceLock<Digest>,
    /// Held through a check, so that one user's guesses take one thread and a burst of logins takes one hash.
    refused: Arc<Mutex<VecDeque<Digest>>>,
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

    pub async fn accepts(&self, offered: &[u8]) -> bool {
        let digest = Digest::of(offered);
        match self.accepted.get() {
            Some(accepted) if accepted.equals(&digest) => true,
            // bcrypt reads 72 bytes, so only a longer password can have a twin.
            Some(_) if offered.len() < 72 || !matches!(self.password, Password::Bcrypt(_)) => false,
            _ => Box::pin(self.check(offered, digest)).await,
        }
    }

    async fn check(&self, offered: &[u8], digest: Digest) -> bool {
        let mut refused = self.refused.lock().await;
        if self.accepted.get().is_some_and(|accepted| accepted.equals(&digest)) {
            return true;
        }
        if refused.iter().any(|known| known.equals(&digest)) {
            return false;
        }
        let (password, offered) = (self.password.clone(), offered.to_vec());
        let Some(right) = off_thread(move || hashes_to(&password, &offered)).await else { return false };
        if right {
            self.accepted.get_or_init(|| digest);
        } else {
            refused.truncate(REMEMBERED_REFUSALS - 1);
            refused.push_front(digest);
        }
        right
    }
}

/// Runs a slow hash on a thread that yields to the request threads.
pub async fn off_thread<T: Send + 'static>(hash: impl FnOnce() -> T + Send + 'static) -> Option<T> {
    let permit = HASHERS.acquire().await.ok()?;
    let (done, result) = oneshot::channel();
    let work = move || {
        let _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), 10);
        let _ = done.send(hash());
        drop(permit);
    };
    std::thread::Builder::new().name("hash".into()).spawn(work).ok()?;
    result.await.ok()
}

fn hashes_to(password: &Password, offered: &[u8]) -> bool {
    let same = |hash: &str, computed: String| bool::from(hash.as_bytes().ct_eq(computed.as_bytes()));
    match password {
        Password::Plain(secret) => secret.expose().as_bytes().ct_eq(offered).into(),
        Password::Bcrypt(hash) => bcrypt::verify(offered, hash.expose()).unwrap_or(false),
        Password::Apr1(hash) => same(hash.expose(), apr1::hash_like(hash.expose(), offered)),
        Password::Sha1(hash) => same(hash.expose(), format!("{{SHA}}{}", STANDARD.encode(sha1::Sha1::digest(offered)))),
    }
}
