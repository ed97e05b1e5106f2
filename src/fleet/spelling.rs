//! How to ask a pool for what the router matched, so that it is not refused for its spelling.

use super::choice::Choice;
use super::matching::{Matching, version_meant};
use super::names::{agree, extends, is_any_version, same_browser, same_but_for_case, standard_name};
use super::platform::{self, Platform};
use super::stereotype;
use crate::config::{Browser, Protocol};
use crate::kinds::{Lookup, Stereotype};
use crate::webdriver::capabilities::{Copying, Halves, Spelling};

const DEVICE_KEY: &str = "appium:deviceName";

/// How to ask one pool.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Asking {
    pub spelling: Spelling,
    /// Of the image that will start, if the pool has told of its images.
    pub image_version: Option<String>,
}

impl Choice<'_> {
    /// `None` if the pool has said that it has no such image under this protocol.
    pub fn asking(&self, matching: Matching, protocol: Protocol) -> Option<Asking> {
        let mut spelling = match protocol {
            Protocol::WebDriver => self.spelling(matching),
            Protocol::Playwright => self.playwright_spelling(),
        };
        let images = self.pool.load.images.load();
        let goes_by_image = self.pool.kind().images.is_some() && matching.respells() && self.node_slot().is_none();
        let Some(images) = images.as_ref().filter(|_| goes_by_image) else {
            return Some(Asking { spelling, image_version: None });
        };
        let (image, version) = self.find_image(images, protocol)?;
        (spelling.name, spelling.version) = (Some(image.name.clone()), Some(version));
        Some(Asking { spelling, image_version: Some(image.version.clone()).filter(|version| !is_any_version(version)) })
    }

    fn spelling(&self, matching: Matching) -> Spelling {
        if !matching.respells() {
            let version = Some(self.offer.version.clone()).filter(|version| !version.is_empty());
            let (name, name_key) =
                (Some(self.requested.browser.clone()), self.requested.is_device.then_some(DEVICE_KEY));
            return Spelling { name, name_key, version, halves: Halves::Both, ..Spelling::default() };
        }
        if self.node_slot().is_some() {
            return self.spelling_for_node();
        }
        let (kind, reported) = (self.pool.kind(), self.pool.load.browsers.load());
        let (lookup, name) = (kind.lookup, self.spell_name(kind.lookup, Protocol::WebDriver, &reported));
        let tells =
            |known: &&Stereotype| known.name == name || known.name.is_empty() && **known != Stereotype::default();
        let known: Vec<_> = reported.iter().filter(tells).collect();
        Spelling {
            name_key: match lookup {
                Lookup::Name if self.is_for_device() => Some(DEVICE_KEY),
                Lookup::Name => Some("browserName"),
                Lookup::Stereotype if self.requested.browser.is_empty() && !self.is_for_device() => Some("browserName"),
                _ => None,
            },
            version: Some(self.spell_version(lookup, &known).into()),
            platform: Some(self.spell_platform(lookup, &name, &known)),
            name: Some(name),
            halves: if lookup == Lookup::Name { Halves::LegacyFirst } else { Halves::W3c },
            copying: match lookup {
                Lookup::Name if kind.takes_only_ascii => Copying::Ascii,
                Lookup::Name => Copying::Valid,
                _ => Copying::Nothing,
            },
        }
    }

    /// The node runs Selenium's matcher again, which knows fewer words.
    fn spelling_for_node(&self) -> Spelling {
        let (asked, slot) = (self.requested, self.offer);
        let is_for_browser = !asked.is_device && !stereotype::is_for_app(asked);
        let is_any = stereotype::means_any(&asked.version, &slot.version);
        // Its matcher takes no empty capabilities.
        let needs_no_platform = platform::is_any(&asked.platform) && !self.browser.name.is_empty();
        Spelling {
            name: Some(self.browser.name.clone()).filter(|_| is_for_browser),
            version: Some(if is_any { String::new() } else { asked.version.clone() }),
            platform: Some(if needs_no_platform { String::new() } else { slot.platform.clone() }),
            ..Spelling::default()
        }
    }

    /// The browser and the version for a Playwright path.
    fn playwright_spelling(&self) -> Spelling {
        let version = version_meant(self.browser, self.requested);
        let is_respelled = version.is_empty() || version.eq_ignore_ascii_case(&self.offer.version);
        let version =
            if is_respelled && !self.offer.version.is_empty() { &self.offer.version } else { &self.requested.version };
        let name = self.spell_name(Lookup::Name, Protocol::Playwright, &self.pool.load.browsers.load());
        Spelling { name: Some(name), version: Some(version.clone()), ..Spelling::default() }
    }

    /// The catalog's name, as the pool's own entry spells it.
    fn own_name(&self) -> &String {
        let listed = &self.browser.name;
        self.pool.config.browser_names.iter().find(|own| own.eq_ignore_ascii_case(listed)).unwrap_or(listed)
    }

    /// A catalog that lists both chrome and chromium means two browsers.
    pub(super) fn may_go_by(&self, name: &str, protocol: Protocol) -> bool {
        let is_another = |other: &Browser| other.protocols.contains(&protocol) && same_but_for_case(&other.name, name);
        same_but_for_case(name, &self.browser.name)
            || same_browser(name, &self.browser.name) && !self.catalog.browsers.iter().any(is_another)
    }

    /// Of a pool's name from the one that was matched.
    pub(super) fn distance(&self, name: &str) -> impl Ord + use<> {
        let (own, asked) = (self.own_name(), &self.requested.browser);
        (name != own, !name.eq_ignore_ascii_case(own), name != asked)
    }

    fn spell_name(&self, lookup: Lookup, protocol: Protocol, reported: &[Stereotype]) -> String {
        let (own, asked) = (self.own_name(), &self.requested.browser);
        if lookup == Lookup::OwnBrowser {
            // Edge's driver goes by two names.
            let is_taken = self.requested.is_device || own == "msedge";
            return standard_name(own).filter(|_| !is_taken).unwrap_or(own).into();
        }
        let nearest = |is_alike: &dyn Fn(&str) -> bool| {
            reported
                .iter()
                .map(|known| &known.name)
                .filter(|name| is_alike(name))
                .min_by_key(|name| self.distance(name))
        };
        if self.pool.kind().images.is_none() {
            return nearest(&|name| self.may_go_by(name, protocol)).unwrap_or(own).clone();
        }
        // Another name may be that of the other protocol's image, unless the config has said whose it is.
        let has_one_protocol =
            self.pool.config.protocols.len() == 1 || self.member.is_none() && self.browser.protocols.len() == 1;
        let name = if has_one_protocol || asked.is_empty() || same_but_for_case(own, asked) { own } else { asked };
        nearest(&|known| same_but_for_case(known, name)).unwrap_or(name).clone()
    }

    fn spell_version<'s>(&'s self, lookup: Lookup, known: &[&'s Stereotype]) -> &'s str {
        let asked = version_meant(self.browser, self.requested);
        let listed = self.offer.version.as_str();
        let catalogs = if listed.is_empty() || listed.starts_with(asked) { asked } else { listed };
        let takes = |version: &str| {
            known.iter().any(|known| known.version.starts_with(version) && extends(&known.version, version))
        };
        match lookup {
            _ if asked.is_empty() => "",
            Lookup::OwnBrowser if is_any_version(asked) => "",
            _ if known.is_empty() || takes(catalogs) && !takes(asked) => catalogs,
            _ if takes(asked) => asked,
            Lookup::Stereotype if asked == "stable" => asked,
            _ if is_any_version(asked) => "",
            _ => {
                let near = known.iter().map(|known| known.version.as_str()).filter(|known| agree(known, catalogs));
                near.max_by_key(|known| known.len()).unwrap_or(catalogs)
            }
        }
    }

    fn spell_platform(&self, lookup: Lookup, name: &str, known: &[&Stereotype]) -> String {
        let asked = &self.requested.platform;
        if platform::is_any(asked) {
            // Of the drivers, only Chromium's knows this word, and only in lower case.
            return if asked == "any" && standard_name(name) != Some("firefox") {
                asked.clone()
            } else {
                String::new()
            };
        }
        let Some(parsed) =
            Platform::parse(asked).or_else(|| asked.eq_ignore_ascii_case("unix").then(|| Platform::parse("linux"))?)
        else {
            return asked.clone();
        };
        let listed = Some(&self.offer.platform).filter(|listed| !platform::is_any(listed));
        let slot = known.iter().find(|slot| lookup == Lookup::Stereotype && self.fits(slot));
        match slot.map(|slot| (&slot.platform, Platform::parse(&slot.platform))) {
            Some((text, _)) if platform::is_any(text) => return String::new(),
            // Selenium lets a family stand for its releases, but not the other way round.
            Some((_, Some(has))) if has == parsed || parsed.release.is_empty() && has.family == parsed.family => {
                return asked.clone();
            }
            Some((text, _)) => return text.clone(),
            None => {}
        }
        match (listed, listed.and_then(|listed| Platform::parse(listed))) {
            (Some(listed), _) if parsed.is_mobile() && asked != parsed.family && asked.eq_ignore_ascii_case(listed) => {
                listed.clone()
            }
            // Appium takes any case.
            _ if parsed.is_mobile() && asked.eq_ignore_ascii_case(parsed.family) => asked.clone(),
            // A driver takes nothing but the family in lower case.
            (Some(listed), Some(has))
                if !has.release.is_empty() && asked != parsed.family && lookup != Lookup::OwnBrowser =>
            {
                listed.clone()
            }
            (None, _) if !parsed.release.is_empty() && lookup != Lookup::OwnBrowser => asked.clone(),
            _ => parsed.family.into(),
        }
    }
}
