//! Signs one outbound request, for the server and for `countersign sign`.

use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderValue, header::HOST, request::Parts};
use jiff::Timestamp;

use super::{admit, headers};
use crate::{
    config::{Config, Route},
    crypto,
    refusal::{Reason, Refusal},
    scheme::{Direction, Draft, Entropy, Extent, Key, Origin, Request, Scheme, StreamSigner},
};

/// How a request's body will be treated, which its head decides.
#[derive(Clone, Copy)]
pub(super) struct Plan {
    way: Way,
    pub max_body: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Way {
    Held,
    /// The scheme signs nothing of it.
    Ignored,
    /// It is too large to hold, and the scheme has another way to sign it.
    Streamed,
}

/// Exactly what is sent. Without a `body`, the caller's streams after the head, through any `signer`.
pub(super) struct Signed {
    pub head: Parts,
    pub body: Option<Bytes>,
    pub signer: Option<Box<dyn StreamSigner>>,
    pub key: Arc<Key>,
}

impl Plan {
    /// `head` is ready for the vendor, and `length` is the declared one.
    pub fn new(
        route: &Route,
        scheme: &Scheme,
        head: &Parts,
        length: Option<u64>,
    ) -> Result<Self, Reason> {
        let request = Request {
            method: &head.method,
            origin: origin(route, head.headers.get(HOST)),
            uri: &head.uri,
            headers: &head.headers,
            is_websocket: false,
            body: b"",
        };
        let most_held = route.max_body() as u64;
        let way = if scheme.ignores_body(&request, Direction::Outbound) {
            Way::Ignored
        } else if length.is_some_and(|length| length > most_held) && scheme.can_stream(&request) {
            Way::Streamed
        } else {
            Way::Held
        };
        // Where `max_body` only parts what is held from what streams, it is no limit.
        let is_threshold =
            || scheme.coverage.body != Extent::Nothing && scheme.can_stream(&request);
        let max_body = match (way, route.max_streamed_body()) {
            (Way::Held, _) => most_held,
            (_, limit) if limit == u64::MAX || is_threshold() => u64::MAX,
            (_, limit) => limit,
        };
        match length {
            Some(length) if length > max_body => Err(Reason::BodyTooLarge),
            _ => Ok(Self { way, max_body }),
        }
    }

    pub fn holds_body(self) -> bool {
        self.way == Way::Held
    }
}

/// There is a `body` exactly if the plan holds it.
pub(super) fn sign(
    config: &Config,
    route: &Route,
    keys: &[Arc<Key>],
    mut head: Parts,
    plan: Plan,
    body: Option<Bytes>,
    now: Timestamp,
) -> Result<Signed, Refusal> {
    let scheme = &route.protection.as_ref().ok_or(Reason::NoUsableKey)?.scheme;
    let (whole, host) = (body.is_some(), head.headers.get(HOST).cloned());
    let frame = |draft: &mut Draft<'_>| {
        whole.then(|| headers::set_length(&mut draft.headers, &draft.method, draft.body.len()))
    };
    let mut draft = Draft {
        method: head.method,
        origin: origin(route, host.as_ref()),
        uri: head.uri,
        headers: head.headers,
        body: body.unwrap_or_default(),
    };
    let cx = admit::context(route, keys, &config.limits, now);
    let entropy = Entropy(crypto::random().map_err(|_| Reason::Internal)?);

    // Before, because a scheme may sign the length; after, because it may write into the body.
    frame(&mut draft);
    let (key, signer) = match plan.way {
        Way::Streamed => scheme.sign_stream(&mut draft, &cx)?,
        Way::Held | Way::Ignored => (scheme.sign(&mut draft, &cx, &entropy)?, None),
    };
    frame(&mut draft);
    (head.method, head.uri, head.headers) = (draft.method, draft.uri, draft.headers);
    Ok(Signed { head, body: whole.then_some(draft.body), signer, key })
}

/// The upstream's own path is in the target already.
fn origin<'a>(route: &Route, host: Option<&'a HeaderValue>) -> Origin<'a> {
    let authority = host.and_then(|host| host.to_str().ok()).unwrap_or_default();
    Origin { https: route.upstream.url.https, authority, prefix: "" }
}
