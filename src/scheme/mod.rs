//! Signature schemes: what is signed, where the signature travels, and how to check or make it.
//!
//! Nothing here does I/O or reads a clock. The server and the offline commands hand in the request,
//! the time and the randomness, and so run the same code.

mod about;
mod callout;
mod catalogue;
mod certificate;
mod coded;
mod coverage;
mod draft;
mod encoding;
mod engine;
mod fetch;
mod glob;
mod inflate;
mod inspect;
mod json;
mod keys;
mod language;
mod listing;
mod login;
mod options;
mod params;
mod parts;
mod request;
mod shadowing;
#[cfg(test)]
mod tests;
mod time;
mod trace;
mod verdict;

use std::{borrow::Cow, sync::Arc, time::Duration};

use http::{Method, Uri, header::CONTENT_TYPE};
use jiff::Timestamp;

pub(crate) use about::{About, Sample};
pub(crate) use callout::Callout;
pub(crate) use catalogue::{Catalogue, Definition};
pub(crate) use certificate::Roots;
pub(crate) use coverage::{Coverage, Extent};
pub(crate) use draft::{Draft, Entropy, StreamSigner};
pub(crate) use fetch::{Answer, Call, Fault, Fetch, Lookup, Published};
pub(crate) use inspect::{Carrier, Spot};
pub(crate) use json::Pointer;
pub(crate) use keys::{Key, KeySet, Material, MaterialKind, Validity, signing_key};
pub(crate) use language::{Reply, Visit};
pub(crate) use listing::{Listing, Totals};
pub(crate) use login::{Issued, Login};
pub(crate) use options::{Declared, OptionValue, Options};
pub(crate) use request::{Limits, Origin, Request};
pub(crate) use time::read_tolerance;
pub(crate) use trace::{MASK, Note, Trace};
pub(crate) use verdict::{Identity, Verdict, Verified};

use self::{
    engine::Engine,
    language::{NeedsAnswer, Replies},
};
use crate::{
    crypto::{Algorithm, Hash},
    refusal::{Reason, Refusal},
};

/// No unsigned set-up call has a longer body.
pub(crate) const MAX_PROBE_BODY: usize = 1024;

/// What the rest of a signed request must go through, if anything.
type BodyFilter = Option<Box<dyn StreamSigner>>;

/// A scheme, compiled with one route's options.
pub(crate) struct Scheme {
    pub name: String,
    pub coverage: Coverage,
    /// The default window; `None` checks no age.
    pub tolerance: Option<Duration>,
    pub duplicates: Duplicates,
    /// Where the provider publishes its keys, if it does.
    pub fetch: Option<Fetch>,
    engine: Box<dyn Engine>,
    replies: Replies,
    needs_answer: Option<NeedsAnswer>,
    inflate: bool,
    options: Options,
}

/// What a scheme needs beside the request.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub keys: &'a [Arc<Key>],
    /// The route's `key_ca`, for a certificate that comes with the request.
    pub roots: Option<&'a Roots>,
    pub now: Timestamp,
    pub tolerance: Option<Duration>,
    pub limits: Limits,
    /// Whether [`Verified::identity`] is wanted. It can cost a second pass over the body.
    pub identify: bool,
    /// Asked before a body is inflated to this many bytes, once they are many. `None` always agrees.
    pub has_room: Option<&'a dyn Fn(usize) -> bool>,
    pub trace: Option<&'a Trace>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Inbound,
    Outbound,
}

/// What a route does with its scheme.
#[derive(Clone, Copy)]
pub(crate) enum Usage<'a> {
    Verify,
    /// For this authority; `None` if each request names its own.
    Sign(Option<&'a str>),
}

/// What a scheme's JSON Web Signatures hold. All are false for a scheme that has none.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tokens {
    pub have_claims: bool,
    /// A chain of certificates, so that the route needs no key.
    pub bring_their_key: bool,
    pub name_key_address: bool,
}

/// What becomes of a second copy of a delivered request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Duplicates {
    Acknowledge,
    Reject,
    Forward,
}

impl Scheme {
    /// Refuses a request on its head alone, where that is possible. Passing proves nothing.
    pub fn screen(&self, head: &Request<'_>, cx: &Context<'_>) -> Result<(), Refusal> {
        self.engine.screen(head, cx)
    }

