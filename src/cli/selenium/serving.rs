//! What Selenium's settings say of addresses, TLS, the log and access.

use std::path::PathBuf;

use super::settings::Settings;
use super::table::SELECTORS;
use crate::cli::serving::Serving;
use crate::config::{Access, Credentials, Endpoint, Secret, Selector, normalize_origin, parse_endpoint, parse_login};
use crate::observe::logging::{Format, check_filters};
use crate::server::Address;

const HUB_PORT: u16 = 4444;

impl Settings {
    /// Gridlane's own flags win over Selenium's that mean the same. `listen` is the command's default.
    pub fn fill_in(&self, serving: &mut Serving, listen: &str) -> Result<(), String> {
        let (default_host, default_port) = listen.rsplit_once(':').unwrap_or_default();
        let port =
            self.parsed("port", "a port", |text| if text == "-1" { Some(0) } else { text.parse::<u16>().ok() })?;
        let port = port.map_or(default_port.into(), |port| port.to_string());
        let named = self.text("host");
        let host = match self.switch("bind-host")? {
            Some(false) => String::new(),
            _ => named.unwrap_or(default_host.into()),
        };
        let address = format!("{host}:{port}").parse();
        serving
            .listen
            .get_or_insert(address.map_err(|_| format!("{} must be a name or an address", self.named("host")))?);

        let names = ["https-certificate", "https-private-key"];
        match names.map(|name| self.text(name).map(PathBuf::from)) {
            [Some(_), None] | [None, Some(_)] => return Err(self.go_together(names)),
            [certificate, key] if serving.tls_cert.is_none() => {
                (serving.tls_cert, serving.tls_key) = (certificate, key)
            }
            _ => {}
        }
        if self.switch("structured-logs")? == Some(true) {
            serving.log_format.get_or_insert(Format::Json);
        }
        serving.log_file = self.text("log").map(PathBuf::from);
        let level = self.text("log-level");
        let level = level.as_deref().map(|level| match &*level.to_uppercase() {
            "SEVERE" => "error",
            "WARNING" => "warn",
            "CONFIG" => "info",
            "FINE" => "debug",
            "FINER" | "FINEST" | "ALL" => "trace",
            _ => level,
        });
        serving.log_level =
            level.map(check_filters).transpose().map_err(|why| format!("{}: {why}", self.named("log-level")))?;
        Ok(())
    }

    fn go_together(&self, [one, other]: [&str; 2]) -> String {
        format!("{} and {} go together", self.named(one), self.named(other))
    }

    fn for_header(&self, name: &str) -> Result<Option<String>, String> {
        self.parsed(name, "printable text", |text| {
            http::HeaderValue::from_bytes(text.as_bytes()).ok().map(|_| text.to_owned())
        })
    }

    pub fn secret(&self) -> Result<Option<Secret>, String> {
        Ok(self.for_header("registration-secret")?.map(Secret::new))
    }

    fn user(&self) -> Result<Option<(String, Secret)>, String> {
        match (self.for_header("username")?, self.text("password")) {
            (Some(name), Some(password)) => Ok(Some((name, Secret::new(password)))),
            (None, None) => Ok(None),
            _ => Err(self.go_together(["username", "password"])),
        }
    }

    /// Without any password in it, as links carry a ticket instead.
    pub fn url(&self, name: &str) -> Result<Option<Endpoint>, String> {
        self.parsed(name, "an http or https URL", |text| parse_login(text).ok().map(|(endpoint, _)| endpoint))
    }

