use std::process::Command;

use toml::{Table, Value};

use super::{SECRET, assert_unusable, empty_folder, make_keys, pair_for, read, schemes, succeed};
use crate::support::{Gateway, Identity, Output, Setup, Upstream, sign};

const GITHUB: &str = "route = [{ path = '/hook', scheme = 'github', secret = 'a-test-secret' }]";

/// Starts a gateway, and then writes the port that it was given into its config.
fn start(upstream: &Upstream, inbound: &str, prepare: impl FnOnce(Setup) -> Setup) -> Gateway {
    let config = format!("[inbound]\nupstream = '{}'\n{inbound}", upstream.url);
    let gateway = prepare(Setup::new(&config)).start();
    let config = read(gateway.setup.path("gateway.toml"));
    let config = config.replace("\"127.0.0.1:0\"", &format!("\"{}\"", gateway.inbound()));
    gateway.setup.write("send.toml", config);
    gateway
}

fn send(gateway: &Gateway, arguments: &[&str]) -> Output {
    gateway.setup.run(&[&["send", "-c", "send.toml"], arguments].concat())
}

#[track_caller]
fn assert_answer(output: Output, code: i32, text: &str) {
    assert!(output.code == code && output.stdout.contains(text), "no {text:?} in {output:?}");
}

#[test]
fn signs_a_body_from_text_a_file_or_standard_input() {
    let upstream = Upstream::start();
    let bytes = b"\xff\0 a\r\n";
    let gateway = start(&upstream, GITHUB, |setup| setup.file("body", bytes));
    let arrived = |body: &[u8]| {
        let expected = format!("sha256={}", hex::encode(sign::hmac_sha256("a-test-secret", body)));
        assert_eq!(upstream.last().header("x-hub-signature-256"), Some(&*expected));
        assert_eq!(upstream.last().body, body);
    };
    assert_answer(send(&gateway, &["/hook?a=1", "-d", "{}", "-H", "X-Event: push"]), 0, "200 OK");
    arrived(b"{}");
    let request = upstream.last();
    assert_eq!((request.target(), request.header("x-event")), ("/hook?a=1", Some("push")));
    assert_eq!(request.header("content-type"), Some("application/json"));

    assert_answer(send(&gateway, &["-d", "@body"]), 0, "200 OK");
    arrived(bytes);
    let piped = gateway.setup.run_with(&["send", "-c", "send.toml", "-d", "@-"], "a=1");
    assert_answer(piped, 0, "200 OK");
    arrived(b"a=1");
}

#[test]
fn every_scheme_accepts_what_is_sent_for_it() {
    let upstream = Upstream::start();
    let (mut routes, mut cases) = (Vec::new(), Vec::new());
    for (name, scheme) in schemes() {
        // eBay's algorithm is only verified here.
        let Some(example) = scheme.get("example").filter(|_| name != "ebay") else { continue };
        let mut route = example["route"].as_table().unwrap().clone();
        let url: http::Uri = example["url"].as_str().unwrap().parse().unwrap();
        let query = url.query().map_or(String::new(), |query| format!("?{query}"));
        let mut arguments = vec![format!("/{name}{query}")];
        let mut flag = |flag: &str, value: &str| arguments.extend([flag.into(), value.into()]);
        flag("-X", example["method"].as_str().unwrap());
        flag("-d", example["body"].as_str().unwrap());
        for (header, value) in example["headers"].as_table().unwrap() {
            flag("-H", &format!("{header}: {}", value.as_str().unwrap()));
        }
        if ["public_key", "private_key", "key_ca"].iter().any(|key| route.remove(*key).is_some()) {
            let pair = pair_for(&name);
            route.extend(table(&format!("public_key.file = 'certs/{pair}.pub'")));
            flag("--private-key", &format!("certs/{pair}.pem"));
        }
        if let Some(base) = route.get_mut("options").and_then(|options| options.get_mut("base_url"))
        {
            *base = "https://hooks.invalid/outer".into();
        }
        // Some examples' bodies hold the time at which they were made.
        route.extend(table(&format!("path = '/{name}'\nscheme = '{name}'\ntolerance = 'off'")));
        routes.push(Value::Table(route));
        cases.push((name, arguments));
    }
    let config = |routes: &[Value]| {
        format!(
            "public_url = 'https://hooks.invalid/outer'\nroute = {}",
            Value::from(routes.to_vec())
        )
    };
    let gateway = start(&upstream, &config(&routes), |setup| {
        make_keys(&setup);
        setup
    });
    assert!(cases.len() > 100);
    for ((name, arguments), route) in cases.iter().zip(routes) {
        let head =
            format!("[inbound]\nlisten = '{}'\nupstream = '{}'", gateway.inbound(), upstream.url);
        gateway.setup.write("send.toml", format!("{head}\n{}", config(&[route])));
        let output = send(&gateway, &arguments.iter().map(String::as_str).collect::<Vec<_>>());
        assert_eq!(output.code, 0, "{name}: {output:?}");
        // Circle's example is its test event, which the gateway answers itself.
        let is_delivered = upstream.last().header("countersign-verified") == Some(&**name);
        assert_eq!(is_delivered, name != "circle", "{name}");
    }
}

