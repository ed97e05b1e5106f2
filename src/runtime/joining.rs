//! What a source of members needs: `announce`, which it repeats within a time, and `dismiss`.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::members::{Inherited, Known, Surroundings, Table};
use super::router::Router;
use super::snapshot::Snapshot;
use crate::config::{Config, Member};
use crate::observe::clock::Moment;
use crate::sessions::MemberNews;
use crate::webdriver::Error;

/// How long a store tells new replicas of a member that has left, unless it is forgotten before.
const LEFT_TOLD_FOR: Duration = Duration::from_secs(24 * 3600);
/// The same for one from DNS, which is looked up far more often than other replicas need to hear.
const FOUND_TOLD_FOR: Duration = Duration::from_secs(60);
/// Those that have left are known until they hold no session.
const MAX_LEFT: usize = 10_000;

impl Router {
    fn around<'a>(&'a self, snapshot: &'a Snapshot) -> Surroundings<'a> {
        Surroundings { snapshot, settings: &self.settings, ledger: &self.ledger }
    }

    /// Adds a member, changes it or renews it. It leaves unless this is repeated within `ttl`.
    pub fn announce(&self, member: Member, ttl: Duration) -> Result<(), Error> {
        let (mut table, snapshot) = (self.members.table.lock(), self.snapshot());
        let is_new = table.known.get(&member.id).is_none_or(|known| known.membership.is_none());
        let limit = snapshot.config.registration.as_ref().map_or(0, |registration| registration.max_pools);
        if snapshot.configured.by_id(&member.id).is_some() {
            return Err(Error::unknown(409, format!("{} is the ID of a configured pool", member.id)));
        } else if is_new && member.entry().is_none() && table.registered >= limit {
            return Err(Error::unknown(429, format!("{limit} pools have registered, which is registration.max_pools")));
        } else if member.entry().is_none()
            && table.known.len() >= limit + MAX_LEFT
            && !table.known.contains_key(&member.id)
        {
            let why = format!("over {MAX_LEFT} pools have left and may still hold sessions; try again later");
            return Err(Error::unknown(429, why));
        } else if member.entry().is_none()
            && (is_new || table.known.get(&member.id).is_some_and(|known| *known.member != member))
        {
            snapshot.fleet.members.check_room().map_err(|why| Error::unknown(429, why))?;
        }
        let known = self.renew(&mut table, &snapshot, member.into(), ttl).map_err(Error::invalid)?;
        if is_new || known.member.entry().is_none() || known.told_at.elapsed() > FOUND_TOLD_FOR / 3 {
            self.tell(known);
        }
        Ok(())
    }

    /// As `announce`, but a member that has left stays gone.
    pub fn amend(&self, member: Member, ttl: Duration) {
        let mut table = self.members.table.lock();
        if table.known.get(&member.id).is_some_and(|known| known.membership.is_some())
            && let Ok(known) = self.renew(&mut table, &self.snapshot(), member.into(), ttl)
        {
            self.tell(known);
        }
    }

    fn tell(&self, known: &mut Known) {
        let ttl = match (&known.membership, known.member.entry()) {
            (None, _) => LEFT_TOLD_FOR,
            (Some(_), Some(_)) => FOUND_TOLD_FOR,
            (Some(_), None) => known.until.remaining(),
        };
        known.told_at = Moment::now();
        known.is_untold = !self.ledger.tell_of_member(known.member.clone(), ttl, known.membership.is_none());
    }

    /// Tells the store what it has missed in an outage, or lost.
    pub(super) fn tell_again(&self) {
        if self.ledger.is_store_up() == Some(true) {
            let is_lost = self.ledger.take_loss_of_members();
            let mut table = self.members.table.lock();
            table.known.values_mut().filter(|known| is_lost || known.is_untold).for_each(|known| self.tell(known));
        }
    }

