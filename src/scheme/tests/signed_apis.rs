//! The schemes of `docs/signed-apis.md`: published values, and what signing adds and removes.
//! `tools/crosscheck/with_signed_apis.py` holds them against the vendors' SDKs.

use http::Method;
use jiff::Timestamp;

use super::{Call, Example, FORM, JSON, NOW, Route, Settings};
use crate::{
    refusal::Reason,
    scheme::{Direction, coverage::Extent},
};

fn route(scheme: &str, secret: &str, options: &[(&str, &str)]) -> Route {
    let (key_id, secret) = (Some("id".into()), Some(secret.into()));
    Route::built_in(scheme, &Settings { key_id, secret, ..Settings::with_options(options) })
}

/// The three HMAC examples of `rest-api.md`: in the query, in the body, and in both.
#[test]
fn binances_examples_are_verified_and_reproduced() {
    let secret = "NhqPtmdSJYdKjVHjA7PZj4Mge3R5YNiP1e3UZjInClVN65XAbvqqM6A7H5fATj0j";
    let now = Timestamp::from_millisecond(1_499_827_319_559).unwrap();
    let route = Route { now, ..route("binance", secret, &[]) };
    let start = "symbol=LTCBTC&side=BUY&type=LIMIT&timeInForce=GTC";
    let end = "quantity=1&price=0.1&recvWindow=5000&timestamp=1499827319559";
    let whole = "signature=c8db56825ae71d6d79447849e617115f4a920fa2acdcab2b053c4b2838bd6b71";
    let mixed = "signature=0fd168b8ddb4876a0358a8d14d0c9f3da0e9b20c5d52b2a00fcf7d1c602f9a77";
    for (target, body) in [
        (format!("/order?{start}&{end}&{whole}"), String::new()),
        ("/order".into(), format!("{start}&{end}&{whole}")),
        (format!("/order?{start}"), format!("{end}&{mixed}")),
    ] {
        let call = Call::post(FORM, body.clone()).to(&target).with("x-mbx-apikey", "id");
        assert_eq!(route.verify(&call), Ok(()), "{target}");
        let signed = route.sign(&call).unwrap();
        assert_eq!((signed.target(), signed.text()), (&*target, &*body));
        let added = call.with_parameter("quantity=9");
        assert_eq!(route.verify(&added), Err(Reason::SignatureMismatch));
    }
}

#[test]
fn krakens_example_is_verified() {
    let secret =
        "kQH5HW/8p1uGOVjbgWA7FunAmGO8lsSUXNsu3eow76sz84Q18fWxnyRzBHCd3pd5nE9qa99HAZtuZuj6F1huXg==";
    let signature =
        "4/dpxb3iT4tp/ZCVEwSnEsLxx0bqyhLpdfOpc6fn7OR8+UClSV5n9E6aSS8MPtnRfp32bAb0nmbRn6H8ndwLUQ==";
    let body = "nonce=1616492376594&ordertype=limit&pair=XBTUSD&price=37500&type=buy&volume=1.25";
    let call = Call::post(FORM, body).to("/0/private/AddOrder").with("api-key", "id");
    assert_eq!(route("kraken", secret, &[]).verify(&call.with("api-sign", signature)), Ok(()));
}

