//! The life of a router process: listeners, worker threads, signals, reloads and upgrades.
//!
//! The calling thread accepts connections and does all upkeep. Requests run on the workers.

mod allocator;
mod certificate;
mod collector;
mod connection;
mod eager;
mod forward;
mod head;
mod listener;
mod options;
mod pass_on;
mod reload;
mod stop;
mod turns;
mod upgrade;
mod workers;

pub use allocator::Allocator;
pub use certificate::Certificate;
#[cfg(any(test, fuzzing))]
pub use head::fuzz_request_heads;
pub use listener::{Address, listen_alone};
use listener::{Listener, Purpose, accept, announce_as_main_process};
pub use options::Options;
use reload::Reloader;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
pub use stop::Signals;
use upgrade::{TakeOver, UpgradeSockets};
use workers::Workers;

use crate::config::{Config, Loader};
use crate::discovery::{BusSocket, EventBus, Lookups};
use crate::observe::{logging, traces};
use crate::proxy::ListenerKind;
use crate::runtime::{Router, Settings, Upkeep};

/// A process that serves.
pub struct Server {
    pub router: &'static Router,
    workers: &'static Workers,
    listeners: Vec<Listener>,
    reloader: Reloader,
    upkeep: Upkeep,
    lookups: Lookups,
    sockets: Option<UpgradeSockets>,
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
        logging::start(options.log_format, options.log_filters.as_deref(), options.log_file.as_deref())
            .map_err(|error| format!("cannot start the log: {error}"))?;
        traces::start(collector::Collector::new())?;
        let unused_proxy = loader.as_ref().and_then(|loader| loader.proxy_env.warning(&config));
        reload::log_warnings(options.warnings.iter().chain(&config.warnings).chain(&unused_proxy));

        let router = Router::leak(settings, config);
        let workers = Workers::start(router, options.threads, options.certificate.take())?;
        let reloader = Reloader::new(router, workers, loader);
        let mut sockets = options.upgrade_socket.clone().map(|socket| UpgradeSockets::new(socket, router, workers));
        let wanted = wanted_listeners(router, &options)?;
        let lookups = Lookups::start(router).await;

        let (listeners, upkeep) = match sockets.as_mut().filter(|_| options.upgrade) {
            Some(sockets) => {
                let outcome = TakeOver::take_over(sockets, &reloader, &wanted).await;
                outcome.inspect_err(|why| sockets.note_outcome(Err(why)))?
            }
            None => {
                let listeners = wanted.iter().map(|(kind, address)| Listener::bind(*kind, address));
                let listeners = listeners.collect::<Result<_, _>>()?;
                announce_as_main_process();
                (listeners, Upkeep::start(router, false))
            }
        };
        sockets.iter().for_each(|sockets| sockets.note_outcome(Ok(())));
        listeners.iter().for_each(Listener::announce);
        Ok(Self { router, workers, listeners, reloader, upkeep, lookups, sockets, options })
    }

    pub fn address(&self) -> std::net::SocketAddr {
        self.listeners[0].local
    }

    /// Serves until a stop or a hand-over, and then until the last work is done.
    pub async fn run(self, signals: Signals) {
        let Self { router, workers, listeners, reloader, mut upkeep, mut lookups, mut sockets, options } = self;
        let Signals { mut stop, mut hangup, mut quit } = signals;
        let attend = async {
            loop {
                let changed = tokio::select! {
                    _ = hangup.recv() => {
                        let outcome = match options.reload_on_sighup {
                            true => reloader.reload().await,
                            false => Err("-reload-on-sighup is false".into()),
                        };
                        sockets.iter().for_each(|sockets| sockets.note_outcome(outcome.as_ref().map(drop)));
                        outcome == Ok(true)
                    }
                    () = reloader.users_are_due() => reloader.follow_users().await,
                    _ = quit.recv() => match upgrade::hand_over(sockets.as_mut(), &reloader, &listeners).await {
                        Ok(()) => return,
                        Err(why) => {
                            log::error!(error = &*why; "upgrade failed");
                            false
                        }
                    },
                };
                if changed {
                    upkeep.config_changed();
                    lookups.restart(router);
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

fn wanted_listeners(router: &'static Router, options: &Options) -> Result<Vec<(Purpose, Address)>, String> {
    let mut wanted = vec![(Purpose::Http(ListenerKind::Main), options.listen.clone())];
    wanted.extend(options.metrics_listen.clone().map(|address| (Purpose::Http(ListenerKind::Metrics), address)));
    if let Some(addresses) =
        router.snapshot().config.registration.as_ref().and_then(|settings| settings.event_bus.as_ref())
    {
        let bus = EventBus::leak(router);
        for (socket, address) in
            [(BusSocket::Publish, &addresses.publish), (BusSocket::Subscribe, &addresses.subscribe)]
        {
            wanted.push((Purpose::Bus(bus, socket), address.trim_start_matches('*').parse()?));
        }
    }
    Ok(wanted)
}