    pub fn verify(&self, request: &Request<'_>, cx: &Context<'_>) -> Result<Verdict, Refusal> {
        request
            .refuse_twin_headers(|name| name == CONTENT_TYPE || self.engine.reads_header(name))?;
        request.header(&CONTENT_TYPE)?;
        let body = self.signed_body(request, cx)?;
        self.engine.verify(&Request { body: &body, ..*request }, cx)
    }

    /// The id or the address of the key that a request claims, for fetching that key.
    pub fn claimed_key(&self, request: &Request<'_>, cx: &Context<'_>) -> Option<Vec<u8>> {
        self.engine.claimed_key(request, cx)
    }

    pub fn tokens(&self) -> Tokens {
        self.engine.tokens()
    }

    /// Whether an inbound route gets by without a key of its own.
    pub fn finds_keys(&self) -> bool {
        self.fetch.is_some() || self.tokens().bring_their_key
    }

    /// Whether the reply to a handshake may hold a [`Visit`].
    pub fn visits(&self) -> bool {
        self.replies.visits()
    }

    /// Signs `draft` with the first usable key, which it returns.
    pub fn sign(
        &self,
        draft: &mut Draft<'_>,
        cx: &Context<'_>,
        entropy: &Entropy,
    ) -> Result<Arc<Key>, Refusal> {
        let key = signing_key(cx.keys, cx.now)?;
        let mut sign = || {
            if !(self.inflate && draft.request().is_gzip()?) {
                return self.engine.sign(draft, key, cx, entropy);
            }
            let inflated = draft.request().inflate(cx.limits.body)?;
            let compressed = std::mem::replace(&mut draft.body, inflated.into());
            let signed = self.engine.sign(draft, key, cx, entropy);
            draft.body = compressed;
            signed
        };
        sign().map(|()| key.clone()).map_err(unsignable)
    }

    /// Whether this request can be signed as its body streams, should that be too large to hold.
    pub fn can_stream(&self, head: &Request<'_>) -> bool {
        self.engine.can_stream(head)
    }

    /// Signs the head of such a request.
    pub fn sign_stream(
        &self,
        draft: &mut Draft<'_>,
        cx: &Context<'_>,
    ) -> Result<(Arc<Key>, BodyFilter), Refusal> {
        let key = signing_key(cx.keys, cx.now)?;
        Ok((key.clone(), self.engine.sign_stream(draft, key, cx).map_err(unsignable)?))
    }

    /// For a scheme that signs with a token which it first has to ask for.
    pub fn login(&self) -> Option<&dyn Login> {
        self.engine.login()
    }

    /// Whether its keys are AWS credentials, temporary ones too.
    pub fn takes_aws_credentials(&self) -> bool {
        self.engine.takes_aws_credentials()
    }

    /// Whether both have one name and the same options.
    pub fn is_set_up_like(&self, other: &Self) -> bool {
        (&self.name, &self.options) == (&other.name, &other.options)
    }

    /// Says what the route lacks, if the scheme cannot be used in this way with its options.
    pub fn check_usage(&self, usage: Usage<'_>) -> Result<(), String> {
        self.engine.check_usage(usage)
    }

    /// Whether this request is verified or signed without its body, which can then stream.
    pub fn ignores_body(&self, head: &Request<'_>, direction: Direction) -> bool {
        self.engine.ignores_body(head, direction)
    }

    /// Whether a request lists the headers that it has signed, which may then be any.
    pub fn lets_sender_choose_headers(&self) -> bool {
        self.engine.lets_sender_choose_headers()
    }

    /// The service that a [`Callout`] goes to, for a scheme that makes them.
    pub fn verifier(&self) -> Option<&Uri> {
        self.engine.verifier()
    }

    /// Whether the provider makes an unsigned set-up call with this method.
    pub fn is_probed_with(&self, method: &Method) -> bool {
        self.replies.is_probed_with(method)
    }

    /// The answer to a provider's unsigned set-up call, if `request` is one.
    pub fn probe(&self, request: &Request<'_>, cx: &Context<'_>) -> Result<Option<Reply>, Refusal> {
        if request.body.len() > MAX_PROBE_BODY {
            return Ok(None);
        }
        self.replies.handshake(request, cx, None)
    }

    /// The answer to a provider's signed set-up call, if `request` is one.
    pub fn handshake(
        &self,
        request: &Request<'_>,
        cx: &Context<'_>,
        verified: &Verified,
    ) -> Result<Option<Reply>, Refusal> {
        self.replies.handshake(request, cx, Some(&verified.key))
    }

