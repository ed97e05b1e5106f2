//! Where in a create's body the name, version and platform stand, so that editing needs no second parse.

use std::ops::Range;

use super::halves::Body;
use super::terms::scalar;
use crate::webdriver::json::{self, Object};

pub const SELENWRIGHT: &str = "selenwright:options";
pub const SELENOID: &str = "selenoid:options";

const KEYS: [&str; 7] =
    ["browserName", "deviceName", "appium:deviceName", "browserVersion", "version", "platformName", "platform"];
/// Each alternative keeps its own copy of the options.
const MAX_COPIED: usize = 64 << 10;

#[derive(Clone, Debug, Default)]
pub struct Places {
    pub(super) sets: Vec<Set>,
    /// A `capabilities` that has to be wrapped in `alwaysMatch`.
    pub(super) flat: Option<Range<usize>>,
    /// The set in which a member may be added to the W3C half.
    pub(super) w3c_home: Option<usize>,
    pub(super) has_legacy_half: bool,
}

/// One JSON object.
#[derive(Clone, Debug)]
pub(super) struct Set {
    pub half: Half,
    /// Just after its opening brace.
    pub inside: usize,
    pub members: Vec<Member>,
    /// What `selenwright:options` adds to it: whole members, and values in place of its own.
    pub copied: Vec<String>,
    pub overridden: Vec<(Range<usize>, String)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Half {
    W3c,
    Legacy,
    Options,
}

#[derive(Clone, Debug)]
pub(super) struct Member {
    pub key: &'static str,
    /// `None` for null, an object or an array.
    pub text: Option<String>,
    pub is_string: bool,
    pub value: Range<usize>,
    /// The end of the member before it.
    pub after: usize,
}

impl Places {
    pub(super) fn find(body: &Body, entry: Option<&Object>) -> Self {
        let mut places = Self { has_legacy_half: body.desired.is_some() || !body.has_w3c, ..Self::default() };
        places.flat = body.always.as_ref().filter(|_| body.is_flat).map(|flat| json::span(body.text, flat.text));
        // W3C forbids a key in both parts, which other entries could break. Selenoid reads only the part with the name.
        let is_at_home = |entry: &&Object| body.first.len() > 1 || entry.raw("browserName").is_some();
        let w3c = match entry.filter(is_at_home) {
            Some(_) => [entry, body.always.as_ref()],
            None => [body.always.as_ref(), entry],
        };
        places.add_half(body.text, Half::W3c, w3c);
        places.w3c_home = (!places.sets.is_empty()).then_some(0);
        places.add_half(body.text, Half::Legacy, [body.desired.as_ref(), None]);
        places
    }

    fn add_half(&mut self, text: &str, half: Half, objects: [Option<&Object>; 2]) {
        let (first, objects) = (self.sets.len(), objects.into_iter().flatten());
        self.sets.extend(objects.clone().map(|object| Set::of(text, object, half)));
        let options = |key| objects.clone().enumerate().find_map(|(at, object)| Some((at, object.object(key).ok()??)));
        let selenoid = options(SELENOID).map(|(_, object)| (Set::of(text, &object, Half::Options), object));
        let own = options(SELENWRIGHT).filter(|(_, own)| own.text.len() <= MAX_COPIED);
        // The router alone reads the region, and it writes the rest of these itself.
        let copied =
            own.iter().flat_map(|(_, own)| own.members()).filter(|(key, _)| *key != "region" && !KEYS.contains(key));
        let member = |(key, raw): (&str, &str)| format!("{}:{raw}", json::quote(key));
        if let Some((mut set, object)) = selenoid {
            for (key, raw) in copied {
                match object.member(key).map(|old| (json::span(text, old), old)) {
                    Some((span, old)) if old == raw || set.overridden.iter().any(|(done, _)| *done == span) => {}
                    Some((span, _)) => set.overridden.push((span, raw.into())),
                    None => set.copied.push(member((key, raw))),
                }
            }
            self.sets.push(set);
        } else if let (Some((at, _)), members @ [_, ..]) = (&own, &copied.map(member).collect::<Vec<_>>()[..]) {
            let value = format!("{{{}}}", members.join(","));
            match objects.clone().enumerate().find_map(|(at, object)| Some((at, object.member(SELENOID)?))) {
                Some((at, unusable)) => self.sets[first + at].overridden.push((json::span(text, unusable), value)),
                None => self.sets[first + at].copied.push(member((SELENOID, &value))),
            }
        }
    }

    /// Whether the client may expect a JSON Wire reply.
    pub fn speaks_legacy(&self) -> bool {
        self.has_legacy_half
    }
}

impl Set {
    fn of(text: &str, object: &Object, half: Half) -> Self {
        let inside = json::span(text, object.text).start + 1;
        let (mut members, mut after) = (Vec::new(), inside);
        for (key, raw) in object.members() {
            let value = json::span(text, raw);
            if let Some(key) = KEYS.into_iter().find(|known| *known == key) {
                members.push(Member {
                    key,
                    text: scalar(raw),
                    is_string: raw.starts_with('"'),
                    value: value.clone(),
                    after,
                });
            }
            after = value.end;
        }
        Self { half, inside, members, copied: Vec::new(), overridden: Vec::new() }
    }

    pub fn has(&self, key: &str) -> bool {
        self.members.iter().any(|member| member.key == key)
    }

    pub fn names_browser(&self) -> bool {
        let is_name = |member: &&Member| member.key.ends_with("Name") && member.key != "platformName";
        self.members.iter().filter(is_name).any(|member| member.text.as_ref().is_some_and(|text| !text.is_empty()))
    }
}
