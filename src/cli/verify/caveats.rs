//! What a request in a file cannot settle.

use http::{request::Parts, uri::Scheme};

use super::{diagnose::is_about_time, report::Ruling};
use crate::{
    config::{Listener, Protection, Route},
    pipeline::{Circumstances, MARK, Masked},
    refusal::Reason,
    scheme::{Extent, Note, Spot},
};

/// Where the running gateway could do otherwise than the verdict says.
pub(super) fn not_judged(route: &Route, verdict: &Ruling) -> Vec<String> {
    let protection = route.protection.as_ref();
    let monitors = protection.is_some_and(|protection| protection.monitor);
    let is_accepted = matches!(verdict, Ruling::Accepted(_));
    let remembers = protection.is_some_and(Protection::uses_replay_store);
    let all = [
        (route.allow_from.is_some(), "`allow_from` is not judged offline"),
        (
            is_accepted && remembers && !monitors,
            "replays are not judged offline: the gateway may have seen this request before",
        ),
        (monitors, "the route is in monitor mode: the gateway forwards it whatever the verdict"),
    ];
    let gaps = protection.filter(|_| is_accepted).map(|p| p.scheme.coverage.gaps());
    let applying = all.into_iter().filter_map(|(applies, note)| applies.then_some(note));
    let weakness = protection.filter(|_| is_accepted).and_then(|p| p.scheme.weakness());
    applying.chain(gaps.unwrap_or_default()).map(String::from).chain(weakness).collect()
}

/// A file's URL says that the sender called https, which this gateway would have no way to know.
pub(super) fn assumed_https(head: &Parts, listener: &Listener, route: &Route) -> Option<String> {
    let is_signed = route.protection.as_ref().is_some_and(|route| route.scheme.coverage.host);
    let would_know = listener.tls.is_some()
        || route.public_url.is_some()
        || !listener.trusted_proxies.0.is_empty();
    let note = "the URL is judged as https, as the file has it; the gateway would take it for \
                http unless `public_url` or `trusted_proxies` is set";
    (is_signed && !would_know && head.extensions.get() == Some(&Scheme::HTTPS)).then(|| note.into())
}

/// Whether masking cannot have been the cause: it removes no field and changes no time.
pub(super) fn survives_masking(reason: Reason) -> bool {
    is_about_time(reason)
        || matches!(reason, Reason::MissingSignature | Reason::MissingField | Reason::WrongClaim)
}

/// Why a mismatch proves nothing, if the capture has masked a part that the signature rests on.
pub(super) fn masking(
    capture: &Circumstances,
    protection: &Protection,
    notes: &[Note],
) -> Option<String> {
    let (coverage, carriers) = (protection.scheme.coverage, protection.scheme.carriers());
    let is_read = |spot: Spot| carriers.iter().any(|carrier| carrier.spot == spot);
    let has_token_outside_headers =
        carriers.iter().any(|c| c.is_token && !matches!(c.spot, Spot::Header(_)));
    let is_in_message = notes.iter().any(|note| match note {
        Note::Field { value, .. } | Note::Step { value, .. } | Note::Message { value } => {
            value.contains(MARK)
        }
        Note::Variant { .. } | Note::Time(_) | Note::Claim { .. } | Note::Unexpected { .. } => {
            false
        }
    });
    // Some schemes list the signed headers in a field.
    let is_listed = |header: &str| {
        let lists = |value: &str| value.split(';').any(|name| name == header);
        notes.iter().any(|note| matches!(note, Note::Field { value, .. } if lists(value)))
    };
    let matters = |part: &&Masked| match part {
        Masked::Target => coverage.path || coverage.query || has_token_outside_headers,
        Masked::Body => coverage.body != Extent::Nothing || has_token_outside_headers,
        Masked::Header(name) => is_read(Spot::Header(name.clone())) || is_listed(name.as_str()),
    };
    let part = capture.masked.iter().find(matters);
    let part = part.or(capture.masked.first().filter(|_| is_in_message))?;
    Some(format!("the capture has masked a credential that verifying needs ({part})"))
}
