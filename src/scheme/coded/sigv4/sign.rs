//! Signing: clear the caller's own signature, and have the aws-sigv4 crate make ours.

use std::time::Duration;

use aws_credential_types::Credentials;
use aws_sigv4::{
    http_request::{
        self, PercentEncodingMode, SignableBody, SignableRequest, SignatureLocation,
        SigningInstructions, SigningSettings,
    },
    sign::v4::SigningParams,
};
use http::{
    HeaderName, Uri,
    header::{AUTHORIZATION, CONTENT_LENGTH, HOST},
};

use super::{
    AMZ_DATE, CONTENT_SHA256, SECURITY_TOKEN, SigV4,
    canonical::{escaped_once, s3_path},
    chunks::ChunkSigner,
    claim::parse_lifetime,
    param,
    payload::Payload,
    secret,
};
use crate::{
    refusal::{Reason, Refusal},
    scheme::{
        Context, Draft, Key, Request, StreamSigner,
        coded::{sent_host, sent_path},
        params,
    },
};

/// Headers that something on the way may change. AWS's SDKs leave them unsigned too.
const UNSIGNED_HEADERS: &[&str] = &[
    "baggage",
    "connection",
    "expect",
    "te",
    "traceparent",
    "tracestate",
    "trailer",
    "transfer-encoding",
    "user-agent",
    "via",
    "x-amzn-trace-id",
    "x-forwarded-for",
];

/// The crate panics unless the target still fits a `Uri` once it is escaped, which can triple it.
const MAX_TARGET: usize = 20_000;

pub(super) fn sign(
    route: &SigV4,
    draft: &mut Draft<'_>,
    key: &Key,
    cx: &Context<'_>,
) -> Result<(), Refusal> {
    let payload = payload(route, &draft.request())?;
    if let Some(mut chunks) = sign_head(route, draft, payload, key, cx)? {
        draft.body = chunks.pass(draft.body.clone(), true)?;
    }
    Ok(())
}

/// For a body that cannot be read first. S3 takes one without a hash.
pub(super) fn sign_stream(
    route: &SigV4,
    draft: &mut Draft<'_>,
    key: &Key,
    cx: &Context<'_>,
) -> Result<Option<Box<dyn StreamSigner>>, Refusal> {
    let payload = match payload(route, &draft.request())? {
        Payload::Hashed if route.s3 => Payload::UNSIGNED,
        Payload::Hashed => return Err(Reason::BodyTooLarge.into()),
        stated => stated,
    };
    let chunks = sign_head(route, draft, payload, key, cx)?;
    Ok(chunks.map(|chunks| chunks.into_stream(cx.limits.body)))
}

/// Also gives what signs the body's chunks, if it has any.
fn sign_head(
    route: &SigV4,
    draft: &mut Draft<'_>,
    payload: Payload,
    key: &Key,
    cx: &Context<'_>,
) -> Result<Option<ChunkSigner>, Refusal> {
    let query = params::parse(draft.request().query(), cx.limits.parameters)?;
    if query.iter().any(|(name, value)| str::from_utf8(name).and(str::from_utf8(value)).is_err()) {
        return Err(Reason::Unsignable.because("a query parameter is not UTF-8"));
    }
    let lifetime = params::single(&query, param::EXPIRES)?.map(parse_lifetime).transpose()?;
    let line = payload.line(&draft.body).into_owned();
    // Only a service that is told can know that the line is not the body's hash, and S3 must be.
    let state_line = draft.headers.contains_key(CONTENT_SHA256)
        || match lifetime {
            None => route.s3 || payload != Payload::Hashed,
            Some(_) => !route.s3 && payload != Payload::Hashed,
        };

    clear_signature(draft)?;
    if !route.normalize_path {
        escape_path(route, draft)?;
    }
    if state_line {
        draft.set_header(&CONTENT_SHA256, line.as_bytes())?;
    }
    let (instructions, seed) = compute(route, &draft.request(), line, lifetime, key, cx)?;
    for (name, value) in instructions.headers() {
        let name = HeaderName::try_from(name).map_err(|_| Reason::Internal)?;
        draft.set_header(&name, value.as_bytes())?;
    }
    for (name, value) in instructions.params() {
        draft.set_query(&params::replace(draft.request().query(), name, Some(value.as_bytes())))?;
    }
    let Payload::Chunks { trailer } = payload else { return Ok(None) };
    Ok(Some(ChunkSigner::new(route.signer(key, cx.now)?, seed, trailer)))
}

