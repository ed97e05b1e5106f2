//! Which of a pool's images serves a request, and how to ask so that the pool starts no other.

use std::cmp::Reverse;

use super::choice::Choice;
use super::matching::version_meant;
use super::names::{agree, extends, is_any_version, same_browser, same_minor};
use crate::config::Protocol;
use crate::kinds::{Image, Images};

impl Choice<'_> {
    /// The image, and the version to ask for. `None` if the pool has none that fits.
    pub(super) fn find_image<'i>(&self, images: &'i Images, protocol: Protocol) -> Option<(&'i Image, String)> {
        let is_playwright = protocol == Protocol::Playwright;
        let asked = version_meant(self.browser, self.requested);
        let offered = images.all.iter().filter(|image| image.is_playwright == is_playwright);
        let named: Vec<_> = offered.filter(|image| self.may_go_by(&image.name, protocol)).collect();
        let ranked = named.iter().filter_map(|&image| {
            let (closeness, default) = (self.closeness(asked, image)?, &image.default_version);
            let as_default = (image.version == *default, image.version.starts_with(default));
            let of_name = Reverse(self.distance(&image.name));
            let is_word = is_any_version(&image.version);
            let is_asked_word =
                is_word && image.version.eq_ignore_ascii_case(&self.requested.version) && self.lists_asked_word();
            // An image named by a word may be of any version, and so may be a listed one.
            let is_listed = self.is_listed(image, &named);
            let fit = (is_asked_word, is_listed, is_listed || is_word);
            Some(((fit, of_name, closeness, as_default, numbers(&image.version)), image))
        });
        let (_, image) = ranked.max_by(|(one, _), (other, _)| one.cmp(other))?;

        // A Playwright path must hold a version. A word that the pool lacks would find nothing.
        let ways = [Some(asked), Some("").filter(|_| is_any_version(asked))];
        let mut ways = ways.into_iter().flatten().filter(|way| !(is_playwright && way.is_empty()));
        Some((image, ways.find(|way| finds_only(images, image, way)).unwrap_or(&image.version).into()))
    }

    /// Higher is closer. `None` if the image will not do.
    fn closeness(&self, asked: &str, image: &Image) -> Option<u8> {
        let (has, listed) = (&image.version, &self.offer.version);
        match image.is_playwright {
            _ if has == asked => Some(3),
            _ if is_any_version(asked) => Some(2),
            true => (same_minor(asked, has) || extends(asked, has)).then_some(2),
            false if agree(asked, has) => Some(2),
            // The catalog has said that its version will do for a longer one.
            false => (!listed.is_empty() && !listed.starts_with(asked) && agree(listed, has)).then_some(1),
        }
    }

    /// Under any name of this browser. Otherwise a word such as `latest` means no version.
    fn lists_asked_word(&self) -> bool {
        let mut alike = self.catalog.browsers.iter().filter(|other| same_browser(&other.name, &self.browser.name));
        alike.any(|browser| !version_meant(browser, self.requested).is_empty())
    }

    /// Whether the catalog has the image's version for this pool. A word stands for any, unless one of `named` has it.
    fn is_listed(&self, image: &Image, named: &[&Image]) -> bool {
        let covers = |listed: &str| {
            is_any_version(listed) && !named.iter().any(|other| other.version.eq_ignore_ascii_case(listed))
                || agree(listed, &image.version)
                || image.is_playwright && same_minor(listed, &image.version)
        };
        covers(&self.offer.version)
            || self
                .browser
                .offers
                .iter()
                .filter(|offer| covers(&offer.version))
                .any(|offer| self.member.is_some() || offer.hosts.iter().any(|host| host.pool == self.host.pool))
    }
}

/// So that the newest of several versions can be taken.
fn numbers(version: &str) -> Vec<u64> {
    version.split('.').map_while(|part| part.parse().ok()).collect()
}

/// Whether Selenwright, asked for the image's name and this version, can find no other image.
///
/// It takes an equal version, then any WebDriver image whose version starts so, then a Playwright image of that minor.
fn finds_only(images: &Images, wanted: &Image, version: &str) -> bool {
    let version = if version.is_empty() { &wanted.default_version } else { version };
    let named = || images.all.iter().filter(|image| image.name == wanted.name);
    if named().any(|image| image.version == version) {
        return wanted.version == version;
    }
    let by_prefix = || named().filter(|image| !image.is_playwright && image.version.starts_with(version));
    let by_minor = named().filter(|image| image.is_playwright && same_minor(version, &image.version));
    !version.is_empty() && if by_prefix().next().is_some() { by_prefix().eq([wanted]) } else { by_minor.eq([wanted]) }
}
