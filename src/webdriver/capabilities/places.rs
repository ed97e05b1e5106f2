//! The objects of one alternative of a create, and which of them a pool will look at.

use super::halves::Body;
use super::options::is_option;
use super::terms::{SELENOID, scalar};
use crate::webdriver::json::Object;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Half {
    W3c,
    Legacy,
    Options,
}

pub struct Places<'a, 'b> {
    pub always: Option<&'b Object<'a>>,
    pub entry: Option<&'b Object<'a>>,
    pub legacy: Option<&'b Object<'a>>,
    /// Where a member is added to the W3C half.
    pub home: Option<&'b Object<'a>>,
    /// Selenwright and Selenoid take the legacy half in place of `alwaysMatch` if it names a browser.
    pub reads_legacy: bool,
    /// They drop an `alwaysMatch` that names none, so the name must move there from the entry.
    pub moves_name: bool,
}

impl<'a, 'b> Places<'a, 'b> {
    /// `name_key` is set for a pool that finds a browser by the name under that key.
    pub fn find(body: &'b Body<'a>, entry: usize, name_key: Option<&str>) -> Self {
        let (always, entry, legacy) = (body.always.as_ref(), body.first.get(entry), body.desired.as_ref());
        // An empty name is about to be filled in.
        let names =
            |object: &&Object| names_browser(object) || name_key.is_some_and(|key| object.member(key).is_some());
        let reads_legacy = legacy.is_some_and(|legacy| names(&legacy) || always.or(entry).is_none());
        let is_for_pool = |key: &str| matches!(key, "browserVersion" | "version") || is_option(key);
        let moves_name = name_key.is_some()
            && !reads_legacy
            && entry.is_some_and(|entry| names(&entry))
            && always.is_some_and(|always| !names(&always) && always.members().any(|(key, _)| is_for_pool(key)));
        let home = always.filter(names).or(entry.filter(|entry| names(entry) && !moves_name)).or(always).or(entry);
        Self { always, entry, legacy, home, reads_legacy, moves_name }
    }

    pub fn sets(&self) -> impl Iterator<Item = (Half, &'b Object<'a>)> {
        let sets = [(Half::W3c, self.always), (Half::W3c, self.entry), (Half::Legacy, self.legacy)];
        sets.into_iter().filter_map(|(half, object)| Some((half, object?)))
    }

    /// What Selenwright and Selenoid will read once the name is in its place. The earlier wins.
    pub fn read_by_name(&self) -> Vec<&'b Object<'a>> {
        let is_home_always = self.always.is_some_and(|always| is(self.home, always));
        let first = if is_home_always && !self.reads_legacy { self.always } else { self.legacy };
        first.into_iter().chain(self.entry).collect()
    }

    /// The object whose `selenoid:options` is to get more members, or which is to get one.
    pub fn for_options(&self) -> Option<&'b Object<'a>> {
        let holder = self.read_by_name().into_iter().find(|object| object.member(SELENOID).is_some());
        holder.or(if self.reads_legacy { self.legacy } else { self.home })
    }
}

pub fn is(one: Option<&Object>, other: &Object) -> bool {
    one.is_some_and(|one| std::ptr::eq(one.text, other.text))
}

pub fn names_browser(object: &Object) -> bool {
    let has = |key| object.raw(key).and_then(scalar).is_some_and(|name| !name.is_empty());
    ["browserName", "deviceName", "appium:deviceName"].into_iter().any(has)
}