/// What will be signed in place of the body.
pub(super) fn payload(route: &SigV4, head: &Request<'_>) -> Result<Payload, Refusal> {
    let presigned = || {
        let query = params::parse(head.query(), usize::MAX)?;
        params::single(&query, param::EXPIRES).map(|lifetime| lifetime.is_some())
    };
    Ok(match Payload::declared(head)? {
        // S3 checks a body against the stated hash, so the caller's can be signed unseen.
        Some(Payload::Declared(_)) if !route.s3 => Payload::Hashed,
        Some(declared) => declared,
        None if route.unsigned_payload || route.s3 && presigned()? => Payload::UNSIGNED,
        None => Payload::Hashed,
    })
}

/// An application built on an AWS SDK signs with whatever credentials it has been given.
fn clear_signature(draft: &mut Draft<'_>) -> Result<(), Refusal> {
    for name in [AUTHORIZATION, AMZ_DATE, SECURITY_TOKEN] {
        draft.headers.remove(name);
    }
    let given = draft.request().query();
    let query = param::ALL.iter().fold(given.to_vec(), |q, name| params::replace(&q, name, None));
    if query != given {
        draft.set_query(&query)?;
    }
    Ok(())
}

/// S3 checks the signature against its own escaping of the path, so that is the one to send.
fn escape_path(route: &SigV4, draft: &mut Draft<'_>) -> Result<(), Refusal> {
    let mut target = if route.s3 { s3_path } else { escaped_once }(draft.uri.path());
    if let Some(query) = draft.uri.query() {
        target.extend([b"?", query.as_bytes()].into_iter().flatten());
    }
    draft.uri = Uri::try_from(target).map_err(|_| Reason::TargetTooLong)?;
    Ok(())
}

/// What to add to `request`, and the signature by itself.
fn compute(
    route: &SigV4,
    request: &Request<'_>,
    payload: String,
    lifetime: Option<Duration>,
    key: &Key,
    cx: &Context<'_>,
) -> Result<(SigningInstructions, String), Refusal> {
    let unsignable = |message| Reason::Unsignable.because(message);
    let id = key.id.as_deref().ok_or_else(|| unsignable("the key has no id"))?;
    let token = key.session_token.as_deref().cloned();
    let target = format!("{}?{}", sent_path(request), request.uri.query().unwrap_or_default());

    let host = sent_host(request);
    let mut headers = vec![("host", &*host)];
    for (name, value) in request.headers {
        // An intermediary may add or drop the length of an empty body.
        let empty = name == CONTENT_LENGTH && value == "0";
        if name != HOST && !empty && !UNSIGNED_HEADERS.contains(&name.as_str()) {
            let value = str::from_utf8(value.as_bytes());
            headers.push((name.as_str(), value.map_err(|_| unsignable("a header is not UTF-8"))?));
        }
    }
    // Presigning puts the header names and the credentials into the target.
    let names = headers.iter().map(|(name, _)| *name);
    let added = names.chain([id, &route.region, &route.service]).chain(token.as_deref());
    if added.fold(target.len(), |length, text| length + text.len() + 1) > MAX_TARGET {
        return Err(Reason::TargetTooLong.into());
    }

    let identity = Credentials::new(id, secret(key)?, token, None, "countersign").into();
    let parameters = SigningParams::builder()
        .identity(&identity)
        .region(&route.region)
        .name(&route.service)
        .time(cx.now.try_into().map_err(|_| Reason::Internal)?)
        .settings(settings(route, lifetime))
        .build()
        .map_err(|_| Reason::Internal)?;
    let body = SignableBody::Precomputed(payload);
    SignableRequest::new(request.method.as_str(), target, headers.into_iter(), body)
        .and_then(|signable| Ok(http_request::sign(signable, &parameters.into())?.into_parts()))
        .map_err(|_| unsignable("the request has no canonical form"))
}

fn settings(route: &SigV4, lifetime: Option<Duration>) -> SigningSettings {
    let mut settings = SigningSettings::default();
    settings.uri_path_normalization_mode = route.normalize_path.into();
    if !route.normalize_path {
        settings.percent_encoding_mode = PercentEncodingMode::Single;
    }
    if lifetime.is_some() {
        settings.signature_location = SignatureLocation::QueryParams;
        settings.expires_in = lifetime;
    }
    settings
}
