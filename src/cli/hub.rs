//! `gridlane hub`: a router in the place of Selenium Grid's hub.

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use super::process::{catch_signals, print, serve, summary};
use super::selenium::{HUB, SeleniumFlags, gather};
use super::serving::{DEFAULTS, Defaults, Serving};
use super::syntax::booleans;
use crate::config::{HubSettings, Loader, Source};
use crate::server::{Address, Options};

/// A node may have to pull a container's image first. Selenium's hub waits this long for it.
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(180);

#[derive(clap::Args)]
#[command(mut_args = booleans(&["check", "version", "proxy_from_env"]))]
pub struct Args {
    /// A router.json, or Selenium's settings in TOML or JSON. It may be repeated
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
    selenium: SeleniumFlags<HUB>,
}

pub async fn run(Args { config, check, version, proxy_from_env, mut serving, selenium }: Args) -> Result<(), String> {
    if version {
        return print(env!("CARGO_PKG_VERSION"));
    }
    let signals = catch_signals()?;
    let (selenium, config) = gather(selenium, [("log-level", serving.log_level.clone())], config)?;
    selenium.fill_in(&mut serving, DEFAULTS.listen)?;
    let (options, settings) = serving.resolve(Defaults { attempt_timeout: ATTEMPT_TIMEOUT, ..DEFAULTS })?;
    let hub = HubSettings {
        access: selenium.access()?,
        secret: selenium.secret()?,
        publish: selenium.bus("publish-events")?,
        subscribe: selenium.bus("subscribe-events")?,
        check_nodes_every: selenium.seconds("healthcheck-interval")?,
        selector: selenium.selector()?,
        tls_files: serving.tls_files(),
        certificate: None,
    };
    let (source, mut warnings) =
        (Source { config, ggr: None, hub: Some(hub), proxy_from_env }, Vec::from_iter(selenium.warning()));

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
    serve(signals, Options { warnings, ..options }, settings, loader).await
}
