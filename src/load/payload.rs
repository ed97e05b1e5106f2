//! What simulated tests send and simulated browsers answer.

use std::sync::LazyLock;

pub const CAPABILITIES: &str = r#"{"capabilities":{"alwaysMatch":{"browserName":"chrome"}}}"#;

pub const FIND_ELEMENT: &str = r##"{"using":"css selector","value":"#checkout > form button[type=submit]"}"##;

pub const COMMAND_REPLY: &str =
    r#"{"value":{"element-6066-11e4-a52e-4f735466cecf":"f.5C1B7E0A94D2F368.d.8E2A41C7B09D63F5A1E4C8B7.e.42"}}"#;

pub const DELETE_REPLY: &str = r#"{"value":null}"#;

/// A Playwright call, which the fleet echoes.
pub const MESSAGE: &str =
    r##"{"id":42,"guid":"frame@5c1b7e0a94d2f3688e2a41c7","method":"click","params":{"selector":"#checkout"}}"##;

/// The one message that is not echoed: its answer is the screenshot.
pub const SCREENSHOT_MESSAGE: &str = r#"{"id":43,"guid":"page@8e2a41c7b09d63f5","method":"screenshot"}"#;

pub const SCREENSHOT_BYTES: usize = 1 << 20;

/// The pattern's length is odd, so a lost or repeated buffer shifts it and shows.
pub static SCREENSHOT: LazyLock<String> = LazyLock::new(|| {
    let pattern = "iVBORw0KGgoAAAANSUhEUgAAB4AAAAQ4CAYAAADo08FDq";
    let image: String = pattern.chars().cycle().take(SCREENSHOT_BYTES - r#"{"value":""}"#.len()).collect();
    format!(r#"{{"value":"{image}"}}"#)
});

pub fn create_reply(id: &str) -> String {
    let capabilities = r#"{"browserName":"chrome","browserVersion":"stable","platformName":"linux"}"#;
    format!(r#"{{"value":{{"sessionId":"{id}","capabilities":{capabilities}}}}}"#)
}
