//! History in Redis, for all replicas to show. `history.lua` is the other half.
//!
//! It has a connection of its own, and sends little at a time, so that the ledger's exchanges do not wait behind it.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use redis::{FromRedisValue, Script};
use serde_json::json;
use tokio::time::timeout;

use super::timeline::{Command, Event, MAX_NOTES, Totals, Unsent};
use super::usage::{By, MAX_KEYS, OTHERS, Step, Steps, Window};
use super::{Ended, History};
use crate::config::StoreUrl;
use crate::observe::clock::{self, Moment};
use crate::sessions::record::Key;
use crate::sessions::redis::Link;

const PATIENCE: Duration = Duration::from_secs(3);
/// In one call.
const MOST_TIMELINES: usize = 200;
const MOST_ENDINGS: usize = 500;
const MOST_STEPS: usize = 24;
/// Usage is sent less often where it has more keys than this for each second.
const CELLS_EACH_SECOND: u64 = 200;
const LEAST_TURN: Duration = Duration::from_secs(8);

static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("history.lua")));

type Arguments = Vec<Vec<u8>>;

pub struct SharedHistory {
    history: Arc<History>,
    link: Link,
    id: String,
    serial: u64,
    /// A write that may not have arrived. The store takes it only once.
    unconfirmed: Option<Arguments>,
    /// The epoch of the store's list of endings, and how far it has been read.
    cursor: (String, u64),
    usage_due: Moment,
}

impl SharedHistory {
    pub fn new(history: Arc<History>, url: StoreUrl) -> Self {
        let (link, id) = (Link::new(url), format!("{:016x}", rand::random::<u64>()));
        Self {
            history,
            link,
            id,
            serial: 0,
            unconfirmed: None,
            cursor: Default::default(),
            usage_due: Moment::default(),
        }
    }

    async fn call<T: FromRedisValue>(&mut self, arguments: &Arguments) -> Result<T, String> {
        let reply = timeout(PATIENCE, self.link.call(&SCRIPT, "history:head", |_| arguments)).await;
        reply.unwrap_or_else(|_| Err(self.link.step().timed_out()))
    }

    /// Its serial comes first, so that nothing is taken from the history while an earlier write is in doubt.
    async fn write(&mut self, operation: &str, fill: impl FnOnce(&History, &mut Arguments)) -> Result<(), String> {
        self.confirm().await?;
        self.serial += 1;
        let header = json!({
            "op": operation,
            "replica": self.id,
            "serial": self.serial,
            "sessions": self.history.state.lock().endings.limit(),
            "commands": self.history.commands.load(std::sync::atomic::Ordering::Relaxed),
            "notes": MAX_NOTES,
            "keys": MAX_KEYS,
            "others": OTHERS,
        });
        let mut arguments = vec![header.to_string().into_bytes()];
        fill(&self.history, &mut arguments);
        // History may have been turned off meanwhile, and limits of zero would empty the store.
        self.unconfirmed = Some(arguments).filter(|arguments| arguments.len() > 1 && self.history.is_on());
        self.confirm().await
    }

    async fn confirm(&mut self) -> Result<(), String> {
        let Some(arguments) = &self.unconfirmed else { return Ok(()) };
        let reply = timeout(PATIENCE, self.link.call::<(), _>(&SCRIPT, "history:head", |_| arguments)).await;
        reply.unwrap_or_else(|_| Err(self.link.step().timed_out()))?;
        self.unconfirmed = None;
        Ok(())
    }

    pub fn unsent_timelines(&self) -> Vec<Vec<Key>> {
        let unsent = self.history.timelines.iter().filter(|timeline| timeline.has_unsent());
        let keys: Vec<_> = unsent.map(|timeline| timeline.key().clone()).collect();
        keys.chunks(MOST_TIMELINES).map(<[Key]>::to_vec).collect()
    }

    pub async fn send_timelines(&mut self, keys: &[Key]) -> Result<(), String> {
        self.write("timelines", |history, arguments| {
            let now = Moment::now();
            let clocks = (now, now.unix_us());
            for key in keys {
                let Some(mut timeline) = history.timelines.get_mut(key).filter(|timeline| timeline.has_unsent()) else {
                    continue;
                };
                let Unsent { added, commands, notes } = timeline.take_unsent();
                // One argument for each session, as Redis's client and server both pay for each.
                let mut lines = Vec::with_capacity(64 * (1 + commands.len()));
                for number in [added.commands, added.errors, added.command_us, added.notes, notes.len() as u64] {
                    lines.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
                    lines.push(b' ');
                }
                lines.extend_from_slice(key.as_str().as_bytes());
                for note in notes {
                    lines.push(0);
                    let _ = serde_json::to_writer(&mut lines, note);
                }
                for command in commands {
                    lines.push(0);
                    command.write(clocks, &mut lines);
                }
                arguments.push(lines);
            }
        })
        .await
    }

