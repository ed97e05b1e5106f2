//! Callers, their roles and the scopes that these open.

use std::sync::Arc;

use http::HeaderValue;
use serde::{Deserialize, Serialize};

use super::password::Verifier;
use crate::config::{Catalog, User};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Anonymous,
    Guest,
    User,
    Admin,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    Public,
    User,
    Side,
    Admin,
}

impl Scope {
    pub fn name(self) -> &'static str {
        match self {
            Self::Public => "public",
            Self::User => "user",
            Self::Side => "side",
            Self::Admin => "admin",
        }
    }

    pub fn admits(self, role: Role) -> bool {
        role >= match self {
            Self::Public => Role::Anonymous,
            Self::User => Role::Guest,
            Self::Side => Role::User,
            Self::Admin => Role::Admin,
        }
    }
}

/// Whom a session counts against, as `role:name`, so that a user named `admin` is not the admin.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Owner(Arc<str>);

impl Owner {
    pub fn new(role: Role, name: &str) -> Self {
        let role = ["nobody", "guest", "user", "admin"][role as usize];
        Self(format!("{role}:{name}").into())
    }

    pub fn nobody() -> Self {
        Self::new(Role::Anonymous, "-")
    }

    pub fn name(&self) -> &str {
        self.0.split_once(':').map_or(&self.0, |(_, name)| name)
    }

    pub fn key(&self) -> &str {
        &self.0
    }
}

#[derive(Debug)]
pub struct Principal {
    pub role: Role,
    pub owner: Owner,
    /// Of `owner`, and the same after a reload.
    pub digest: u64,
    pub user: User,
    pub name_header: HeaderValue,
    pub groups_header: Option<HeaderValue>,
    pub(super) verifier: Option<Arc<Verifier>>,
}

impl Principal {
    /// `previous` is the same user before a reload, whose checked password stays checked.
    pub(super) fn new(role: Role, user: &User, previous: Option<&Arc<Self>>) -> Arc<Self> {
        let kept = previous.filter(|old| old.user.password == user.password).and_then(|old| old.verifier.clone());
        let header = |text: &str| HeaderValue::from_bytes(text.as_bytes()).ok();
        let owner = Owner::new(role, &user.name);
        Arc::new(Self {
            role,
            digest: ahash::RandomState::with_seed(0).hash_one(&owner),
            owner,
            name_header: header(&user.name).unwrap_or(HeaderValue::from_static("-")),
            groups_header: header(&user.groups.join(",")).filter(|groups| !groups.is_empty()),
            verifier: kept.or_else(|| user.password.clone().map(Verifier::new).map(Arc::new)),
            user: user.clone(),
        })
    }

    /// A caller that the config does not list, with no quota.
    pub fn unlisted(role: Role, name: &str, catalog: Arc<Catalog>) -> Arc<Self> {
        Self::new(role, &User::unlimited(name, catalog), None)
    }

    pub fn name(&self) -> &str {
        &self.user.name
    }
}
