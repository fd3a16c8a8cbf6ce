//! The two pipelines without their sockets, for `countersign verify` and `countersign sign`.
//!
//! A request in a file has no history and seldom a source address, so `allow_from` and the replay store
//! have no say here.

use std::{
    cell::OnceCell,
    future::pending,
    net::Ipv4Addr,
    pin::pin,
    sync::Arc,
    task::{self, Poll, Waker},
};

use bytes::Bytes;
use http::{HeaderValue, Request, Response, header::CONTENT_LENGTH, request::Parts, uri::Scheme};
use jiff::Timestamp;

use super::{
    admit::Admitted,
    capture::Circumstances,
    decide::{Decision, Source, decide},
    failure::Failure,
    head::MAX_HEADERS,
    headers,
    sign::{self, Plan},
};
use crate::{
    config::{Config, Listener, Protection, Route},
    net::downstream::Peer,
    refusal::{Reason, Refusal},
    scheme::{Fault, KeySet, Trace, Verified},
};

/// What the inbound listener does with a request that it does not refuse.
pub(crate) enum Acceptance {
    Open,
    Verified(Verified),
    /// The gateway answers this set-up call itself.
    Handshake,
    /// What is known under this name has to be fetched first.
    NeedsKey(String),
    /// The file is not enough to tell, for this reason.
    Undecided(&'static str),
}

/// Finds the route. A capture comes from the peer that its [`Circumstances`] name. Any other request
/// is taken to come from a trusted proxy, if the listener has any, and by the [`Scheme`] among its
/// extensions, if it has one.
pub(crate) fn admit<'c>(
    config: &'c Config,
    listener: &'c Listener,
    mut head: Parts,
) -> Result<Admitted<'c>, Refusal> {
    let ip = listener
        .trusted_proxies
        .0
        .first()
        .map_or(Ipv4Addr::LOCALHOST.into(), |network| network.addr());
    let https = head.extensions.get::<Scheme>().map(|scheme| *scheme == Scheme::HTTPS);
    let peer = match head.extensions.get::<Circumstances>() {
        Some(capture) => capture.peer(),
        None => Peer::new(ip, https.unwrap_or(listener.tls.is_some())),
    };
    // On a socket, the HTTP parser sees to this.
    let sizes = head.headers.iter().map(|(name, value)| name.as_str().len() + value.len() + 4);
    if sizes.sum::<usize>() > config.limits.header_size || head.headers.len() > MAX_HEADERS {
        return Err(Reason::HeadersTooLarge.into());
    }
    // Whoever can read the config has its token.
    if let Some(token) =
        listener.token.as_ref().and_then(|token| HeaderValue::from_bytes(token).ok())
    {
        head.headers.insert(headers::TOKEN, token);
    }
    Admitted::new(head, &peer, listener, &config.limits).map_err(|failure| failure.refusal)
}

/// Judges as an enforcing route does, also when the route only monitors. Where the `body` is lost,
/// that goes as far as the head allows.
pub(crate) fn judge(
    request: &Admitted<'_>,
    body: Option<&[u8]>,
    now: Timestamp,
    trace: Option<&Trace>,
) -> Result<Acceptance, Refusal> {
    const NO_BODY: Acceptance =
        Acceptance::Undecided("the head is in order, and the body is missing");
    let declared = || request.head.headers.get(CONTENT_LENGTH)?.to_str().ok()?.parse().ok();
    let length = body.map(|body| body.len() as u64).or_else(declared);
    request.check_body(length)?;
    if let Some((mut searched, body)) = request.searched.clone().zip(body) {
        searched.pass(Bytes::copy_from_slice(body), true)?;
    }
    if request.streams() || body.is_some() {
        check_length(request, length)?;
    }
    if request.streams() && body.is_none() && request.searched.is_some() {
        return Ok(NO_BODY);
    }
    let Some(protection) = &request.route.protection else { return Ok(Acceptance::Open) };

    let wanted = OnceCell::new();
    let has_keys = !protection.keys().is_empty();
    let mut file = File { body, length, now, read: b"", wanted: (!has_keys).then_some(&wanted) };
    let decision = pin!(decide(request, protection, &mut file, trace));
    match decision.poll(&mut task::Context::from_waker(Waker::noop())) {
        Poll::Ready(Ok(Decision::Deliver(verified, _))) => Ok(Acceptance::Verified(verified)),
        Poll::Ready(Ok(Decision::Reply(..))) => Ok(Acceptance::Handshake),
        Poll::Ready(Err(failure)) => Err(failure.refusal),
        Poll::Pending if let Some(name) = wanted.get() => Ok(Acceptance::NeedsKey(name.clone())),
        Poll::Pending if body.is_none() => Ok(NO_BODY),
        Poll::Pending => Ok(Acceptance::Undecided(
            "only the provider's verification service can judge this request",
        )),
    }
}

