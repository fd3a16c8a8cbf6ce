//! Signing here is the aws-sigv4 crate's, so each round trip checks our canonical request against it.

use proptest::prelude::*;

use super::{NOW, Route, edited, event, request, text};
use crate::{refusal::Reason::*, scheme::Direction};

pub(super) fn route(service: &str, more: &[(&str, &str)]) -> Route {
    let options = [&[("region", "us-east-1"), ("service", service)], more].concat();
    Route::new("aws-sigv4", &options, "AKID", "secret")
}

#[test]
fn each_fault_has_its_reason() {
    let route = route("sqs", &[]);
    let signed = route.sign(request("POST /q?a=%EF%BF%BD&b=c%3Bd%3De\nx-amz-target: Send\n\nhi"));
    route.accept(&signed);
    for (from, to, reason) in [
        ("POST", "PUT", SignatureMismatch),
        ("/q", "/r", SignatureMismatch),
        ("/q", "/admin/../q", UnsafePath),
        ("%EF%BF%BD", "%FF", SignatureMismatch),
        ("Send", "Purge", SignatureMismatch),
        ("Send", "Send\nx-amz-target: Purge", SignatureMismatch),
        ("\n\nhi", "\n\nho", SignatureMismatch),
        ("T000000Z", "T000001Z", SignatureMismatch),
        ("T000000Z", "T001501Z", FutureTimestamp),
        ("T000000Z", "T000060Z", MalformedField),
        ("x-amz-date: ", "x-other: ", MissingField),
        ("x-amz-target: ", "x-other: ", MissingField),
        ("=host;", "=", MissingField),
        ("=host;", "=host;host;", MalformedField),
        ("us-east-1", "us-west-2", MalformedField),
        ("/20260101/", "/20260102/", MalformedField),
        ("AKID", "OTHER", UnknownKey),
        ("authorization", "x-other", MissingSignature),
        ("HMAC-SHA256", "ECDSA-P256-SHA256", MalformedSignature),
        ("Signature=", "Signature=00", MalformedSignature),
        (", Signature=", ", Credential=B, Signature=", MalformedSignature),
        ("Send", "Send\nauthorization: Basic eA==", Ambiguous),
        ("Send", "Send\nx-amz-date: 20260101T000000Z", Ambiguous),
        ("Send", "Send\nx-amz-acl: public-read", Ambiguous),
        ("Send", "Send\nx_amz_acl: public-read", Ambiguous),
        ("Send", "Send\nx-amz-security-token: t", Ambiguous),
        ("?a=", "?X-Amz-Signature=00&a=", Ambiguous),
        ("c%3Bd%3De", "c;d=e", Ambiguous),
        ("Send", "Send\nx-amz-content-sha256: UNSIGNED-PAYLOAD", UnsignedBody),
        ("Send", "Send\nx-amz-content-sha256: STREAMING-AWS4-HMAC-SHA256-EVENTS", MalformedField),
    ] {
        assert_eq!(route.refusal(&edited(&signed, from, to)), Some(reason), "{from} → {to}");
    }
}

#[test]
fn a_stated_hash_is_checked_against_the_body() {
    let route = route("s3", &[]);
    let signed = route.sign(request("PUT /bucket/key\n\nhi"));
    route.accept(&signed);
    assert_eq!(route.refusal(&edited(&signed, "\n\nhi", "\n\nho")), Some(SignatureMismatch));
    assert!(!route.scheme.ignores_body(&signed.request(), Direction::Inbound));
}

#[test]
fn a_header_signature_lives_for_the_window_and_a_link_for_as_long_as_it_says() {
    let mut route = route("sqs", &[]);
    let header = route.sign(request("GET /"));
    let link = route.sign(request("GET /?X-Amz-Expires=3600"));
    assert_eq!(route.accept(&header).valid_until.unwrap().as_second(), NOW + 900);
    assert_eq!(route.accept(&link).valid_until.unwrap().as_second(), NOW + 3600);
    assert_eq!(route.refusal(&edited(&link, "=3600", "=7200")), Some(SignatureMismatch));
    assert_eq!(route.refusal(&edited(&link, "=3600", "=604801")), Some(MalformedField));
    assert_eq!(route.refusal(&edited(&link, "=3600", "=3600&X-Amz-Expires=1")), Some(Ambiguous));
    for (age, of_header, of_link) in [
        (-901, Some(FutureTimestamp), Some(FutureTimestamp)),
        (900, None, None),
        (3600, Some(StaleTimestamp), None),
        (3601, Some(StaleTimestamp), Some(StaleTimestamp)),
    ] {
        route.now = NOW + age;
        assert_eq!((route.refusal(&header), route.refusal(&link)), (of_header, of_link), "{age}");
    }
}

#[test]
fn an_unsigned_payload_needs_the_routes_consent_and_only_then_streams() {
    let (strict, lenient) = (route("s3", &[]), route("s3", &[("unsigned_payload", "true")]));
    for upload in [
        "PUT /b/k\n\nhi",
        "PUT /b/k",
        "PUT /b/k?X-Amz-Expires=60",
        "GET /b/k?X-Amz-Expires=60\n\nhi",
        "PUT /b/k\nx-amz-content-sha256: STREAMING-UNSIGNED-PAYLOAD-TRAILER\n\nhi",
    ] {
        assert!(lenient.scheme.ignores_body(&request(upload).request(), Direction::Outbound));
        let signed = lenient.sign(request(upload));
        lenient.accept(&signed);
        assert!(lenient.scheme.ignores_body(&signed.request(), Direction::Inbound));
        assert_eq!(strict.refusal(&signed), Some(UnsignedBody), "{upload}");
        assert!(!strict.scheme.ignores_body(&signed.request(), Direction::Inbound));
    }
    strict.accept(&strict.sign(request("GET /b/k?X-Amz-Expires=60")));

    let hashed = strict.sign(request("PUT /b/k\n\nhi"));
    assert!(!lenient.scheme.ignores_body(&hashed.request(), Direction::Inbound));
}

