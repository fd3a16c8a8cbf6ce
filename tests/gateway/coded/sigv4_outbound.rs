//! One route for all of AWS. Its upstream is on loopback, and the caller's `Host` is what is signed.

use aws_lc_rs::signature::{ECDSA_P256_SHA256_ASN1, UnparsedPublicKey};

use super::{between, sha256};
use crate::support::{Gateway, Message, Setup, Upstream, sign};

/// The credentials of AWS's examples, and the public key that aws-c-auth's tests give for them.
const KEY_ID: &str = "AKIAIOSFODNN7EXAMPLE";
const SECRET: &str = "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY";
const PUBLIC_KEY: &str = "0418b7d04643359f6ec270dcbab8dce6d169d66ddc9778c75cfb08dfdb701637ab\
                          fa36b35e4fe67e3112261d2e17a956ef85b06e44712d2850bcd3c2161e9993f2";
const HMAC: &str = "AWS4-HMAC-SHA256";
const ECDSA: &str = "AWS4-ECDSA-P256-SHA256";
const BUCKET: &str = "my.bucket.s3.eu-west-1.amazonaws.com";
const MULTI_REGION: &str = "a1b2.mrap.accesspoint.s3-global.amazonaws.com";

fn start(upstream: &Upstream, scheme: &str, more: &str) -> Gateway {
    let config = format!(
        r#"
        [outbound]
        [[outbound.route]]
        host = "*.amazonaws.com"
        path = "/*"
        upstream = "{}"
        sign_host = "{{host}}"
        scheme = "{scheme}"
        key_id = "{KEY_ID}"
        secret = {{ file = "secret" }}
        max_body = 100000
        {more}
        "#,
        upstream.url
    );
    Setup::new(&config).file("secret", SECRET).start()
}

fn put(host: &str, body: &str) -> Message {
    Message::request("PUT", "/key").with("Host", host).with_body(body)
}

/// Checks signatures as AWS would, from what a request says of itself.
struct Judge<'a> {
    algorithm: &'a str,
    time: &'a str,
    scope: &'a str,
    signature: &'a str,
}

impl<'a> Judge<'a> {
    /// Fails unless the head of `sent` is signed.
    #[track_caller]
    fn of(sent: &'a Message) -> Self {
        let header = sent.header("Authorization").unwrap();
        let judge = Self {
            algorithm: header.split(' ').next().unwrap(),
            time: sent.header("x-amz-date").unwrap(),
            scope: between(header, &format!("Credential={KEY_ID}/"), ','),
            signature: between(header, "Signature=", ','),
        };
        let names = between(header, "SignedHeaders=", ',');
        let line = |name| format!("{name}:{}\n", sent.header(name).unwrap());
        let headers: String = names.split(';').map(line).collect();
        let hash = hex::encode(sha256(&sent.body));
        let payload = sent.header("x-amz-content-sha256").unwrap_or(&hash);
        let canonical = [sent.method(), sent.target(), "", &headers, names, payload].join("\n");
        judge.assert_signs(judge.signature, "", &hex::encode(sha256(canonical)));
        judge
    }

    /// The algorithm, and the scope without its date and its last word.
    fn summary(&self) -> (&'a str, &'a str) {
        (self.algorithm, self.scope[9..].strip_suffix("/aws4_request").unwrap())
    }

    #[track_caller]
    fn assert_signs(&self, signature: &str, kind: &str, last_lines: &str) {
        let Self { algorithm, time, scope, .. } = self;
        let message = format!("{algorithm}{kind}\n{time}\n{scope}\n{last_lines}");
        if *algorithm == HMAC {
            let key = scope.split('/').fold(format!("AWS4{SECRET}").into(), sign::hmac_sha256);
            assert_eq!(signature, hex::encode(sign::hmac_sha256(key, message)));
        } else {
            let key =
                UnparsedPublicKey::new(&ECDSA_P256_SHA256_ASN1, hex::decode(PUBLIC_KEY).unwrap());
            key.verify(message.as_bytes(), &hex::decode(signature).unwrap()).unwrap();
        }
    }

    /// The data of an `aws-chunked` body, all of whose signatures must hold.
    fn unchunked(&self, mut body: &str) -> String {
        let (mut all, mut previous) = (String::new(), self.signature);
        while body != "\r\n" {
            let (line, rest) = body.trim_start().split_once("\r\n").unwrap();
            let (size, signature) = line.split_once(";chunk-signature=").unwrap();
            let (data, rest) = rest.split_at(usize::from_str_radix(size, 16).unwrap());
            let [empty, hash] = ["", data].map(|text| hex::encode(sha256(text)));
            let signature = signature.trim_end_matches('*');
            self.assert_signs(signature, "-PAYLOAD", &format!("{previous}\n{empty}\n{hash}"));
            all += data;
            (body, previous) = (rest, signature);
        }
        all
    }
}

