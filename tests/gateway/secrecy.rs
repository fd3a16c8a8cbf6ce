//! At the finest log level, no secret and no signature shows in a log, a metric or a refusal.

use std::{fs, mem};

use toml::{Table, Value};

use crate::support::{Answer, Gateway, Message, Setup, Upstream, eventually};

/// Each scheme gets its example, and then copies with one long word spoilt. For the copy with a
/// spoilt signature, what the gateway computes is the example's own signature.
#[test]
fn no_built_in_scheme_shows_its_secret_or_the_right_signature() {
    let upstream = Upstream::start();
    let mut mismatches = 0.0;
    let examples = examples();
    for (name, example) in &examples {
        let text = |key: &str| example[key].as_str().unwrap();
        let url: http::Uri = text("url").parse().unwrap();
        let mut route = example["route"].as_table().unwrap().clone();
        let has_key = ["secret", "public_key", "key_ca"].iter().any(|key| route.contains_key(*key));
        assert!(has_key, "{name} would fetch from its provider");
        let roots = route.get_mut("key_ca").map(|pem| mem::replace(pem, "roots.pem".into()));
        let setup = Setup::new(&format!(
            "threads = 1\nlog.level = 'trace'\n[admin]\n[inbound]\nupstream = '{}'\n\
             public_url = '{}://{}'\n[[inbound.route]]\npath = '/*'\nscheme = '{name}'\n\
             tolerance = '36500d'\n{}",
            upstream.url,
            url.scheme().unwrap(),
            url.authority().unwrap(),
            settings(&route),
        ));
        let gateway =
            setup.file("roots.pem", roots.as_ref().and_then(Value::as_str).unwrap_or("")).start();
        let request = Message::request(text("method"), url.path_and_query().unwrap().as_str());
        let mut request = request.with("Host", url.authority().unwrap()).with_body(text("body"));
        for (name, value) in example.get("headers").and_then(Value::as_table).into_iter().flatten()
        {
            request = request.with(name, value.as_str().unwrap());
        }
        assert_eq!(gateway.send(&request).status(), 200, "{name}");

        let raw = String::from_utf8(request.bytes()).unwrap();
        let route = |key| example["route"].get(key).and_then(Value::as_str);
        let is_name = |word: &str| {
            word.bytes().all(|byte| byte.is_ascii_alphabetic())
                || route("key_id").is_some_and(|id| id.contains(word))
        };
        let is_long = |word: &&str| word.len() >= 14 && !is_name(word);
        let words: Vec<_> =
            raw.split(|c: char| !c.is_ascii_alphanumeric()).filter(is_long).collect();
        let mut shown = String::new();
        for word in &words {
            let other = if word.as_bytes()[7] == b'1' { '2' } else { '1' };
            let spoilt = raw.replace(word, &format!("{}{other}{}", &word[..7], &word[8..]));
            shown += &format!("{:?}", gateway.connect().write(spoilt).message());
        }
        eventually("each has a line", || gateway.log_lines(&["outcome="]).len() > words.len());
        shown += &(gateway.log() + &gateway.metrics());
        // Vendors' vectors have secrets such as "secret" and "123", which a log has by chance.
        let secret = route("secret").filter(|secret| secret.len() >= 8);
        for hidden in words.into_iter().chain(secret) {
            assert!(!shown.contains(hidden), "{name} shows {hidden}: {shown}");
        }
        mismatches +=
            gateway.metric("countersign_requests_total", &["signature_mismatch"]).min(1.0);
    }
    assert!(mismatches > examples.len() as f64 * 0.9, "only {mismatches} schemes compared");
    println!("{} schemes, {mismatches} with a mismatch", examples.len());
}

#[test]
fn a_signed_request_that_fails_shows_neither_key_token_nor_signature() {
    let upstream = Upstream::start();
    upstream.always(Answer::Reset);
    let gateway = Gateway::start(&format!(
        "log.level = 'trace'\n[admin]\n[outbound]\nupstream = '{}'\ntoken = 'hidden-token'\n\
         [[outbound.route]]\npath = '/*'\nscheme = 'aws-sigv2'\nkey_id = 'k'\nsecret = 'hidden-key'",
        upstream.url
    ));
    let request = Message::get("/hidden-path?Action=hidden-query");
    let refused = gateway.send_outbound(&request.clone().with("Countersign-Token", "hidden-guess"));
    let failed = gateway.send_outbound(&request.with("Countersign-Token", "hidden-token"));
    assert_eq!([refused.status(), failed.status()], [401, 502]);

    gateway.wait_for_log(&["caller_unknown"]);
    gateway.wait_for_log(&["upstream_failed"]);
    let shown = format!("{}{}{refused:?}{failed:?}", gateway.log(), gateway.metrics());
    let sent = upstream.last();
    let signature = sent.target().split(['?', '&']).find_map(|p| p.strip_prefix("Signature="));
    let longest = signature.unwrap().split('%').max_by_key(|part| part.len()).unwrap();
    assert!(!shown.contains("hidden") && !shown.contains(&longest[2..]), "{shown}");
}

#[test]
fn a_failed_reload_does_not_quote_the_line_with_the_secret() {
    let gateway = Setup::new("log.level = 'trace'\n[inbound]").start();
    let route = "[inbound]\nupstream = 'http://127.0.0.1:1'\n[[inbound.route]]\npath = '/'";
    let faults = [
        "scheme = 'stripe'\nsecret = \"hidden",
        "scheme = 'stripe'\nsecret = hidden",
        "scheme = 'stripe'\nsecret.env = 'hidden'",
        "scheme = 'svix'\nsecret = 'whsec_hidden!'",
        "scheme = 'wonder'\npublic_key = 'hidden'",
        "scheme = 'none'\n[replay]\nredis = 'redis://:hidden@'",
    ];
    for fault in faults {
        let before = gateway.log_lines(&["reload failed"]).len();
        gateway.setup.write("gateway.toml", format!("{route}\n{fault}"));
        gateway.signal(rustix::process::Signal::HUP);
        eventually("the reload fails", || gateway.log_lines(&["reload failed"]).len() > before);
    }
    assert!(!gateway.log().contains("hidden"), "{}", gateway.log());
}

fn examples() -> Vec<(String, Table)> {
    let files = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/schemes")).unwrap();
    let example = |path: std::path::PathBuf| {
        path.extension().filter(|extension| *extension == "toml")?;
        let mut scheme: Table = fs::read_to_string(&path).unwrap().parse().unwrap();
        Some((path.file_stem()?.to_str()?.into(), scheme.remove("example")?.try_into().unwrap()))
    };
    files.filter_map(|file| example(file.unwrap().path())).collect()
}

fn settings(route: &Table) -> String {
    route.iter().map(|(key, value)| format!("{key} = {value}\n")).collect()
}
