//! `aws-chunked` uploads, whole and as streams.

use bytes::Bytes;
use proptest::prelude::*;

use super::{Route, request, sigv4::route};
use crate::{
    refusal::{Reason, Reason::*},
    scheme::{Context, Direction, Draft, Limits, StreamSigner},
};

/// The worked examples of the S3 API reference, "Transferring Payload in Multiple Chunks".
fn chunked_upload(trailer: bool) -> (Route, Draft<'static>) {
    let (headers, end, [seed, first, second, last]) = if trailer {
        (
            "x-amz-content-sha256: STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER\n\
             x-amz-trailer: x-amz-checksum-crc32c",
            "x-amz-checksum-crc32c:sOO8/Q==\r\nx-amz-trailer-signature:\
             d81f82fc3505edab99d459891051a732e8730629a2e4a59689829ca17fe2e435\r\n",
            [
                "106e2a8a18243abcf37539882f36619c00e2dfc72633413f02d3b74544bfeb8e",
                "b474d8862b1487a5145d686f57f013e54db672cee1c953b3010fb58501ef5aa2",
                "1c1344b170168f8e65b41376b44b20fe354e373826ccbbe2c1d40a8cae51e5c7",
                "2ca2aba2005185cf7159c6277faf83795951dd77a3a99e6e65d5c9f85863f992",
            ],
        )
    } else {
        (
            "x-amz-content-sha256: STREAMING-AWS4-HMAC-SHA256-PAYLOAD\ncontent-length: 66824",
            "",
            [
                "4f232c4386841ef735655705268965c44a0e4690baa4adea153f7db9fa80a0a9",
                "ad80c730a21e5b8d04586a2213dd63b9a0e99e0e2307b0ade35a65485a288648",
                "0055627c9e194cb4542bae2aa5492e3c1575bbb81b612b7d234b86a503ef5497",
                "b6c6ea8a5354eaf15b3cb7646744f4275b71ea724fed81ceb9323e279d449df9",
            ],
        )
    };
    let (length, listed) = if trailer { ("", ";x-amz-trailer") } else { ("content-length;", "") };
    let mut upload = request(&format!(
        "PUT /examplebucket/chunkObject.txt\n{headers}\ncontent-encoding: aws-chunked\n\
         x-amz-decoded-content-length: 66560\nx-amz-storage-class: REDUCED_REDUNDANCY\n\
         x-amz-date: 20130524T000000Z\n\
         authorization: AWS4-HMAC-SHA256 Credential=AKID/20130524/us-east-1/s3/aws4_request, \
         SignedHeaders=content-encoding;{length}host;x-amz-content-sha256;x-amz-date;\
         x-amz-decoded-content-length;x-amz-storage-class{listed}, Signature={seed}\n\n\
         10000;chunk-signature={first}\r\n{}\r\n400;chunk-signature={second}\r\n{}\r\n\
         0;chunk-signature={last}\r\n{end}\r\n",
        "a".repeat(65_536),
        "a".repeat(1024),
    ));
    upload.origin.authority = "s3.amazonaws.com";
    let options = [("region", "us-east-1"), ("service", "s3")];
    let route =
        Route::new("aws-sigv4", &options, "AKID", "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY");
    (Route { now: 1_369_353_600, ..route }, upload)
}

#[test]
fn every_byte_of_a_chunked_upload_is_verified() {
    for trailer in [false, true] {
        let (route, upload) = chunked_upload(trailer);
        route.accept(&upload);
        assert!(!route.scheme.ignores_body(&upload.request(), Direction::Inbound));

        let body = str::from_utf8(&upload.body).unwrap();
        let (second, last) = (body.find("\n400;").unwrap() + 1, body.find("\n0;").unwrap() + 1);
        let mut faults = vec![
            (body.replacen("aaaa\r\n0;", "aaab\r\n0;", 1), SignatureMismatch),
            ([&body[..second], &body[last..]].concat(), SignatureMismatch),
            (body[..last].to_owned(), MalformedBody),
            (format!("{body}more"), MalformedBody),
            (body.replacen("10000;", "ffffffffffffffff;", 1), MalformedBody),
            (String::new(), MalformedBody),
        ];
        faults.extend(trailer.then(|| (body.replace("sOO8", "sOO9"), SignatureMismatch)));
        for (body, reason) in faults {
            let spoilt = Draft { body: body.into(), ..chunked_upload(trailer).1 };
            assert_eq!(route.refusal(&spoilt), Some(reason));
        }
    }
}

#[test]
fn a_chunked_upload_under_dummy_credentials_is_signed_afresh() {
    for trailer in [false, true] {
        let (gateway, expected) = chunked_upload(trailer);
        let dummy = route("s3", &[]).sign(chunked_upload(trailer).1);
        assert_ne!(dummy.body, expected.body);
        let signed = gateway.sign(dummy);
        assert_eq!(signed.headers, expected.headers);
        assert!(signed.body == expected.body);
    }
}

#[test]
fn a_trailer_may_end_as_minio_go_ends_it() {
    let (route, upload) = chunked_upload(true);
    let body = str::from_utf8(&upload.body).unwrap().replace("Q==\r\n", "Q==\n\r\n");
    let upload = Draft { body: body.clone().into(), ..upload };
    route.accept(&upload);
    assert!(route.sign(upload).body == body);
}

