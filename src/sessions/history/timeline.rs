//! One session's events. It holds no body and no query, as tests type passwords.

use std::collections::VecDeque;
use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use http::Method;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::ended::End;
use crate::observe::clock::{self, Moment};
use crate::sessions::record::Start;
use crate::webdriver::{ErrorCode, clip};

/// Of the events that are no commands.
pub const MAX_NOTES: usize = 64;
/// So that a command takes 64 bytes, and 100,000 full timelines under 1 GiB.
const PATH_LENGTH: usize = 48;
/// A longer segment is an element's ID, of which the end tells most.
const SEGMENT_KEPT: usize = 8;
const LONGEST_WORD: usize = 16;
/// The status is the router's own, as the pool gave none.
const UNANSWERED: u16 = 1 << 15;
const METHODS: [&str; 8] = ["GET", "POST", "DELETE", "PUT", "HEAD", "OPTIONS", "PATCH", "OTHER"];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    #[serde(rename = "at")]
    pub unix_us: u64,
    #[serde(flatten)]
    pub what: What,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum What {
    Queued {
        ms: u64,
        for_quota: bool,
    },
    Attempt {
        pool: Arc<str>,
        outcome: Box<str>,
        ms: u64,
    },
    Command {
        method: Box<str>,
        path: Box<str>,
        status: u16,
        ms: f64,
        error: Option<Box<str>>,
    },
    /// It has neither until it closes.
    Tunnel {
        path: Box<str>,
        reason: Option<Box<str>>,
        ms: Option<u64>,
    },
    Ended {
        end: End,
    },
}

impl Event {
    pub fn now(what: What) -> Self {
        Self { unix_us: Moment::now().unix_us(), what }
    }
}

#[derive(Clone, Copy)]
pub struct Command {
    began: Moment,
    took_us: u32,
    /// The status, above its ten bits the place in `METHODS`, and `UNANSWERED`.
    status_and_method: u16,
    error: ErrorCode,
    /// Filled up with zeros.
    path: [u8; PATH_LENGTH + 1],
}

impl Command {
    /// `path` is what follows the session's ID.
    pub fn new(method: &Method, path: &str, status: u16, error: ErrorCode, began: Moment) -> Self {
        let method = METHODS.iter().position(|known| method == *known).unwrap_or(METHODS.len() - 1) as u16;
        let took_us = began.elapsed().as_micros().try_into().unwrap_or(u32::MAX);
        let mut command = Self { began, took_us, status_and_method: status | method << 10, error, path: [0; _] };
        let mut room = &mut command.path[..PATH_LENGTH];
        if path.len() <= PATH_LENGTH {
            let _ = room.write(path.as_bytes());
            return command;
        }
        for segment in path.split('/').skip(1) {
            let end =
                segment.get(segment.len().saturating_sub(SEGMENT_KEPT)..).filter(|_| segment.len() > LONGEST_WORD);
            for piece in end.map_or(["/", segment], |end| ["/…", end]) {
                let _ = room.write(clip_whole(piece, room.len()).as_bytes());
            }
        }
        command
    }

    pub fn unanswered(self, is_unanswered: bool) -> Self {
        Self { status_and_method: self.status_and_method | if is_unanswered { UNANSWERED } else { 0 }, ..self }
    }

    fn status(&self) -> u16 {
        self.status_and_method & 0x3ff
    }

    fn path(&self) -> &str {
        let length = self.path.iter().position(|byte| *byte == 0).unwrap_or_default();
        str::from_utf8(&self.path[..length]).ok().filter(|path| !path.is_empty()).unwrap_or("/")
    }

    /// As Redis keeps it. `(moment, unix_us)` is one instant on both clocks.
    pub fn write(&self, (moment, unix_us): (Moment, u64), line: &mut Vec<u8>) {
        let at = unix_us.saturating_sub(moment.since(self.began).as_micros() as u64);
        for number in [at, self.took_us.into(), self.status_and_method.into(), self.error.0.into()] {
            line.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
            line.push(b' ');
        }
        line.extend_from_slice(self.path().as_bytes());
    }

