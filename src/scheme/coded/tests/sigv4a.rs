//! What SigV4a does not share with SigV4. `tools/crosscheck/with_awscrt.py` has AWS's code judge it.

use bytes::Bytes;

use super::{Route, compile, edited, request, sigv4, text};
use crate::{
    refusal::Reason::*,
    scheme::{Catalogue, Draft, Key, Material, MaterialKind, Validity},
};

fn route(region: &str, secret: &str) -> Route {
    Route::new("aws-sigv4a", &[("region", region), ("service", "s3")], "AKID", secret)
}

#[test]
fn each_fault_has_its_reason() {
    let route = route("eu-west-1, us-*", "secret");
    let (header, link) =
        (route.sign(request("PUT /k\n\nhi")), route.sign(request("GET /k?X-Amz-Expires=9")));
    assert_eq!(header.headers["x-amz-region-set"], "eu-west-1,us-*");
    route.accept(&header);
    route.accept(&link);
    for (signed, from, to, reason) in [
        (&header, "/k", "/l", SignatureMismatch),
        (&header, "\n\nhi", "\n\nho", SignatureMismatch),
        (&header, "eu-west-1,us-*", "*", SignatureMismatch),
        (&header, "Signature=30", "Signature=31", SignatureMismatch),
        (&header, "Signature=30", "Signature=0000000030", MalformedSignature),
        (&header, "x-amz-region-set: ", "x-other: ", MissingField),
        (&header, ";x-amz-region-set", "", Ambiguous),
        (&header, "/s3/", "/sqs/", MalformedField),
        (&link, "eu-west-1", "eu-west-2", SignatureMismatch),
        (&link, "X-Amz-Region-Set", "Other", MissingField),
    ] {
        assert_eq!(route.refusal(&edited(signed, from, to)), Some(reason), "{from} → {to}");
    }
    assert_eq!(self::route("*", "another").refusal(&header), Some(SignatureMismatch));
}

#[test]
fn the_scheme_and_not_the_request_chooses_the_version() {
    let (v4, v4a) = (sigv4::route("s3", &[]), route("*", "secret"));
    for (plain, reason) in
        [("GET /", MalformedSignature), ("GET /?X-Amz-Expires=9", MalformedField)]
    {
        assert_eq!(v4.refusal(&v4a.sign(request(plain))), Some(reason));
        assert_eq!(v4a.refusal(&v4.sign(request(plain))), Some(reason));
    }
}

#[test]
fn a_requests_region_set_must_cover_one_of_the_routes() {
    for (theirs, ours, passes) in [
        ("*", "eu-west-1", true),
        ("eu-*", "eu-west-1", true),
        ("us-east-1,eu-west-1", "eu-west-2,eu-west-1", true),
        ("us-east-1", "*", true),
        ("us-*", "eu-west-1", false),
        ("eu-west-1", "eu-west-10", false),
    ] {
        let signed = route(theirs, "secret").sign(request("GET /"));
        let refusal = route(ours, "secret").refusal(&signed);
        assert_eq!(refusal, (!passes).then_some(MalformedField), "{theirs} at {ours}");
    }
}

#[test]
fn a_bad_region_set_or_a_key_pair_does_not_load() {
    for set in ["", "a,,b", "a/b", "*-west-1"] {
        let error = compile(&Catalogue::default(), "aws-sigv4a", &[("region", set)]).err().unwrap();
        assert!(error.contains("`options.region`"), "{error}");
    }
    let material = Material { kind: MaterialKind::Public, bytes: Vec::from("text").into() };
    let key = Key::new(&route("*", "secret").scheme, None, Validity::ALWAYS, material);
    assert!(key.err().unwrap().contains("takes `secret`"));
}

#[test]
fn a_callers_own_signature_of_either_version_is_replaced() {
    let application = route("dummy", "dummy");
    for gateway in [route("*", "secret"), sigv4::route("s3", &[])] {
        for plain in ["GET /\nx-amz-s3session-token: dummy", "GET /?X-Amz-Expires=9"] {
            for given in [request(plain), application.sign(request(plain))] {
                let signed = gateway.sign(given);
                assert!(!text(&signed).contains("dummy"), "{}", text(&signed));
                gateway.accept(&signed);
            }
        }
    }
}

/// With a trailer, and signatures of `width` zeros.
fn chunked(algorithm: &str, width: usize) -> Draft<'static> {
    let zeros = "0".repeat(width);
    let body = format!(
        "2;chunk-signature={zeros}\r\nhi\r\n0;chunk-signature={zeros}\r\n\
         a:b\r\nx-amz-trailer-signature:{zeros}\r\n\r\n"
    );
    request(&format!(
        "PUT /k\nx-amz-content-sha256: STREAMING-AWS4-{algorithm}-SHA256-PAYLOAD-TRAILER\n\
         content-length: {}\n\n{body}",
        body.len()
    ))
}

#[test]
fn chunks_of_either_version_get_the_routes_own() {
    let versions =
        [(sigv4::route("s3", &[]), "HMAC", 64), (route("*", "secret"), "ECDSA-P256", 144)];
    for (route, ours, width) in &versions {
        for (_, theirs, their_width) in &versions {
            let (signed, form) = (route.sign(chunked(theirs, *their_width)), chunked(ours, *width));
            assert_eq!(signed.body.len(), form.body.len());
            assert!(form.headers.iter().all(|(name, value)| signed.headers[name] == value));
            route.accept(&signed);
            assert_eq!(
                route.refusal(&edited(&signed, "\r\nhi", "\r\nho")),
                Some(SignatureMismatch)
            );

            // A stream's length is fixed, and so is its version.
            let mut head = chunked(theirs, *their_width);
            let body = std::mem::replace(&mut head.body, Bytes::new());
            match route.scheme.sign_stream(&mut head, &route.context()) {
                Ok((_, signer)) => {
                    assert_eq!(ours, theirs);
                    route
                        .accept(&Draft { body: signer.unwrap().pass(body, true).unwrap(), ..head });
                }
                Err(refusal) => assert!(ours != theirs && refusal.reason == Unsignable),
            }
        }
    }
}