#[test]
fn krakens_nonce_is_the_time_in_the_routes_unit() {
    for (options, call, expected) in [
        (&[][..], Call::post(FORM, "nonce=1&a=b"), "a=b&nonce=1767225600123456"),
        (
            &[("nonce", "unix-ms")],
            Call::post(FORM, "").without("content-type"),
            "nonce=1767225600123",
        ),
        (&[("nonce", "unix-ns")], Call::post(JSON, ""), r#"{"nonce":"1767225600123456789"}"#),
        (
            &[],
            Call::post(JSON, r#"{"nonce": 1, "a": 1.50}"#),
            r#"{"nonce": 1767225600123456, "a": 1.50}"#,
        ),
    ] {
        let now = Timestamp::constant(NOW, 123_456_789);
        let route = Route { now, ..route("kraken", "c2VjcmV0", options) };
        assert_eq!(route.sign(&call).unwrap().text(), expected);
    }
}

#[test]
fn a_body_streams_only_outbound_with_a_length_and_where_no_variant_signs_it() {
    let streams = |route: &Route, call: &Call| {
        route.scheme.ignores_body(&call.request(), Direction::Outbound)
    };
    let post = Call::post(JSON, "").with("content-length", "9");
    let put = Call { method: Method::PUT, ..post.clone() };

    let azure = Example::of("azure-shared-key").route;
    assert!(streams(&azure, &put) && streams(&azure, &post));
    assert!(!streams(&azure, &put.clone().without("content-length")));
    assert!(!azure.scheme.ignores_body(&put.request(), Direction::Inbound));

    let oracle = |options| {
        Route::built_in("oracle-oci", &Settings { secret: None, ..Settings::with_options(options) })
    };
    let (usual, uploads) = (oracle(&[]), oracle(&[("uploads", "unsigned")]));
    assert!(streams(&uploads, &put) && !streams(&uploads, &post) && !streams(&usual, &put));

    // The path may be rewritten after this has been decided.
    let by_path = Route::own(
        r#"extends = "github"
        variant = [{ when = "eq(path, '/a')" }, { message = "{path}", stream_body = true }]"#,
    );
    assert!(!streams(&by_path, &put));
}

#[test]
fn a_variant_that_takes_no_body_refuses_one_and_lowers_no_coverage() {
    let route = route("cybersource-http-signature", "c2VjcmV0", &[("merchant_id", "shop")]);
    assert_eq!(route.scheme.coverage.body, Extent::Whole);
    let signed = route.sign(&Call::get("/payments")).unwrap();
    assert_eq!(route.verify(&signed), Ok(()));
    assert_eq!(route.verify(&signed.with_body("{}")), Err(Reason::UnsignedBody));
}

#[test]
fn what_an_sdk_sent_beside_its_signature_is_dropped() {
    let given = Call::post(JSON, "{}").with("x-tc-token", "made-up");
    let given = given.with("x-tc-content-sha256", "UNSIGNED-PAYLOAD");
    let signed = route("tencent-tc3", "secret", &[]).sign(&given).unwrap();
    assert!(
        ["x-tc-token", "x-tc-content-sha256"]
            .iter()
            .all(|name| !signed.headers.contains_key(*name))
    );
    let signed = route("tencent-tc3", "secret", &[("token", "real")]).sign(&given).unwrap();
    assert_eq!(signed.header("x-tc-token"), "real");
}

#[test]
fn tencents_scope_is_the_day_in_utc_and_the_service() {
    let route = route("tencent-tc3", "secret", &[]).at(NOW - 1);
    let signed = route.sign(&Call::get("/")).unwrap();
    let header = signed.header("authorization").to_owned();
    assert!(header.contains("Credential=id/2025-12-31/hooks/tc3_request, "), "{header}");
    let other_day = signed.with("authorization", header.replace("2025-12-31", "2026-01-01"));
    assert_eq!(route.verify(&other_day), Err(Reason::MalformedField));
}

#[test]
fn akamai_signs_the_start_of_a_posts_body() {
    let route = route("akamai-edgegrid", "secret", &[("access_token", "a"), ("signed_bytes", "4")]);
    let signed = route.sign(&Call::post(JSON, "123456")).unwrap();
    assert_eq!(route.verify(&signed.clone().with_body("1234xx")), Ok(()));
    assert_eq!(route.verify(&signed.with_body("123x56")), Err(Reason::SignatureMismatch));
    assert!(route.scheme.coverage.bound);
}

#[test]
fn a_token_lives_as_long_as_its_scheme_says() {
    let route = route("cybersource", "c2VjcmV0", &[("merchant_id", "shop")]);
    let fields = route.fields(&route.sign(&Call::get("/")).unwrap());
    assert!(fields.contains(&("expires".into(), (NOW + 120).to_string())), "{fields:?}");
}
