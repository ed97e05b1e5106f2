//! A fleet's mix of traffic, and the simulated tests that produce it.

use std::time::Duration;

use super::client::{Caller, Connection, Tunnel};
use super::drive::Worker;
use super::{PATIENCE, Result, payload, within};

#[derive(Clone, Copy, Debug)]
pub struct Workload {
    pub sessions: usize,
    /// For each session.
    pub commands_per_second: f64,
    pub session_length: Duration,
    /// Of commands.
    pub screenshot_share: f64,
    /// Of sessions.
    pub playwright_share: f64,
}

impl Workload {
    /// A request is a command, a tunnel message with its answer, or the end of a session with the start of the next.
    pub fn requests_per_session_second(&self) -> f64 {
        self.commands_per_second + 1.0 / self.session_length.as_secs_f64()
    }

    pub fn requests_per_second(&self) -> f64 {
        self.sessions as f64 * self.requests_per_session_second()
    }

    /// Opens sessions until there are `count`, each on a connection of its own.
    pub async fn populate(&self, tests: &mut Vec<Test>, count: usize, caller: &Caller) -> Result<()> {
        for index in tests.len()..count {
            let tunnels_among = |sessions: usize| (sessions as f64 * self.playwright_share) as usize;
            let playwright = tunnels_among(index + 1) > tunnels_among(index);
            tests.push(within(PATIENCE, "opening a session", Test::start(*self, caller, playwright)).await?);
        }
        Ok(())
    }

    /// Multiples of the golden ratio give each action its share even in a short run, and never fall into step with
    /// the order of the tests.
    fn action(&self, turn: u64) -> Action {
        let draw = ((turn + 1) as f64 * 0.618_033_988_749_895).fract();
        let command_share = self.commands_per_second / self.requests_per_session_second();
        if draw >= command_share {
            Action::Restart
        } else if draw < command_share * self.screenshot_share {
            Action::Screenshot
        } else {
            Action::Command
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Action {
    Command,
    Screenshot,
    Restart,
}

enum Session {
    WebDriver { connection: Connection, path: String },
    Playwright(Tunnel),
}

impl Session {
    async fn open(caller: &Caller, playwright: bool) -> Result<Self> {
        if playwright {
            return Ok(Self::Playwright(caller.open_tunnel().await?));
        }
        let mut connection = caller.connect().await?;
        let path = connection.create(caller, payload::CAPABILITIES).await?;
        Ok(Self::WebDriver { connection, path })
    }
}

/// One slot of a test suite: it runs one session after another.
pub struct Test {
    workload: Workload,
    caller: Caller,
    session: Session,
}

impl Test {
    async fn start(workload: Workload, caller: &Caller, playwright: bool) -> Result<Self> {
        let mut test = Self { workload, caller: caller.clone(), session: Session::open(caller, playwright).await? };
        // A tunnel's buffers grow with its largest message, so bring them to the size that they have in mid-test.
        let large = playwright && workload.screenshot_share > 0.0;
        test.perform(if large { Action::Screenshot } else { Action::Command }).await?;
        Ok(test)
    }

    async fn perform(&mut self, action: Action) -> Result<()> {
        let caller = &self.caller;
        match (&mut self.session, action) {
            (Session::WebDriver { connection, path }, Action::Command) => {
                let request = caller.request("POST", &format!("{path}/element"), payload::FIND_ELEMENT);
                connection.exchange(&request, "200", payload::COMMAND_REPLY).await?;
            }
            (Session::WebDriver { connection, path }, Action::Screenshot) => {
                let request = caller.request("GET", &format!("{path}/screenshot"), "");
                connection.exchange(&request, "200", &payload::SCREENSHOT).await?;
            }
            (Session::WebDriver { connection, path }, Action::Restart) => connection.delete(caller, path).await?,
            (Session::Playwright(tunnel), Action::Command) => {
                tunnel.exchange(payload::MESSAGE, payload::MESSAGE).await?;
            }
            (Session::Playwright(tunnel), Action::Screenshot) => {
                tunnel.exchange(payload::SCREENSHOT_MESSAGE, &payload::SCREENSHOT).await?;
            }
            (Session::Playwright(tunnel), Action::Restart) => tunnel.close().await?,
        }
        if action == Action::Restart {
            let playwright = matches!(self.session, Session::Playwright(_));
            self.session = Session::open(caller, playwright).await?;
        }
        Ok(())
    }
}

impl Worker for Test {
    async fn take_turn(&mut self, turn: u64) -> Result<()> {
        let action = self.workload.action(turn);
        self.perform(action).await
    }
}
