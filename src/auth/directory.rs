//! Finds the caller from a request's credentials.

use std::sync::Arc;

use ahash::AHashMap;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderName, HeaderValue};

use super::password::Digest;
use super::{Owner, Principal, Role};
use crate::config::{Config, Credentials, Secret};

const ADMIN_TOKEN: HeaderName = HeaderName::from_static("x-gridlane-admin-token");
const ROOT_TOKEN: HeaderName = HeaderName::from_static("x-ggr-root-token");

const ANY_PADDING: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

pub struct Directory {
    /// In config order.
    pub users: Vec<Arc<Principal>>,
    pub guest: Option<Arc<Principal>>,
    pub admin: Arc<Principal>,
    pub anonymous: Arc<Principal>,
    /// The root token with no user's name, where guests are not admitted.
    root: Arc<Principal>,
    by_name: AHashMap<Box<[u8]>, Arc<Principal>>,
    admin_token: Option<Digest>,
    root_token: Option<Digest>,
    wrong_password_is_guest: bool,
}

impl Directory {
    pub fn new(config: &Config, wrong_password_is_guest: bool, previous: Option<&Self>) -> Self {
        let before = |name: &str| previous.and_then(|previous| previous.by_name.get(name.as_bytes()));
        let users: Vec<_> =
            config.users.iter().map(|user| Principal::new(Role::User, user, before(&user.name))).collect();
        let digest = |token: &Secret| Digest::of(token.expose().as_bytes());
        Self {
            by_name: users.iter().map(|user| (user.name().as_bytes().into(), user.clone())).collect(),
            users,
            guest: config.guest.as_ref().map(|guest| Principal::new(Role::Guest, guest, None)),
            admin: Principal::unlisted(Role::Admin, "admin", config.admin_catalog.clone()),
            root: Principal::unlisted(Role::Guest, "root", config.admin_catalog.clone()),
            anonymous: Principal::unlisted(Role::Anonymous, "-", Arc::default()),
            admin_token: config.admin_token.as_ref().map(digest),
            root_token: config.root_token.as_ref().map(digest),
            wrong_password_is_guest,
        }
    }

    /// Waits only when a slow hash meets a password that it has not seen, and that is `worth_waiting` for.
    pub async fn identify(&self, headers: &HeaderMap, worth_waiting: impl FnOnce() -> bool) -> &Arc<Principal> {
        let authorization = headers.get(AUTHORIZATION).map_or(&b""[..], HeaderValue::as_bytes);
        if let Some(token) = &self.admin_token
            && let Some(offered) =
                scheme(authorization, b"Bearer ").or_else(|| Some(headers.get(ADMIN_TOKEN)?.as_bytes()))
            && token.matches(offered)
        {
            return &self.admin;
        }
        let is_root = self
            .root_token
            .as_ref()
            .is_some_and(|token| headers.get(ROOT_TOKEN).is_some_and(|offered| token.matches(offered.as_bytes())));
        let basic = scheme(authorization, b"Basic ").and_then(|encoded| ANY_PADDING.decode(encoded).ok());
        let Some((name, password)) = basic.as_deref().and_then(split_at_colon) else {
            return self.guest.as_ref().unwrap_or(if is_root { &self.root } else { &self.anonymous });
        };
        match self.by_name.get(name) {
            Some(user) if is_root => return user,
            Some(user) => {
                if let Some(verifier) = &user.verifier
                    && verifier.accepts(password, worth_waiting).await
                {
                    return user;
                }
            }
            // An unknown name costs what a known one does.
            None => drop(std::hint::black_box(Digest::of(password))),
        }
        self.guest.as_ref().filter(|_| self.wrong_password_is_guest || is_root).unwrap_or(&self.anonymous)
    }

    /// The principal behind an owner's key, if the config still has it.
    pub fn find(&self, key: &str) -> Option<&Arc<Principal>> {
        let named = key.split_once(':').and_then(|(_, name)| self.by_name.get(name.as_bytes()));
        let admin = Some(&self.admin).filter(|_| self.admin_token.is_some());
        let root = Some(&self.root).filter(|_| self.root_token.is_some());
        [named, self.guest.as_ref(), admin, root].into_iter().flatten().find(|principal| principal.owner.key() == key)
    }

    /// Whom to act as when the router ends an owner's session.
    pub fn acting_as(&self, owner: &Owner) -> Arc<Principal> {
        match self.find(owner.key()) {
            Some(principal) => principal.clone(),
            None if *owner == self.anonymous.owner => self.admin.clone(),
            None => Principal::unlisted(Role::User, owner.name(), Arc::default()),
        }
    }
}

fn scheme<'a>(authorization: &'a [u8], name: &[u8]) -> Option<&'a [u8]> {
    let (start, rest) = authorization.split_at_checked(name.len())?;
    start.eq_ignore_ascii_case(name).then(|| rest.trim_ascii())
}

fn split_at_colon(credentials: &[u8]) -> Option<(&[u8], &[u8])> {
    let colon = credentials.iter().position(|&byte| byte == b':')?;
    Some((&credentials[..colon], &credentials[colon + 1..]))
}

pub fn basic_header(credentials: &Credentials) -> HeaderValue {
    let encoded = STANDARD.encode(format!("{}:{}", credentials.username.expose(), credentials.password.expose()));
    let mut header = HeaderValue::try_from(format!("Basic {encoded}")).expect("base64 fits in a header");
    header.set_sensitive(true);
    header
}