    /// Tells of this process's endings, with their timelines, and takes in everyone's.
    pub async fn share_endings(&mut self) -> Result<(), String> {
        let mut is_full = true;
        while is_full {
            let mut keys = Vec::new();
            self.write("endings", |history, arguments| {
                let unsent = history.state.lock().endings.take_unsent(MOST_ENDINGS);
                arguments.extend(unsent.iter().filter_map(|ended| serde_json::to_vec(ended).ok()));
                keys.extend(unsent.iter().map(|ended| ended.record.key.clone()));
            })
            .await?;
            self.send_timelines(&keys).await?;
            is_full = keys.len() == MOST_ENDINGS;
        }
        loop {
            let header = json!({"op": "news", "epoch": self.cursor.0, "position": self.cursor.1, "most": MOST_ENDINGS});
            let (epoch, position, news): (String, u64, Vec<String>) =
                self.call(&vec![header.to_string().into()]).await?;
            self.cursor = (epoch, position);
            for ended in news.iter().filter_map(|text| serde_json::from_str::<Ended>(text).ok()) {
                if ended.record.about.is_some() {
                    let dropped = self.history.state.lock().endings.add(ended.into(), false);
                    self.history.forget(dropped);
                }
            }
            if news.len() < MOST_ENDINGS {
                return Ok(());
            }
        }
    }

    /// Every replica counts all browsers' time, so the store takes it from one at a time, whose turn `is_last` ends.
    pub async fn send_usage(&mut self, is_wanted_now: bool, is_last: bool) -> Result<(), String> {
        if !is_wanted_now && Moment::now() < self.usage_due {
            return Ok(());
        }
        let cells: usize = self.history.state.lock().usage.unsent.values().map(|cells| cells.len()).sum();
        let pause = Duration::from_secs((cells as u64 / CELLS_EACH_SECOND).min(60));
        self.usage_due = Moment::now() + pause;
        let mut has_more = true;
        while has_more {
            self.write("usage", |history, arguments| {
                let mut state = history.state.lock();
                let unsent = &mut state.usage.unsent;
                let mut room = MAX_KEYS;
                while room > 0
                    && let Some((step, cells)) = unsent.pop_first()
                {
                    room = room.saturating_sub(cells.len());
                    let turn_ms = if is_last && unsent.is_empty() { 1 } else { clock::millis(LEAST_TURN + 2 * pause) };
                    let cells: Vec<_> = cells.iter().collect();
                    let kept_for = step.kept_until().saturating_sub(clock::unix_ms() / 1000);
                    let part = json!({"name": name_of(step), "kept_for": kept_for, "turn_ms": turn_ms, "cells": cells});
                    arguments.push(part.to_string().into());
                }
                has_more = !unsent.is_empty();
            })
            .await?;
        }
        Ok(())
    }

    pub async fn timeline(&mut self, key: &Key) -> Result<(Vec<Event>, Totals), String> {
        self.send_timelines(std::slice::from_ref(key)).await?;
        let (notes, commands): (Vec<String>, Vec<String>) = self.call(&reading("timeline", [key.as_str()])).await?;
        let notes = notes.iter().filter_map(|note| serde_json::from_str(note).ok());
        let events = notes.chain(commands.iter().filter_map(|line| Command::read(line))).collect();
        Ok((events, self.totals(std::slice::from_ref(key)).await?.pop().unwrap_or_default()))
    }

    pub async fn totals(&mut self, keys: &[Key]) -> Result<Vec<Totals>, String> {
        let all: Vec<Vec<Option<u64>>> = self.call(&reading("totals", keys.iter().map(Key::as_str))).await?;
        let totals = |numbers: Vec<Option<u64>>| {
            let [commands, errors, command_us, notes] =
                [0, 1, 2, 3].map(|at| numbers.get(at).copied().flatten().unwrap_or(0));
            Totals { commands, errors, command_us, notes }
        };
        Ok(all.into_iter().map(totals).collect())
    }

    pub async fn usage(&mut self, by: By, window: Window) -> Result<Steps, String> {
        let (starts, mut steps) = (window.starts().collect::<Vec<_>>(), Steps::new());
        for starts in starts.chunks(MOST_STEPS) {
            let names: Vec<_> = starts.iter().map(|&start| name_of(Step { length: window.step, by, start })).collect();
            let found: Vec<Vec<String>> = self.call(&reading("steps", names.iter().map(String::as_str))).await?;
            for (start, fields) in starts.iter().zip(found) {
                let cells = fields
                    .chunks_exact(2)
                    .filter_map(|pair| Some((pair[0].as_str().into(), serde_json::from_str(&pair[1]).ok()?)));
                steps.insert(*start, cells.collect());
            }
        }
        Ok(steps)
    }
}

fn reading<'a>(operation: &str, names: impl IntoIterator<Item = &'a str>) -> Arguments {
    [json!({"op": operation}).to_string().into_bytes()].into_iter().chain(names.into_iter().map(Into::into)).collect()
}

fn name_of(Step { length, by, start }: Step) -> String {
    format!("{}:{length}:{start}", by.name())
}
