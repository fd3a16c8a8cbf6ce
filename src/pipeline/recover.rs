//! Takes a capture through the inbound pipeline once more, as of the time when it arrived.
//!
//! Unlike [`offline::judge`], this decides whether the application may get the request. So all that the
//! listener would check has a say, and so has what the capture has lost.

use bytes::Bytes;
use http::{HeaderValue, Request, header, request::Parts};

use super::{
    admit::Admitted,
    capture::{Circumstances, MARK, Masked, is_credential_header},
    delivery::fingerprints_of,
    head::target,
    headers,
    offline::{self, Acceptance},
};
use crate::{
    config::{Config, Protection, Route},
    queue::{RECEIVED_AT, received_at},
    refusal::{Reason, Refusal},
    replay::Fingerprints,
    scheme::{Coverage, Extent},
};

/// Refusals that rest on what a capture does not hold, and which no mended config can undo.
const FINAL: [(Reason, &str); 3] = [
    (Reason::Replayed, "it is a copy of a request that was delivered"),
    (Reason::SignatureReused, "its signature had come with another body before"),
    (Reason::CertificateRefused, "its caller's certificate was refused"),
];

const ALTERED: &str = "a part that matters was masked, so it is not as it arrived";

/// A captured request that verifies. Only [`recover`] makes one.
pub(crate) struct Recovered<'c> {
    pub route: &'c Route,
    pub protection: &'c Protection,
    pub fingerprints: Fingerprints,
    request: Request<Bytes>,
}

/// Why the application may not get a captured request.
pub(crate) enum Obstacle<'c> {
    Refused(Refusal),
    /// What is known under this name has to be fetched first.
    NeedsKey(&'c Protection, String),
    Other(&'static str),
}

impl Recovered<'_> {
    /// As the application is to get it.
    pub fn into_request(self) -> Request<Bytes> {
        self.request
    }
}

pub(crate) fn recover<'c>(
    config: &'c Config,
    head: &Parts,
    body: &Bytes,
) -> Result<Recovered<'c>, Obstacle<'c>> {
    let capture = head.extensions.get::<Circumstances>();
    let capture = capture.ok_or("only a capture says when and from where it arrived")?;
    if let Some((_, why)) = FINAL.iter().find(|(reason, _)| capture.reason() == Some(reason.code()))
    {
        return Err((*why).into());
    }
    if !capture.has_body {
        return Err("its body was not captured".into());
    }
    let listener = config.inbound.as_ref().ok_or(Refusal::from(Reason::NoRoute))?;
    if listener.tls.as_ref().is_some_and(|tls| tls.callers.is_some()) && !capture.had_certificate {
        return Err("it came without the certificate that the listener requires".into());
    }
    let request = offline::admit(config, listener, without_masked_query(head, capture)?)?;
    request.check_caller()?;
    verified(config, request, body, capture)
}

/// A sender can have any part masked, by making it look like a credential. So masking must never be
/// what turns a refusal into a pass: only a part that had no say in the verdict may be missing.
fn without_masked_query(head: &Parts, capture: &Circumstances) -> Result<Parts, &'static str> {
    let is_harmless = |part: &Masked| match part {
        Masked::Header(name) => is_credential_header(name) || name == header::REFERER,
        Masked::Target => !head.uri.path().contains(MARK),
        Masked::Body => false,
    };
    let was_malformed = matches!(capture.status(), Some(400 | 408 | 413 | 414 | 431));
    if !capture.masked.iter().all(|part| is_harmless(part) && !was_malformed) {
        return Err(ALTERED);
    }
    let mut head = head.clone();
    if capture.masked.contains(&Masked::Target) {
        let pairs = head.uri.query().unwrap_or_default().split('&');
        let query = Vec::from_iter(pairs.filter(|pair| !pair.contains(MARK))).join("&");
        let query = Some(&*query).filter(|query| !query.is_empty());
        let mut parts = head.uri.clone().into_parts();
        parts.path_and_query =
            target(head.uri.path(), query).or(Err(ALTERED))?.into_parts().path_and_query;
        head.uri = parts.try_into().or(Err(ALTERED))?;
    }
    Ok(head)
}

fn verified<'c>(
    config: &Config,
    request: Admitted<'c>,
    body: &Bytes,
    capture: &Circumstances,
) -> Result<Recovered<'c>, Obstacle<'c>> {
    const OPEN: &str = "its route is open, so nothing verifies it";
    let route = request.route;
    let protection = route.protection.as_ref().ok_or(OPEN)?;
    let Coverage { body: signed, query, some_of_query, .. } = protection.scheme.coverage;
    if capture.masked.contains(&Masked::Target)
        && (signed != Extent::Whole || query || some_of_query)
    {
        return Err(ALTERED.into());
    }
    let verified = match offline::judge(&request, Some(body), capture.time, None)? {
        Acceptance::Verified(_) if request.websocket => return Err("it opens a WebSocket".into()),
        Acceptance::Verified(verified) => verified,
        Acceptance::Open => return Err(OPEN.into()),
        Acceptance::Handshake => {
            return Err("it is a set-up call, which only the gateway answers".into());
        }
        Acceptance::NeedsKey(name) => return Err(Obstacle::NeedsKey(protection, name)),
        Acceptance::Undecided(why) => return Err(why.into()),
    };
    let bound = Some(&body[..]).filter(|_| !request.streams());
    let fingerprints = fingerprints_of(&verified, route, bound, &config.replay, capture.time);

    const DAMAGED: &str = "the capture's id or time is damaged";
    let id = HeaderValue::try_from(&capture.id).or(Err(DAMAGED))?;
    let mut head = request.into_inbound(&capture.peer(), &id, Some(&verified))?;
    for part in &capture.masked {
        if let Masked::Header(name) = part {
            head.headers.remove(name);
        }
    }
    headers::set_length(&mut head.headers, &head.method, body.len());
    head.headers.insert(RECEIVED_AT, received_at(capture.time).ok_or(DAMAGED)?);
    Ok(Recovered {
        route,
        protection,
        fingerprints: fingerprints.unwrap_or_default(),
        request: Request::from_parts(head, body.clone()),
    })
}

impl From<Refusal> for Obstacle<'_> {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl From<&'static str> for Obstacle<'_> {
    fn from(why: &'static str) -> Self {
        Self::Other(why)
    }
}