/// Signs the head of `upload`, and gives that and what its body must go through.
fn start_stream(
    route: &Route,
    upload: Draft<'static>,
    max_body: usize,
) -> (Draft<'static>, Option<Box<dyn StreamSigner>>) {
    let mut head = Draft { body: Bytes::new(), ..upload };
    assert!(route.scheme.can_stream(&head.request()));
    let cx = route.context();
    let cx = Context { limits: Limits { body: max_body, ..cx.limits }, ..cx };
    let (_, signer) = route.scheme.sign_stream(&mut head, &cx).unwrap();
    (head, signer)
}

/// What goes out when `body` comes in pieces of `size` and then an empty one, and the fault if any.
fn stream(trailer: bool, body: &[u8], size: usize, max_body: usize) -> (Vec<u8>, Option<Reason>) {
    let (route, upload) = chunked_upload(trailer);
    let mut signer = start_stream(&route, upload, max_body).1.unwrap();
    let (mut sent, mut taken) = (Vec::new(), 0);
    for piece in body.chunks(size).chain([&b""[..]]) {
        match signer.pass(Bytes::copy_from_slice(piece), piece.is_empty()) {
            Ok(ready) => sent.extend(ready),
            Err(refusal) => return (sent, Some(refusal.reason)),
        }
        taken += piece.len();
        assert_eq!(signer.held(), taken - sent.len());
        assert!(signer.held() < 65_536 + 100);
    }
    (sent, None)
}

#[test]
fn a_stream_gets_the_signatures_of_the_worked_examples_however_it_is_cut() {
    for trailer in [false, true] {
        let (gateway, expected) = chunked_upload(trailer);
        let dummy = route("s3", &[]).sign(chunked_upload(trailer).1);
        for size in [1, 7, 88, 4096, 65_626, 1 << 20] {
            assert!(stream(trailer, &dummy.body, size, 65_536) == (expected.body.to_vec(), None));
        }
        assert_eq!(start_stream(&gateway, dummy, 65_536).0.headers, expected.headers);
    }
}

#[test]
fn a_faulty_stream_never_sends_its_last_chunk() {
    for trailer in [false, true] {
        let body = String::from_utf8(chunked_upload(trailer).1.body.into()).unwrap();
        let last = body.find("\n0;").unwrap() + 1;
        for (body, reason) in [
            (body[..body.len() - 1].to_owned(), MalformedBody),
            (body[..last].to_owned(), MalformedBody),
            (body[..last - 9].to_owned(), MalformedBody),
            (format!("{body}more"), MalformedBody),
            (body.repeat(3), MalformedBody),
            (body.replacen("400;", "3ff;", 1), MalformedBody),
            ("0".repeat(100_000), MalformedBody),
            (String::new(), MalformedBody),
            (body.replacen("10000;", "10001;", 1), BodyTooLarge),
        ] {
            for size in [1, 5000, 1 << 20] {
                let (sent, fault) = stream(trailer, body.as_bytes(), size, 65_536);
                assert!(fault == Some(reason) && sent.len() <= last, "{fault:?} for {reason:?}");
            }
        }
        let huge = body.replacen("10000;", "1000001;", 1);
        assert_eq!(stream(trailer, huge.as_bytes(), 5000, usize::MAX).1, Some(BodyTooLarge));
    }
}

#[test]
fn only_s3_takes_a_stream_that_has_no_hash() {
    let (head, signer) = start_stream(&route("s3", &[]), request("PUT /b/k"), 1);
    assert!(signer.is_none());
    assert_eq!(head.headers["x-amz-content-sha256"], "UNSIGNED-PAYLOAD");
    route("s3", &[("unsigned_payload", "true")]).accept(&Draft { body: "any".into(), ..head });

    let (sqs, mut head) = (route("sqs", &[]), request("POST /"));
    assert!(!sqs.scheme.can_stream(&head.request()));
    let refusal = sqs.scheme.sign_stream(&mut head, &sqs.context()).err().unwrap();
    assert_eq!(refusal.reason, BodyTooLarge);
}

proptest! {
    #[test]
    fn a_damaged_body_fares_alike_whole_and_streamed(
        trailer: bool,
        (at, cut, new) in (0..330_usize, 0..4_usize, "[0-2a;\r\n]{0,3}"),
        size in 1..120_usize,
    ) {
        let zeros = "0".repeat(64);
        let end = if trailer { format!("a:b\r\nx-amz-trailer-signature:{zeros}\r\n") } else { "".into() };
        let mut body = format!("2;chunk-signature={zeros}\r\nhi\r\n0;chunk-signature={zeros}\r\n{end}\r\n");
        let at = at.min(body.len());
        body.replace_range(at..body.len().min(at + cut), &new);

        let (route, upload) = chunked_upload(trailer);
        let (sent, fault) = stream(trailer, body.as_bytes(), size, 65_536);
        let whole = route.try_sign(Draft { body: body.into(), ..upload });
        prop_assert_eq!(whole.ok().map(|signed| signed.body.to_vec()), fault.is_none().then_some(sent));
    }
}