#[test]
fn a_routes_session_token_is_sent_required_and_never_shown() {
    let ours = route("sqs", &[("session_token", "hunter2")]);
    for target in ["GET /", "GET /?X-Amz-Expires=60"] {
        let signed = ours.sign(request(target));
        ours.accept(&signed);
        let explained = ours.explain(&signed);
        assert!(explained.contains("<secret>") && !explained.contains("hunter2"), "{explained}");

        let other = route("sqs", &[("session_token", "other")]).sign(request(target));
        assert_eq!(ours.refusal(&other), Some(UnknownKey));
        assert_eq!(ours.refusal(&route("sqs", &[]).sign(request(target))), Some(MissingField));
    }
}

#[test]
fn the_callers_own_signature_and_token_are_replaced() {
    let options = [("region", "x"), ("service", "s3"), ("session_token", "dummy")];
    let (application, gateway) =
        (Route::new("aws-sigv4", &options, "dummy", "x"), route("s3", &[]));
    for plain in ["PUT /b/k?acl\nx-amz-acl: private\n\nhi", "GET /b/k?X-Amz-Expires=60"] {
        let signed = gateway.sign(application.sign(request(plain)));
        assert!(!text(&signed).contains("dummy"), "{}", text(&signed));
        gateway.accept(&signed);
    }
}

#[test]
fn the_host_and_the_path_are_those_of_the_public_url() {
    let route = route("sqs", &[]);
    let signed = route.sign(request("GET /outer/q\nhost: example.com:443"));
    route.accept(&signed);

    let mut inner = edited(&route.sign(request("GET /outer/q")), "/outer/q", "/q\nhost: inner");
    inner.origin.prefix = "/outer";
    route.accept(&inner);
    inner.origin.authority = "example.org";
    assert_eq!(route.refusal(&inner), Some(SignatureMismatch));
}

#[test]
fn every_spelling_of_a_request_has_one_identity() {
    let mut route = route("sqs", &[]);
    let signed = route.sign(request("GET /?a=1&b=2"));
    let signature = text(&signed).split("Signature=").nth(1).unwrap()[..64].to_owned();
    let respelt = edited(&signed, &signature, &signature.to_uppercase());
    let respelt = edited(&respelt, "a=1&b=2", "b=%32&a=1");
    assert_eq!(event(route.accept(&signed)), event(route.accept(&respelt)));
    assert_ne!(event(route.accept(&signed)), event(route.accept(&route.sign(request("GET /")))));

    std::sync::Arc::get_mut(&mut route.keys[0]).unwrap().validity.active = false;
    assert_eq!(route.refusal(&signed), Some(KeyInactive));
}

#[test]
fn what_the_crate_cannot_sign_is_refused() {
    let route = route("sqs", &[]);
    let reason = |text: &str| route.try_sign(request(text)).err().unwrap().reason;
    assert_eq!(reason(&format!("GET /?a={}", ",".repeat(30_000))), TargetTooLong);
    assert_eq!(reason("GET /?a=%FF"), Unsignable);
    assert_eq!(reason("GET /?X-Amz-Expires=0"), Unsignable);
}

proptest! {
    #[test]
    fn what_the_crate_signs_verifies(
        service in "s3|sqs",
        path in r"(/(\.|\.\.|([a-c=:@+*~é]|%2[05Ff]){0,4})){1,5}",
        query in "(([a-cA+*/~]|%2[0bB]|%C3%A9){0,3}(=[a-c=+,]{0,3})?&){0,5}(X-Amz-Expires=9)?",
        values in ("[a, \t]{0,6}", "[a, ]{0,6}"),
    ) {
        let route = route(&service, &[]);
        let plain = format!("GET {path}?{query}\nx-a: {}\nx-a: {}", values.0, values.1);
        let climbs = service != "s3" && path.contains("..");
        prop_assert_eq!(route.refusal(&route.sign(request(&plain))), climbs.then_some(UnsafePath));
    }

    #[test]
    fn a_damaged_request_causes_no_panic(at in 0..260_usize, cut in 0..9_usize, new in "[ -~]{0,3}") {
        let route = route("sqs", &[]);
        let mut signed = route.sign(request("GET /"));
        for value in signed.headers.values_mut() {
            let mut text = value.to_str().unwrap().to_owned();
            let at = at % text.len();
            text.replace_range(at..text.len().min(at + cut), &new);
            *value = text.parse().unwrap();
        }
        prop_assert!(route.refusal(&signed).is_none_or(|reason| reason.status() == 401));
    }
}

#[test]
fn a_renewed_key_brings_its_own_session_token_to_the_same_scheme() {
    let mut ours = route("sqs", &[("session_token", "old")]);
    let before = ours.sign(request("GET /"));
    ours.keys = route("sqs", &[("session_token", "new")]).keys;
    let after = ours.sign(request("GET /"));
    assert_eq!(after.headers["x-amz-security-token"], "new");
    ours.accept(&after);
    assert_eq!(ours.refusal(&before), Some(UnknownKey));
}
