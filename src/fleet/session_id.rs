//! Public session IDs, which name their pool so that routing needs no state.

use hmac::{Hmac, Mac};
use md5::{Digest, Md5};
use sha2::Sha256;

const ROUTE_KEY: &str = "gridlane-route-token-v1";
const SHORT_TOKEN: usize = 16;
const LONG_TOKEN: usize = 32;
const PLAYWRIGHT: &str = "pw_";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// `r1_<token>_<upstream ID>`, where the token is an HMAC of the pool's ID.
    Keyed,
    /// `<token><upstream ID>`, where the token is the MD5 of the pool's address.
    Ggr,
}

/// A public ID taken apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SessionId<'a> {
    pub public: &'a str,
    pub token: &'a str,
    pub upstream: &'a str,
}

impl Form {
    /// A pool's token at its full length. `address` reads `scheme://host:port`.
    pub fn token(self, pool_id: &str, address: &str, salt: Option<&str>) -> String {
        match self {
            Self::Keyed => {
                let key = salt.unwrap_or(ROUTE_KEY);
                let mac = Hmac::<Sha256>::new_from_slice(key.as_bytes()).expect("HMAC takes a key of any length");
                hex::encode(&mac.chain_update(pool_id).finalize().into_bytes()[..LONG_TOKEN / 2])
            }
            Self::Ggr => hex::encode(Md5::digest([salt.unwrap_or_default(), address].concat())),
        }
    }

    /// What goes before an upstream ID.
    pub fn prefix(self, token: &str, long: bool) -> String {
        match self {
            Self::Keyed => format!("r1_{}_", if long { token } else { short(token) }),
            Self::Ggr => token.into(),
        }
    }

    pub fn parse(self, public: &str) -> Option<SessionId<'_>> {
        let (token, upstream) = match self {
            Self::Keyed => public.strip_prefix("r1_")?.split_once('_')?,
            Self::Ggr => public.split_at_checked(LONG_TOKEN)?,
        };
        let is_token = matches!(token.len(), SHORT_TOKEN | LONG_TOKEN) && token.bytes().all(|b| b.is_ascii_hexdigit());
        (is_token && !upstream.is_empty()).then_some(SessionId { public, token, upstream })
    }
}

/// The part of a token that both lengths share.
pub fn short(token: &str) -> &str {
    token.get(..SHORT_TOKEN).unwrap_or(token)
}

/// An ID is a key, so whoever may not have it gets this, which opens nothing.
pub fn stand_in_for(id: &str) -> String {
    format!("hidden-{}", hex::encode(&Sha256::digest(id)[..16]))
}

pub fn new_playwright_id() -> String {
    format!("{PLAYWRIGHT}{:032x}", rand::random::<u128>())
}

impl<'a> SessionId<'a> {
    pub fn is_playwright(&self) -> bool {
        self.upstream.starts_with(PLAYWRIGHT)
    }

    /// The router names Playwright sessions, so the backend stores those under the public ID.
    pub fn at_backend(&self) -> &'a str {
        if self.is_playwright() { self.public } else { self.upstream }
    }
}

#[cfg(any(test, fuzzing))]
pub fn fuzz(public: &str) {
    for form in [Form::Keyed, Form::Ggr] {
        let Some(id) = form.parse(public) else { continue };
        assert_eq!(form.prefix(id.token, true) + id.upstream, public);
        assert!(public.ends_with(id.at_backend()) && short(id.token).len() == SHORT_TOKEN);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn an_issued_id_parses_back(pool in ".+", upstream in ".+", long: bool, ggr: bool, salt: Option<String>) {
            let form = if ggr { Form::Ggr } else { Form::Keyed };
            let token = form.token(&pool, &pool, salt.as_deref());
            let public = form.prefix(&token, long) + &upstream;
            let id = form.parse(&public).unwrap();
            prop_assert_eq!(id.upstream, upstream);
            prop_assert!(token.starts_with(id.token));
        }
    }
}
