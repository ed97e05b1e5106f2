//! Which offers of a catalog satisfy a wish.

use crate::config::{Browser, Catalog, Offer, Protocol};
use crate::webdriver::capabilities::Wish;
use crate::webdriver::clip;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Matching {
    /// Names ignore case, and either side may be the more precise one.
    Lenient,
    /// Names are exact, defaults fill what is unset, and the first version with the wished prefix is the one.
    Ggr,
}

impl Matching {
    /// The matching offers, as indexes of a browser and of its offer.
    pub fn offers(self, catalog: &Catalog, protocol: Protocol, wish: &Wish) -> Vec<(usize, usize)> {
        let mut found = Vec::new();
        let mut resolved = None;
        for (at, browser) in catalog.browsers.iter().enumerate().filter(|(_, b)| b.protocols.contains(&protocol)) {
            for (index, offer) in browser.offers.iter().enumerate() {
                let fits = match self {
                    Self::Lenient => fits_leniently(browser, offer, protocol, wish),
                    Self::Ggr => {
                        fits_by_prefix(browser, offer, wish)
                            && *resolved.get_or_insert(&offer.version) == &offer.version
                    }
                };
                found.extend(fits.then_some((at, index)));
            }
        }
        found
    }
}

fn fits_leniently(browser: &Browser, offer: &Offer, protocol: Protocol, wish: &Wish) -> bool {
    let agree = |a: &str, b: &str| extends(a, b) || extends(b, a);
    let version = || match protocol {
        Protocol::WebDriver => agree(&wish.version, &offer.version),
        Protocol::Playwright => extends(&wish.version, &offer.version),
    };
    let platform = || {
        let (wished, offered) = (wish.platform.to_lowercase(), offer.platform.to_lowercase());
        wished == "any" || offered == "any" || agree(&wished, &offered)
    };
    let lower = |name| str::chars(name).flat_map(char::to_lowercase);
    lower(&browser.name).eq(lower(&wish.browser)) && version() && platform()
}

/// Whether `text` is `base`, or `base` and then more that starts at a word boundary. Everything extends nothing.
fn extends(text: &str, base: &str) -> bool {
    base.is_empty() || text.strip_prefix(base).is_some_and(|rest| !rest.starts_with(char::is_alphanumeric))
}

fn fits_by_prefix(browser: &Browser, offer: &Offer, wish: &Wish) -> bool {
    let version = if wish.version.is_empty() { &browser.default_version } else { &wish.version };
    let unset = wish.platform.is_empty() || wish.platform.eq_ignore_ascii_case("any");
    let platform = if unset { &browser.default_platform } else { &wish.platform };
    // W3C clients lower the case of platform names, which quota files write in capitals.
    let on_platform =
        || offer.platform.is_empty() || offer.platform.to_lowercase().starts_with(&platform.to_lowercase());
    browser.name == wish.browser && offer.version.starts_with(version.as_str()) && on_platform()
}

/// The distinct, non-empty values of one field of a browser's offers.
pub fn distinct<'a>(browser: &'a Browser, field: impl Fn(&'a Offer) -> &'a String) -> Vec<&'a str> {
    let mut values = Vec::new();
    for value in browser.offers.iter().map(|offer| field(offer).as_str()) {
        if !value.is_empty() && !values.contains(&value) {
            values.push(value);
        }
    }
    values
}

/// Says what was wished for, and what could be had instead.
pub fn explain_miss(catalog: &Catalog, protocol: Protocol, wishes: &[Wish]) -> String {
    let words = |words: &[&str]| words.iter().filter(|word| !word.is_empty()).copied().collect::<Vec<_>>().join(" ");
    let wished: Vec<_> = wishes.iter().map(|wish| words(&[&wish.browser, &wish.version, &wish.platform])).collect();
    let describe = |browser: &Browser| {
        let platforms = distinct(browser, |offer| &offer.platform).join(", ");
        let on = if platforms.is_empty() { "" } else { "on" };
        words(&[&browser.name, &distinct(browser, |offer| &offer.version).join(", "), on, &platforms])
    };
    let offered: Vec<_> = catalog.browsers.iter().filter(|b| b.protocols.contains(&protocol)).map(describe).collect();
    let offered = if offered.is_empty() { "nothing".into() } else { offered.join("; ") };
    let wished = wished.join(" or ");
    format!(
        "unsupported browser: {}. For {} the catalog offers: {}",
        clip(&wished, 1000),
        protocol.name(),
        clip(&offered, 8000)
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn versions(matching: Matching, protocol: Protocol, wished: &str) -> Vec<&'static str> {
        const VERSIONS: [&str; 3] = ["120.0", "121.0", "1.56"];
        let offer = |version: &str| Offer { version: version.into(), platform: String::new(), hosts: Vec::new() };
        let browser = Browser {
            name: "chrome".into(),
            protocols: vec![protocol],
            default_version: "121.0".into(),
            default_platform: String::new(),
            offers: VERSIONS.map(offer).into(),
        };
        let wish = Wish { browser: "chrome".into(), version: wished.into(), ..Wish::default() };
        let found = matching.offers(&Catalog { browsers: vec![browser] }, protocol, &wish);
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
