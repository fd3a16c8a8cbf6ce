//! Verifying: admit the claim, find the key that signed the head, then check the body.

use http::{Method, header::AUTHORIZATION};
use jiff::Timestamp;

use super::{
    AMZ_DATE, CONTENT_SHA256, SECURITY_TOKEN,
    canonical::{
        Canonical, Pair, encoded_query, escaped_once, normalized_path, query_as_sent, s3_path,
    },
    chunks,
    claim::Claim,
    param,
    payload::Payload,
    rules::Rules,
    sha256_hex,
};
use crate::{
    crypto::{Hash, constant_time_eq},
    refusal::{Reason, Refusal},
    scheme::{
        Context, Identity, Key, Note, Request, Verified,
        coded::{note, note_field, sent_path},
        params::{self, Param},
    },
    text,
};

/// `x-amz-*` headers that ask nothing of a service, and that SDKs and CloudFront leave unsigned.
const INERT_HEADERS: &[&str] = &["x-amz-user-agent", "x-amz-cf-id"];

pub(super) fn screen(
    rules: &Rules<'_>,
    head: &Request<'_>,
    cx: &Context<'_>,
) -> Result<(), Refusal> {
    let query = params::parse(head.query(), cx.limits.parameters)?;
    let claim = Claim::read(rules.version, head, &query)?;
    admit(rules, head, &claim, cx)?;
    cx.keys_for(Some(claim.key_id.as_bytes())).next().map(drop).ok_or(Reason::UnknownKey.into())
}

pub(super) fn verify(
    rules: &Rules<'_>,
    request: &Request<'_>,
    cx: &Context<'_>,
) -> Result<Verified, Refusal> {
    let query = params::parse(request.query(), cx.limits.parameters)?;
    let claim = Claim::read(rules.version, request, &query)?;
    note_claim(&claim, cx);
    let (payload, valid_until) = admit(rules, request, &claim, cx)?;

    let messages = strings_to_sign(rules, request, &claim, &query, payload, cx)?;
    let (key, (signer, proof, message)) = cx.find_key(Some(claim.key_id.as_bytes()), |key| {
        let signer = rules.signer(key, claim.key_id, claim.time)?;
        let matched = messages.iter().find_map(|message| {
            Some((signer.key.verify(&[message.as_bytes()], &[&claim.signature])?, message))
        });
        Ok(matched.map(|(proof, message)| (signer, proof, message)))
    })?;

    // After the signature, so that only a key's holder can test guesses at the token.
    check_session_token(&key, request, &query)?;
    let last_link = match payload {
        Payload::Declared(hash)
            if !hash.eq_ignore_ascii_case(sha256_hex(request.body).as_bytes()) =>
        {
            return Err(Reason::SignatureMismatch
                .because("the body does not have the hash in `x-amz-content-sha256`"));
        }
        Payload::Chunks { trailer, .. } => {
            chunks::verify(&signer, &hex::encode(&claim.signature), request.body, trailer)?
        }
        Payload::Hashed | Payload::Declared(_) | Payload::Unsigned(_) => String::new(),
    };

    let identity = cx.identify.then(|| Identity {
        event: Hash::Sha256.digest(&[message.as_bytes(), last_link.as_bytes()]),
        // An unsigned payload streams past unread, so there is no body to bind a message to.
        unbound_message: None,
        bound_to: None,
    });
    Ok(Verified { key, identity, valid_until, duplicates: None, claims: None, _proof: Some(proof) })
}

/// Checks all that needs no key. Returns the kind of payload and the end of the request's life.
fn admit(
    rules: &Rules<'_>,
    request: &Request<'_>,
    claim: &Claim<'_>,
    cx: &Context<'_>,
) -> Result<(Payload, Option<Timestamp>), Refusal> {
    if claim.scope != rules.scope(claim.time) {
        return Err(Reason::MalformedField.because(format!(
            "the credential's scope must be the request's date and `{}`",
            rules.undated_scope()
        )));
    }
    if claim.region_set.is_some_and(|set| !rules.shares_a_region(set)) {
        let message = format!("`{}` must cover one of `{}`", param::REGION_SET, rules.region);
        return Err(Reason::MalformedField.because(message));
    }
    let valid_until = check_time(claim, cx)?;
    params::refuse_semicolon_pairs(request.query())?;
    // A signature for `/a` also fits `/b/../a`, which an application may well route under `/b`.
    if rules.normalize_path && request.uri.path().split('/').any(|segment| segment == "..") {
        return Err(Reason::UnsafePath.because("the signature cannot cover what `..` cancels"));
    }
    refuse_unsigned_headers(request, claim, cx)?;

    let payload = Payload::inbound(rules, request)?;
    if matches!(payload, Payload::Unsigned(_)) && !rules.unsigned_payload {
        // S3's presigned links never sign a payload, which is harmless where there is none. An
        // empty PUT or POST could be an upload whose body was taken away.
        let bare_link = !request.headers.contains_key(AUTHORIZATION)
            && [Method::GET, Method::HEAD, Method::DELETE].contains(request.method)
            && request.body.is_empty();
        if !bare_link {
            return Err(Reason::UnsignedBody
                .because("the payload is unsigned, and `options.unsigned_payload` is not set"));
        }
    }
    Ok((payload, valid_until))
}

