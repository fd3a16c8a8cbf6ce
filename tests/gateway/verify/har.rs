//! Requests in HAR files.

use serde_json::{Value, json};

use super::{NOW, SECRET, config, report, route, text_files::encodings, unusable};
use crate::support::{Message, Setup, sign};

fn setup() -> Setup {
    Setup::new(&config(&route("stripe", SECRET)).replace("/*", "/hook"))
}

/// An entry that is signed for `body`, as a browser records one over HTTP/2.
fn entry(path: &str, body: &[u8], post_data: Value) -> Value {
    let signed = sign::stripe(Message::post(path, body), SECRET, NOW);
    let headers = [
        (":authority", "a.test"),
        (":method", "POST"),
        ("content-length", &body.len().to_string()),
        ("stripe-signature", signed.header("stripe-signature").unwrap()),
    ];
    json!({
        "startedDateTime": "2026-01-01T01:00:01.250+01:00",
        "request": {
            "method": "POST",
            "url": format!("https://a.test{path}"),
            "headers": headers.map(|(name, value)| json!({ "name": name, "value": value })),
            "postData": post_data,
        },
        "response": { "status": 200, "content": { "text": "ok" } },
    })
}

fn event(path: &str) -> Value {
    entry(path, "{\"é\":1}\n".as_bytes(), json!({ "mimeType": "", "text": "{\"é\":1}\n" }))
}

fn archive(entries: &[Value]) -> String {
    format!("{:#}", json!({ "log": { "version": "1.2", "entries": entries } }))
}

#[test]
fn an_entry_is_judged_at_its_own_time() {
    let (setup, file) = (setup(), archive(&[event("/hook")]));
    for file in encodings(&file.replace('\n', "\r\n")) {
        assert_eq!(report(&setup, &["-"], file)["verdict"], "accepted");
    }
    assert_eq!(report(&setup, &["--now", "1800000000", "-"], &file)["reason"], "stale_timestamp");
    assert_eq!(report(&setup, &["-"], file.replace(":1}", ":2}"))["reason"], "signature_mismatch");
}

#[test]
fn a_body_may_be_base64_parameters_or_absent() {
    let params = json!([{ "name": "a b", "value": "é&" }, { "name": "c" }]);
    let form = json!({ "mimeType": "application/x-www-form-urlencoded", "params": params });
    for (body, post_data) in [
        (&b"\xff\0"[..], json!({ "text": "/wA=", "encoding": "base64" })),
        (b"a+b=%C3%A9%26&c=", form),
        (b"", Value::Null),
    ] {
        let file = archive(&[entry("/hook", body, post_data)]);
        assert_eq!(report(&setup(), &["-"], &file)["verdict"], "accepted", "{file}");
    }
}

#[test]
fn of_several_entries_the_protected_one_is_taken_or_they_are_listed() {
    let (setup, data) = (setup(), json!({ "request": { "method": "GET", "url": "data:,a" } }));
    let file = archive(&[event("/other"), data, event("/hook")]);
    assert_eq!(report(&setup, &["-"], &file)["notes"][0], "this is entry 3 of 3");
    assert_eq!(report(&setup, &["--entry", "1", "-"], &file)["reason"], "no_route");
    for number in ["0", "4"] {
        unusable(&setup, &["verify", "--entry", number], &file, "from 1 to 3");
    }
    unusable(&setup, &["verify", "--entry", "1"], "curl a.test", "only a HAR file");

    let file = archive(&[event("/other"), event("/hook?hush"), event("/hook")]);
    let error =
        unusable(&setup, &["verify"], file, "--entry N\n  2: POST /hook\n  3: POST /hook\n");
    assert!(!error.contains("hush"), "{error}");
    let file = archive(&vec![event(&format!("/{SECRET}/\u{202e}{}", "a".repeat(500))); 50]);
    let error = unusable(&setup, &["verify"], file, "and 30 more");
    assert!(error.contains(r"1: POST /<secret>/\u{202e}a") && error.len() < 4000, "{error}");
}

#[test]
fn sign_takes_an_entry() {
    let setup = Setup::new(&config(&route("hmac", SECRET)).replace("inbound", "outbound"));
    let file = archive(&[event("/a"), event("/b")]).replace("https://a.test", "http://localhost");
    let output = setup.run_with(&["sign", "--entry", "2", "-"], file);
    assert!(output.stdout.starts_with("POST /b ") && output.stdout.contains("x-signature"));
}

#[test]
fn an_unusable_archive_is_named_with_its_fault() {
    let with = |post_data| archive(&[entry("/hook", b"ab", post_data)]);
    for (file, words) in [
        (archive(&[]), "no entries"),
        (archive(&[event("/hook")])[..200].into(), "cut short"),
        (r#"{"log":{"entries":"hush"}}"#.into(), "line 1, column 24: expected a HAR file"),
        (with(Value::Null), "entry 1: the request had a body"),
        (with(json!("hush")), "`postData` is not"),
        (with(json!({ "text": "hush" })), "has 4 bytes"),
        (with(json!({ "text": "hush!", "encoding": "base64" })), "not Base64"),
        (with(json!({ "params": [{ "name": "hush" }] })), "not its bytes"),
    ] {
        assert!(!unusable(&setup(), &["verify"], file, words).contains("hush"));
    }
}
