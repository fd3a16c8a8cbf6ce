//! A JSON Web Signature in compact form (RFC 7515), and the claims in it (RFC 7519).

use jiff::Timestamp;

use crate::{
    crypto::Algorithm,
    refusal::{Reason, Refusal},
    scheme::{
        Context, Limits, Note, Trace,
        encoding::Encoding,
        json::{Container, Json},
        language::compile::Location,
        time::LEEWAY,
        trace,
    },
};

/// The three parts of a token, as they are written.
#[derive(Clone, Copy)]
pub(crate) struct Parts<'a> {
    pub header: &'a [u8],
    /// Empty if it is detached.
    pub payload: &'a [u8],
    pub signature: &'a [u8],
}

/// A token whose JSON is well formed. Nothing in it is proven yet.
pub(crate) struct Token<'a> {
    pub parts: Parts<'a>,
    pub algorithm: Algorithm,
    pub header: Container<'a>,
    pub claims: Option<Container<'a>>,
}

impl<'a> Parts<'a> {
    pub fn split(text: &'a [u8]) -> Result<Self, Refusal> {
        let mut dots = memchr::memchr_iter(b'.', text);
        let (Some(first), Some(second), None) = (dots.next(), dots.next(), dots.next()) else {
            return Err(malformed("the token does not have three parts"));
        };
        let (header, payload) = (&text[..first], &text[first + 1..second]);
        Ok(Self { header, payload, signature: &text[second + 1..] })
    }

    /// Hands `then` the token, which borrows from what is decoded here.
    pub fn open<T>(
        self,
        limits: Limits,
        then: impl FnOnce(&Token<'_>) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        let decode = |part| {
            Encoding::Base64Url.decode(part).ok_or_else(|| malformed("the token is not base64url"))
        };
        let (header, claims) = (decode(self.header)?, decode(self.payload)?);
        let header = object(&header, limits)?;
        let claims = (!claims.is_empty()).then(|| object(&claims, limits)).transpose()?;
        let algorithm = header.scalar("alg").ok().flatten().and_then(|n| Algorithm::from_jose(&n));
        let algorithm = algorithm.ok_or_else(|| malformed("the token names no known algorithm"))?;
        then(&Token { parts: self, algorithm, header, claims })
    }
}

impl<'a> Token<'a> {
    pub fn find(&self, location: &Location) -> Result<Option<Json<'a>>, Refusal> {
        match (location, &self.claims) {
            (Location::Protected(name), _) => self.header.child(name),
            (Location::Claim(pointer), Some(claims)) => claims.find(&pointer.0),
            _ => Ok(None),
        }
    }

    /// Checks `exp`, `nbf` and `iat` where they are given, and returns the last moment at which the
    /// token could pass.
    ///
    /// The route's tolerance is the allowance for clocks that differ, unless it is the window around a
    /// timestamp that the scheme reads. That may be days long, and then takes the place of `iat`.
    pub fn check_time(
        &self,
        has_window: bool,
        cx: &Context<'_>,
    ) -> Result<Option<Timestamp>, Refusal> {
        let tolerance = cx.tolerance.unwrap_or_default();
        let leeway = if has_window { tolerance.min(LEEWAY) } else { tolerance };
        let later = |time: Timestamp| time.checked_add(leeway).unwrap_or(Timestamp::MAX);
        let end = self.time("exp")?.map(later);
        if end.is_some_and(|end| cx.now >= end) {
            return Err(Reason::StaleTimestamp.because("the token has expired"));
        }
        let start = self.time("nbf")?.max(self.time("iat")?.filter(|_| !has_window));
        if cx.tolerance.is_some() && start.is_some_and(|start| start > later(cx.now)) {
            return Err(Reason::FutureTimestamp.because("the token is not valid yet"));
        }
        Ok(end)
    }

    /// The certificates in `x5c`, the signer's first.
    pub fn chain(&self, limits: Limits) -> Option<Vec<Vec<u8>>> {
        let list = self.header.child("x5c").ok()??.open(limits.parameters).ok()??;
        let der = |(_, text): &(_, Json<'_>)| Encoding::Base64.decode(&text.scalar().ok()??);
        list.children.iter().map(der).collect()
    }

    pub fn note(&self, trace: &Trace) {
        let shown = |text: &str| trace::shown(text.as_bytes());
        trace.note(Note::Field { name: "token header".into(), value: shown(self.header.text()) });
        for (name, value) in self.claims.iter().flat_map(|claims| &claims.children) {
            trace.note(Note::Claim { name: shown(name), value: shown(value.text()) });
        }
    }

    /// A time is a number of seconds, which may have a fraction (RFC 7519 §2).
    fn time(&self, name: &str) -> Result<Option<Timestamp>, Refusal> {
        let Some(claims) = &self.claims else { return Ok(None) };
        let Some(claim) = claims.child(name)? else { return Ok(None) };
        let seconds: f64 = claim.text().parse().map_err(|_| {
            Reason::MalformedField.because(format!("the `{name}` claim is not a number"))
        })?;
        let beyond = if seconds < 0.0 { Timestamp::MIN } else { Timestamp::MAX };
        Ok(Some(Timestamp::from_second(seconds as i64).unwrap_or(beyond)))
    }
}

/// A repeated member stays the ambiguity that it is.
fn object(text: &[u8], limits: Limits) -> Result<Container<'_>, Refusal> {
    match Container::parse(text, limits) {
        Ok(object) if object.is_object() => Ok(object),
        Err(refusal) if refusal.reason != Reason::MalformedBody => Err(refusal),
        _ => Err(malformed("a part of the token is not a JSON object")),
    }
}

pub(super) fn malformed(why: &'static str) -> Refusal {
    Reason::MalformedSignature.because(why)
}
