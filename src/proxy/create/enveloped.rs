//! A create at a pool that takes it in a form of its own, as a Selenium node does.

use bytes::Bytes;
use http::header;
use pingora_http::ResponseHeader;

use super::attempt::{Attempt, unanswered};
use super::body::sized;
use crate::backend::{Excess, JSON_IN_UTF_8, assemble, fetch, read_json};
use crate::config::{Stereotype, compared_part};
use crate::kinds::{Envelope, Opened};
use crate::sessions::launch::{Cause, FailedAttempt};
use crate::webdriver::capabilities::{Spelling, merge};
use crate::webdriver::created::Created;
use crate::webdriver::{MAX_MESSAGE, clip};

/// A pool's answer to a create that has started a browser.
pub struct Answered {
    pub head: ResponseHeader,
    pub created: Created,
    /// Only a node tells.
    pub stereotype: Option<Stereotype>,
}

pub async fn start(
    attempt: &Attempt<'_>,
    envelope: &Envelope,
    body: &Bytes,
    spelling: &Spelling,
) -> Result<Answered, FailedAttempt> {
    let (backend, body, open) = (attempt.backend, body.clone(), envelope.open);
    let (requested, spelling) = (attempt.choice.requested.clone(), spelling.clone());
    let merged = sized(body.len(), move || merge(&body, &requested, &spelling)).await.ok().flatten();
    let merged = merged.ok_or_else(|| FailedAttempt::new(Cause::Invalid, 400, "the capabilities cannot be merged"))?;

    let mut head = http::request::Parts::from(attempt.head(&[envelope.path], false)?);
    backend.add_registration_secret(&mut head.headers);
    head.headers.insert(header::CONTENT_TYPE, JSON_IN_UTF_8);
    let pieces = [vec![envelope.before.into()], merged, vec![envelope.after.into()]].concat();
    let reply = fetch(
        (&backend.destination, attempt.client.caller),
        assemble(head.method, head.uri, head.headers),
        pieces,
        (None, Excess::IsShortened),
    )
    .await
    .map_err(unanswered)?;
    attempt.check_size(&reply, &[envelope.id_path]).await?;

    let failure = match read_json(reply.body.clone(), open).await.ok().flatten() {
        Some(Opened::Reply { body, stereotype }) => match Created::parse(&body) {
            Some(created) => {
                return Ok(Answered { head: reply.head, created, stereotype: stereotype.as_ref().map(compared_part) });
            }
            None => FailedAttempt::of_reply(200, &body),
        },
        Some(Opened::Full(why)) => return Err(FailedAttempt::new(Cause::Full, 500, clip(&why, MAX_MESSAGE))),
        Some(Opened::Failed(why)) => return Err(FailedAttempt::new(Cause::Rejected, 500, clip(&why, MAX_MESSAGE))),
        None => attempt.refused(&reply),
    };
    // The node may have started a browser all the same.
    attempt.end_session_in(&reply, &[envelope.id_path]).await;
    Err(failure)
}
