use std::fs;

use jiff::Timestamp;
use rustix::process::Signal;

use super::{between, sha256};
use crate::support::{Answer, Gateway, Message, Setup, Upstream, Wire, eventually, sign};

const SECRET: &str = "aws/secret+key";
const UNSIGNED: &str = "UNSIGNED-PAYLOAD";

/// The same route on both listeners. `more` is further keys for it.
fn config(upstream: &Upstream, more: &str) -> String {
    let listener = |name| {
        format!(
            r#"
            [{name}]
            [[{name}.route]]
            path = "/*"
            upstream = "{}"
            scheme = "aws-sigv4"
            key_id = "AKID"
            secret = {{ file = "secret" }}
            options.region = "eu-west-1"
            options.service = "s3"
            {more}
            "#,
            upstream.url
        )
    };
    ["inbound", "outbound"].map(listener).concat()
}

fn start(upstream: &Upstream, more: &str) -> Gateway {
    Setup::new(&config(upstream, more)).file("secret", SECRET).start()
}

/// For S3, and a target that is in canonical form already.
fn signature(request: &Message, names: &str, time: &str, secret: &str) -> String {
    let (path, query) = request.target().split_once('?').unwrap_or((request.target(), ""));
    let line = |name| format!("{name}:{}\n", request.header(name).unwrap());
    let headers: String = names.split(';').map(line).collect();
    let payload = request.header("x-amz-content-sha256").unwrap_or(UNSIGNED);
    let canonical = [request.method(), path, query, &headers, names, payload].join("\n");

    let scope = scope(time);
    let key = scope.split('/').fold(format!("AWS4{secret}").into_bytes(), sign::hmac_sha256);
    let message = format!("AWS4-HMAC-SHA256\n{time}\n{scope}\n{}", hex::encode(sha256(canonical)));
    hex::encode(sign::hmac_sha256(key, message))
}

fn scope(time: &str) -> String {
    format!("{}/eu-west-1/s3/aws4_request", &time[..8])
}

fn time(age: i64) -> String {
    Timestamp::from_second(sign::now() - age).unwrap().strftime("%Y%m%dT%H%M%SZ").to_string()
}

/// Signs the body's hash, unless `request` names a payload.
fn signed(request: Message, secret: &str) -> Message {
    let hash = hex::encode(sha256(&request.body));
    let payload = request.header("x-amz-content-sha256").map_or(hash, String::from);
    let (time, names) = (time(0), "host;x-amz-content-sha256;x-amz-date");
    let request = request.with("x-amz-content-sha256", payload).with("x-amz-date", &time);
    let (scope, signature) = (scope(&time), signature(&request, names, &time, secret));
    let fields = format!("Credential=AKID/{scope},SignedHeaders={names},Signature={signature}");
    request.with("Authorization", format!("AWS4-HMAC-SHA256 {fields}"))
}

fn presigned(method: &str, age: i64) -> Message {
    let time = time(age);
    let target = format!(
        "/bucket/key?X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Credential=AKID%2F{}\
         &X-Amz-Date={time}&X-Amz-Expires=3600&X-Amz-SignedHeaders=host",
        scope(&time).replace('/', "%2F")
    );
    let signature = signature(&Message::request(method, &target), "host", &time, SECRET);
    Message::request(method, &format!("{target}&X-Amz-Signature={signature}"))
}

fn is_signed_by(request: &Message, secret: &str) -> bool {
    let field = |name| between(request.header("Authorization").unwrap(), name, ',');
    let (names, time) = (field("SignedHeaders="), request.header("x-amz-date").unwrap());
    let mut amz = request.headers.iter().filter(|(name, _)| name.starts_with("x-amz-"));
    field("Signature=") == signature(request, names, time, secret)
        && amz.all(|(name, _)| names.contains(name))
}

fn put(body: &str) -> Message {
    Message::request("PUT", "/bucket//caf%C3%A9?partNumber=1").with_body(body)
}

/// As an application sends it to the outbound listener.
fn local(gateway: &Gateway, request: Message) -> Message {
    request.with("Host", gateway.outbound())
}

#[test]
fn only_the_genuine_request_arrives() {
    let upstream = Upstream::start();
    let (gateway, genuine) = (start(&upstream, ""), signed(put("paid"), SECRET));
    for (request, reason) in [
        (put("paid"), "missing_signature"),
        (signed(put("paid"), "another"), "signature_mismatch"),
        (genuine.clone().with_body("void"), "signature_mismatch"),
        (genuine.clone().with("Host", "other.example.com"), "signature_mismatch"),
        (genuine.clone().with("x-amz-acl", "public-read"), "ambiguous_request"),
        (genuine.clone().with("Connection", "x-amz-content-sha256"), "missing_field"),
        (signed(put("paid").with("x-amz-content-sha256", UNSIGNED), SECRET), "unsigned_body"),
        (presigned("PUT", 0).with_body("paid"), "unsigned_body"),
        (presigned("GET", 0).with_body("paid"), "unsigned_body"),
        (presigned("GET", 3700), "stale_timestamp"),
    ] {
        gateway.send(&request).assert_refused(401, reason);
    }
    upstream.assert_untouched();

    gateway.send(&presigned("GET", 3000)).assert_status(200);
    gateway.send(&genuine).assert_status(200);
    let arrived = upstream.last();
    assert_eq!((arrived.target(), &*arrived.text()), (genuine.target(), "paid"));
    assert_eq!(arrived.header("Countersign-Key"), Some("AKID"));
}

