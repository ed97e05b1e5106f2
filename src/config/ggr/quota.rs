//! One quota file: the browsers of one user, and the hosts that run them.

use std::net::Ipv6Addr;
use std::sync::Arc;

use roxmltree::Node;

use super::hosts::{Hosts, KnownHost};
use super::xml::{self, attribute, children, fault};
use crate::config::address::parse_vnc;
use crate::config::text::Fault;
use crate::config::{Browser, Catalog, Credentials, Host, Offer, Protocol, Secret};

#[derive(Debug)]
pub struct Quota {
    pub catalog: Catalog,
    /// The faults that it can be served in spite of.
    pub remarks: Vec<Fault>,
    /// The line of its first `permittedCount`, which is GridRouter's and limits nothing here.
    pub permitted_count: Option<usize>,
}

/// Only a good file's hosts are recorded.
pub fn parse(bytes: &[u8], hosts: &mut Hosts) -> Result<Quota, Fault> {
    let mut reader = Reader::default();
    let mut browsers = xml::with_root(bytes, |root| reader.browsers(root))?;
    let pools: Vec<usize> = reader.hosts.into_iter().map(|host| hosts.record(host)).collect();
    for host in browsers.iter_mut().flat_map(|browser| &mut browser.offers).flat_map(|offer| &mut offer.hosts) {
        host.pool = pools[host.pool];
    }
    Ok(Quota { catalog: Catalog { browsers }, remarks: reader.remarks, permitted_count: reader.permitted_count })
}

#[derive(Default)]
struct Reader {
    /// What `Host::pool` points into until the whole file has proved good.
    hosts: Vec<KnownHost>,
    remarks: Vec<Fault>,
    permitted_count: Option<usize>,
    /// The offset of the last remark and the line ends before it, so that no line is counted twice.
    counted: (usize, usize),
}

impl Reader {
    fn browsers(&mut self, root: Node<'_, '_>) -> Result<Vec<Browser>, Fault> {
        if root.tag_name().name() != "browsers" {
            return Err(fault(root, format!("the root element must be <browsers>, not <{}>", root.tag_name().name())));
        }
        let mut browsers: Vec<Browser> = Vec::new();
        for node in children(root, "browser") {
            let name = trimmed(node, "name");
            if name.is_empty() {
                return Err(fault(node, "a <browser> needs a name"));
            }
            let new = || Browser {
                name: name.to_owned(),
                protocols: vec![Protocol::WebDriver],
                default_version: trimmed(node, "defaultVersion").to_owned(),
                default_platform: trimmed(node, "defaultPlatform").to_owned(),
                offers: Vec::new(),
            };
            let browser = find_or_add(&mut browsers, |browser| browser.name == name, new);
            for version in children(node, "version") {
                self.version(version, &mut browser.offers)?;
            }
        }
        Ok(browsers)
    }

    fn version(&mut self, node: Node<'_, '_>, offers: &mut Vec<Offer>) -> Result<(), Fault> {
        if self.permitted_count.is_none() && !attribute(node, "permittedCount").is_empty() {
            self.permitted_count = Some(fault(node, "").line);
        }
        let (version, platform) = (trimmed(node, "number"), trimmed(node, "platform"));
        let new = || Offer { version: version.to_owned(), platform: platform.to_owned(), hosts: Vec::new() };
        let offer = find_or_add(offers, |offer| offer.version == version && offer.platform == platform, new);
        for region in children(node, "region") {
            let name: Arc<str> = Arc::from(trimmed(region, "name"));
            for host in children(region, "host") {
                offer.hosts.push(self.host(host, &name)?);
            }
        }
        Ok(())
    }

    fn host(&mut self, node: Node<'_, '_>, region: &Arc<str>) -> Result<Host, Fault> {
        let name = host_name(trimmed(node, "name"))
            .ok_or_else(|| fault(node, "the name of a <host> must be a host name or an IP address alone"))?;
        let port = trimmed(node, "port").parse::<u16>().ok().filter(|&port| port > 0);
        let port = port.ok_or_else(|| fault(node, "the port of a <host> must be a number from 1 to 65535"))?;
        let weight: u32 = match trimmed(node, "count") {
            "" => 0,
            count => count.parse().map_err(|_| fault(node, "the count of a <host> must be a whole number from 0"))?,
        };
        let tls = match trimmed(node, "scheme").to_ascii_lowercase().as_str() {
            "" | "http" => false,
            "https" => true,
            _ => return Err(fault(node, "the scheme of a <host> must be http or https")),
        };
        let vnc = self.vnc(node);
        self.hosts.push(KnownHost { tls, name: name.to_owned(), port, region: Arc::clone(region), weight, vnc });
        Ok(Host { pool: self.hosts.len() - 1, region: Arc::clone(region), weight, credentials: credentials(node) })
    }