/// A presigned request lives as long as it says; the window only bounds how early it may come.
fn check_time(claim: &Claim<'_>, cx: &Context<'_>) -> Result<Option<Timestamp>, Refusal> {
    let Some(lifetime) = claim.lifetime else { return cx.check_time(Some(claim.time), None) };
    cx.check_time(Some(claim.time.max(cx.now)), None)?;
    cx.check_time(None, Some(claim.time.checked_add(lifetime).unwrap_or(Timestamp::MAX)))
}

/// `x-amz-*` headers carry instructions (`x-amz-target`, `x-amz-acl`), so none may be slipped in.
fn refuse_unsigned_headers(
    request: &Request<'_>,
    claim: &Claim<'_>,
    cx: &Context<'_>,
) -> Result<(), Refusal> {
    if !claim.signs("host") {
        return Err(Reason::MissingField.because("`SignedHeaders` must include `host`"));
    }
    for name in request.headers.keys() {
        // Two are in the string to sign anyway, and the token is compared with the route's.
        let checked = name == CONTENT_SHA256
            || name == AMZ_DATE && claim.lifetime.is_none()
            || name == SECURITY_TOKEN && knows_token(cx);
        let name = name.as_str();
        let amz = name.get(..6).is_some_and(|start| start.replace('_', "-") == "x-amz-");
        if amz && !checked && !INERT_HEADERS.contains(&name) && !claim.signs(name) {
            return Err(Reason::Ambiguous.because("an `x-amz-*` header is not signed"));
        }
    }
    Ok(())
}

/// One for each way in which a genuine sender may have spelt this request; usually one or two, and 24 at most.
fn strings_to_sign(
    rules: &Rules<'_>,
    request: &Request<'_>,
    claim: &Claim<'_>,
    query: &[Param<'_>],
    payload: Payload,
    cx: &Context<'_>,
) -> Result<Vec<String>, Refusal> {
    let path = sent_path(request);
    // S3 specifies one escaping of a path, and its SDKs sign whichever they send.
    let mut paths = match rules.normalize_path {
        true => vec![normalized_path(&path)],
        false if rules.s3 => vec![s3_path(&path), escaped_once(&path), path.into()],
        false => vec![escaped_once(&path), path.into()],
    };
    paths.dedup();

    let mut queries = Vec::new();
    // botocore signs a query that it was given as text without encoding it afresh.
    for mut pairs in [encoded_query(query), query_as_sent(request.query())] {
        // Some services have the token added after signing. That is safe when the route knows it.
        let token = knows_token(cx).then_some(param::SECURITY_TOKEN);
        for unsigned in [param::SIGNATURE].into_iter().chain(token) {
            pairs.retain(|[name, _]| name != unsigned.as_bytes());
            if !queries.contains(&pairs) {
                queries.push(pairs.clone());
            }
        }
    }

    let payload = payload.line(request.body);
    let canonical = Canonical::new(request, claim, &payload)?;
    let without_tabs = canonical.without_tabs();
    let (algorithm, lines) = (rules.version.algorithm(), rules.time_and_scope(claim.time));
    let string_to_sign = |canonical: &Canonical<'_>, path: &[u8], query: &[Pair]| {
        let message =
            format!("{algorithm}\n{lines}\n{}", sha256_hex(&canonical.bytes(path, query)));
        let name = "canonical request";
        note(cx, || Note::Step { name: name.into(), value: canonical.shown(path, query) });
        note(cx, || Note::Message { value: text::visible(message.as_bytes()) });
        message
    };
    let mut messages = Vec::new();
    for canonical in [canonical].iter().chain(&without_tabs) {
        for path in &paths {
            messages.extend(queries.iter().map(|query| string_to_sign(canonical, path, query)));
        }
    }
    Ok(messages)
}

/// Whether the request's token will be compared with ours, whichever key has signed it.
fn knows_token(cx: &Context<'_>) -> bool {
    cx.keys.iter().all(|key| key.session_token.is_some())
}

fn check_session_token(
    key: &Key,
    request: &Request<'_>,
    query: &[Param<'_>],
) -> Result<(), Refusal> {
    let Some(expected) = &key.session_token else { return Ok(()) };
    match (request.header(&SECURITY_TOKEN)?, params::single(query, param::SECURITY_TOKEN)?) {
        (None, None) => Err(Reason::MissingField.because("`X-Amz-Security-Token` is missing")),
        (Some(_), Some(_)) => Err(Reason::Ambiguous.because("the session token is sent twice")),
        (Some(token), None) | (None, Some(token)) => {
            let known = constant_time_eq(token, expected.as_bytes());
            let other = || Reason::UnknownKey.because("the session token is not the route's");
            known.then_some(()).ok_or_else(other)
        }
    }
}

fn note_claim(claim: &Claim<'_>, cx: &Context<'_>) {
    if cx.trace.is_none() {
        return;
    }
    note(cx, || Note::Variant { name: claim.lifetime.map_or("header", |_| "presigned").into() });
    note_field(cx, "signature", hex::encode(&claim.signature));
    note_field(cx, "key_id", claim.key_id);
    note_field(cx, "scope", claim.scope);
    if let Some(set) = claim.region_set {
        note_field(cx, "region_set", set);
    }
    note_field(cx, "signed_headers", claim.signed_headers);
    if let Some(lifetime) = claim.lifetime {
        note_field(cx, "lifetime", text::show_duration(lifetime));
    }
    note(cx, || Note::Time(claim.time));
}