    pub fn read(line: &str) -> Option<Event> {
        let mut fields = line.splitn(5, ' ');
        let mut number = || fields.next()?.parse::<u64>().ok();
        let (unix_us, took_us, status_and_method, error) = (number()?, number()?, number()?, number()?);
        let what = What::Command {
            method: (*METHODS.get((status_and_method >> 10 & 7) as usize)?).into(),
            path: fields.next()?.into(),
            status: (status_and_method & 0x3ff) as u16,
            ms: took_us as f64 / 1000.0,
            error: ErrorCode(error.try_into().ok()?).name().map(Into::into),
        };
        Some(Event { unix_us, what })
    }
}

fn clip_whole(text: &str, length: usize) -> &str {
    &text[..text.floor_char_boundary(length)]
}

/// Of all events, dropped ones too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    pub commands: u64,
    pub errors: u64,
    pub command_us: u64,
    pub notes: u64,
}

#[derive(Clone, Default)]
pub struct Timeline {
    /// The last ones, in the order in which they ended.
    commands: VecDeque<Command>,
    /// The first ones.
    notes: Vec<Event>,
    pub totals: Totals,
    /// As they were when the store was last told.
    sent: Totals,
}

/// What the store has yet to hear of a timeline.
pub struct Unsent<'a, Commands> {
    pub added: Totals,
    pub commands: Commands,
    pub notes: &'a [Event],
}

impl Timeline {
    pub fn add_command(&mut self, command: Command, limit: usize) {
        let length = self.commands.len();
        if length >= limit {
            self.commands.pop_front();
        } else if length == self.commands.capacity() {
            // Doubling would pass the limit.
            self.commands.reserve_exact((3 * length).max(8).min(limit - length));
        }
        self.totals.commands += 1;
        self.totals.errors += u64::from(command.status() >= 400 || command.error != ErrorCode::NONE);
        self.totals.command_us += u64::from(command.took_us);
        self.commands.push_back(command);
    }

    pub fn add_note(&mut self, note: Event) {
        self.totals.notes += 1;
        if self.notes.len() < MAX_NOTES {
            self.notes.reserve_exact(1);
            self.notes.push(note);
        }
    }

    pub fn resize(&mut self, limit: usize) {
        self.commands.drain(..self.commands.len().saturating_sub(limit));
        self.commands.shrink_to(limit);
    }

    /// What the last command says of why the session went no further.
    pub fn trouble(&self) -> Option<End> {
        match self.commands.back()? {
            last if last.status_and_method & UNANSWERED != 0 => Some(End::PoolLost),
            // Selenwright's and Selenoid's word for a browser that is gone.
            last => (last.status() == 502).then_some(End::Crashed),
        }
    }

    pub fn events(&self) -> Vec<Event> {
        let (now, mut line) = (Moment::now(), Vec::new());
        let clocks = (now, now.unix_us());
        let commands = self.commands.iter().filter_map(|command| {
            line.clear();
            command.write(clocks, &mut line);
            Command::read(str::from_utf8(&line).ok()?)
        });
        self.notes.iter().cloned().chain(commands).collect()
    }

    pub fn has_unsent(&self) -> bool {
        self.sent != self.totals
    }

    pub fn take_unsent(&mut self) -> Unsent<'_, impl ExactSizeIterator<Item = &Command>> {
        let (now, sent) = (self.totals, std::mem::replace(&mut self.sent, self.totals));
        let added = Totals {
            commands: now.commands - sent.commands,
            errors: now.errors - sent.errors,
            command_us: now.command_us - sent.command_us,
            notes: now.notes - sent.notes,
        };
        Unsent {
            commands: self.commands.range(self.commands.len().saturating_sub(added.commands as usize)..),
            notes: self.notes.get(sent.notes as usize..).unwrap_or_default(),
            added,
        }
    }
}

/// A create's waits and attempts. It costs nothing while history is off.
#[derive(Clone, Default)]
pub struct Notes(Option<Arc<Mutex<Vec<Event>>>>);

/// Notes a wait or an attempt when it is dropped, as it is if the client leaves.
pub struct Stretch {
    notes: Notes,
    began: Moment,
    what: Option<What>,
}

impl Notes {
    pub(super) fn new(is_on: bool) -> Self {
        Self(is_on.then(Arc::default))
    }

    pub fn is_on(&self) -> bool {
        self.0.is_some()
    }

    fn stretch(&self, began: Moment, what: impl FnOnce() -> What) -> Stretch {
        Stretch { notes: self.clone(), began, what: self.is_on().then(what) }
    }