/// In chunks of 64 KiB, as an SDK with dummy credentials sends it.
fn chunked(host: &str, algorithm: &str, data: &str) -> Message {
    let dummy = "0".repeat(if algorithm == HMAC { 64 } else { 144 });
    let chunks = data.as_bytes().chunks(64 << 10).map(|data| str::from_utf8(data).unwrap());
    let frame = |data: &str| format!("{:x};chunk-signature={dummy}\r\n{data}\r\n", data.len());
    put(host, &chunks.chain([""]).map(frame).collect::<String>())
        .with("x-amz-content-sha256", format!("STREAMING-{algorithm}-PAYLOAD"))
}

/// More than the route's `max_body`.
fn large() -> String {
    "0123456789".repeat(50_000)
}

#[test]
fn each_host_is_signed_with_its_own_scope() {
    let upstream = Upstream::start();
    let gateway = start(&upstream, "aws-sigv4", "");
    for (host, expected, region_set) in [
        ("sqs.eu-west-1.amazonaws.com", (HMAC, "eu-west-1/sqs"), None),
        ("iam.amazonaws.com", (HMAC, "us-east-1/iam"), None),
        ("search-a1.us-west-2.es.amazonaws.com", (HMAC, "us-west-2/es"), None),
        (BUCKET, (HMAC, "eu-west-1/s3"), None),
        (MULTI_REGION, (ECDSA, "s3"), Some("*")),
    ] {
        let request = put(host, "paid").with("x-amz-region-set", "dummy");
        gateway.send_outbound(&request).assert_status(200);
        let sent = upstream.last();
        assert_eq!(Judge::of(&sent).summary(), expected);
        assert_eq!(
            (sent.header("Host"), sent.header("x-amz-region-set")),
            (Some(host), region_set)
        );
    }
}

#[test]
fn an_unclear_host_is_never_called_and_the_refusal_names_the_options() {
    let upstream = Upstream::start();
    let gateway = start(&upstream, "aws-sigv4", "");
    for (host, options) in [
        ("hunter2.eu-west-1.elb.amazonaws.com", "set `options.region` and `options.service`<"),
        ("hunter2.s3-accelerate.amazonaws.com", "set `options.region`<"),
        ("hunter2.unheard-of.eu-west-1.amazonaws.com", "set `options.service`<"),
    ] {
        let answer = gateway.send_outbound(&put(host, "paid"));
        let text = answer.assert_refused(400, "unsignable").text();
        assert!(text.contains(options) && !text.contains("hunter2"), "{text}");
    }
    upstream.assert_untouched();
}

#[test]
fn sigv4a_signs_for_the_routes_regions() {
    let upstream = Upstream::start();
    let gateway = start(&upstream, "aws-sigv4a", "options.region = ['eu-west-1', 'us-*']");
    gateway.send_outbound(&put("events.eu-west-1.amazonaws.com", "paid")).assert_status(200);
    let sent = upstream.last();
    assert_eq!(Judge::of(&sent).summary(), (ECDSA, "events"));
    assert_eq!(sent.header("x-amz-region-set"), Some("eu-west-1,us-*"));
}

#[test]
fn a_large_upload_streams_to_s3_and_to_no_other_service() {
    let upstream = Upstream::start();
    let (gateway, data) = (start(&upstream, "aws-sigv4", ""), large());
    let to_queue = put("sqs.eu-west-1.amazonaws.com", &data);
    gateway.send_outbound(&to_queue).assert_refused(413, "body_too_large");

    gateway.send_outbound(&put(BUCKET, &data)).assert_status(200);
    let sent = upstream.last();
    assert_eq!(Judge::of(&sent).summary(), (HMAC, "eu-west-1/s3"));
    assert_eq!(sent.header("x-amz-content-sha256"), Some("UNSIGNED-PAYLOAD"));
    assert!(sent.text() == data);
}

#[test]
fn chunks_are_signed_afresh_whether_held_or_streamed() {
    let upstream = Upstream::start();
    let gateway = start(&upstream, "aws-sigv4", "");
    for (host, given, data) in [
        (BUCKET, HMAC, large()),
        (BUCKET, ECDSA, "paid".into()),
        (MULTI_REGION, ECDSA, large()),
        (MULTI_REGION, HMAC, "paid".into()),
    ] {
        gateway.send_outbound(&chunked(host, given, &data)).assert_status(200);
        let sent = upstream.last();
        assert!(Judge::of(&sent).unchunked(&sent.text()) == data, "{host} {given}");
    }
}

#[test]
fn with_unsigned_payload_max_body_is_still_a_limit_for_s3() {
    let upstream = Upstream::start();
    let gateway = start(&upstream, "aws-sigv4", "options.unsigned_payload = true");
    gateway.send_outbound(&put(BUCKET, &large())).assert_refused(413, "body_too_large");
    upstream.assert_untouched();
    gateway.send_outbound(&put(BUCKET, "small")).assert_status(200);
}
