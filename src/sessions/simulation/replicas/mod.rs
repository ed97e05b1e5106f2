//! Three replicas on one store that loses, delays and rolls back, while members come and go and processes are upgraded.
//!
//! Each step is a burst of tests with one fault in its middle. `scripts/simulate` runs many seeds.

mod process;
mod store;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::Mutex;
use process::{Create, MEMBERS, Process, QUOTAS, Truth, owner};
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use store::{Line, Outage, Server};
use tokio::task::JoinSet;
use tokio::time::sleep;

use crate::config::{Config, Protocol};
use crate::observe::clock::Moment;
use crate::sessions::changes::LAPSE;
use crate::sessions::launch::launch;
use crate::sessions::{About, Slot};

const REPLICAS: usize = 3;
const TESTS_IN_STEP: usize = 30;
/// For a replica to give up on an exchange, and to tell what it did meanwhile.
const AFTER_OUTAGE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug)]
enum Fault {
    Emptied,
    Evicted,
    RolledBack,
    Upgrade,
    Out(Outage),
    /// It comes back older.
    OutAndRolledBack,
}

const FAULTS: [Fault; 9] = [
    Fault::Emptied,
    Fault::Evicted,
    Fault::Evicted,
    Fault::RolledBack,
    Fault::Upgrade,
    Fault::Out(Outage::Refuses),
    Fault::Out(Outage::Hangs),
    Fault::Out(Outage::IsMute),
    Fault::OutAndRolledBack,
];

struct Deployment {
    config: Arc<Config>,
    replicas: Mutex<Vec<Arc<Process>>>,
    members: Mutex<[bool; MEMBERS]>,
    server: Arc<Mutex<Server>>,
    truth: Arc<Mutex<Truth>>,
    dice: Mutex<StdRng>,
}

struct Session {
    browser: u64,
    slot: Slot,
    /// Set for a tunnel, which keeps its process.
    holder: Option<Arc<Process>>,
}

#[tokio::test(start_paused = true)]
async fn limits_hold_and_counts_return_to_the_truth() {
    let given = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let first = given("SIMULATION_SEED", 0);
    for seed in first..first + given("SIMULATION_SEEDS", 2) {
        run(seed, given("SIMULATION_ROUNDS", 1)).await;
    }
}

/// A round has every fault.
async fn run(seed: u64, rounds: u64) {
    let (deployment, mut kept, mut is_drained) = (Deployment::start(seed), Vec::new(), false);
    let mut faults = FAULTS.repeat(rounds as usize);
    faults.shuffle(&mut *deployment.dice.lock());
    for (step, fault) in faults.into_iter().enumerate() {
        let mut tests = JoinSet::new();
        // An old process that exits in an outage cannot tell of its last tunnel, whose slot then lapses.
        let may_lapse = matches!(fault, Fault::Out(_) | Fault::OutAndRolledBack)
            && kept.iter().any(|session| deployment.is_held_by_old_process(session));
        for session in std::mem::take(&mut kept) {
            tests.spawn(deployment.clone().quit_later(session));
        }
        let (save_at, drain_at, fault_at) =
            deployment.roll(|dice| (dice.gen_range(0..12), dice.gen_range(0..12), dice.gen_range(12..20)));
        let mut striking = JoinSet::new();
        for test in 0..TESTS_IN_STEP {
            tests.spawn(deployment.clone().test());
            if test == save_at {
                deployment.server.lock().save();
                deployment.move_member();
            }
            if test == drain_at {
                is_drained = !is_drained;
                let replica = deployment.any_replica();
                replica.ledger.set_drained(&"b".into(), is_drained);
                replica.ledger.sync().await;
            }
            if test == fault_at {
                striking.spawn(deployment.clone().strike(fault));
            }
            sleep(deployment.millis(0..150)).await;
        }
        kept.extend(tests.join_all().await.into_iter().flatten());
        striking.join_all().await;
        sleep(Duration::from_secs(3) + if may_lapse { LAPSE } else { Duration::ZERO }).await;
        deployment.check(is_drained, &format!("seed {seed}, step {step}, {fault:?}"));
    }
    let Truth { started, excused, .. } = *deployment.truth.lock();
    println!("seed {seed}: {started} sessions, {excused} over a limit while a replica had no store");
    assert!(started > 40 * rounds, "seed {seed} served too few to show anything");
}

impl Deployment {
    fn start(seed: u64) -> Arc<Self> {
        let (config, server) = (process::config(), Server::start(seed));
        let replicas: Vec<_> = (0..REPLICAS).map(|_| Process::new(&config)).collect();
        replicas.iter().enumerate().for_each(|(at, replica)| replica.ledger.follow(Line::new(&server, at), false));
        let dice = StdRng::seed_from_u64(seed).into();
        Arc::new(Self {
            config,
            replicas: replicas.into(),
            members: Mutex::default(),
            server,
            truth: Arc::default(),
            dice,
        })
    }

