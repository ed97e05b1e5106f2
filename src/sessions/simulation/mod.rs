//! Thousands of creates against pools that die, stall, fill and return, on a paused clock.

mod replicas;
mod world;

use std::sync::Arc;
use std::time::Duration;

use rand::Rng;
use serde_json::{Value, json};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use world::{Condition, Request, World};

use super::About;
use super::launch::launch;
use crate::config::Protocol;
use crate::observe::clock::Moment;
use crate::observe::traces::Span;

const CREATES: usize = 2000;
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Debug, PartialEq, Eq)]
enum Ending {
    Served { waited: Duration },
    Left,
    Refused(&'static str),
}

#[tokio::test(start_paused = true)]
async fn with_a_queue_nothing_leaks_and_a_flood_starves_nobody() {
    for seed in 0..3 {
        let endings = run(seed, Some(json!({"timeout": "1h", "max_waiting": CREATES, "wait_for_quota": true}))).await;
        let waits = |who: usize| {
            let own = endings.iter().filter(move |(user, _)| *user == who);
            own.filter_map(|(_, ending)| if let Ending::Served { waited } = ending { Some(*waited) } else { None })
        };
        let mean_wait = |who| waits(who).sum::<Duration>() / waits(who).count() as u32;
        assert!(
            endings.iter().all(|(_, ending)| !matches!(ending, Ending::Refused(reason) if *reason != "failed")),
            "seed {seed}"
        );
        assert!((0..3).map(|who| waits(who).count()).sum::<usize>() > CREATES * 3 / 4, "seed {seed}");
        assert!(mean_wait(1).max(mean_wait(2)) * 5 < mean_wait(0), "seed {seed}: the flood's queue held up others");
    }
}

#[tokio::test(start_paused = true)]
async fn without_a_queue_every_refusal_is_true() {
    for seed in 3..6 {
        let endings = run(seed, None).await;
        for expected in [Ending::Left, Ending::Refused("quota"), Ending::Refused("failed")] {
            assert!(endings.iter().any(|(_, ending)| *ending == expected), "seed {seed} never met {expected:?}");
        }
    }
}

/// Each create's user and ending. The world checks limits and refusals as they happen.
async fn run(seed: u64, queue: Option<Value>) -> Vec<(usize, Ending)> {
    let world = World::new(seed, queue);
    let (disturb, upkeep) = (tokio::spawn(disturb(world.clone())), tokio::spawn(upkeep(world.clone())));
    let mut clients = JoinSet::new();
    for _ in 0..CREATES {
        // The first user floods.
        let user = world.roll(|dice| dice.gen_range(0..16usize)).saturating_sub(13);
        let ending = client(world.clone(), user);
        clients.spawn(async move { (user, ending.await) });
        sleep(world.millis(0..120)).await;
    }
    let endings = clients.join_all().await;
    disturb.abort();
    (0..world.fleet.pools.len()).for_each(|pool| world.set_condition(pool, Condition::Up));
    sleep(Duration::from_secs(60)).await;
    upkeep.abort();

    assert_eq!(world.browsers_alive(), 0, "seed {seed}: orphans");
    assert_eq!(world.ledger.tallies(), [], "seed {seed}: leaked slots");
    assert!(!world.ledger.has_waiters(), "seed {seed}");
    assert!(world.orphans_deleted() > 0, "seed {seed} made no orphan to delete");
    endings
}

async fn client(world: Arc<World>, user: usize) -> Ending {
    let (request, began) = (Request::new(&world, user), Moment::now());
    let patience =
        if world.roll(|dice| dice.gen_bool(0.1)) { world.millis(0..1500) } else { Duration::from_secs(7200) };
    let Ok(outcome) =
        timeout(patience, launch(world.ledger, &request, |_| ATTEMPT_TIMEOUT, (&Span::default(), &Default::default())))
            .await
    else {
        return Ending::Left;
    };
    let mut launched = match outcome {
        Ok(launched) => launched,
        Err(refusal) => {
            request.check_refusal(&refusal);
            return Ending::Refused(refusal.reason);
        }
    };
    let (waited, about) =
        (began.elapsed(), About::placed(Protocol::WebDriver, launched.placed.candidate.choice(), None));
    launched.placed.slot.confirm(&launched.started.1.to_string(), request.owner(), about, None);
    world.hold(user, launched.started).await;
    Ending::Served { waited }
}

async fn disturb(world: Arc<World>) {
    loop {
        sleep(world.millis(0..3000)).await;
        let (pool, condition) = world.roll(|dice| (dice.gen_range(0..world.fleet.pools.len()), dice.gen_range(0..8)));
        world.set_condition(
            pool,
            *[Condition::Dead, Condition::Stalled, Condition::Crowded].get(condition).unwrap_or(&Condition::Up),
        );
    }
}

/// What a router does for its waiters, with pools that report no load.
async fn upkeep(world: Arc<World>) {
    loop {
        sleep(Duration::from_millis(400)).await;
        world.fleet.pools.iter().for_each(|pool| pool.load.explore(Moment::now()));
        world.ledger.serve_waiters();
    }
}
