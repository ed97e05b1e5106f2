//! One hub with thousands of nodes, by turns still and changing.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::{Instant, interval, sleep_until};

use super::link::Bus;
use super::node::{DESCRIPTORS, Node};
use super::running::Hub;
use crate::figures::{MIB, Table, cell, growth, number};
use crate::meter::generate;
use crate::options::Bench;
use crate::workers::{Commander, Commands};
use gridlane::load::Result;
use gridlane::load::drive::Pace;

const NODES: usize = 5000;
const SESSIONS: usize = 100;
/// For the clients' connections, and the hub's to the nodes.
const SPARE_DESCRIPTORS: usize = 1000;
const BETWEEN_FIRST_JOINS: Duration = Duration::from_millis(2);
/// Joins and leaves together. They alternate, which keeps the fleet's size.
const CHANGES_PER_SECOND: u32 = 50;
/// Follows each measurement and counts with it, as the hub forgets a node only some time after it has left.
const TAIL: Duration = Duration::from_millis(250);
const SAMPLES: u32 = 10;

pub fn check_descriptors(bench: &Bench) -> Result<()> {
    let (needed, limit) = (bench.shrunk(NODES) * DESCRIPTORS + SPARE_DESCRIPTORS, bench.machine.descriptors);
    if limit < needed {
        return Err(format!("the hub suite needs {needed} descriptors, and the limit is {limit}; try --shrink").into());
    }
    Ok(())
}

pub async fn tables(bench: &Bench) -> Result<String> {
    let count = bench.shrunk(NODES);
    eprintln!("hub: joining {count} nodes");
    let hub = Hub::gridlane(bench, &bench.options.data_path).await?;
    let (began, cpu_before) = (Instant::now(), hub.process.cpu()?);
    let (mut nodes, mut ticks) = (Vec::new(), interval(BETWEEN_FIRST_JOINS));
    for index in 0..count {
        ticks.tick().await;
        nodes.push(Node::join(index, &[hub.bus]).await?);
    }
    let join_ms = hub.process.cpu()?.saturating_sub(cpu_before).as_secs_f64() * 1e3 / count as f64;

    let sessions = bench.shrunk(SESSIONS);
    let mut workers = Commands::for_new_sessions(std::slice::from_ref(&hub.caller), sessions).await?.workers().await?;
    let pace = Pace::Rate(bench.options.rate.into());
    generate(&mut workers, pace, bench.period()).await?;
    let (idle, mut busy): (Vec<Node>, Vec<Node>) = nodes.into_iter().partition(|node| node.state.is_idle());
    let turnover = Turnover { bus: hub.bus, idle: idle.into(), next_index: count };
    let mut subject = Subject { hub, turnover, workers, pace };

    let costs = costs(bench, &mut subject, join_ms).await?;
    let memory = memory(bench, &mut subject, began).await?;

    // Only now, as listing thousands of nodes takes memory of its own.
    busy.extend(subject.turnover.idle);
    subject.hub.expect_nodes(&busy).await?;
    busy.iter_mut().try_for_each(Node::check)?;
    Ok(format!(
        "{count} nodes and {sessions} sessions, on the {} data path. The changing fleet has {CHANGES_PER_SECOND} joins \
         or leaves a second. Ratios are to the still fleet in the same round.\n\n{costs}\n\n{memory}",
        bench.options.data_path
    ))
}

/// The nodes that have no session, oldest first.
struct Turnover {
    bus: Bus,
    idle: VecDeque<Node>,
    next_index: usize,
}

impl Turnover {
    /// A node joins at a new address and the oldest leaves, by turns. Gives how many were replaced.
    async fn run(&mut self, period: Duration) -> Result<u64> {
        let pairs = (period.as_secs_f64() * f64::from(CHANGES_PER_SECOND) / 2.0).ceil() as u64;
        let mut ticks = interval(Duration::from_secs(1) / CHANGES_PER_SECOND);
        for _ in 0..pairs {
            ticks.tick().await;
            let node = Node::join(self.next_index, &[self.bus]).await?;
            self.next_index += 1;
            self.idle.push_back(node);
            ticks.tick().await;
            self.idle.pop_front().ok_or("no node is idle")?.leave().await?;
        }
        Ok(pairs)
    }
}

struct Subject {
    hub: Hub,
    turnover: Turnover,
    workers: Vec<Commander>,
    pace: Pace,
}

#[derive(Clone, Copy)]
struct Activity {
    changes: bool,
    commands: bool,
}

