//! From an admitted request to a decision. The order of verification is written here and nowhere
//! else: an enforcing route, a monitoring one and `countersign verify` all come through [`decide`].

use std::sync::Arc;

use bytes::Bytes;
use http::{Request, Response};
use jiff::Timestamp;

use super::{admit::Admitted, failure::Failure};
use crate::{
    config::{Protection, Route},
    refusal::{Reason, Refusal},
    scheme::{
        self, Context, Fault, Fetch, Key, KeySet, Lookup, MAX_PROBE_BODY, Reply, Scheme, Trace,
        Verdict, Verified,
    },
};

/// What becomes of a request that is not refused.
pub(super) enum Decision {
    /// It was authentic at this time.
    Deliver(Verified, Timestamp),
    /// It is a set-up call, which the gateway answers itself. The key has signed it, if any has.
    Reply(Reply, Option<Arc<Key>>),
}

/// Where a request's body, the time and a provider's word come from: a connection, or a file.
pub(super) trait Source {
    fn now(&self) -> Timestamp;

    /// The length of the body, if the head declares it.
    fn length(&self) -> Option<u64>;

    /// Whether reading the body would cost nothing.
    fn has_arrived(&self) -> bool;

    /// Makes the whole body available to [`Self::body`], which is empty until then.
    async fn read(&mut self, route: &Route) -> Result<(), Refusal>;

    fn body(&self) -> &[u8];

    /// See [`Context::has_room`]. What it has granted is given back when it is dropped.
    fn scratch_memory(&self) -> impl Fn(usize) -> bool;

    /// The route's fetched keys as they are now.
    fn fetched_keys(&self, protection: &Protection) -> Arc<KeySet>;

    /// Returns once the fetched keys hold what can be had under `name`.
    async fn fetch_key(&self, name: &str) -> Result<(), Fault>;

    /// Notes that a fetched key has verified a request.
    fn used_key(&self, _key: &Key) {}

    /// Puts a question to the provider's verification service.
    async fn ask(
        &self,
        route: &Route,
        protection: &Protection,
        question: Request<Bytes>,
    ) -> Result<Response<Bytes>, Failure>;
}

pub(super) async fn decide(
    request: &Admitted<'_>,
    protection: &Protection,
    source: &mut impl Source,
    trace: Option<&Trace>,
) -> Result<Decision, Failure> {
    let (scheme, head) = (&*protection.scheme, request.request(b""));

    // Refuse on the head where that is possible, so that no body is read for nothing.
    let may_be_probe = source.length().is_some_and(|length| length <= MAX_PROBE_BODY as u64)
        && scheme.is_probed_with(head.method);
    if !source.has_arrived() && !may_be_probe {
        scheme.screen(&head, &request.context(source.now()))?;
    }
    if !request.streams() {
        source.read(request.route).await?;
    }

    // The time is taken now, so that a slow upload cannot keep a signature fresh.
    let identify = protection.uses_replay_store();
    let cx = Context { identify, trace, ..request.context(source.now()) };
    let received = request.request(source.body());
    if let Some(reply) = scheme.probe(&received, &cx)? {
        return Ok(Decision::Reply(reply, None));
    }
    let verdict = match &protection.key_source {
        None => verify(scheme, &received, &cx, source)?,
        Some(keys) => with_fetched_keys(protection, &keys.fetch, &received, &cx, source).await?,
    };
    let verified = match verdict {
        Verdict::Verified(verified) => verified,
        Verdict::Ask(callout) => {
            let answer = Box::pin(source.ask(request.route, protection, callout.request())).await?;
            callout.conclude(answer.status(), answer.body())?
        }
    };
    Ok(match scheme.handshake(&received, &cx, &verified)? {
        Some(reply) => Decision::Reply(reply, Some(verified.key)),
        None => Decision::Deliver(verified, cx.now),
    })
}

fn verify(
    scheme: &Scheme,
    request: &scheme::Request<'_>,
    cx: &Context<'_>,
    source: &impl Source,
) -> Result<Verdict, Refusal> {
    scheme.verify(request, &Context { has_room: Some(&source.scratch_memory()), ..*cx })
}

/// Verifies with the keys at hand. If only a key is lacking, asks for it and verifies once more.
async fn with_fetched_keys(
    protection: &Protection,
    fetch: &Fetch,
    request: &scheme::Request<'_>,
    cx: &Context<'_>,
    source: &impl Source,
) -> Result<Verdict, Failure> {
    let attempt = |keys: &KeySet| {
        let verdict = verify(&protection.scheme, request, &Context { keys, ..*cx }, source)?;
        if let Verdict::Verified(verified) = &verdict {
            source.used_key(&verified.key);
        }
        Ok(verdict)
    };
    let keys = source.fetched_keys(protection);
    let refusal: Refusal = match attempt(&keys) {
        Err(refusal @ Refusal { reason: Reason::UnknownKey | Reason::SignatureMismatch, .. }) => {
            refusal
        }
        settled => return Ok(settled?),
    };

    // A set may come to hold another key under a known id. A key with its own address stays as it is.
    let claimed = protection.scheme.claimed_key(request, cx);
    let is_settled =
        refusal.reason == Reason::SignatureMismatch && (claimed.is_some() || keys.is_empty());
    if is_settled && (fetch.lookup != Lookup::All || keys.is_empty()) {
        return Err(refusal.into());
    }
    let name = fetch.name_for(claimed.as_deref()).ok_or(Reason::UntrustedKey)?;
    let fetched = Box::pin(source.fetch_key(&name)).await;
    let newer = source.fetched_keys(protection);
    let verdict = if Arc::ptr_eq(&keys, &newer) { Err(refusal) } else { attempt(&newer) };
    match (verdict, fetched) {
        (Err(Refusal { reason: Reason::UnknownKey, .. }), Ok(()) | Err(Fault::Unknown)) => {
            Err(Fault::no_such_key().into())
        }
        (Err(_), Err(Fault::Untrusted(refusal))) => Err(refusal.into()),
        (Err(_), Err(Fault::Failed(cause))) if !is_settled => {
            Err(Failure::caused_by(Reason::KeyUnavailable, cause))
        }
        (verdict, _) => Ok(verdict?),
    }
}
