//! Tickets: what lets a client open one session's WebSockets without credentials.

use std::num::NonZeroU32;
use std::sync::Arc;

use arc_swap::ArcSwap;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use dashmap::DashMap;
use ring::{digest, hmac, pbkdf2};
use tokio::sync::OnceCell;

use super::hashing::{HashQueue, Pacer};
use super::{Directory, Principal};
use crate::config::{Password, Secret};

/// Tickets end up in CI logs, where they must not make the secret cheap to guess.
const ROUNDS: NonZeroU32 = NonZeroU32::new(600_000).unwrap();

type Key = [u8; 32];

pub struct Tickets {
    /// By a digest of what each was derived from, so that they outlast a reload.
    derived: DashMap<Vec<u8>, Arc<OnceCell<Key>>>,
    /// For creators with no secret at all. A successor inherits it.
    pub random_key: ArcSwap<Key>,
}

impl Default for Tickets {
    fn default() -> Self {
        Self { derived: DashMap::new(), random_key: ArcSwap::from_pointee(rand::random()) }
    }
}

impl Tickets {
    /// `shared` is the deployment's secret, if it has one.
    pub async fn issue(&self, shared: Option<&Secret>, creator: &Principal, session: &str) -> Option<String> {
        let tag = hmac::sign(&self.key(shared, creator).await?, &claim(creator, session));
        Some(format!("{}.{}", URL_SAFE_NO_PAD.encode(creator.owner.key()), URL_SAFE_NO_PAD.encode(tag)))
    }

    /// The creator of `session`, if the ticket is for it and they still exist.
    pub async fn redeem<'a>(
        &self,
        shared: Option<&Secret>,
        directory: &'a Directory,
        ticket: &str,
        session: &str,
    ) -> Option<&'a Arc<Principal>> {
        let (owner, tag) = ticket.split_once('.')?;
        let creator = directory.find(&String::from_utf8(URL_SAFE_NO_PAD.decode(owner).ok()?).ok()?)?;
        let tag = URL_SAFE_NO_PAD.decode(tag).ok()?;
        hmac::verify(&self.key(shared, creator).await?, &claim(creator, session), &tag).ok().map(|()| creator)
    }

    async fn key(&self, shared: Option<&Secret>, creator: &Principal) -> Option<hmac::Key> {
        let key = match (shared, &creator.user.password) {
            (Some(secret), _) => self.derive(secret, "").await?,
            (None, Some(Password::Plain(own) | Password::Bcrypt(own) | Password::Apr1(own) | Password::Sha1(own))) => {
                self.derive(own, creator.name()).await?
            }
            (None, None) => **self.random_key.load(),
        };
        Some(hmac::Key::new(hmac::HMAC_SHA256, &key))
    }

    async fn derive(&self, secret: &Secret, name: &str) -> Option<Key> {
        let (secret, salt) = (secret.clone(), format!("gridlane-ticket-v1\0{name}\0"));
        let source = digest::digest(&digest::SHA256, format!("{salt}{}", secret.expose()).as_bytes());
        let cell = self.derived.entry(source.as_ref().into()).or_default().clone();
        // ring cannot rest, but this happens only once for each secret.
        let stretch = move |_: &mut Pacer| {
            let mut key = Key::default();
            pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, ROUNDS, salt.as_bytes(), secret.expose().as_bytes(), &mut key);
            key
        };
        cell.get_or_try_init(|| async { HashQueue::Keys.run(stretch).await.ok_or(()) }).await.ok().copied()
    }
}

fn claim(creator: &Principal, session: &str) -> Vec<u8> {
    [creator.owner.key(), session].join("\0").into_bytes()
}