    pub fn access(&self) -> Result<Access, String> {
        let origins = self.list("allowed-origins").into_iter().map(|(origin, place)| {
            normalize_origin(&origin).ok_or_else(|| format!("{place} must hold origins, such as https://ci.example"))
        });
        let mut allowed_origins = origins.collect::<Result<Vec<_>, _>>()?;
        let checks_nothing = self.switch("check-origin-header")? == Some(false) && allowed_origins.is_empty();
        allowed_origins.extend((self.switch("allow-cors")? == Some(true)).then(|| "*".into()));
        Ok(Access {
            user: self.user()?,
            public_url: self.url("grid-url")?.or(self.url("external-url")?),
            sub_path: self.parsed("sub-path", "a path", |text| {
                Some(parse_endpoint(&format!("http://hub/{}", text.trim().trim_start_matches('/'))).ok()?.path)
            })?,
            allowed_origins,
            admits_any_page: checks_nothing || self.switch("relax-checks")? == Some(true),
            hides_console: self.switch("disable-ui")?.unwrap_or_default(),
            queue_timeout: self.seconds("session-request-timeout")?,
            hold_unmatched: self.switch("reject-unsupported-caps")?.map(|rejects| !rejects),
        })
    }

    /// `HOST:PORT`, with no host for every interface.
    pub fn bus(&self, name: &str) -> Result<Option<String>, String> {
        self.parsed(name, "an address such as tcp://*:4442", |text| {
            let address = text.strip_prefix("tcp://")?.trim_start_matches('*');
            address.parse::<Address>().ok().map(|_| address.to_owned())
        })
    }

    pub fn selector(&self) -> Result<Selector, String> {
        let expected = "Selenium's DefaultSlotSelector or GreedySlotSelector, as Gridlane loads no Java class";
        let find = |text: &str| SELECTORS.iter().position(|known| text.ends_with(known));
        Ok(self
            .parsed("slot-selector", expected, find)?
            .map_or(Selector::Default, |at| [Selector::Default, Selector::Greedy][at]))
    }

    /// The hub of a node. Selenium's node names only its event bus, so what is not said is taken to be as for the node.
    pub fn hub(&self, has_tls: bool) -> Result<(Endpoint, Option<Credentials>), String> {
        let scheme = self
            .variable("SE_SERVER_PROTOCOL")
            .filter(|_| !has_tls)
            .unwrap_or(if has_tls { "https" } else { "http" }.into());
        let port = self
            .variable("SE_HUB_PORT")
            .map_or(Ok(HUB_PORT), |text| text.parse())
            .map_err(|_| "SE_HUB_PORT must be a port")?;
        let of_bus = |name| {
            Ok::<_, String>(self.bus(name)?.and_then(|at| Some((at.rsplit_once(':')?.0.to_owned(), self.named(name)))))
        };
        let of_variable = |name: &str| self.variable(name).map(|host| (host, name.to_owned()));
        let places = [
            self.text("hub").map(|text| (text, self.named("hub"))),
            of_bus("publish-events")?,
            of_bus("subscribe-events")?,
            of_variable("SE_HUB_HOST"),
            of_variable("SE_EVENT_BUS_HOST"),
        ];
        let (text, place) = places.into_iter().flatten().next().unwrap_or_default();
        let (scheme, rest) =
            text.split_once("://").unwrap_or((&scheme, if text.is_empty() { "localhost" } else { &text }));
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let has_port = authority.rsplit(['@', ']']).next().is_some_and(|end| end.contains(':'));
        let url = format!("{scheme}://{authority}{}{path}", if has_port { String::new() } else { format!(":{port}") });
        let (mut endpoint, login) = parse_login(&url).map_err(|why| format!("{place} {why}"))?;
        if endpoint.host.parse::<std::net::IpAddr>().is_ok_and(|ip| ip.is_unspecified()) {
            endpoint.host = "localhost".into();
        }
        Ok((endpoint, login))
    }

    /// For a node to join with.
    pub fn login(&self) -> Result<Option<Credentials>, String> {
        let in_grid_url = || parse_login(&self.text("grid-url")?).ok()?.1;
        Ok(self
            .user()?
            .map(|(name, password)| Credentials { username: Secret::new(name), password })
            .or_else(in_grid_url))
    }
}
