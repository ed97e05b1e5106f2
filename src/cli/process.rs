//! What the commands share of their process.

use std::io::Write;

use crate::config::{Config, Loader};
use crate::runtime::Settings;
use crate::server::{Options, Server, Signals};

pub fn print(text: &str) -> Result<(), String> {
    writeln!(std::io::stdout(), "{text}").map_err(|error| error.to_string())
}

pub fn catch_signals() -> Result<Signals, String> {
    Signals::catch().map_err(|error| format!("cannot catch signals: {error}"))
}

/// Serves what `loader` gives, until a stop or a hand-over.
pub async fn serve(
    mut signals: Signals,
    options: Options,
    settings: Settings,
    mut loader: Loader,
) -> Result<(), String> {
    let config = loader.load().map_err(|problems| problems.to_string())?;
    tokio::select! {
        server = Server::start(options, settings, config, Some(loader)) => server?.run(signals).await,
        () = signals.stop.requested() => {}
    }
    Ok(())
}

/// What `-check` prints.
pub fn summary(config: &Config) -> String {
    let count = |number: usize, what: &str| format!("{number} {what}{}", if number == 1 { "" } else { "s" });
    let guests = if config.guest.is_some() { "admitted" } else { "refused" };
    // A quota file with no line in the users file lets nobody log in.
    let logins = config.users.iter().filter(|user| user.password.is_some()).count();
    format!("ok: {}, {}, guests {guests}", count(logins, "user"), count(config.pools.len(), "pool"))
}
