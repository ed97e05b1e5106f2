//! Clients that each repeat one kind of request.

use std::rc::Rc;

use futures_util::future::try_join_all;
use rand::seq::SliceRandom;

use gridlane::load::client::{Caller, Connection, Tunnel};
use gridlane::load::drive::Worker;
use gridlane::load::{PATIENCE, Result, payload, within};

/// How many clients send commands at once.
pub const CONNECTIONS: usize = 64;
/// How many create sessions or send large messages at once.
pub const FEW_CONNECTIONS: usize = 16;

/// Opens `count` of something, one after another.
pub async fn open_many<T>(count: usize, open: impl AsyncFn() -> Result<T>) -> Result<Vec<T>> {
    let mut opened = Vec::new();
    for _ in 0..count {
        opened.push(within(PATIENCE, "opening a connection", open()).await?);
    }
    Ok(opened)
}

/// A command for each of some live sessions.
pub struct Commands {
    caller: Caller,
    requests: Rc<[String]>,
}

impl Commands {
    pub fn for_session(caller: &Caller, session: &str) -> Self {
        Self { caller: caller.clone(), requests: Rc::new([find_element(caller, session)]) }
    }

    /// Creates `count` sessions, shared out among `callers`.
    pub async fn for_new_sessions(callers: &[Caller], count: usize) -> Result<Self> {
        let shares = (0..FEW_CONNECTIONS.min(count)).map(|first| create_share(callers, first, count));
        let requests = within(5 * PATIENCE, "creating sessions", try_join_all(shares)).await?.concat();
        Ok(Self { caller: callers[0].clone(), requests: requests.into() })
    }

    /// In passes over all of them, so that they grow side by side.
    pub async fn send_to_each(&self, times: usize) -> Result<()> {
        let share = async |first| {
            let mut connection = self.caller.connect().await?;
            for request in (0..times).flat_map(|_| self.requests.iter().skip(first).step_by(CONNECTIONS)) {
                connection.exchange(request, "200", payload::COMMAND_REPLY).await?;
            }
            Ok(())
        };
        try_join_all((0..CONNECTIONS).map(share)).await.map(drop)
    }

    pub async fn workers(&self) -> Result<Vec<Commander>> {
        open_many(CONNECTIONS, || Commander::connect(self)).await
    }
}

async fn create_share(callers: &[Caller], first: usize, count: usize) -> Result<Vec<String>> {
    let mut connection = callers[0].connect().await?;
    let mut requests = Vec::new();
    for index in (first..count).step_by(FEW_CONNECTIONS) {
        let caller = &callers[index % callers.len()];
        requests.push(find_element(caller, &connection.create(caller, payload::CAPABILITIES).await?));
    }
    Ok(requests)
}

fn find_element(caller: &Caller, session: &str) -> String {
    caller.request("POST", &format!("{session}/element"), payload::FIND_ELEMENT)
}

/// Sends a command to a session that it picks at random.
pub struct Commander {
    connection: Connection,
    requests: Rc<[String]>,
}

impl Commander {
    async fn connect(commands: &Commands) -> Result<Self> {
        Ok(Self { connection: commands.caller.connect().await?, requests: Rc::clone(&commands.requests) })
    }
}

impl Worker for Commander {
    async fn take_turn(&mut self, _: u64) -> Result<()> {
        let request = self.requests.choose(&mut rand::thread_rng()).ok_or("there is no session to command")?;
        self.connection.exchange(request, "200", payload::COMMAND_REPLY).await
    }
}

/// Creates a session and deletes it.
pub struct Churner {
    caller: Caller,
    connection: Connection,
}

impl Churner {
    pub async fn connect(caller: &Caller) -> Result<Self> {
        Ok(Self { caller: caller.clone(), connection: caller.connect().await? })
    }

    pub async fn create(&mut self, capabilities: &str) -> Result<String> {
        self.connection.create(&self.caller, capabilities).await
    }

    pub async fn delete(&mut self, session: &str) -> Result<()> {
        self.connection.delete(&self.caller, session).await
    }
}

impl Worker for Churner {
    async fn take_turn(&mut self, _: u64) -> Result<()> {
        let session = self.create(payload::CAPABILITIES).await?;
        self.delete(&session).await
    }
}

/// Sends a message through a tunnel and reads its echo.
pub struct Echoer {
    tunnel: Tunnel,
    message: &'static str,
}

impl Echoer {
    pub async fn connect(caller: &Caller, message: &'static str) -> Result<Self> {
        Ok(Self { tunnel: caller.open_tunnel().await?, message })
    }
}

impl Worker for Echoer {
    async fn take_turn(&mut self, _: u64) -> Result<()> {
        self.tunnel.exchange(self.message, self.message).await
    }
}