#[derive(Clone, Copy, Default)]
struct Window {
    /// All that the hub used, whatever for.
    cpu_ms: f64,
    seconds: f64,
    commands: u64,
    replaced: u64,
}

impl Subject {
    async fn measure(&mut self, activity: Activity, period: Duration) -> Result<Window> {
        let Self { hub, turnover, workers, pace } = self;
        hub.process.clear_log()?;
        let (before, began) = (hub.process.cpu()?, Instant::now());
        let commanding = async {
            if activity.commands { generate(workers, *pace, period).await.map(|tally| tally.requests) } else { Ok(0) }
        };
        let changing = async { if activity.changes { turnover.run(period).await } else { Ok(0) } };
        let (commands, replaced) = futures_util::future::try_join(commanding, changing).await?;
        if began.elapsed() > period * 2 + TAIL {
            return Err(
                format!("the load of {period:.0?} took {:.1?}, so its rate was not kept", began.elapsed()).into()
            );
        }
        sleep_until(Instant::now().max(began + period) + TAIL).await;
        let cpu_ms = hub.process.cpu()?.saturating_sub(before).as_secs_f64() * 1e3;
        Ok(Window { cpu_ms, seconds: began.elapsed().as_secs_f64(), commands, replaced })
    }
}

/// `join_ms` is what a join took while the fleet grew.
async fn costs(bench: &Bench, subject: &mut Subject, join_ms: f64) -> Result<String> {
    let activities = [(false, false), (true, false), (false, true), (true, true)]
        .map(|(changes, commands)| Activity { changes, commands });
    let mut order: [usize; 4] = [0, 1, 2, 3];
    let (mut upkeep, mut replacing) = (Vec::new(), Vec::new());
    let (mut still, mut changing, mut less_changes) = (Vec::new(), Vec::new(), Vec::new());
    for round in 1..=bench.options.rounds {
        eprintln!("hub: round {round} of the large fleet");
        let mut windows = [Window::default(); 4];
        for index in order {
            windows[index] = subject.measure(activities[index], bench.period()).await?;
        }
        // So that a drift of the machine does not always favour the same one.
        order.reverse();

        let [quiet, changes, commands, both] = windows;
        let upkeep_ms = quiet.cpu_ms / quiet.seconds;
        let changes_ms = changes.cpu_ms - upkeep_ms * changes.seconds;
        upkeep.push(upkeep_ms);
        replacing.push(changes_ms / changes.replaced as f64);
        still.push(commands.cpu_ms * 1e3 / commands.commands as f64);
        changing.push(both.cpu_ms * 1e3 / both.commands as f64);
        less_changes.push((both.cpu_ms - changes_ms) * 1e3 / both.commands as f64);
    }

    let rate = bench.options.rate;
    let mut table = Table::new("In the large fleet", &["CPU"]);
    table.row("A join while the fleet grows from none, ms", [number(join_ms)]);
    table.row("A join and a leave in the whole fleet, ms", [cell(&replacing, &[])]);
    table.row("A second of the still fleet with no commands, ms", [cell(&upkeep, &[])]);
    table.row(&format!("A command at {rate}/s in the still fleet, µs"), [cell(&still, &[])]);
    table.row("In the changing fleet, with the CPU of the changes, µs", [cell(&changing, &still)]);
    table.row("The same, less what the changes take alone, µs", [cell(&less_changes, &still)]);
    Ok(table.markdown())
}

/// Under commands and changes. `began` is when the first node joined.
async fn memory(bench: &Bench, subject: &mut Subject, began: Instant) -> Result<String> {
    let period = bench.duration_or(100) / SAMPLES;
    let columns = ["Nodes replaced", "Nodes forgotten", "Memory, MiB", "Descriptors"];
    let mut table = Table::new("Since the first join", &columns);
    let (mut replaced, mut forgotten, mut samples) = (0u64, 0usize, Vec::new());
    for sample in 1..=SAMPLES {
        eprintln!("hub: memory sample {sample} of {SAMPLES}");
        replaced += subject.measure(Activity { changes: true, commands: true }, period).await?.replaced;
        let process = &subject.hub.process;
        let (mebibytes, open) = (process.memory()? as f64 / MIB, process.descriptors());
        forgotten += process.log()?.matches("pool forgotten").count();
        let cells = [replaced.to_string(), forgotten.to_string(), number(mebibytes), open.to_string()];
        table.row(&format!("{:.0?}", began.elapsed()), cells);
        samples.push(mebibytes);
    }
    Ok(format!(
        "{}\n\nFrom the peak of the first half to that of the second: memory {}.",
        table.markdown(),
        growth(&samples)
    ))
}