fn table(text: &str) -> Table {
    text.parse().unwrap()
}

#[test]
fn the_public_url_is_signed_and_never_called() {
    let (upstream, public) = (Upstream::start(), Upstream::start());
    let route = "route = [{ path = '/*', scheme = 'aws-sigv2', secret = 'a-test-secret' }]";
    let config = format!("public_url = '{}/outer'\n{route}", public.url);
    let gateway = start(&upstream, &config, |setup| setup.env("http_proxy", &public.url));
    assert_answer(send(&gateway, &["/pay", "-d", "Amount=1"]), 0, "200 OK");
    assert_eq!(upstream.count(), 1);
    public.assert_untouched();

    assert_answer(send(&gateway, &["/pay", "--to", &format!("{}/outer", public.url)]), 0, "200");
    assert!(public.last().target().starts_with("/outer/pay?AWSAccessKeyId="));
}

#[test]
fn chooses_the_route_and_the_key() {
    let upstream = Upstream::start();
    let config = format!(
        "route = [
          {{ name = 'usage', host = 'a.test', path = '/usage/{{id}}', methods = ['GET'], scheme = 'agora', keys = [
            {{ id = 'old', secret = 'x', active = false }}, {{ id = 'new', secret = '{SECRET}' }}] }},
          {{ path = '/discord', scheme = 'discord', public_key.file = 'certs/ed25519.pub' }},
          {{ path = '/open', scheme = 'none' }}]"
    );
    let gateway = start(&upstream, &config, |setup| {
        succeed(&setup, "keygen ed25519");
        succeed(&setup, "keygen ed25519 --name other");
        setup
    });
    assert_answer(send(&gateway, &["usage"]), 0, "200 OK");
    assert_eq!(upstream.last().header("countersign-key"), Some("new"));
    assert_answer(send(&gateway, &["/usage/7", "--key-id", "old"]), 1, "key_inactive");
    let stranger = send(&gateway, &["/discord", "-d", "{}", "--private-key", "certs/other.pem"]);
    assert_answer(stranger, 1, "signature_mismatch");
    for (arguments, message) in [
        (&[][..], "several routes fit"),
        (&["/open"], "no protected inbound route"),
        (&["usage", "-X", "put"], "/usage/{id} (usage)"),
        (&["usage", "--key-id", "other"], "none of its keys has that id"),
        (&["/discord"], "--private-key"),
        (&["/discord", "--private-key", "certs/ed25519.pub"], "public key"),
        (&["/a b"], "the path is not valid"),
        (&["usage", "-d", "@absent"], "cannot read absent"),
        (&["usage", "-H", "A: b\nC: d"], "control characters"),
    ] {
        assert_unusable(&send(&gateway, arguments), message);
    }
    assert_eq!(upstream.count(), 1);
}