    fn renew<'t>(
        &self,
        table: &'t mut Table,
        snapshot: &Snapshot,
        member: Arc<Member>,
        ttl: Duration,
    ) -> Result<&'t mut Known, String> {
        let live = table.known.get(&member.id).filter(|known| known.membership.is_some());
        let (was_live, is_same) = (live.is_some(), live.is_some_and(|known| known.member == member));
        let known = match is_same {
            true => table.known.get_mut(&member.id).ok_or("it is gone")?,
            false => table.put(self.around(snapshot), member, true)?,
        };
        (known.ttl, known.until) = (ttl, Moment::now() + ttl);
        if !was_live {
            log::info!(backend = &*known.member.id, source = known.member.source(); "pool joined");
        }
        if !is_same {
            self.ledger.serve_waiters();
        }
        Ok(known)
    }

    /// It takes no new sessions, and stays routable while it may hold any.
    pub fn dismiss(&self, id: &str) {
        let mut table = self.members.table.lock();
        let snapshot = self.snapshot();
        if table.leave(&snapshot, id).is_some() {
            table.known.get_mut(id).into_iter().for_each(|known| self.tell(known));
            self.around(&snapshot).match_waiters_again();
        }
    }

    /// For a member that holds no session. It stays if it has joined again meanwhile.
    pub(super) fn forget_member(&self, id: &Arc<str>) {
        let mut table = self.members.table.lock();
        let Some(known) = table.known.get(id).filter(|known| known.membership.is_none()) else { return };
        let was_drained = known.backend.pool.load.drained.load(Relaxed);
        if let Some(member) = table.remove(&self.snapshot(), id) {
            self.ledger.forget_pool(id);
            self.ledger.tell_of_member(member, Duration::ZERO, true);
            if was_drained {
                self.ledger.set_drained(id, false);
            }
        }
    }

    /// Takes in what other processes have said of members.
    pub fn hear_of_members(&self) {
        let _in_order = self.members.hearing.lock();
        for MemberNews { member, ttl_ms, has_left, .. } in self.ledger.take_member_news() {
            let (mut table, snapshot, ttl) =
                (self.members.table.lock(), self.snapshot(), Duration::from_millis(ttl_ms));
            let (id, is_found) = (member.id.clone(), member.entry().is_some());
            // A replica with no registration, or no such entry, may have been given none on purpose.
            let is_unwanted = !is_found && snapshot.config.registration.is_none();
            // Another replica's word of a drain may cross our own word of its end.
            let is_stale =
                member.node().is_some_and(|node| node.availability == "DRAINING" && table.departed.contains(&node.id));
            if is_unwanted || is_stale && !has_left {
                continue;
            } else if !is_found && !has_left {
                let _ = self.renew(&mut table, &snapshot, member, ttl);
                continue;
            } else if !table.known.contains_key(&id) {
                let _ = table.put(self.around(&snapshot), member, false);
            } else if !is_found {
                table.leave(&snapshot, &id);
            }
            // Each replica places sessions by its own DNS answers, and can reach those of the others.
            if let Some(known) = table.known.get_mut(&id).filter(|known| is_found && known.membership.is_none()) {
                known.until = Moment::now() + if has_left { Duration::ZERO } else { ttl };
            }
        }
    }

    /// Each gets its whole time again, as it could not reach this process before.
    pub fn inherit_members(&self, members: Vec<Inherited>) {
        let (mut table, snapshot) = (self.members.table.lock(), self.snapshot());
        for Inherited { member, ttl_ms, has_left } in members {
            let is_live = !has_left && has_source(&snapshot, &member);
            if let Ok(known) = table.put(self.around(&snapshot), member, is_live) {
                known.ttl = Duration::from_millis(ttl_ms);
                known.until = Moment::now() + if has_left { Duration::ZERO } else { known.ttl };
            }
        }
        self.members.is_inherited.store(true, Relaxed);
    }

    /// Takes long for a large fleet, so it belongs on a thread that may block.
    pub fn reconfigure(&self, config: Config) {
        self.replace_config(config);
        self.rebuild_members();
        self.ledger.config_changed();
        self.forget_removed_pools();
    }

    /// Makes every member's pool anew, and drops those for which the config has no place.
    fn rebuild_members(&self) {
        let ids: Vec<_> = self.members.table.lock().known.keys().cloned().collect();
        ids.iter().for_each(|id| self.rebuild_member(id));
    }

    pub(super) fn rebuild_member(&self, id: &str) {
        let (mut table, snapshot) = (self.members.table.lock(), self.snapshot());
        let Some(member) = table.known.get(id).map(|known| known.member.clone()) else { return };
        if !has_source(&snapshot, &member) {
            table.leave(&snapshot, id);
        }
        let is_live = table.known.get(id).is_some_and(|known| known.membership.is_some());
        if table.put(self.around(&snapshot), member, is_live).is_err() {
            table.remove(&snapshot, id);
        }
    }
}

fn has_source(snapshot: &Snapshot, member: &Member) -> bool {
    match member.entry() {
        Some(entry) => snapshot.configured.by_id(entry).is_some_and(|entry| entry.pool.config.discover.is_some()),
        None => snapshot.config.registration.is_some(),
    }
}
