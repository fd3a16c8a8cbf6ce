//! Signing: clear the caller's own signature, and have the aws-sigv4 crate make ours.

use std::time::Duration;

use aws_credential_types::Credentials;
use aws_sigv4::{
    http_request::{
        self, PercentEncodingMode, SignableBody, SignableRequest, SignatureLocation,
        SigningInstructions, SigningParams, SigningSettings,
    },
    sign::{v4, v4a},
};
use aws_smithy_runtime_api::client::identity::Identity;
use http::{
    HeaderName, Uri,
    header::{AUTHORIZATION, CONTENT_LENGTH, HOST},
};
use jiff::Timestamp;

use super::{
    AMZ_DATE, CONTENT_SHA256, REGION_SET, SECURITY_TOKEN,
    canonical::{escaped_once, s3_path},
    chunks::{self, ChunkSigner},
    claim::parse_lifetime,
    framing::Framing,
    param,
    payload::Payload,
    rules::{Rules, secret},
    version::Version,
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

/// Of a session with S3 Express. It goes with that session's key, and so not with ours.
const S3_SESSION_TOKEN: HeaderName = HeaderName::from_static("x-amz-s3session-token");

/// The crate panics unless the target still fits a `Uri` once it is escaped, which can triple it.
const MAX_TARGET: usize = 20_000;

pub(super) fn sign(
    rules: &Rules<'_>,
    draft: &mut Draft<'_>,
    key: &Key,
    cx: &Context<'_>,
) -> Result<(), Refusal> {
    let payload = Payload::outbound(rules, &draft.request())?;
    if let Payload::Chunks { version, trailer } = payload
        && version != rules.version
        && draft.headers.contains_key(CONTENT_LENGTH)
    {
        let length = chunks::length_as(rules.version, Framing::new(version, trailer), &draft.body)?;
        draft.headers.insert(CONTENT_LENGTH, length.into());
    }
    if let Some(mut chunks) = sign_head(rules, draft, payload, key, cx)? {
        draft.body = chunks.pass(draft.body.clone(), true)?;
    }
    Ok(())
}

/// For a body that cannot be read first. S3 takes one without a hash.
pub(super) fn sign_stream(
    rules: &Rules<'_>,
    draft: &mut Draft<'_>,
    key: &Key,
    cx: &Context<'_>,
) -> Result<Option<Box<dyn StreamSigner>>, Refusal> {
    let payload = match Payload::outbound(rules, &draft.request())? {
        Payload::Hashed if rules.s3 => Payload::UNSIGNED,
        Payload::Hashed => return Err(Reason::BodyTooLarge.into()),
        Payload::Chunks { version, .. } if version != rules.version => {
            return Err(Reason::Unsignable.because(
                "the chunks must change between SigV4 and SigV4a, which needs the whole body; \
                 raise `max_body`, or send the upload without chunk signatures",
            ));
        }
        stated => stated,
    };
    let chunks = sign_head(rules, draft, payload, key, cx)?;
    Ok(chunks.map(|chunks| chunks.into_stream(cx.limits.body)))
}

/// Also gives what signs the body's chunks, if it has any.
fn sign_head(
    rules: &Rules<'_>,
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
    let (payload, framing) = match payload {
        Payload::Chunks { version, trailer } => (
            Payload::Chunks { version: rules.version, trailer },
            Some(Framing::new(version, trailer)),
        ),
        other => (other, None),
    };
    let line = payload.line(&draft.body).into_owned();
    // Only a service that is told can know that the line is not the body's hash, and S3 must be.
    let state_line = draft.headers.contains_key(CONTENT_SHA256)
        || match lifetime {
            None => rules.s3 || payload != Payload::Hashed,
            Some(_) => !rules.s3 && payload != Payload::Hashed,
        };

    clear_signature(draft)?;
    if !rules.normalize_path {
        escape_path(rules, draft)?;
    }
    if state_line {
        draft.set_header(&CONTENT_SHA256, line.as_bytes())?;
    }
    let (instructions, seed) = compute(rules, &draft.request(), line, lifetime, key, cx)?;
    for (name, value) in instructions.headers() {
        let name = HeaderName::try_from(name).map_err(|_| Reason::Internal)?;
        draft.set_header(&name, value.as_bytes())?;
    }
    for (name, value) in instructions.params() {
        draft.set_query(&params::replace(draft.request().query(), name, Some(value.as_bytes())))?;
    }
    let Some(framing) = framing else { return Ok(None) };
    Ok(Some(ChunkSigner::new(rules.signer(key, id(key)?, cx.now)?, seed, framing)))
}

/// An application built on an AWS SDK signs with whatever credentials it has been given.
fn clear_signature(draft: &mut Draft<'_>) -> Result<(), Refusal> {
    for name in [AUTHORIZATION, AMZ_DATE, REGION_SET, SECURITY_TOKEN, S3_SESSION_TOKEN] {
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
fn escape_path(rules: &Rules<'_>, draft: &mut Draft<'_>) -> Result<(), Refusal> {
    let mut target = if rules.s3 { s3_path } else { escaped_once }(draft.uri.path());
    if let Some(query) = draft.uri.query() {
        target.extend([b"?", query.as_bytes()].into_iter().flatten());
    }
    draft.uri = Uri::try_from(target).map_err(|_| Reason::TargetTooLong)?;
    Ok(())
}

/// What to add to `request`, and the signature by itself.
fn compute(
    rules: &Rules<'_>,
    request: &Request<'_>,
    payload: String,
    lifetime: Option<Duration>,
    key: &Key,
    cx: &Context<'_>,
) -> Result<(SigningInstructions, String), Refusal> {
    let unsignable = |message| Reason::Unsignable.because(message);
    let id = id(key)?;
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
    let added = names.chain([id, rules.region, rules.service]).chain(token.as_deref());
    if added.fold(target.len(), |length, text| length + text.len() + 1) > MAX_TARGET {
        return Err(Reason::TargetTooLong.into());
    }

    let identity = Credentials::new(id, secret(key)?, token, None, "countersign").into();
    let parameters = parameters(rules, &identity, cx.now, lifetime).ok_or(Reason::Internal)?;
    let body = SignableBody::Precomputed(payload);
    SignableRequest::new(request.method.as_str(), target, headers.into_iter(), body)
        .and_then(|signable| Ok(http_request::sign(signable, &parameters)?.into_parts()))
        .map_err(|_| unsignable("the request has no canonical form"))
}

fn id(key: &Key) -> Result<&str, Refusal> {
    key.id.as_deref().ok_or_else(|| Reason::Unsignable.because("the key has no id"))
}

fn parameters<'a>(
    rules: &Rules<'a>,
    identity: &'a Identity,
    now: Timestamp,
    lifetime: Option<Duration>,
) -> Option<SigningParams<'a>> {
    let (name, time, settings) = (rules.service, now.try_into().ok()?, settings(rules, lifetime));
    Some(match rules.version {
        Version::V4 => {
            let builder = v4::SigningParams::builder().region(rules.region);
            builder.identity(identity).name(name).time(time).settings(settings).build().ok()?.into()
        }
        Version::V4a => {
            let builder = v4a::SigningParams::builder().region_set(rules.region);
            builder.identity(identity).name(name).time(time).settings(settings).build().ok()?.into()
        }
    })
}

fn settings(rules: &Rules<'_>, lifetime: Option<Duration>) -> SigningSettings {
    let mut settings = SigningSettings::default();
    settings.uri_path_normalization_mode = rules.normalize_path.into();
    if !rules.normalize_path {
        settings.percent_encoding_mode = PercentEncodingMode::Single;
    }
    if lifetime.is_some() {
        settings.signature_location = SignatureLocation::QueryParams;
        settings.expires_in = lifetime;
    }
    settings
}
