//! What time does to members: they expire, are probed, and are forgotten. And the search for one that is not known.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::task::JoinHandle;
use tokio::time::sleep;

use super::router::Router;
use crate::backend::Backend;
use crate::fleet::session_id::SessionId;
use crate::observe::clock::Moment;
use crate::webdriver::Error;

const TICK: Duration = Duration::from_millis(100);
const LOOK_AT_LEFT: Duration = Duration::from_secs(3);
const LOOK_FOR_TOKEN: Duration = Duration::from_millis(25);
/// A lookup that begins after the request, with the pause before it.
const WAIT_FOR_DNS: Duration = Duration::from_secs(1);
const NEWS_SPREADS: Duration = Duration::from_secs(1);
const WAIT_FOR_STORE: Duration = Duration::from_secs(2);
/// Nodes reconnect to the bus within moments of a start, and then send a heartbeat within a minute by default.
const NODES_RECONNECT: Duration = Duration::from_secs(3);
const NODES_REPORT: Duration = Duration::from_secs(130);

pub async fn attend(router: &'static Router) {
    loop {
        router.hear_of_members();
        // After a hand-over the successor hears the renewals, and so it alone decides.
        if router.is_serving() {
            router.tell_again();
            look_at_members(router);
        }
        sleep(if router.snapshot().config.has_members() { TICK } else { 10 * TICK }).await;
    }
}

fn look_at_members(router: &'static Router) {
    let (now, mut expired, mut unsure) = (Moment::now(), Vec::new(), Vec::new());
    for (id, known) in &mut router.members.table.lock().known {
        let is_live = known.membership.is_some();
        unsure.extend(known.needs_images().then(|| id.clone()));
        if is_live && now >= known.until {
            expired.push((id.clone(), known.ttl));
        } else if now < known.next_look {
            continue;
        } else if !is_live {
            known.next_look = now + LOOK_AT_LEFT;
            tokio::spawn(forget_if_empty(router, known.backend.clone(), known.left_at, known.until));
        } else {
            let (backend, period) = (known.backend.clone(), known.backend.pool.config.health.probe_interval);
            known.next_look = now + period.unwrap_or(Duration::MAX);
            if period.is_some() {
                tokio::spawn(async move { backend.probe(&router.ledger).await });
            }
        }
    }
    unsure.iter().for_each(|id| drop(router.learn_images_of(id)));
    // Its renewals may have gone to another replica.
    expired.iter().filter(|(_, ttl)| router.ledger.has_heard_all_for(*ttl)).for_each(|(id, _)| router.dismiss(id));
}

async fn forget_if_empty(
    router: &'static Router,
    backend: Arc<Backend>,
    left_at: Moment,
    used_elsewhere_until: Moment,
) {
    if Moment::now() < used_elsewhere_until {
        return;
    }
    let (pool, began) = (&backend.pool, Moment::now());
    let is_empty = match backend.read_status(&router.ledger).await {
        Ok(status) => status.sessions.as_ref().is_some_and(|listed| {
            router.ledger.keep_only(&pool.id, listed, began);
            listed.is_empty()
        }),
        Err(unread) => {
            // A node is its browsers' parent, where another pool may stand behind a proxy.
            if unread.is_gone() && pool.selenium_node().is_some() {
                router.ledger.forget_pool(&pool.id);
            }
            unread.is_gone()
        }
    };
    if router.ledger.is_store_up().is_some() {
        // Another replica may have placed a session there before it heard of the leave.
        sleep((left_at + NEWS_SPREADS).remaining()).await;
        router.ledger.sync().await;
        if !router.ledger.has_heard_all_for(NEWS_SPREADS) || router.ledger.is_store_held() {
            return;
        }
    }
    if pool.load.count() == 0 && (is_empty || left_at.elapsed() >= router.snapshot().config.idle_timeout) {
        router.forget_member(&pool.id);
    }
}

impl Router {
    /// Has a member join again under the protocols that its images really have, if that is due.
    pub fn learn_images_of(&'static self, id: &str) -> Option<JoinHandle<()>> {
        let mut table = self.members.table.lock();
        let known = table.known.get_mut(id).filter(|known| known.needs_images())?;
        let (backend, is_new) = (known.backend.clone(), !std::mem::replace(&mut known.was_asked_for_images, true));
        Some(tokio::spawn(async move {
            if is_new {
                backend.learn_images(Duration::ZERO).await;
            }
            let id = &backend.pool.id;
            if self.members.table.lock().known.get(id).is_some_and(|known| known.needs_images()) {
                self.rebuild_member(id);
            }
        }))
    }

    /// The pool that a public session ID names, even if this process has yet to hear of it. A hub takes a node's own too.
    pub async fn locate<'a>(&self, public: &'a str) -> Result<(Arc<Backend>, SessionId<'a>), Error> {
        let snapshot = self.snapshot();
        if snapshot.rules.is_grid
            && let Some(backend) = self.ledger.key_of_own_id(public).and_then(|key| snapshot.backend(key.pool()))
            && let id = (SessionId { public, token: "", upstream: public })
            && !id.is_playwright()
        {
            return Ok((backend, id));
        }
        if let Some(id) = snapshot.rules.id_form.parse(public).filter(|id| snapshot.by_token(id.token).is_none()) {
            self.look_for(id.token).await;
            let (snapshot, is_cut_off) = (self.snapshot(), self.ledger.is_store_up() == Some(false));
            // A client takes a 404 as final.
            if is_cut_off && snapshot.config.registration.is_some() && snapshot.by_token(id.token).is_none() {
                let why = "the store is down, and this replica has not heard of the session's pool; try again";
                return Err(Error::unknown(503, why));
            }
        }
        self.snapshot().locate(public)
    }

    /// Looks for a member that has this token, for as long as one may yet turn up.
    async fn look_for(&self, token: &str) {
        let (began, config) = (Moment::now(), &self.snapshot().config);
        if !config.has_members() {
            return;
        }
        self.members.missed.notify_waiters();
        self.ledger.sync().await;
        let has_bus = config.registration.as_ref().is_some_and(|registration| registration.event_bus.is_some());
        loop {
            self.hear_of_members();
            let age = self.started.elapsed();
            let awaits_nodes = has_bus
                && !self.members.is_inherited.load(Relaxed)
                && (age < NODES_RECONNECT || age < NODES_REPORT && self.members.unidentified_nodes.load(Relaxed) > 0);
            let awaits_dns = config.discovers() && began.elapsed() < WAIT_FOR_DNS;
            let awaits_store = began.elapsed() < WAIT_FOR_STORE && self.ledger.is_store_held();
            if self.snapshot().by_token(token).is_some() || !(awaits_nodes || awaits_dns || awaits_store) {
                return;
            }
            sleep(LOOK_FOR_TOKEN).await;
        }
    }
}