/// What a file holds is there at once, and what it lacks never comes. So one poll tells all.
struct File<'a> {
    body: Option<&'a [u8]>,
    length: Option<u64>,
    now: Timestamp,
    read: &'a [u8],
    /// Takes the name of a key that is lacking, unless keys have been fetched already.
    wanted: Option<&'a OnceCell<String>>,
}

impl Source for File<'_> {
    fn now(&self) -> Timestamp {
        self.now
    }

    fn length(&self) -> Option<u64> {
        self.length
    }

    fn has_arrived(&self) -> bool {
        false
    }

    async fn read(&mut self, route: &Route) -> Result<(), Refusal> {
        if self.length.is_some_and(|length| length > route.max_body() as u64) {
            return Err(Reason::BodyTooLarge.into());
        }
        let Some(body) = self.body else { return pending().await };
        self.read = body;
        Ok(())
    }

    fn body(&self) -> &[u8] {
        self.read
    }

    fn scratch_memory(&self) -> impl Fn(usize) -> bool {
        |_| true
    }

    fn fetched_keys(&self, protection: &Protection) -> Arc<KeySet> {
        protection.keys()
    }

    async fn fetch_key(&self, name: &str) -> Result<(), Fault> {
        let Some(wanted) = self.wanted else { return Ok(()) };
        wanted.get_or_init(|| name.into());
        pending().await
    }

    async fn ask(
        &self,
        _: &Route,
        _: &Protection,
        _: Request<Bytes>,
    ) -> Result<Response<Bytes>, Failure> {
        pending().await
    }
}

/// The request that the outbound listener would send.
pub(crate) fn sign(
    config: &Config,
    request: Admitted<'_>,
    body: Bytes,
    now: Timestamp,
) -> Result<Request<Bytes>, Refusal> {
    let (route, length) = (request.route, Some(body.len() as u64));
    let Some(protection) = &route.protection else {
        check_length(&request, length)?;
        return Ok(Request::from_parts(framed(request, &body)?, body));
    };
    let head = framed(request, &body)?;
    let plan = Plan::new(route, &protection.scheme, &head, length)?;
    let held = plan.holds_body().then(|| body.clone());
    let signed = sign::sign(config, route, &protection.keys(), head, plan, held, now)?;
    let body = match signed.signer {
        Some(mut signer) => signer.pass(body, true)?,
        None => signed.body.unwrap_or(body),
    };
    Ok(Request::from_parts(signed.head, body))
}

fn framed(request: Admitted<'_>, body: &[u8]) -> Result<Parts, Refusal> {
    let (mut head, _) = request.into_outbound()?;
    headers::set_length(&mut head.headers, &head.method, body.len());
    Ok(head)
}

fn check_length(request: &Admitted<'_>, length: Option<u64>) -> Result<(), Reason> {
    let route = request.route;
    let limit = if request.streams() { route.max_streamed_body() } else { route.max_body() as u64 };
    if length.is_some_and(|length| length > limit) { Err(Reason::BodyTooLarge) } else { Ok(()) }
}
