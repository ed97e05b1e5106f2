//! `gridlane hub`: a router in the place of Selenium Grid's hub.

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use super::process::{catch_signals, print, serve, summary};
use super::selenium_flags::{LOG_LEVEL, SeleniumFlags};
use super::serving::{DEFAULTS, Defaults, Serving};
use super::syntax::booleans;
use crate::config::{HubSettings, Loader, Secret, Source, parse_endpoint};
use crate::observe::logging::{Format, check_filters};
use crate::server::{Address, Options};

/// A node may have to pull a container's image first. Selenium's hub waits this long for it.
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(180);

#[derive(clap::Args)]
#[command(mut_args = booleans(&["check", "version", "proxy_from_env"]))]
pub struct Args {
    /// A router.json, or Selenium's settings in a file that ends in .toml. It may be repeated
    #[arg(long, value_name = "FILE")]
    config: Vec<PathBuf>,

    /// Validate the settings and exit
    #[arg(long, default_value = "false", hide_default_value = true)]
    check: bool,

    /// Print the version and exit
    #[arg(long, default_value = "false", hide_default_value = true)]
    version: bool,

    /// Reach configured pools through HTTP_PROXY and HTTPS_PROXY, except those in NO_PROXY
    #[arg(long, default_value = "false", hide_default_value = true)]
    proxy_from_env: bool,

    #[command(flatten)]
    serving: Serving,

    #[command(flatten)]
    selenium: SeleniumFlags,
}

pub async fn run(
    Args { config, check, version, proxy_from_env, mut serving, mut selenium }: Args,
) -> Result<(), String> {
    if version {
        return print(env!("CARGO_PKG_VERSION"));
    }
    let signals = catch_signals()?;
    let (tomls, mut others): (Vec<_>, Vec<_>) =
        config.into_iter().partition(|path| path.extension().is_some_and(|end| end.eq_ignore_ascii_case("toml")));
    tomls.iter().try_for_each(|path| selenium.add_toml(path))?;
    let mut warnings = Vec::from_iter(selenium.check()?);
    fill_in(&mut serving, &selenium)?;
    let (options, settings) = serving.resolve(Defaults { attempt_timeout: ATTEMPT_TIMEOUT, ..DEFAULTS })?;
    let source = Source { config: others.pop(), ggr: None, hub: Some(hub_settings(&selenium)?), proxy_from_env };

    let mut loader = Loader::new(source);
    let loaded = loader.load().map_err(|problems| problems.to_string())?;
    let registration = loaded.registration.clone().unwrap_or_default();
    let mut bus = registration.event_bus.iter().flat_map(|bus| [&bus.publish, &bus.subscribe]);
    let is_local =
        options.listen.is_loopback() && bus.all(|text| text.parse().is_ok_and(|at: Address| at.is_loopback()));
    if registration.secret.expose().is_empty() && !is_local {
        warnings.push("the hub is open to the network with no secret, so anyone can register a node and be sent tests; set --registration-secret".into());
    }
    if check {
        warnings.extend_from_slice(&loaded.warnings);
        // Selenium's hub starts with all of these, so none is a failure.
        let _ = warnings.iter().try_for_each(|warning| writeln!(std::io::stderr(), "gridlane: {warning}"));
        return print(&summary(&loaded));
    }
    drop(loaded);
    let log_file = selenium.text("log").map(PathBuf::from);
    serve(signals, Options { warnings, log_file, ..options }, settings, loader).await
}

/// Gridlane's own flags win over Selenium's that mean the same.
fn fill_in(serving: &mut Serving, selenium: &SeleniumFlags) -> Result<(), String> {
    let port = selenium.parsed("port", "a port", |text| text.parse::<u16>().ok())?.unwrap_or(4444);
    let binds_host = selenium.switch("bind-host")?.unwrap_or(true);
    let host = selenium.text("host").filter(|_| binds_host).unwrap_or_default();
    let address = format!("{host}:{port}").parse().map_err(|_| "--host must be a name or an address")?;
    serving.listen.get_or_insert(address);

    let files = ["https-certificate", "https-private-key"].map(|name| selenium.text(name).map(PathBuf::from));
    match files {
        [Some(_), None] | [None, Some(_)] => {
            return Err("--https-certificate and --https-private-key go together".into());
        }
        [certificate, key] if serving.tls_cert.is_none() => (serving.tls_cert, serving.tls_key) = (certificate, key),
        _ => {}
    }
    if selenium.switch("structured-logs")? == Some(true) {
        serving.log_format.get_or_insert(Format::Json);
    }
    let level = serving.log_level.as_deref().or(selenium.text(LOG_LEVEL.0)).map(|level| match &*level.to_uppercase() {
        "SEVERE" => "error",
        "WARNING" => "warn",
        "CONFIG" => "info",
        "FINE" => "debug",
        "FINER" | "FINEST" | "ALL" => "trace",
        _ => level,
    });
    serving.log_level = level.map(check_filters).transpose()?;
    Ok(())
}

fn hub_settings(selenium: &SeleniumFlags) -> Result<HubSettings, String> {
    let seconds = |name| {
        let parse = |text: &str| text.parse::<u32>().ok().filter(|seconds| *seconds > 0);
        Ok::<_, String>(
            selenium.parsed(name, "a number of seconds", parse)?.map(|seconds| Duration::from_secs(seconds.into())),
        )
    };
    let bus = |name| {
        selenium.parsed(name, "an address such as tcp://*:4442", |text| {
            let address = text.strip_prefix("tcp://")?.trim_start_matches('*');
            address.parse::<Address>().ok().map(|_| address.to_owned())
        })
    };
    let in_header = |text: &str| http::HeaderValue::from_bytes(text.as_bytes()).ok().map(|_| text.to_owned());
    let user = match (selenium.parsed("username", "printable text", in_header)?, selenium.text("password")) {
        (Some(name), Some(password)) => Some((name, Secret::new(password))),
        (None, None) => None,
        _ => return Err(format!("{} and {} go together", selenium.named("username"), selenium.named("password"))),
    };
    Ok(HubSettings {
        secret: selenium.parsed("registration-secret", "printable text", in_header)?.map(Secret::new),
        publish: bus("publish-events")?,
        subscribe: bus("subscribe-events")?,
        check_nodes_every: seconds("healthcheck-interval")?,
        queue_timeout: seconds("session-request-timeout")?,
        hold_unmatched: selenium.switch("reject-unsupported-caps")?.map(|rejects| !rejects),
        user,
        public_url: selenium.parsed("external-url", "an http or https URL", |text| parse_endpoint(text).ok())?,
        sub_path: selenium.parsed("sub-path", "a path", |text| {
            Some(parse_endpoint(&format!("http://hub/{}", text.trim_start_matches('/'))).ok()?.path)
        })?,
        allows_any_origin: selenium.switch("allow-cors")?.unwrap_or_default(),
        admits_any_page: selenium.switch("relax-checks")?.unwrap_or_default(),
        hides_console: selenium.switch("disable-ui")?.unwrap_or_default(),
    })
}
