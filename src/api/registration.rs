//! `/fleet/pools/<id>`.

use http::Method;
use serde_json::json;

use super::call::Call;
use super::reply::Reply;
use crate::auth::Role;
use crate::backend::{KEY_PROOF, NODE_ID, REGISTRATION_SECRET};
use crate::config::{Registration, format_duration};
use crate::discovery::registration::{register, unregister};
use crate::webdriver::Error;

pub fn settings<'a>(call: &Call<'a>) -> Result<&'a Registration, Error> {
    let off =
        || Error::new(404, "unknown command", "this route needs the config's registration section, or `gridlane hub`");
    call.snapshot.config.registration.as_ref().ok_or_else(off)
}

pub fn admit(call: &Call) -> Result<(), Error> {
    let offered = call.headers.get(REGISTRATION_SECRET).map_or(&b""[..], |offered| offered.as_bytes());
    let (settings, has_users) = (settings(call)?, !call.snapshot.config.users.is_empty());
    let proof = settings.certificate.as_ref().zip(call.headers.get(KEY_PROOF));
    let has_our_key = proof.is_some_and(|(certificate, offered)| certificate.proof.is(offered.as_bytes()));
    if !settings.accepts(offered) {
        Err(wrong_secret())
    } else if settings.secret.expose().is_empty() && has_users && call.caller.role < Role::User && !has_our_key {
        Err(Error::unknown(401, "this hub has no registration secret, so a pool needs its user name and password"))
    } else {
        Ok(())
    }
}

pub fn wrong_secret() -> Error {
    Error::unknown(401, "X-Registration-Secret is missing or wrong")
}

pub async fn answer(call: &Call<'_>, id: &str, body: &[u8]) -> Result<Reply, Error> {
    if call.method == Method::DELETE {
        return unregister(call.router, id).await.map(|()| Reply::json(&json!({"id": id})));
    }
    let ttl = register(call.router, settings(call)?, id, body).await?;
    let shown_as = call.router.snapshot().backend(id).and_then(|backend| backend.pool.node_id());
    let mut reply = Reply::json(&json!({"id": id, "ttl": format_duration(ttl)}));
    reply.headers.extend(shown_as.and_then(|id| Some((NODE_ID, id.try_into().ok()?))));
    Ok(reply)
}