#[test]
fn chunks_without_their_own_signatures_do_not_pass_even_where_unsigned_payloads_do() {
    let upstream = Upstream::start();
    let gateway = start(&upstream, "options.unsigned_payload = true");
    let zeros = "0".repeat(64);
    let forged = format!("4;chunk-signature={zeros}\r\npaid\r\n0;chunk-signature={zeros}\r\n\r\n");
    let chunked =
        |body| put(body).with("x-amz-content-sha256", "STREAMING-AWS4-HMAC-SHA256-PAYLOAD");
    gateway.send(&signed(chunked(&forged), SECRET)).assert_refused(401, "signature_mismatch");
    gateway.send(&signed(chunked("paid"), SECRET)).assert_refused(401, "malformed_body");
    upstream.assert_untouched();

    // The outbound listener gives them real ones.
    gateway.send_outbound(&local(&gateway, chunked(&forged))).assert_status(200);
    gateway.send(&upstream.last()).assert_status(200);
    gateway.send(&presigned("PUT", 0).with_body("paid")).assert_status(200);
}

#[test]
fn a_plain_request_and_one_with_dummy_credentials_are_signed() {
    let upstream = Upstream::start();
    let gateway = start(&upstream, "");
    let plain = local(&gateway, put("paid").with("x-amz-acl", "private"));
    let dummy = signed(plain.clone(), "dummy").with("x-amz-security-token", "dummy");
    for request in [plain, dummy] {
        gateway.send_outbound(&request).assert_status(200);
        let sent = upstream.last();
        assert!(is_signed_by(&sent, SECRET) && !sent.head().contains("dummy"), "{sent:?}");
        assert_eq!(sent.header("x-amz-content-sha256"), Some(&*hex::encode(sha256("paid"))));
        assert_eq!((sent.target(), &*sent.text()), (request.target(), "paid"));
    }
}

#[test]
fn temporary_credentials_reload_and_stay_out_of_the_log() {
    let upstream = Upstream::start();
    let config = config(&upstream, "options.session_token = { file = 'token' }");
    let setup = Setup::new(&(config + "[log]\nlevel = 'trace'"));
    let gateway = setup.file("secret", SECRET).file("token", "token-1\n").start();
    let signs_with = |secret, token| {
        gateway.send_outbound(&local(&gateway, put("paid"))).assert_status(200);
        let sent = upstream.last();
        is_signed_by(&sent, secret) && sent.header("x-amz-security-token") == Some(token)
    };
    assert!(signs_with(SECRET, "token-1"));

    gateway.setup.write("secret", "renewed-secret");
    gateway.setup.write("token", "token-2");
    gateway.signal(Signal::HUP);
    eventually("the new credentials sign", || signs_with("renewed-secret", "token-2"));
    for private in [SECRET, "renewed-secret", "token-1", "token-2", "partNumber"] {
        assert!(!gateway.log().contains(private), "{}", gateway.log());
    }
}

#[test]
fn an_unsigned_payload_streams_past_the_default_body_limit() {
    upload_both_ways(4);
}

/// A mebibyte is the baseline, because most of a debug build's resident memory is its own code.
#[test]
#[ignore = "needs Linux, and moves 2 GiB over loopback"]
fn a_gibibyte_streams_in_about_the_memory_of_a_mebibyte() {
    let [small, large] = [1, 1024].map(|mebibytes| {
        let gateway = upload_both_ways(mebibytes);
        let status = fs::read_to_string(format!("/proc/{}/status", gateway.pid())).unwrap();
        between(&status, "VmHWM:", 'k').trim().parse::<u64>().unwrap()
    });
    eprintln!("peak resident memory: {small} KiB for 1 MiB, {large} KiB for 1 GiB");
    assert!(large < small + (8 << 10));
}

/// Sends that many mebibytes through each listener, to an upstream that checks every byte.
fn upload_both_ways(mebibytes: usize) -> Gateway {
    let block = |index: usize| vec![index as u8; 1 << 20];
    let upstream = Upstream::start();
    upstream.always(Answer::takeover(move |head, wire| {
        let whole = (0..mebibytes).all(|index| wire.try_bytes(1 << 20).unwrap() == block(index));
        let status = if whole && is_signed_by(&head, SECRET) { 200 } else { 403 };
        wire.write(Message::response(status, "").with("Connection", "close").bytes());
    }));
    let gateway = start(&upstream, "options.unsigned_payload = true");
    let head = put("").with("Content-Length", mebibytes << 20);
    let inbound = signed(head.clone().with("x-amz-content-sha256", UNSIGNED), SECRET);
    for (address, head) in
        [(gateway.inbound(), inbound), (gateway.outbound(), local(&gateway, head))]
    {
        let mut wire = Wire::connect(address);
        wire.write(head.head());
        for index in 0..mebibytes {
            wire.write(block(index));
        }
        wire.message().assert_status(200);
        assert_eq!(upstream.last().header("x-amz-content-sha256"), Some(UNSIGNED));
    }
    gateway
}
