//! Which offers of a catalog satisfy a request.

use ahash::AHashSet;

use super::names::{agree, extends, is_any_version, same_browser, same_but_for_case, same_minor};
use super::platform;
use crate::config::{Browser, Catalog, Offer, Protocol};
use crate::webdriver::capabilities::Requested;
use crate::webdriver::clip;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Matching {
    /// Names ignore case, platforms go by family, and either side may be the more precise one.
    Lenient,
    /// Names are exact, defaults fill what is unset, and the first version with the requested prefix is the one.
    Ggr,
}

impl Matching {
    /// Whether it accepts what a pool may know by another spelling.
    pub fn respells(self) -> bool {
        self == Self::Lenient
    }

    /// The matching offers, as indexes of a browser and of its offer.
    pub fn offers(self, catalog: &Catalog, protocol: Protocol, requested: &Requested) -> Vec<(usize, usize)> {
        let browsers =
            || catalog.browsers.iter().enumerate().filter(|(_, browser)| browser.protocols.contains(&protocol));
        let all = || browsers().flat_map(|(at, browser)| (0..browser.offers.len()).map(move |offer| (at, offer)));
        let get = |(at, offer): (usize, usize)| (&catalog.browsers[at], &catalog.browsers[at].offers[offer]);
        if self == Self::Ggr {
            let mut found: Vec<_> =
                all().filter(|&found| fits_by_prefix(get(found).0, get(found).1, requested)).collect();
            let resolved = found.first().map(|&first| &get(first).1.version);
            found.retain(|&other| Some(&get(other).1.version) == resolved);
            return found;
        }
        let versions: Vec<_> = catalog.browsers.iter().map(|browser| version_meant(browser, requested)).collect();
        let fits = |found: &(usize, usize)| fits_leniently(get(*found).1, versions[found.0], protocol, requested);
        if requested.browser.is_empty() {
            let lacks = |found: &(usize, usize)| {
                let (browser, offer) = get(*found);
                let is_listed = platform::is_any(&requested.platform) || !platform::is_any(&offer.platform);
                (!is_listed, !same_browser(&browser.name, requested.implied_browser))
            };
            let best = all().filter(fits).min_by_key(lacks).map(|(at, _)| at);
            return all().filter(|(at, _)| Some(*at) == best).filter(fits).collect();
        }
        // A catalog that lists both chrome and chromium means two browsers.
        let is_listed = browsers().any(|(_, browser)| same_but_for_case(&browser.name, &requested.browser));
        let is_named = if is_listed { same_but_for_case } else { same_browser };
        all().filter(|&found| is_named(&get(found).0.name, &requested.browser)).filter(fits).collect()
    }
}

/// The requested version, or none for a word such as `stable` that the catalog does not list.
pub fn version_meant<'a>(browser: &Browser, requested: &'a Requested) -> &'a str {
    let is_listed = || browser.offers.iter().any(|offer| offer.version.eq_ignore_ascii_case(&requested.version));
    if !requested.version.is_empty() && is_any_version(&requested.version) && !is_listed() {
        ""
    } else {
        &requested.version
    }
}

fn fits_leniently(offer: &Offer, version: &str, protocol: Protocol, requested: &Requested) -> bool {
    let has_version = match protocol {
        Protocol::WebDriver => agree(version, &offer.version),
        Protocol::Playwright => {
            version.is_empty() || extends(version, &offer.version) || same_minor(version, &offer.version)
        }
    };
    has_version && platform::fit(&requested.platform, &offer.platform)
}

fn fits_by_prefix(browser: &Browser, offer: &Offer, requested: &Requested) -> bool {
    let version = if requested.version.is_empty() { &browser.default_version } else { &requested.version };
    let unset = requested.platform.is_empty() || requested.platform.eq_ignore_ascii_case("any");
    let platform = if unset { &browser.default_platform } else { &requested.platform };
    // W3C clients lower the case of platform names, which quota files write in capitals.
    let on_platform =
        || offer.platform.is_empty() || offer.platform.to_lowercase().starts_with(&platform.to_lowercase());
    browser.name == requested.browser && offer.version.starts_with(version.as_str()) && on_platform()
}

/// The distinct, non-empty values of one field of a browser's offers.
pub fn distinct<'a>(browser: &'a Browser, field: impl Fn(&'a Offer) -> &'a String) -> Vec<&'a str> {
    let mut seen = AHashSet::new();
    browser
        .offers
        .iter()
        .map(|offer| field(offer).as_str())
        .filter(|value| !value.is_empty() && seen.insert(*value))
        .collect()
}

/// Says what was asked for, and what could be had instead.
pub fn explain_no_match<'a>(
    browsers: impl Iterator<Item = &'a Browser>,
    protocol: Protocol,
    alternatives: &[Requested],
) -> String {
    let words = |words: &[&str]| words.iter().filter(|word| !word.is_empty()).copied().collect::<Vec<_>>().join(" ");
    let asked: Vec<_> = alternatives
        .iter()
        .map(|requested| words(&[&requested.browser, &requested.version, &requested.platform]))
        .collect();
    let describe = |browser: &Browser| {
        let platforms = distinct(browser, |offer| &offer.platform).join(", ");
        let on = if platforms.is_empty() { "" } else { "on" };
        words(&[&browser.name, &distinct(browser, |offer| &offer.version).join(", "), on, &platforms])
    };
    let offered: Vec<_> = browsers.filter(|b| b.protocols.contains(&protocol)).map(describe).collect();
    let offered = if offered.is_empty() { "nothing".into() } else { offered.join("; ") };
    let asked = Some(asked.join(" or ")).filter(|text| !text.is_empty()).unwrap_or_else(|| "any".into());
    format!(
        "unsupported browser: {}. For {} the catalog offers: {}",
        clip(&asked, 1000),
        protocol.name(),
        clip(&offered, 8000)
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn versions(matching: Matching, protocol: Protocol, asked: &str) -> Vec<&'static str> {
        const VERSIONS: [&str; 3] = ["120.0", "121.0", "1.56"];
        let offer = |version: &str| Offer { version: version.into(), platform: String::new(), hosts: Vec::new() };
        let browser = Browser {
            name: "chrome".into(),
            protocols: vec![protocol],
            default_version: "121.0".into(),
            default_platform: String::new(),
            offers: VERSIONS.map(offer).into(),
        };
        let requested = Requested { browser: "chrome".into(), version: asked.into(), ..Requested::default() };
        let found = matching.offers(&Catalog { browsers: vec![browser] }, protocol, &requested);
        found.into_iter().map(|(_, offer)| VERSIONS[offer]).collect()
    }

    #[test]
    fn versions_match_at_word_boundaries() {
        assert_eq!(versions(Matching::Lenient, Protocol::WebDriver, "120"), ["120.0"]);
        assert_eq!(versions(Matching::Lenient, Protocol::WebDriver, "120.0.6099"), ["120.0"]);
        assert!(versions(Matching::Lenient, Protocol::WebDriver, "12").is_empty());
    }

    #[test]
    fn playwright_may_only_be_more_precise() {
        assert_eq!(versions(Matching::Lenient, Protocol::Playwright, "1.56.1"), ["1.56"]);
        assert!(versions(Matching::Lenient, Protocol::Playwright, "1").is_empty());
    }

    #[test]
    fn ggr_resolves_to_one_version() {
        assert_eq!(versions(Matching::Ggr, Protocol::WebDriver, "12"), ["120.0"]);
        assert_eq!(versions(Matching::Ggr, Protocol::WebDriver, ""), ["121.0"]);
    }
}
