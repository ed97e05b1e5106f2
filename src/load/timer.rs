//! A timer as fine as the kernel's. Tokio's rounds up to a millisecond, which is many times a command's latency.

use std::io::ErrorKind;
use std::time::Instant;

use rustix::time::{
    Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec, timerfd_create, timerfd_settime,
};
use tokio::net::unix::pipe::Receiver;

use super::Result;

/// A timerfd. Posing as a pipe is the way to have Tokio watch a descriptor without unsafe code.
pub struct Timer(Receiver);

impl Timer {
    pub fn new() -> Result<Self> {
        let timer = timerfd_create(TimerfdClockId::Monotonic, TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC)?;
        Ok(Self(Receiver::from_owned_fd_unchecked(timer)?))
    }

    pub async fn sleep_until(&self, deadline: Instant) -> Result<()> {
        loop {
            let left = deadline.saturating_duration_since(Instant::now());
            if left.is_zero() {
                return Ok(());
            }
            let once = Itimerspec { it_interval: Timespec { tv_sec: 0, tv_nsec: 0 }, it_value: left.try_into()? };
            timerfd_settime(&self.0, TimerfdTimerFlags::empty(), &once)?;
            self.0.readable().await?;
            // Setting the timer resets it, so it need not be read: Tokio only has to forget that it was readable.
            let _ = self.0.try_io(|| Err::<(), _>(ErrorKind::WouldBlock.into()));
        }
    }
}
