//! Swaps the public and the upstream session ID in commands and their replies.

use memchr::memmem;

use super::json::{self, Object};

/// Larger bodies stream untouched.
pub const MAX_REWRITTEN: usize = 64 << 10;

/// An ID shorter than this could be part of any word or number.
const DISTINCTIVE_ID: usize = 8;

/// `public` ends with `upstream`.
#[derive(Clone, Copy, Debug)]
pub struct Ids<'a> {
    pub public: &'a str,
    pub upstream: &'a str,
}

impl Ids<'_> {
    /// Whether a body of this length has room for a top-level `sessionId`.
    pub fn could_be_named_in(self, length: usize) -> bool {
        length >= r#"{"sessionId":""}"#.len() + self.upstream.len()
    }

    /// A legacy command with the backend's ID at its top level. Spaces keep the length, which is already sent.
    pub fn inward(self, body: &[u8]) -> Option<String> {
        swap_top_level(body, self.public, |width| format!("{:width$}", json::quote(self.upstream)))
    }

    /// A successful reply with the public ID at its top level.
    pub fn outward(self, body: &[u8]) -> Option<String> {
        swap_top_level(body, self.upstream, |_| json::quote(self.public))
    }

    /// An error body or a `Location` with the public ID wherever the backend's stood.
    pub fn outward_everywhere(self, text: &[u8]) -> Option<Vec<u8>> {
        let in_word = |at: Option<usize>| at.and_then(|at| text.get(at)).is_some_and(u8::is_ascii_alphanumeric);
        let (mut edited, mut done) = (Vec::new(), 0);
        for start in memmem::find_iter(text, self.upstream) {
            let end = start + self.upstream.len();
            let by_chance =
                self.upstream.len() < DISTINCTIVE_ID && (in_word(start.checked_sub(1)) || in_word(Some(end)));
            if !by_chance && !text[..end].ends_with(self.public.as_bytes()) {
                edited.extend_from_slice(&text[done..start]);
                edited.extend_from_slice(self.public.as_bytes());
                done = end;
            }
        }
        edited.extend_from_slice(text.get(done..).filter(|_| done > 0)?);
        Some(edited)
    }
}

/// Whether a reply to a request for windows, or to the closing of one, says that none is left.
pub fn lists_no_window(body: &[u8]) -> bool {
    serde_json::from_slice::<serde_json::Value>(body)
        .is_ok_and(|reply| reply["value"].as_array().is_some_and(Vec::is_empty))
}

/// Whether a pool that gives this answer to a quit has the session no more. A browser that has crashed gets a bare 502,
/// and a driver that fails in a quit drops the session all the same.
pub fn quit_has_ended(status: u16, is_json: bool) -> bool {
    matches!(status, 200..300 | 404 | 502) || status == 500 && is_json
}

fn swap_top_level(body: &[u8], id: &str, new: impl FnOnce(usize) -> String) -> Option<String> {
    const KEY: &[u8] = b"\"sessionId\"";
    memchr::memchr_iter(b'I', body).find(|&at| body[at.saturating_sub(8)..].starts_with(KEY))?;
    let body = std::str::from_utf8(body).ok()?;
    let raw =
        Object::parse(body).ok()?.raw("sessionId").filter(|raw| json::string(raw).is_some_and(|found| found == id))?;
    Some(json::splice(body, vec![(json::span(body, raw), new(raw.len()))]))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::{Value, json};

    use super::*;

    #[test]
    fn errors_get_the_public_id_once() {
        let ids = Ids { public: "r1_t_0123abcd", upstream: "0123abcd" };
        let edited = ids.outward_everywhere(br"no \u002f0123abcd, r1_t_0123abcd").unwrap();
        assert_eq!(edited, br"no \u002fr1_t_0123abcd, r1_t_0123abcd");
        assert_eq!(Ids { public: "r1_t_s1", upstream: "s1" }.outward_everywhere(b"class1 s12"), None);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn only_the_top_level_id_is_swapped(upstream in "[a-z0-9-]{1,36}", text in ".*") {
            let public = format!("r1_token_{upstream}");
            let ids = Ids { public: &public, upstream: &upstream };
            let message = |id: &str| json!({"sessionId": id, "value": {"sessionId": upstream, "text": text}});

            let command = message(&public).to_string();
            let sent = ids.inward(command.as_bytes()).unwrap();
            prop_assert_eq!(sent.len(), command.len());
            prop_assert_eq!(serde_json::from_str::<Value>(&sent).unwrap(), message(&upstream));

            let reply = message(&upstream).to_string();
            prop_assert!(ids.could_be_named_in(reply.len()));
            prop_assert_eq!(ids.outward(reply.as_bytes()), Some(command));
            prop_assert_eq!(ids.outward(json!({"value": message(&upstream)}).to_string().as_bytes()), None);
        }
    }
}
