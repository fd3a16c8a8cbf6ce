//! Headers and payloads that are pasted from GitHub's list of deliveries.

use super::{SECRET, config, hub_signature, route, text_files::encodings, unusable, verify};
use crate::support::{Message, Setup, sign};

const SHOWN: &str = r#"{
  "zen": "é <a> & ~*\u001b",
  "id": 12345678901234567890123,
  "all": [
    1.50
  ],
  "none": [

  ]
}"#;
const SENT: &str =
    r#"{"zen":"é <a> & ~*\u001b","id":12345678901234567890123,"all":[1.50],"none":[]}"#;
const URL: &str = "Request URL: https://a.test/hook\nRequest method: POST\n";

fn setup(more: &str) -> Setup {
    Setup::new(&(config(&route("github", SECRET)).replace("/*", "/hook") + more))
}

fn headers(kind: &str, sent: &str) -> String {
    format!(
        "Accept: */*\nContent-Type: application/{kind}\nExpect: \nX-GitHub-Event: ping\n\
         X-Hub-Signature-256: {}\n",
        hub_signature(sent)
    )
}

#[test]
fn every_layout_is_read_and_none_hides_tampering() {
    let (setup, headers) = (setup(""), headers("json", SENT));
    for paste in [
        format!("{URL}{headers}\n{SHOWN}\n"),
        format!("Request\nResponse 200\nRedeliver\n Headers\n\n{URL}{headers}Payload\n{SHOWN}"),
        format!("**Headers:**\n```\n{URL}{headers}```\nRequest payload:\n```json\n{SHOWN}\n```\n"),
        format!("https://a.test/hook\n{headers}{SHOWN}"),
        format!("{headers}\n{SHOWN}\n\n").replace('\n', "\r\n"),
    ] {
        let report = verify(&setup, &paste);
        assert_eq!(report["verdict"], "accepted", "{paste}");
        assert!(report["notes"].to_string().contains("restored"), "{report:#}");
        for tampered in [paste.replace("1.50", "1.5"), paste.replace("é <", "é<")] {
            assert_eq!(verify(&setup, tampered)["reason"], "signature_mismatch");
        }
    }
    for file in encodings(&format!("{URL}{headers}{SHOWN}")) {
        assert_eq!(verify(&setup, file)["verdict"], "accepted");
    }
}

#[test]
fn escapes_and_forms_are_restored() {
    let escape = |byte: u8| match byte {
        b' ' => "+".into(),
        b'.' | b'~' | b'0'..=b'9' | b'a'..=b'z' => char::from(byte).to_string(),
        _ => format!("%{byte:02X}"),
    };
    let form = format!("payload={}", SENT.bytes().map(escape).collect::<String>());
    let html = SENT.replace('<', r"\u003c").replace('>', r"\u003e").replace('&', r"\u0026");
    for (kind, sent, shown) in [
        ("json", &*html, SHOWN),
        ("json", &SENT.replace('é', r"\u00e9"), SHOWN),
        ("json", &SENT.replace("001b", "001B"), SHOWN),
        ("json", SENT, &SHOWN.replace('<', r"\u003c")),
        ("json", SHOWN, SHOWN),
        ("x-www-form-urlencoded", &form, SHOWN),
        ("x-www-form-urlencoded", &form.replace('~', "%7E"), SHOWN),
        ("x-www-form-urlencoded", &form, &form),
    ] {
        let paste = format!("{URL}{}{shown}\n", headers(kind, sent));
        assert_eq!(verify(&setup(""), paste)["verdict"], "accepted", "{sent}");
    }
}

#[test]
fn a_raw_request_is_not_restored() {
    let request = sign::github(Message::post("/hook", SENT), SECRET).with_body(SHOWN);
    let report = verify(&setup(""), request.with("X-GitHub-Event", "ping").bytes());
    assert_eq!(report["verdict"], "refused");
    assert_eq!(report["diagnosis"]["code"], "json");
}

#[test]
fn without_a_url_only_one_route_may_fit() {
    let second = |scheme| format!("[[inbound.route]]\npath = '/b'\n{}", route(scheme, SECRET));
    let paste = headers("json", SENT) + SHOWN;
    assert_eq!(verify(&setup(&second("stripe")), &paste)["route"], "/hook");
    unusable(&setup(&second("github")), &["verify"], &paste, "`Request URL:");
    let elsewhere = format!("Request URL: https://a.test/elsewhere\n{paste}");
    assert_eq!(verify(&setup(""), elsewhere)["reason"], "no_route");
}

#[test]
fn an_unusable_paste_is_named_with_its_fault() {
    for (paste, words) in [
        (URL.to_owned(), "there is no payload"),
        (format!("{URL}hush\n{{}}"), "line 3: expected `Name: value`"),
        (format!("{URL}{}{{}}", "A: b\n".repeat(2000)), "more than 1000 lines"),
    ] {
        assert!(!unusable(&setup(""), &["verify"], paste, words).contains("hush"));
    }
}
