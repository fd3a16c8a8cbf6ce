//! Takes a capture through the inbound pipeline once more, as of the time when it arrived.
//!
//! Unlike [`offline::judge`], this decides whether the application may get the request. So all that the
//! listener would check has a say, and so has what the capture has lost.

use bytes::Bytes;
use http::{HeaderValue, Request, request::Parts};

use super::{
    admit::Admitted,
    capture::{Circumstances, Masked},
    delivery::fingerprints_of,
    headers,
    offline::{self, Acceptance},
};
use crate::{
    config::{Config, Protection, Route},
    queue::{RECEIVED_AT, received_at},
    refusal::{Reason, Refusal},
    replay::Fingerprints,
};

/// Refusals that rest on what a capture does not hold, and which no mended config can undo.
const FINAL: [(Reason, &str); 3] = [
    (Reason::Replayed, "it is a copy of a request that was delivered"),
    (Reason::SignatureReused, "its signature had come with another body before"),
    (Reason::CertificateRefused, "its caller's certificate was refused"),
];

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
    if capture.masked.iter().any(|part| !matches!(part, Masked::Header(_))) {
        return Err(
            "a credential in its target or body was masked, so it is not as it arrived".into()
        );
    }
    let mut head = head.clone();
    for part in &capture.masked {
        if let Masked::Header(name) = part {
            head.headers.remove(name);
        }
    }
    let listener = config.inbound.as_ref().ok_or(Refusal::from(Reason::NoRoute))?;
    let request = offline::admit(config, listener, head)?;
    request.check_caller()?;
    verified(config, request, body, capture)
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
