use serde_json::json;

use super::{SECRET, assert_unusable, empty_folder, make_keys, pair_for, read, schemes, succeed};
use crate::support::{Message, Setup, Upstream};

#[test]
fn a_first_webhook_is_verified() {
    let upstream = Upstream::start();
    let setup = empty_folder();
    let steps =
        succeed(&setup, &format!("init stripe --upstream {} --listen 127.0.0.1:0", upstream.url));
    assert!(steps.contains("set STRIPE_SECRET"), "{steps}");
    assert_unusable(&setup.run(&["check"]), "STRIPE_SECRET is not set");

    let gateway = setup.env("STRIPE_SECRET", "whsec_test").start();
    let to = format!("--to http://{}", gateway.inbound());
    let answer = succeed(&gateway.setup, &format!(r#"send /webhooks/stripe -d {{"id":"1"}} {to}"#));
    assert!(answer.starts_with("200 OK\n"), "{answer}");
    assert_eq!(upstream.last().header("countersign-verified"), Some("stripe"));
    gateway.send(&Message::post("/webhooks/stripe", "{}")).assert_refused(401, "missing_signature");
}

#[test]
fn agora_igv_and_wonder_run_once_their_keys_are_supplied() {
    let (upstream, setup) = (Upstream::start(), empty_folder());
    let steps =
        succeed(&setup, &format!("init agora igv wonder --upstream {} --listen 0", upstream.url));
    assert_eq!(steps.lines().count(), 5, "{steps}");
    succeed(&setup, "keygen rsa --name wonder-webhook");
    let setup = setup.env("AGORA_SECRET", SECRET).env("IGV_SECRET", &SECRET.to_uppercase());
    succeed(&setup, "check --strict");

    let gateway = setup.start();
    for (call, scheme) in [
        ("GET /usage", "agora-usage"),
        ("GET /bill", "agora-usage"),
        ("GET /customers/7/license", "agora"),
        ("POST /customers/new", "agora"),
        ("POST /customers/7/projects/new", "agora"),
        ("PUT /customers/7/deactivate", "agora"),
        ("PUT /customers/7/projects/9/deactivate", "agora"),
        ("PUT /license/customers/7/activate", "agora"),
        ("POST /webhooks/igv", "igv"),
        ("POST /webhooks/wonder --private-key certs/wonder-webhook.pem", "wonder"),
    ] {
        let body = if call.starts_with("PUT") { " -d {}" } else { "" };
        succeed(&gateway.setup, &format!("send --to http://{} -X {call}{body}", gateway.inbound()));
        let got = upstream.last();
        assert_eq!(got.header("Countersign-Verified"), Some(scheme), "{call}");
        let path = got.target().split('?').next().unwrap();
        gateway.send(&Message::request(got.method(), path)).assert_status(401);
    }
}

#[test]
fn sign_adds_an_outbound_route_to_the_vendors_api() {
    let setup = empty_folder();
    let steps = succeed(&setup, "init wonder --sign wonder --upstream localhost:4000");
    assert!(steps.contains("certs/wonder.pem") && steps.contains("wonder-webhook.pub"), "{steps}");
    succeed(&setup, "keygen rsa --name wonder");
    succeed(&setup, "keygen rsa --name wonder-webhook");
    let routes = succeed(&setup, "check");
    assert!(routes.contains("POST /webhooks/wonder -> http://localhost:4000"), "{routes}");
    assert!(routes.contains("/wonder/* -> https://gateway.wonder.today"), "{routes}");
}

#[test]
fn every_scheme_passes_check_once_the_printed_steps_are_taken() {
    let (mut setup, schemes) = (empty_folder(), schemes());
    make_keys(&setup);
    let names: Vec<_> = schemes.iter().map(|(name, _)| name.as_str()).collect();
    let steps = succeed(&setup, &format!("init {}", names.join(" ")));
    for step in steps.lines() {
        match step.split_whitespace().collect::<Vec<_>>()[..] {
            ["-", "set", variable, ..] => setup = setup.env(variable, SECRET),
            ["-", "save", _, half, _, _, name, "as", file, ..] => {
                let pair = pair_for(name);
                let extension = if half == "public" { "pub" } else { "pem" };
                let key = read(setup.path(&format!("certs/{pair}.{extension}")));
                let file = file.trim_end_matches(',');
                let account = json!({ "client_email": "a@example.com", "private_key": key });
                setup.write(file, if file.ends_with(".json") { account.to_string() } else { key });
            }
            _ => {}
        }
    }
    let routes = succeed(&setup, "check");
    assert!(names.iter().all(|name| routes.contains(&format!("    {name}: "))), "{routes}");
}

#[test]
fn an_outbound_route_for_aws_needs_no_edit() {
    let setup = empty_folder().env("AWS_ACCESS_KEY_ID", "AKIDEXAMPLE");
    let setup = setup.env("AWS_SECRET_ACCESS_KEY", SECRET);
    let steps = succeed(&setup, "init --outbound aws-sigv4");
    assert!(steps.contains("http_proxy") && !steps.contains("Replace"), "{steps}");
    assert!(succeed(&setup, "check --strict").contains("*.amazonaws.com/* -> https://{host}"));

    let request = Message::get("/").with("Host", "sqs.eu-west-1.amazonaws.com");
    let signed = setup.run_with(&["sign", "--fetch", "-"], request.bytes());
    assert!(signed.stdout.contains("/eu-west-1/sqs/aws4_request"), "{signed:?}");
}

#[test]
fn outbound_turns_the_flags_to_the_vendor_and_the_outbound_listener() {
    let (vendor, setup) = (Upstream::start(), empty_folder().env("STRIPE_SECRET", SECRET));
    let flags = format!("--outbound --upstream {} --listen 127.0.0.1:0", vendor.url);
    succeed(&setup, &format!("init stripe {flags}"));
    setup.start().send_outbound(&Message::post("/stripe/events", "{}")).assert_status(200);
    assert_eq!(vendor.last().target(), "/events");
    assert!(vendor.last().header("Stripe-Signature").is_some());

    let setup = empty_folder();
    let steps = succeed(&setup, "init --outbound aws-sigv4 --listen 0.0.0.0:8081");
    assert!(steps.contains("allow_from"), "{steps}");
    assert_unusable(&setup.run(&["check"]), "set `allow_from`");
}

#[test]
fn an_argument_stays_one_value() {
    let (setup, path) = (empty_folder(), "/a\"'\\\nscheme = \"none\"");
    let output = setup.run(&["init", &format!("GitHub={path}"), "--upstream", "unix:/a\"b"]);
    assert_eq!(output.code, 0, "{output:?}");
    let config: toml::Table = read(setup.path("gateway.toml")).parse().unwrap();
    let route = &config["inbound"]["route"][0];
    assert_eq!((route["path"].as_str(), route["scheme"].as_str()), (Some(path), Some("github")));
    assert_eq!(config["inbound"]["upstream"].as_str(), Some("unix:/a\"b"));
}

#[test]
fn bad_arguments_write_nothing() {
    let setup = empty_folder();
    for (arguments, message) in [
        (&["init", "strpie"][..], "did you mean `stripe`?"),
        (&["init", "none"], "choose a scheme that signs"),
        (&["init", "stripe=hook"], "must start with `/`"),
        (&["init", "stripe=/a", "github=/a"], "two routes have the path /a"),
        (&["init", "stripe", "--upstream", "example.com:3000"], "http://"),
    ] {
        assert_unusable(&setup.run(arguments), message);
    }
    assert!(!setup.path("gateway.toml").exists());
}

#[test]
fn an_existing_config_is_left_alone() {
    let setup = Setup::new("# mine");
    assert_unusable(&setup.run(&["init", "stripe"]), "gateway.toml exists already");
    assert_eq!(read(setup.path("gateway.toml")), "# mine");
}
