//! Members that register over HTTP.

use std::time::Duration;

use crate::backend::Destination;
use crate::config::{Endpoint, Member, Origin, Registration, read_registered};
use crate::runtime::Router;
use crate::webdriver::{Error, clip};

/// So that the catalog is right by the time the pool hears that it has joined.
const WAIT_FOR_IMAGES: Duration = Duration::from_millis(500);
const MAX_ID: usize = 128;

/// Gives its `ttl`.
pub async fn register(
    router: &'static Router,
    settings: &Registration,
    id: &str,
    body: &[u8],
) -> Result<Duration, Error> {
    if router.snapshot().backend(id).is_some_and(|backend| backend.pool.member.is_none()) {
        return Err(Error::unknown(409, format!("{id} is the ID of a configured pool")));
    }
    // With no @, it cannot take the ID of a member from DNS or of a node.
    if id.len() > MAX_ID || !id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._:-[]".contains(&byte)) {
        return Err(Error::invalid(format!("a pool's ID is up to {MAX_ID} letters, digits and ._:-[]")));
    }
    let entry =
        serde_json::from_slice(body).map_err(|error| Error::invalid(format!("the body is not JSON: {error}")))?;
    let (pool, _, ttl) = read_registered(id, &entry).map_err(Error::invalid)?;
    let destination = Destination::new(&Endpoint { tls: false, ..pool.endpoint }, None, None);
    let allowed = destination.confined_to(Some(settings.networks.clone())).check_allowed().await;
    allowed.map_err(|why| Error::unknown(403, why))?;
    router.announce(Member { id: id.into(), origin: Origin::Registration(entry) }, ttl)?;
    if let Some(learning) = router.learn_images_of(id) {
        let _ = tokio::time::timeout(WAIT_FOR_IMAGES, learning).await;
    }
    router.ledger.sync().await;
    Ok(ttl)
}

pub async fn unregister(router: &Router, id: &str) -> Result<(), Error> {
    router.ledger.sync().await;
    router.hear_of_members();
    match router.snapshot().backend(id).map(|backend| backend.pool.source()) {
        Some("registration") => router.dismiss(id),
        Some("config") => return Err(Error::unknown(409, format!("{id} is the ID of a configured pool"))),
        _ => return Err(Error::new(404, "unknown command", format!("no pool has registered as {}", clip(id, MAX_ID)))),
    }
    router.ledger.sync().await;
    Ok(())
}
