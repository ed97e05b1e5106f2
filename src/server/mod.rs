//! The life of a router process: listeners, worker threads, signals, reloads and upgrades.
//!
//! The calling thread accepts connections and does all upkeep. Requests run on the workers.

mod certificate;
mod collector;
mod connection;
mod eager;
mod head;
mod listener;
mod reload;
mod stop;
mod upgrade;
mod workers;

use std::path::PathBuf;
use std::time::Duration;

pub use certificate::Certificate;
pub use listener::Address;
use listener::{Listener, accept};
use reload::Reloader;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use sd_notify::NotifyState;
pub use stop::Signals;
use upgrade::{Estate, Succession};
use workers::Workers;

use crate::config::{Config, Loader};
use crate::observe::{log, traces};
use crate::proxy::Door;
use crate::runtime::{Router, Settings, Upkeep};

pub struct Options {
    pub listen: Address,
    pub metrics_listen: Option<Address>,
    pub certificate: Option<Certificate>,
    pub threads: usize,
    pub log_format: log::Format,
    pub reload_on_sighup: bool,
    pub graceful_period: Duration,
    /// Take the listeners from a running process.
    pub upgrade: bool,
    pub upgrade_socket: Option<PathBuf>,
    pub upgrade_period: Duration,
}

/// A process that serves.
pub struct Server {
    router: &'static Router,
    workers: &'static Workers,
    listeners: Vec<Listener>,
    reloader: Reloader,
    upkeep: Upkeep,
    estate: Option<Estate>,
    options: Options,
}

impl Server {
    /// Without a `loader`, the config is final.
    pub async fn start(
        mut options: Options,
        settings: Settings,
        config: Config,
        loader: Option<Loader>,
    ) -> Result<Self, String> {
        let limit = getrlimit(Resource::Nofile);
        let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
        log::start(options.log_format).map_err(|error| format!("cannot start the log: {error}"))?;
        traces::start(collector::Collector::new())?;
        reload::log_warnings(&config);

        let router = Router::leak(settings, config);
        let workers = Workers::start(router, options.threads, options.certificate.take())?;
        let reloader = Reloader::new(router, workers, loader);
        let mut estate = options.upgrade_socket.clone().map(|socket| Estate::new(socket, router, workers));
        let metrics = options.metrics_listen.clone().map(|address| (Door::Metrics, address));
        let doors: Vec<_> = [(Door::Main, options.listen.clone())].into_iter().chain(metrics).collect();

        let (listeners, upkeep) = match estate.as_mut().filter(|_| options.upgrade) {
            Some(estate) => Succession::take_over(estate, &reloader, &doors).await?,
            None => {
                let listeners = doors.iter().map(|(door, address)| Listener::bind(*door, address));
                let listeners = listeners.collect::<Result<_, _>>()?;
                announce_as_main_process();
                (listeners, Upkeep::start(router, false))
            }
        };
        listeners.iter().for_each(Listener::announce);
        Ok(Self { router, workers, listeners, reloader, upkeep, estate, options })
    }

    pub fn address(&self) -> std::net::SocketAddr {
        self.listeners[0].local
    }

    /// Serves until a stop or a hand-over, and then until the last work is done.
    pub async fn run(self, signals: Signals) {
        let Self { router, workers, listeners, reloader, mut upkeep, mut estate, options } = self;
        let Signals { mut stop, mut hangup, mut quit } = signals;
        let attend = async {
            loop {
                let changed = tokio::select! {
                    _ = hangup.recv(), if options.reload_on_sighup => reloader.reload().await,
                    () = reloader.users_are_due() => reloader.follow_users().await,
                    _ = quit.recv() => match upgrade::hand_over(estate.as_mut(), &reloader, &listeners).await {
                        Ok(()) => return,
                        Err(why) => {
                            log::error("upgrade failed", |line| line.text("error", &why));
                            false
                        }
                    },
                };
                if changed {
                    upkeep.config_changed();
                }
            }
        };
        let handed_over = tokio::select! {
            never = accept(&listeners, workers) => match never {},
            () = attend => true,
            () = stop.requested() => false,
        };
        if handed_over {
            drop(listeners);
            stop::retire(router, workers, &options, stop).await;
        } else {
            listeners.into_iter().for_each(|listener| listener.close(workers));
            stop::drain(router, workers, options.graceful_period).await;
        }
        stop::finish(router).await;
    }
}

/// Tells systemd, if it is listening, that this process is the one that serves.
fn announce_as_main_process() {
    let _ = sd_notify::notify(&[NotifyState::MainPid(std::process::id()), NotifyState::Ready]);
}
