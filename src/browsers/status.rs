//! The machine's status: Selenwright's for a router, and a Selenium node's for probes and hooks.

use serde_json::{Map, Value, json};

use super::driver::Driver;
use super::machine::Machine;
use crate::config::DEFAULT_IDLE_TIMEOUT;
use crate::fleet::session_id::stand_in_for;
use crate::observe::clock;
use crate::webdriver::capabilities::shown;
use crate::webdriver::uuid;

/// For each browser, unless more are in use.
const MAX_SLOTS_SHOWN: usize = 100;

pub fn is_ready(machine: &Machine) -> bool {
    !machine.room.is_full() && !machine.room.draining.is_cancelled()
}

/// It holds no session's ID, as it needs no secret.
pub fn for_probes(machine: &Machine) -> Value {
    let (listed, policy, used) = (machine.listed.lock().clone(), &machine.policy, machine.room.used() as usize);
    let id = listed.as_ref().map_or_else(|| uuid(0), |listed| listed.node_id.clone());
    let (sessions, capacity) = (machine.sessions(), policy.max_sessions.unwrap_or(1));
    let of_drivers = machine.installed.drivers.iter().map(|driver| {
        let found =
            || json!({"browserName": driver.names()[0], "browserVersion": driver.version, "platformName": "linux"});
        let stereotype = driver.stereotype.as_deref().map_or_else(found, |own| shown(own).into());
        let of_it = sessions.iter().filter(|session| std::ptr::eq(session.driver, driver));
        let busy: Vec<_> = of_it.map(|session| stand_in_for(&session.id)).collect();
        (stereotype, driver.max_sessions.unwrap_or(capacity).min(capacity), busy)
    });
    let of_playwright = machine.installed.playwright.iter().map(|found| {
        let stereotype =
            json!({"browserName": found.browsers[0].0, "browserVersion": found.version, "platformName": "linux"});
        (stereotype, capacity, Vec::new())
    });
    let mut slots = Vec::new();
    for (stereotype, count, busy) in of_drivers.chain(of_playwright) {
        let count = (count as usize).min(MAX_SLOTS_SHOWN).max(busy.len());
        slots.extend((0..count).map(|at| (stereotype.clone(), busy.get(at).cloned())));
    }
    // Playwright's sessions, and those that are starting. A hook waits for them too.
    let others =
        slots.iter_mut().rev().filter(|(_, session)| session.is_none()).take(used.saturating_sub(sessions.len()));
    others.for_each(|(_, session)| *session = Some("reserved".into()));
    let slots = slots.iter().zip(1..).map(|((stereotype, session), number)| {
        let session =
            session.as_ref().map(|id| json!({"sessionId": id, "capabilities": stereotype, "stereotype": stereotype}));
        json!({"id": {"hostId": id, "id": uuid(number)}, "session": session, "stereotype": stereotype})
    });
    let node = json!({
        "nodeId": id,
        "externalUri": listed.as_ref().map(|listed| &listed.url),
        "availability": if machine.room.draining.is_cancelled() { "DRAINING" } else { "UP" },
        "maxSessions": capacity,
        "sessionTimeout": clock::millis(policy.session_timeout.unwrap_or(DEFAULT_IDLE_TIMEOUT)),
        "version": format!("gridlane {}", env!("CARGO_PKG_VERSION")),
        "slots": slots.collect::<Value>(),
    });
    let message = if is_ready(machine) { "Ready" } else { "No free slots available" };
    json!({"value": {"ready": is_ready(machine), "message": message, "registered": listed.is_some(), "node": node}})
}

/// `images` are the names and versions of the pool that is asked.
pub fn for_router(machine: &Machine, images: &[(&str, &str)]) -> Value {
    let mut status = for_probes(machine);
    let Some(total) = machine.policy.max_sessions else { return status };
    (status["total"], status["used"], status["browsers"]) =
        (total.into(), machine.room.used().into(), Map::new().into());
    let sessions = machine.sessions();
    for &(name, version) in images {
        let is_it = |driver: &Driver| driver.names()[0] == name && driver.version == version;
        let of_it = sessions.iter().filter(|session| is_it(session.driver));
        let listed: Vec<_> = of_it.map(|session| json!({"id": session.id})).collect();
        status["browsers"][name][version] = json!({"gridlane": {"count": listed.len(), "sessions": listed}});
    }
    status
}