    fn roll<T>(&self, roll: impl FnOnce(&mut StdRng) -> T) -> T {
        roll(&mut self.dice.lock())
    }

    fn millis(&self, range: Range<u64>) -> Duration {
        Duration::from_millis(self.roll(|dice| dice.gen_range(range)))
    }

    fn any_replica(&self) -> Arc<Process> {
        self.replicas.lock()[self.roll(|dice| dice.gen_range(0..REPLICAS))].clone()
    }

    fn is_held_by_old_process(&self, session: &Session) -> bool {
        let serves = |holder| self.replicas.lock().iter().any(|replica| Arc::ptr_eq(replica, holder));
        session.holder.as_ref().is_some_and(|holder| !serves(holder))
    }

    fn move_member(&self) {
        let (index, mut members) = (self.roll(|dice| dice.gen_range(0..MEMBERS)), self.members.lock());
        members[index] = !members[index];
        self.replicas.lock().iter().for_each(|replica| replica.set_member(index, members[index]));
    }

    /// Gives its session, if that is to outlast the step.
    async fn test(self: Arc<Self>) -> Option<Session> {
        let (user, is_tunnel, outlasts) =
            self.roll(|dice| (dice.gen_range(0..QUOTAS.len()), dice.gen_bool(0.3), dice.gen_bool(0.15)));
        let (process, truth, takes) = (self.any_replica(), self.truth.clone(), self.millis(10..300));
        let create = Arc::new(Create { process: process.clone(), truth, user, takes });
        let mut launched =
            launch(process.ledger, &create, |_| Duration::from_secs(30), (&Default::default(), &Default::default()))
                .await
                .ok()?;
        let protocol = if is_tunnel { Protocol::Playwright } else { Protocol::WebDriver };
        let about = About::placed(protocol, launched.placed.candidate.choice(), None);
        launched.placed.slot.confirm(&launched.started.to_string(), owner(user), about, None);
        process.ledger.sync().await;
        let session = Session {
            browser: launched.started,
            slot: launched.placed.slot,
            holder: is_tunnel.then(|| process.clone()),
        };
        if outlasts { Some(session) } else { self.quit_later(session).await }
    }

    async fn quit_later(self: Arc<Self>, Session { browser, slot, holder }: Session) -> Option<Session> {
        sleep(self.millis(100..2000)).await;
        self.truth.lock().browsers.remove(&browser);
        let process = holder.unwrap_or_else(|| self.any_replica());
        process.ledger.release(&slot.keep());
        // An old process stays until the store has heard it.
        process.ledger.sync().await;
        None
    }

    async fn strike(self: Arc<Self>, fault: Fault) {
        let at = self.roll(|dice| dice.gen_range(0..REPLICAS));
        match fault {
            Fault::Emptied => self.server.lock().empty(),
            Fault::Evicted => self.server.lock().evict(),
            Fault::RolledBack => self.server.lock().roll_back(),
            Fault::Upgrade => {
                let successor = Process::new(&self.config);
                let old = std::mem::replace(&mut self.replicas.lock()[at], successor.clone());
                successor.ledger.inherit(&old.ledger.hand_over(successor.ledger), Vec::new(), true);
                successor.ledger.follow(Line::new(&self.server, at), false);
                self.members
                    .lock()
                    .iter()
                    .enumerate()
                    .for_each(|(index, is_live)| successor.set_member(index, *is_live));
                old.ledger.sync().await;
            }
            Fault::Out(outage) => self.be_out(outage, self.roll(|dice| dice.r#gen::<bool>()).then_some(at)).await,
            Fault::OutAndRolledBack => {
                self.be_out(Outage::Refuses, None).await;
                self.server.lock().roll_back();
            }
        }
    }

    async fn be_out(&self, outage: Outage, only: Option<usize>) {
        let span = self.millis(100..7000);
        self.truth.lock().excused_until = Moment::now() + span + AFTER_OUTAGE;
        self.server.lock().outage = Some((outage, only));
        sleep(span).await;
        self.server.lock().outage = None;
    }

    fn check(&self, is_drained: bool, place: &str) {
        let truth = self.truth.lock();
        assert_eq!(truth.overshoots, [""; 0], "{place}");
        for user in 0..QUOTAS.len() {
            let stored = self.server.lock().count(owner(user).key());
            assert_eq!(
                stored,
                truth.count(user),
                "{place}: the store, user {user}. It has {:#?}, and these run: {:?}",
                self.server.lock().slots(),
                truth.browsers
            );
            for (at, replica) in self.replicas.lock().iter().enumerate() {
                assert_eq!(replica.ledger.count(&owner(user)), truth.count(user), "{place}: replica {at}, user {user}");
                assert_eq!(
                    replica.ledger.load_of("b").drained.load(Relaxed),
                    is_drained,
                    "{place}: replica {at}'s drain"
                );
            }
        }
    }
}