    pub fn wait(&self, began: Moment, for_quota: bool) -> Stretch {
        self.stretch(began, || What::Queued { ms: 0, for_quota })
    }

    pub fn attempt(&self, began: Moment, pool: &Arc<str>) -> Stretch {
        self.stretch(began, || What::Attempt { pool: pool.clone(), outcome: "left".into(), ms: 0 })
    }

    pub fn start(&self) -> Option<Box<Start>> {
        let mut start = Start::default();
        for note in self.0.as_ref()?.lock().iter() {
            match note.what {
                What::Queued { ms, for_quota } => {
                    start.queued_ms += ms;
                    start.for_quota_ms += if for_quota { ms } else { 0 };
                }
                What::Attempt { ms, .. } => start.starting_ms = ms,
                _ => {}
            }
        }
        Some(start.into())
    }

    pub(super) fn take(&self) -> Vec<Event> {
        self.0.iter().flat_map(|notes| std::mem::take(&mut *notes.lock())).collect()
    }
}

impl Stretch {
    pub fn end(mut self, how: &str) {
        if let Some(What::Attempt { outcome, .. }) = &mut self.what {
            *outcome = clip(how, 32).into();
        }
    }
}

impl Drop for Stretch {
    fn drop(&mut self) {
        let (Some(mut what), Some(notes)) = (self.what.take(), &self.notes.0) else { return };
        let took: Duration = self.began.elapsed();
        if let What::Queued { ms, .. } | What::Attempt { ms, .. } = &mut what {
            *ms = clock::millis(took);
        }
        let mut notes = notes.lock();
        // A long wait at a full pool is many short attempts.
        match (notes.iter_mut().rev().take(2).find(|note| is_repeat(&note.what, &what)), &what) {
            (Some(Event { what: What::Queued { ms, .. } | What::Attempt { ms, .. }, .. }), _) => {
                *ms += clock::millis(took)
            }
            _ => notes.push(Event { unix_us: self.began.unix_us(), what }),
        }
    }
}

fn is_repeat(earlier: &What, what: &What) -> bool {
    match (earlier, what) {
        (What::Queued { for_quota: one, .. }, What::Queued { for_quota: other, .. }) => one == other,
        (What::Attempt { pool: one, outcome: first, .. }, What::Attempt { pool: other, outcome: second, .. }) => {
            one == other && first == second && &**first == "full"
        }
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn command(path: &str, status: u16) -> Command {
        Command::new(&Method::POST, path, status, ErrorCode::NONE, Moment::now())
    }

    #[test]
    fn a_command_takes_64_bytes_and_a_long_element_id_keeps_its_end() {
        assert_eq!(size_of::<Command>(), 64);
        let path = format!("/element/f.{0}.d.{0}.e.17/attribute/class", "A".repeat(32));
        assert_eq!(command(&path, 200).path(), "/element/…AAA.e.17/attribute/class");
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn any_path_reads_back_as_text_that_begins_as_it_did(path in "/[a-z]{1,9}(/[^\0/]{0,40}){0,6}", status in 100u16..1000) {
            let mut timeline = Timeline::default();
            timeline.add_command(command(&path, status), 1);
            let What::Command { method, path: kept, status: read, .. } = &timeline.events()[0].what else { panic!() };
            prop_assert_eq!((&**method, *read, kept.split('/').nth(1)), ("POST", status, path.split('/').nth(1)));
            prop_assert!(kept.len() <= PATH_LENGTH && (path.len() > PATH_LENGTH || **kept == *path));
        }

        #[test]
        fn the_store_hears_of_each_command_once_and_memory_keeps_to_the_limit(
            bursts in prop::collection::vec(0u16..30, 1..8),
            limit in 1usize..20,
        ) {
            let (mut timeline, mut serial) = (Timeline::default(), 0);
            for burst in bursts {
                (serial..serial + burst).for_each(|serial| timeline.add_command(command("/", 100 + serial), limit));
                serial += burst;
                prop_assert!(timeline.commands.capacity() <= limit);
                let unsent = timeline.take_unsent();
                prop_assert_eq!(unsent.added.commands, u64::from(burst));
                let expected: Vec<_> = (serial - burst.min(limit as u16)..serial).collect();
                prop_assert_eq!(unsent.commands.map(|command| command.status() - 100).collect::<Vec<_>>(), expected);
            }
        }
    }
}
