//! Any request under every built-in scheme. The input is a scheme's name, a line break and a request.
//!
//! A fuzzer cannot forge a signature. So whatever verifies must be the scheme's example again: one
//! that the replay store knows as the same, and equal in each part that the scheme claims to cover.

use std::{collections::BTreeMap, env, fs, process, sync::LazyLock};

use bytes::Bytes;
use http::Request;
use jiff::Timestamp;
use toml::Table;

use crate::{
    cli::request_file,
    config::Config,
    document::{Node, Problems},
    pipeline::offline,
    scheme::{Context, Draft, Entropy, Scheme, Trace, Verdict},
};

pub fn run(input: &[u8]) {
    let Some((name, raw)) = super::first_line(input) else { return };
    let Some(case) = CASES.get(name) else { return };
    let Ok(request) = request_file::parse(raw.to_vec().into()) else { return };
    if let Some(signed) = judge(&case.config, request, case.now) {
        assert_eq!(Some(signed), case.signed);
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    CASES.iter().map(|(name, case)| [name, &b"\n"[..], &case.raw].concat()).collect()
}

/// Every built-in scheme, with its example's options.
pub(super) fn schemes() -> impl Iterator<Item = &'static Scheme> {
    let routes = CASES.values().flat_map(|case| &case.config.inbound).flat_map(|l| &l.routes);
    routes.filter_map(|route| Some(&*route.protection.as_ref()?.scheme))
}

/// What a verified request holds in the places that its signature covers.
#[derive(Debug, PartialEq)]
pub(super) struct Signed {
    event: Option<Vec<u8>>,
    method: Option<String>,
    body: Option<Bytes>,
}

/// Puts `request` through everything that a scheme does with one.
pub(super) fn judge(config: &Config, request: Request<Bytes>, now: Timestamp) -> Option<Signed> {
    let (head, body) = request.into_parts();
    let admitted = offline::admit(config, config.inbound.as_ref()?, head).ok()?;
    let scheme = &admitted.route.protection.as_ref()?.scheme;
    drop(offline::judge(&admitted, Some(&body), now, Some(&Trace::default())));

    let (request, cx) =
        (admitted.request(&body), Context { identify: true, ..admitted.context(now) });
    let mut draft = Draft {
        method: request.method.clone(),
        origin: request.origin,
        uri: request.uri.clone(),
        headers: request.headers.clone(),
        body: body.clone(),
    };
    drop(scheme.sign(&mut draft, &cx, &Entropy([7; 32])));

    let verified = match scheme.verify(&request, &cx).ok()? {
        Verdict::Verified(verified) => verified,
        Verdict::Ask(callout) => {
            // The request's body stands in for the provider's answer.
            drop((callout.request(), callout.conclude(http::StatusCode::BAD_REQUEST, &body)));
            return None;
        }
    };
    // `Extent` is private to the schemes, and only a whole body is shown as "body".
    let whole_body = scheme.coverage.to_string().starts_with("body")
        && !request.headers.contains_key("content-encoding");
    // Adyen signs each item by itself, so a part of its example is a genuine request too.
    let identifies =
        scheme.coverage.tells_requests_apart() && !scheme.coverage.reused && scheme.name != "adyen";
    Some(Signed {
        event: verified
            .identity
            .filter(|_| identifies)
            .map(|identity| identity.event.as_ref().to_vec()),
        method: scheme.coverage.method.then(|| request.method.as_str().to_ascii_uppercase()),
        body: whole_body.then(|| body.clone()),
    })
}

/// A config with one route, which has `settings`.
pub(super) fn document(scheme: &str, settings: &Table) -> Node {
    let settings: String =
        settings.iter().map(|(key, value)| format!("{key} = {value}\n")).collect();
    let text = format!(
        "threads = 1\n[inbound]\nupstream = 'http://127.0.0.1:1'\ntrusted_proxies = ['127.0.0.1']\n\
         [[inbound.route]]\npath = '/*'\nmax_body = '64KiB'\nscheme = '{scheme}'\n{settings}"
    );
    Node::parse("gateway.toml", &text, &Problems::default()).unwrap()
}

struct Case {
    config: Config,
    now: Timestamp,
    raw: Vec<u8>,
    signed: Option<Signed>,
}

static CASES: LazyLock<BTreeMap<Vec<u8>, Case>> = LazyLock::new(|| {
    let case = |(name, text): (String, _)| {
        let example = super::example(text).unwrap_or_else(|| FPS.parse().unwrap());
        let mut settings = example["route"].as_table().unwrap().clone();
        let url: http::Uri = example["url"].as_str().unwrap().parse().unwrap();
        let origin = format!("{}://{}", url.scheme().unwrap(), url.authority().unwrap());
        settings.insert("public_url".into(), origin.into());
        let file = env::temp_dir().join(format!("countersign-fuzz-{}.pem", process::id()));
        if let Some(roots) = settings.get_mut("key_ca") {
            fs::write(&file, roots.as_str().unwrap()).unwrap();
            *roots = file.to_str().unwrap().into();
        }
        let config = Config::from_document(&document(&name, &settings)).expect(&name);
        drop(fs::remove_file(file));
        let now = Timestamp::from_second(example["now"].as_integer().unwrap()).unwrap();
        let raw = super::raw_request(&example).unwrap();
        let signed = judge(&config, request_file::parse(raw.clone().into()).unwrap(), now);
        assert!(signed.is_some() || name == "amazon-fps", "the example of {name} is refused");
        (name.into_bytes(), Case { config, now, raw, signed })
    };
    // Those that fetch a token have no example, and verify nothing.
    let verifies =
        |(name, text): &(String, &str)| name == "amazon-fps" || super::example(text).is_some();
    super::built_in().into_iter().filter(verifies).map(case).collect()
});

/// Only Amazon could sign an example of FPS. Nothing is sent to the endpoint.
const FPS: &str = r#"
route = { key_id = "id", secret = "secret", options.endpoint = "http://127.0.0.1:1" }
now = 1767225600
method = "POST"
url = "https://hooks.example.com/ipn"
headers.Content-Type = "application/x-www-form-urlencoded"
body = "status=PS&signatureVersion=2&signatureMethod=RSA-SHA1&certificateUrl=https%3A%2F%2Fa%2Fb&signature=AAAA"
"#;
