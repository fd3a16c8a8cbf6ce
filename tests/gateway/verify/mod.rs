//! `countersign verify`, and the captures and files that it reads.

mod capture;
mod curl;
mod deliveries;
mod har;
mod key_files;
mod masking;
mod mistakes;
mod report;
mod request_files;
mod sizes;
mod text_files;
mod tokens;

use serde_json::Value;

use crate::support::{Message, Setup, sign};

const NOW: i64 = 1_767_225_600;
const SECRET: &str = "correct-horse-battery";

/// One route for every path, with the keys in `route`. Nothing listens at its upstream.
fn config(route: &str) -> String {
    format!("[inbound]\nupstream = 'http://127.0.0.1:9'\n[[inbound.route]]\npath = '/*'\n{route}\n")
}

fn route(scheme: &str, secret: &str) -> String {
    format!("scheme = {scheme:?}\nsecret = {secret:?}\n")
}

/// The JSON report on a request at [`NOW`], whose verdict the exit code must agree with.
#[track_caller]
fn verify(setup: &Setup, request: impl AsRef<[u8]>) -> Value {
    report(setup, &["--now", &NOW.to_string(), "-"], request)
}

#[track_caller]
fn report(setup: &Setup, arguments: &[&str], stdin: impl AsRef<[u8]>) -> Value {
    let output = setup.run_with(&[&["verify", "--json"], arguments].concat(), stdin);
    let report: Value =
        serde_json::from_str(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"));
    assert_eq!(report["verdict"], ["accepted", "refused", "undecided"][output.code as usize]);
    report
}

/// The error for a file that cannot be used.
#[track_caller]
fn unusable(setup: &Setup, arguments: &[&str], file: impl AsRef<[u8]>, words: &str) -> String {
    let output = setup.run_with(&[arguments, &["-"]].concat(), file);
    assert!(output.code == 2 && output.stderr.contains(words), "{words}: {output:?}");
    output.stderr
}

/// The value of `X-Hub-Signature-256` for `body`.
fn hub_signature(body: impl AsRef<[u8]>) -> String {
    format!("sha256={}", hex::encode(sign::hmac_sha256(SECRET, body)))
}

/// A built-in scheme's `[example]`, which was not signed by the product: its route, and the request.
fn example(scheme: &str) -> (toml::Table, Message) {
    let path = format!("{}/schemes/{scheme}.toml", env!("CARGO_MANIFEST_DIR"));
    let file: toml::Table = std::fs::read_to_string(path).unwrap().parse().unwrap();
    let text = |key| file["example"].get(key).and_then(toml::Value::as_str).unwrap_or_default();
    let url: http::Uri = text("url").parse().unwrap();
    let mut request = Message::request(text("method"), url.path_and_query().unwrap().as_str())
        .with("Host", url.authority().unwrap())
        .with_body(text("body"));
    for (name, value) in
        file["example"].get("headers").into_iter().flat_map(|h| h.as_table().unwrap())
    {
        request = request.with(name, value.as_str().unwrap());
    }
    let mut route = file["example"]["route"].as_table().unwrap().clone();
    route.insert("scheme".into(), scheme.into());
    let origin = format!("{}://{}", url.scheme().unwrap(), url.authority().unwrap());
    route.insert("public_url".into(), origin.into());
    (route, request)
}

fn inline(route: &toml::Table) -> String {
    route.iter().map(|(key, value)| format!("{key} = {value}\n")).collect()
}