    /// As in Ggr, a bad address costs the host its VNC setting and nothing more.
    fn vnc(&mut self, node: Node<'_, '_>) -> Option<String> {
        let url = Some(trimmed(node, "vnc")).filter(|url| !url.is_empty())?;
        let Err(error) = parse_vnc(url) else {
            return Some(url.to_owned());
        };
        let ((from, line_ends), to) = (self.counted, node.range().start);
        self.counted =
            (to, line_ends + memchr::memchr_iter(b'\n', &node.document().input_text().as_bytes()[from..to]).count());
        let message = format!("the vnc of a <host> {error}; port 5900 of the host is used instead");
        self.remarks.push(Fault { line: self.counted.1 + 1, message });
        None
    }
}

/// Ggr pools the hosts of repeated elements.
fn find_or_add<T>(list: &mut Vec<T>, wanted: impl Fn(&T) -> bool, new: impl FnOnce() -> T) -> &mut T {
    let index = list.iter().position(wanted).unwrap_or(list.len());
    if index == list.len() {
        list.push(new());
    }
    &mut list[index]
}

fn trimmed<'a>(node: Node<'a, '_>, name: &str) -> &'a str {
    attribute(node, name).trim()
}

fn host_name(text: &str) -> Option<&str> {
    let is_name = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte));
    let bare = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
    (is_name || bare.parse::<Ipv6Addr>().is_ok()).then_some(bare)
}

fn credentials(node: Node<'_, '_>) -> Option<Arc<Credentials>> {
    let (username, password) = (attribute(node, "username"), attribute(node, "password"));
    let complete = !username.is_empty() && !password.is_empty();
    complete.then(|| Arc::new(Credentials { username: Secret::new(username), password: Secret::new(password) }))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const SAMPLE: &str = r#"<qa:browsers xmlns:qa="urn:config.gridrouter.qatools.ru">
<browser name="firefox" defaultVersion="61.0" defaultPlatform="LINUX">
  <version number="61.0" platform="LINUX">
    <region name="1"><host name="Hub" port="4444" count="2" vnc="ws://hub:4444/vnc"/></region>
    <region name="2"><host name="[::1]" port=" 443 " scheme="https" username="u" password="p&amp;"/></region>
  </version>
</browser>
<browser name="firefox"><version number="61.0" platform="LINUX">
  <region name="3"><host name="Hub" port="4444" count="5" vnc="rdp://hub"/></region>
</version></browser>
</qa:browsers>"#;

    #[test]
    fn repeated_elements_and_hosts_are_pooled() {
        let mut hosts = Hosts::default();
        let Quota { catalog, remarks, .. } = parse(SAMPLE.as_bytes(), &mut hosts).unwrap();
        let offered = &catalog.browsers[0].offers[0].hosts;
        let summary: Vec<_> = offered.iter().map(|host| (host.pool, &*host.region, host.weight)).collect();
        assert_eq!(summary, [(0, "1", 2), (1, "2", 0), (0, "3", 5)]);
        assert_eq!(offered[1].credentials.as_ref().unwrap().password.expose(), "p&");
        let ids: Vec<String> = hosts.to_pools(0..2).into_iter().map(|pool| pool.id).collect();
        assert_eq!(ids, ["Hub:4444", "https://[::1]:443"]);
        assert_eq!(remarks[0].line, 9);
    }

    #[test]
    fn a_bad_file_gives_its_line_and_records_no_host() {
        let mut hosts = Hosts::default();
        let fault = parse(SAMPLE.replace(" 443 ", "https").as_bytes(), &mut hosts).unwrap_err();
        assert_eq!(fault.line, 5);
        assert!(hosts.all().is_empty());
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn a_damaged_file_is_served_or_placed(
            at in 0..SAMPLE.len(),
            cut in 0..9_usize,
            noise in "[<>!?&:\"'/é\\[\\]a]{0,3}",
        ) {
            let text = [&SAMPLE[..at], noise.as_str(), SAMPLE.get(at + cut..).unwrap_or_default()].concat();
            let mut hosts = Hosts::default();
            match parse(text.as_bytes(), &mut hosts) {
                Ok(_) => prop_assert!(hosts.all().len() <= 3),
                Err(fault) => prop_assert!((1..=11).contains(&fault.line)),
            }
        }
    }
}
