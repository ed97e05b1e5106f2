//! The `catalog` section, and the part of it that each pool serves.

use std::collections::HashSet;
use std::sync::Arc;

use super::field::{Field, choose, suggest};
use crate::config::{Browser, Catalog, Host, Offer, Pool, Protocol};

/// A browser as the catalog lists it.
pub struct Listing<'a> {
    name: &'a str,
    versions: Vec<&'a str>,
    /// Empty serves every platform.
    platforms: Vec<&'a str>,
    protocols: Vec<Protocol>,
}

/// One entry of a pool's `browsers`. An empty list narrows nothing.
pub struct Share<'a> {
    pub name: &'a str,
    pub versions: Vec<&'a str>,
    pub platforms: Vec<&'a str>,
}

pub fn read_listings<'a>(section: Field<'a>) -> Vec<Listing<'a>> {
    let Some(catalog) = section.object(&["browsers"]) else {
        return Vec::new();
    };
    let mut names = HashSet::new();
    let section = catalog.get("browsers").required();
    let entries = section.items().filter_map(|item| item.object(&["name", "versions", "platforms", "protocols"]));
    let listings = entries.map(|browser| Listing {
        name: browser.get("name").required().unique(&mut names).unwrap_or_default(),
        versions: browser.get("versions").required().list(Ok),
        platforms: browser.get("platforms").list(Ok),
        protocols: read_protocols(&browser),
    });
    listings.collect()
}

pub fn read_protocols(owner: &Field<'_>) -> Vec<Protocol> {
    let protocols = owner.get("protocols").required();
    protocols.list(|word| choose(word, &[Protocol::WebDriver, Protocol::Playwright], Protocol::name))
}

/// Empty when the pool serves the whole catalog. Without `listings`, it may name any browser.
pub fn read_shares<'a>(pool: &Field<'a>, listings: Option<&[Listing<'a>]>) -> Vec<Share<'a>> {
    let section = pool.get("browsers").not_empty();
    let entries = section.items().filter_map(|item| item.object(&["name", "versions", "platforms"]));
    entries.filter_map(|entry| read_share(&entry, listings)).collect()
}

fn read_share<'a>(entry: &Field<'a>, listings: Option<&[Listing<'a>]>) -> Option<Share<'a>> {
    let names: Vec<&str> = listings.into_iter().flatten().map(|listing| listing.name).collect();
    let name = entry.get("name").required().parsed(|name| listed(name, &names))?;
    let (versions, platforms): (&[_], &[_]) = match listings {
        Some(listings) => {
            let listing = listings.iter().find(|listing| listing.name.eq_ignore_ascii_case(name))?;
            (&listing.versions, &listing.platforms)
        }
        None => (&[], &[]),
    };
    Some(Share {
        name,
        versions: entry.get("versions").not_empty().list(|version| listed(version, versions)),
        platforms: entry.get("platforms").not_empty().list(|platform| listed(platform, platforms)),
    })
}

fn listed<'a>(word: &'a str, known: &[&str]) -> Result<&'a str, String> {
    if admits(known, word) {
        Ok(word)
    } else {
        Err(format!("{word:?} is not in the catalog; {}", suggest(word, known)))
    }
}

fn admits(list: &[&str], word: &str) -> bool {
    list.is_empty() || list.iter().any(|entry| entry.eq_ignore_ascii_case(word))
}

/// `shares` holds one list for each of `pools`.
pub fn compile(listings: &[Listing<'_>], pools: &[Pool], shares: &[Vec<Share<'_>>]) -> Catalog {
    let browsers = listings.iter().map(|listing| {
        let mut offers = Vec::new();
        let platforms = platforms(listing, shares);
        for version in &listing.versions {
            for platform in &platforms {
                let serving = pools.iter().zip(shares).enumerate();
                let serving = serving.filter(|(_, (_, shares))| serves(shares, listing.name, version, platform));
                let hosts = serving.map(|(index, (pool, _))| host(index, pool)).collect();
                offers.push(Offer { version: (*version).to_owned(), platform: platform.clone(), hosts });
            }
        }
        Browser {
            name: listing.name.to_owned(),
            protocols: listing.protocols.clone(),
            default_version: String::new(),
            default_platform: String::new(),
            offers,
        }
    });
    Catalog { browsers: browsers.collect() }
}

/// A browser listed for every platform is also offered on each one that some pool confines itself to.
fn platforms(listing: &Listing<'_>, shares: &[Vec<Share<'_>>]) -> Vec<String> {
    if !listing.platforms.is_empty() {
        return listing.platforms.iter().map(|platform| (*platform).to_owned()).collect();
    }
    let shares = shares.iter().flatten().filter(|share| share.name.eq_ignore_ascii_case(listing.name));
    let named = shares.flat_map(|share| &share.platforms).map(|platform| platform.to_ascii_lowercase());
    let mut platforms: Vec<String> = named.chain([String::new()]).collect();
    platforms.sort_unstable();
    platforms.dedup();
    platforms
}

fn serves(shares: &[Share<'_>], name: &str, version: &str, platform: &str) -> bool {
    let covers = |share: &Share<'_>| {
        share.name.eq_ignore_ascii_case(name) && admits(&share.versions, version) && admits(&share.platforms, platform)
    };
    shares.is_empty() || shares.iter().any(covers)
}

fn host(index: usize, pool: &Pool) -> Host {
    Host { pool: index, region: Arc::from(pool.region.as_str()), weight: pool.weight, credentials: None }
}