fn start_with_tls(upstream: &Upstream) -> Gateway {
    let tls = "tls = { cert = 'certs/server.pem', key = 'certs/server.key' }";
    start(upstream, &format!("public_url = 'https://hooks.invalid'\n{tls}\n{GITHUB}"), |setup| {
        succeed(&setup, "keygen tls hooks.invalid");
        setup.file("other.pem", Identity::localhost().ca)
    })
}

#[test]
fn certificates_are_verified() {
    let upstream = Upstream::start();
    let gateway = start_with_tls(&upstream);
    assert_unusable(&send(&gateway, &["--ca", "other.pem"]), "certificate");
    let by_address = format!("https://{}", gateway.inbound());
    assert_unusable(&send(&gateway, &["--to", &by_address]), "certificate");
    upstream.assert_untouched();
    assert_answer(send(&gateway, &[]), 0, "200 OK");
}

#[test]
#[ignore = "needs curl"]
fn the_curl_line_delivers_the_same_bytes() {
    let upstream = Upstream::start();
    let (plain, tls) = (start(&upstream, GITHUB, |setup| setup), start_with_tls(&upstream));
    let (header, target) = ("it's $(touch ran)\t`touch ran` é", "/hook?a=[1]&b={'$x'}");
    let long = "x".repeat(200_000);
    for body in [&b""[..], b"@it's $(touch ran)", b"-\0\xff%s\\n\n\n", long.as_bytes()] {
        for (gateway, extra) in [(&plain, &[][..]), (&tls, &["--ca", "certs/server.pem"])] {
            gateway.setup.write("body", body);
            let (before, note) = (upstream.count(), format!("X-Note: {header}"));
            let arguments = [&[target, "--curl", "-d", "@body", "-H", &note], extra].concat();
            gateway.setup.write("line.sh", send(gateway, &arguments).stdout);
            assert_eq!(upstream.count(), before);
            let mut shell = Command::new("sh");
            let output = shell.arg("line.sh").current_dir(gateway.setup.folder()).output().unwrap();
            assert_eq!(upstream.count(), before + 1, "{output:?}");
            let request = upstream.last();
            assert_eq!((request.target(), &*request.body), (target, body));
            assert_eq!(request.header("x-note"), Some(header));
            assert!(!gateway.setup.path("ran").exists());
        }
    }
}

#[test]
fn every_sample_is_verified_and_is_a_new_event_each_time() {
    let (upstream, setup) = (Upstream::start(), empty_folder());
    make_keys(&setup);
    let mut sampled = schemes();
    sampled.retain(|(_, file)| file.contains_key("sample"));
    assert!(sampled.len() >= 10);
    let route = |(name, file): &(String, toml::Table)| {
        let mut route = file["example"]["route"].as_table().unwrap().clone();
        if route.remove("public_key").is_some() {
            let key = read(setup.path(&format!("certs/{}.pem", pair_for(name))));
            route.insert("private_key".into(), key.into());
        }
        format!("[[inbound.route]]\npath = '/{name}'\nscheme = '{name}'\n{route}")
    };
    let routes = String::from_iter(sampled.iter().map(route))
        .replace("[options]", "[inbound.route.options]");
    setup.write("gateway.toml", format!("[inbound]\nupstream = '{}'\n{routes}", upstream.url));

    let gateway = setup.start();
    let send = |words: &str| {
        let before = upstream.count();
        succeed(&gateway.setup, &format!("send --to http://{} {words}", gateway.inbound()));
        assert_eq!(upstream.count(), before + 1, "{words}");
        upstream.last()
    };
    for (name, _) in &sampled {
        let (first, second) = (send(&format!("/{name}")), send(&format!("/{name}")));
        assert!(first.body != second.body && !first.text().contains("{{"), "{name}");
        assert!(!first.head().contains("{{"), "{name}");
        if first.header("Content-Type").unwrap().contains("json") {
            first.json();
        }
    }
    assert_eq!(send("/github").all("X-GitHub-Event"), ["push"]);
    assert_eq!(send("/github -H X-GitHub-Event:ping").all("X-GitHub-Event"), ["ping"]);
    assert_eq!(send("/github --data=").body, b"");
}
