//! A create at a pool that takes it in a form of its own, as a Selenium node does.

use bytes::Bytes;
use http::header;
use pingora_http::ResponseHeader;

use super::attempt::{Attempt, unanswered};
use super::body::sized;
use crate::backend::{JSON_IN_UTF_8, assemble, fetch, read_json};
use crate::kinds::{Envelope, Opened};
use crate::sessions::launch::{Cause, FailedAttempt};
use crate::webdriver::capabilities::{Spelling, merge};
use crate::webdriver::created::Created;
use crate::webdriver::{MAX_MESSAGE, clip};

pub async fn start(
    attempt: &Attempt<'_>,
    envelope: &Envelope,
    body: &Bytes,
    spelling: &Spelling,
) -> Result<(ResponseHeader, Created), FailedAttempt> {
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
        None,
    )
    .await
    .map_err(unanswered)?;

    match read_json(reply.body.clone(), open).await.ok().flatten() {
        Some(Opened::Reply(body)) => {
            let created = Created::parse(&body).ok_or_else(|| FailedAttempt::of_reply(200, &body))?;
            let mut head = reply.head;
            let _ = head.insert_header(header::CONTENT_TYPE, JSON_IN_UTF_8);
            Ok((head, created))
        }
        Some(Opened::Full(why)) => Err(FailedAttempt::new(Cause::Full, 500, clip(&why, MAX_MESSAGE))),
        Some(Opened::Failed(why)) => Err(FailedAttempt::new(Cause::Rejected, 500, clip(&why, MAX_MESSAGE))),
        None => Err(attempt.refused(&reply)),
    }
}
