//! Starting a browser. `placement` is what WebDriver's create and Playwright's upgrade have in common.
//!
//! Neither goes through Pingora's proxy loop: an attempt must replay a large body, read an error before another pool is
//! tried, and outlive its client.

mod attempt;
mod body;
mod enveloped;
mod placement;
mod playwright;
mod publish;
mod refusal;
mod webdriver;

pub use playwright::playwright;
pub use webdriver::webdriver;