    /// A refusal in the provider's own shape, if it has one.
    pub fn refusal(&self, refusal: &Refusal, request_id: &str) -> Option<Reply> {
        let own = self.replies.refusal(refusal, request_id);
        own.or_else(|| self.vendor_refusal(refusal, request_id))
    }

    /// A refusal as the vendor's own API words it, where its clients can show no other kind. It
    /// suits both listeners.
    pub fn vendor_refusal(&self, refusal: &Refusal, request_id: &str) -> Option<Reply> {
        self.engine.vendor_refusal(refusal, request_id)
    }

    /// The variants whose rule for duplicates is not the scheme's, by name.
    pub fn duplicates_by_variant(&self) -> Vec<(&str, Duplicates)> {
        let mut all = self.engine.duplicates_by_variant();
        all.retain(|(_, rule)| *rule != self.duplicates);
        all
    }

    /// What the provider expects to hear about an event that has been delivered.
    pub fn acknowledgement(&self) -> Reply {
        self.replies.acknowledgement(r#"{"duplicate":true}"#)
    }

    /// What the provider expects to hear about an event that has been stored for later.
    pub fn acknowledgement_of_queued(&self) -> Reply {
        self.replies.acknowledgement(r#"{"queued":true}"#)
    }

    /// The reason, if no request can be queued because the provider reads each answer.
    pub fn always_needs_answer(&self) -> Option<&str> {
        self.needs_answer.as_ref().filter(|rule| rule.when.is_none()).map(|rule| &*rule.why)
    }

    /// Which requests cannot be queued, if others can.
    pub fn sometimes_needs_answer(&self) -> Option<&str> {
        self.needs_answer.as_ref().filter(|rule| rule.when.is_some()).map(|rule| &*rule.why)
    }

    /// Whether the provider waits for the application's own answer to this verified request.
    pub fn needs_answer(&self, request: &Request<'_>, cx: &Context<'_>) -> bool {
        let Some(rule) = &self.needs_answer else { return false };
        let Some(when) = &rule.when else { return true };
        if !(self.inflate && when.reads_body() && request.is_gzip() == Ok(true)) {
            return when.holds(*request, cx.limits);
        }
        // Verifying has inflated this body once, so only a lack of memory can stop it now.
        let Ok(body) = request.inflate(cx.limits.body) else { return true };
        when.holds(Request { body: &body, ..*request }, cx.limits)
    }

    pub fn algorithms(&self) -> Vec<Algorithm> {
        self.engine.algorithms()
    }

    /// What an operator must be told, if a signature may rest on MD5 or SHA-1.
    pub fn weakness(&self) -> Option<String> {
        let of_algorithms = self.algorithms().into_iter().filter_map(Algorithm::weak_hash);
        let used: Vec<_> = of_algorithms.chain(self.engine.weak_hashes()).collect();
        let names = [(Hash::Md5, "MD5"), (Hash::Sha1, "SHA-1")];
        let weak: Vec<_> =
            names.iter().filter(|row| used.contains(&row.0)).map(|row| row.1).collect();
        (!weak.is_empty()).then(|| format!("the scheme accepts a weak hash ({})", weak.join(", ")))
    }

    /// Whether signing needs the key to have an id.
    pub fn names_key(&self) -> bool {
        self.engine.names_key()
    }

    fn signed_body<'a>(
        &self,
        request: &Request<'a>,
        cx: &Context<'_>,
    ) -> Result<Cow<'a, [u8]>, Refusal> {
        if self.inflate && request.is_gzip()? {
            return request.inflate_unproven(cx).map(Cow::Owned);
        }
        Ok(Cow::Borrowed(request.body))
    }
}

/// What would be a failed proof on the way in is the caller's mistake on the way out.
fn unsignable(refusal: Refusal) -> Refusal {
    match refusal.reason.status().as_u16() {
        401 => Reason::Unsignable.because(refusal.message),
        _ => refusal,
    }
}

impl Duplicates {
    pub const NAMES: &[(&str, Self)] =
        &[("acknowledge", Self::Acknowledge), ("reject", Self::Reject), ("forward", Self::Forward)];

    pub fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(_, value)| *value == self).map_or("", |(name, _)| name)
    }
}

impl Direction {
    pub fn name(self) -> &'static str {
        match self {
            Self::Inbound => "inbound",
            Self::Outbound => "outbound",
        }
    }
}
