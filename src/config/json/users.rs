//! The `users` and `guest` sections.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use super::field::{Field, suggest};
use crate::config::{Catalog, Password, User};

pub fn read_users(root: &Field<'_>, pool_ids: &[&str], takes_members: bool, catalog: &Arc<Catalog>) -> Vec<User> {
    let mut names = HashSet::new();
    let section = root.get("users");
    let entries = section.items().filter_map(|item| item.object(&["name", "password_ref", "quota", "groups", "pools"]));
    let users = entries.map(|user| {
        let name = name(&user, &mut names);
        let password = user.get("password_ref").required().secret().map(Password::Plain);
        let (max_sessions, groups) = (max_sessions(&user), user.get("groups").list(group));
        let (pools, member_pools) = allowed_pools(user.get("pools"), pool_ids, takes_members);
        User { name, password, max_sessions, groups, pools, member_pools, catalog: Arc::clone(catalog) }
    });
    users.collect()
}

pub fn read_guest(root: &Field<'_>, catalog: &Arc<Catalog>) -> Option<User> {
    let guest = || User { max_sessions: read_guest_limit(root), ..User::unlimited("guest", Arc::clone(catalog)) };
    root.get("guest").is_present().then(guest)
}

pub fn read_guest_limit(root: &Field<'_>) -> Option<u32> {
    max_sessions(&root.get("guest").object(&["quota"])?)
}

/// Session limits by name, for users that Ggr's files define.
pub fn read_limits(root: &Field<'_>) -> BTreeMap<String, u32> {
    let mut names = HashSet::new();
    let section = root.get("users");
    let entries = section.items().filter_map(|item| item.object(&["name", "quota"]));
    entries.filter_map(|user| Some((name(&user, &mut names), max_sessions(&user)?))).collect()
}

fn name<'a>(user: &Field<'a>, seen: &mut HashSet<&'a str>) -> String {
    let field = user.get("name").required();
    let name = field.unique(seen).unwrap_or_default();
    if name.contains(char::is_control) {
        field.report("must not hold a control character");
    }
    name.to_owned()
}

fn max_sessions(owner: &Field<'_>) -> Option<u32> {
    let quota = owner.get("quota");
    let quota = if quota.is_present() { quota.object(&["max_sessions"])? } else { quota };
    quota.get("max_sessions").required().positive()
}

fn group(name: &str) -> Result<String, String> {
    if name.contains(|character: char| character == ',' || character.is_control()) {
        return Err("must not hold a comma or a control character".into());
    }
    Ok(name.to_owned())
}

/// The indexes of configured pools, and the IDs of those that may yet register.
fn allowed_pools(field: Field<'_>, pool_ids: &[&str], takes_members: bool) -> (Option<Vec<usize>>, Vec<String>) {
    let field = field.not_empty();
    let ids = field.list(|id| match takes_members || pool_ids.contains(&id) {
        true => Ok(id),
        false => Err(format!("{id:?} is not the ID of a pool; {}", suggest(id, pool_ids))),
    });
    let pools = (0..pool_ids.len()).filter(|&index| ids.contains(&pool_ids[index]));
    let members = ids.iter().filter(|id| !pool_ids.contains(id)).map(|&id| id.to_owned());
    (field.is_present().then(|| pools.collect()), members.collect())
}
