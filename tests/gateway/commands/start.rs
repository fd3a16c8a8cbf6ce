//! Running with no config file, and with variables from a `.env` file.

use std::{fs, thread};

use rustix::{
    fs::{CWD, Mode, mkfifoat},
    process::Signal,
};

use super::{SECRET, assert_unusable, empty_folder, read, succeed};
use crate::support::{Message, Setup, Upstream, eventually, sign};

const GITHUB: &str = "[inbound]\nupstream = 3000\n\
                      route = { path = '/hook', scheme = 'github', secret = { env = 'HOOK' } }";

fn paid(secret: &str) -> Message {
    let body = format!(r#"{{"id":"{}"}}"#, sign::fresh_id());
    sign::stripe(Message::post("/pay", body), secret, sign::now())
}

fn accepts(setup: &Setup, flags: &[&str], secret: &str) -> bool {
    let request = sign::github(Message::post("/hook", "{}"), secret).bytes();
    setup.run_with(&[&["verify", "-"], flags].concat(), request).code == 0
}

#[test]
fn one_line_protects_an_application_and_leaves_no_file() {
    let upstream = Upstream::start();
    let near = format!("localhost:{}", upstream.address().port());
    let line = ["run", "--scheme", "stripe=/pay", "--upstream", &near, "--listen", "0"];
    assert_unusable(
        &empty_folder().run(&line),
        "--scheme: `secret`: the environment variable STRIPE_SECRET",
    );

    let gateway = empty_folder().env("STRIPE_SECRET", SECRET).start_with(&line, &["inbound"]);
    assert!(gateway.inbound().ip().is_loopback());
    gateway.wait_for_log(&["route=/pay", "scheme=stripe", &near]);
    gateway.send(&paid("another")).assert_refused(401, "signature_mismatch");
    gateway.send(&Message::get("/")).assert_refused(404, "no_route");
    upstream.assert_untouched();
    gateway.send(&paid(SECRET)).assert_status(200);
    assert_eq!(upstream.last().header("Countersign-Verified"), Some("stripe"));
    assert_eq!(fs::read_dir(gateway.setup.folder()).unwrap().count(), 0);
}

#[test]
fn the_environment_alone_is_enough_for_every_command() {
    let (upstream, setup) = (Upstream::start(), empty_folder());
    succeed(&setup, "keygen rsa");
    let public_key = read(setup.path("certs/rsa.pub"));
    let setup = setup
        .file("mounted", format!("{SECRET}\n"))
        .env("COUNTERSIGN_SCHEME", "stripe=/pay, wonder twilio")
        .env("COUNTERSIGN_UPSTREAM", &upstream.url)
        .env("COUNTERSIGN_LISTEN", "127.0.0.1:0")
        .env("COUNTERSIGN_PUBLIC_URL", "https://hooks.example.com")
        .env("COUNTERSIGN_CAPTURE", "kept")
        .env("COUNTERSIGN_CAPTURE_ALL", "true")
        .env("STRIPE_SECRET_FILE", "mounted")
        .env("TWILIO_SECRET", &SECRET.to_uppercase())
        .env("WONDER_PUBLIC_KEY", &public_key);
    assert!(succeed(&setup, "check --strict").ends_with("ok: COUNTERSIGN_SCHEME\n"));

    let gateway = setup.start_with(&["run"], &["inbound"]);
    gateway.send(&paid(SECRET)).assert_status(200);
    let to = format!("--to http://{}", gateway.inbound());
    succeed(&gateway.setup, &format!("send /webhooks/wonder --private-key certs/rsa.pem {to}"));
    assert_eq!(upstream.last().header("Countersign-Verified"), Some("wonder"));
    gateway.send(&paid("another")).assert_status(401);
    eventually("it is listed", || succeed(&gateway.setup, "captures").contains("401 "));
    assert!(gateway.setup.path("kept/accepted").exists());
    assert!(gateway.setup.run(&["check", "-c", "absent"]).stderr.contains("there is no absent"));
}

#[test]
fn no_sample_value_stands_in_for_one_that_the_operator_must_give() {
    let setup = empty_folder().env("GOOGLE_OIDC_AUDIENCE", "https://hooks.example.com/push");
    let line = ["check", "--scheme", "google-oidc"];
    assert_unusable(&setup.run(&line), "GOOGLE_OIDC_EMAIL is not set");
    assert_eq!(setup.env("GOOGLE_OIDC_EMAIL", "push@example.com").run(&line).code, 0);

    let output = empty_folder().run(&["check", "--sign", "binance"]);
    for variable in ["BINANCE_UPSTREAM", "BINANCE_KEY_ID", "BINANCE_SECRET"] {
        assert_unusable(&output, variable);
    }
}

#[test]
fn a_file_and_flags_are_never_mixed_in_silence() {
    let setup = Setup::new(GITHUB).env("HOOK", SECRET).env("STRIPE_SECRET", SECRET);
    assert_unusable(&setup.run(&["check", "--upstream", "4000"]), "go with --scheme");
    assert_unusable(
        &setup.run(&["check", "-c", "gateway.toml", "--scheme", "stripe"]),
        "cannot be used",
    );
    assert!(!succeed(&setup, "check --scheme stripe").contains("github"));

    let setup = setup.env("COUNTERSIGN_SCHEME", "stripe").env("COUNTERSIGN_LISTEN", "everywhere");
    let output = setup.run(&["check"]);
    assert!(output.stdout.contains("github") && output.stderr.contains("gateway.toml is used"));
    assert_unusable(&setup.run(&["check", "--scheme", "stripe"]), "COUNTERSIGN_LISTEN must be");
}

#[test]
fn what_is_missing_names_the_command_that_makes_it() {
    assert_unusable(&empty_folder().run(&["run"]), "`countersign init SCHEME`");
    let setup = Setup::new("inbound.tls = { cert = 'certs/server.pem', key = 'certs/server.key' }");
    assert_unusable(&setup.run(&["check"]), "`countersign keygen tls`");
    succeed(&setup, "keygen tls");
    succeed(&setup, "check");
    let setup = Setup::new(GITHUB).file(".env", "HOOK=a");
    assert_unusable(&setup.run(&["check"]), "add `--env-file .env`");
}

#[test]
fn a_config_without_a_listener_is_warned_about() {
    for config in ["", "[admin]", "[log]\nlevel = 'info'"] {
        let output = Setup::new(config).run(&["check"]);
        assert!(output.code == 0 && output.stderr.contains("there is no listener"), "{output:?}");
    }
}

#[test]
fn an_address_is_completed_only_where_it_is_not_ambiguous() {
    let check = |listen: &str, upstream: &str| {
        let route = "route = { path = '/', scheme = 'stripe', secret = 's', tolerance = '5 min' }";
        Setup::new(&format!("[inbound]\nlisten = {listen}\nupstream = {upstream}\n{route}"))
            .run(&["check"])
    };
    for (upstream, meant) in [
        ("3000", "127.0.0.1:3000"),
        ("'localhost:3000'", "localhost:3000"),
        ("'[::1]:3000/app'", "[::1]:3000/app"),
        ("'web:80'", "web"),
        ("'10.0.0.7:3000'", "10.0.0.7:3000"),
        ("'host.docker.internal:3000'", "host.docker.internal:3000"),
    ] {
        let expected = format!("inbound on http://127.0.0.1:8080\n  / -> http://{meant}\n");
        assert!(check("8080", upstream).stdout.starts_with(&expected), "{upstream}");
    }
    assert!(check("'9000'", "3000").stdout.contains("http://127.0.0.1:9000"));
    for upstream in ["'localhost'", "'web:443'", "'example.com:3000'", "'8.8.8.8:80'", "70000", "0"]
    {
        assert_unusable(&check("8080", upstream), "`upstream`");
    }
    for listen in ["':8080'", "70000", "-1", "80.5"] {
        assert_unusable(&check(listen, "3000"), "`listen`");
    }
}

#[test]
fn a_dotenv_file_is_read_however_it_was_saved() {
    let text = "# Keys\nOTHER=1\nexport HOOK = \"pa$s #w\\\"rd\" # from the dashboard\n";
    let utf16 = Vec::from_iter(format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes));
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    for saved in [text.as_bytes(), windows.as_bytes(), &utf16] {
        let setup = Setup::new(GITHUB).file("keys.env", saved);
        assert!(accepts(&setup, &["--env-file", "keys.env"], "pa$s #w\"rd"));
    }

    let setup = Setup::new(GITHUB).file("a", "HOOK=first-secret").file("b", "HOOK=second-secret");
    assert!(accepts(&setup, &["--env-file", "a", "--env-file", "b"], "second-secret"));
    let setup = setup.env("HOOK", SECRET);
    assert!(accepts(&setup, &["--env-file", "a"], SECRET));
    assert!(
        setup.run(&["check", "--env-file", "a"]).stderr.contains("the environment's HOOK is used")
    );

    let output = setup.file("bad", "A=1\nhunter2 hunter2\n").run(&["check", "--env-file", "bad"]);
    assert_unusable(&output, "bad:2: expected NAME=value");
    assert!(!output.stderr.contains("hunter2"));
}

#[test]
fn a_mended_dotenv_file_needs_no_restart() {
    let upstream = Upstream::start();
    let file = |secret: &str| {
        format!(
            "COUNTERSIGN_SCHEME=stripe=/pay\nCOUNTERSIGN_UPSTREAM={}\nSTRIPE_SECRET={secret}",
            upstream.url
        )
    };
    let setup = empty_folder().file(".env", file("mistyped"));
    let gateway = setup.start_with(&["run", "--env-file", ".env", "--listen", "0"], &["inbound"]);
    gateway.send(&paid(SECRET)).assert_status(401);
    gateway.setup.write("mounted", SECRET);
    gateway.setup.write(".env", file("mistyped") + "\nSTRIPE_SECRET_FILE=mounted");
    gateway.wait_for_log(&["config reloaded"]);
    gateway.send(&paid(SECRET)).assert_status(200);
}

#[test]
fn the_aws_sdk_sees_the_variables_of_a_dotenv_file_or_pipe() {
    let variables = format!("AWS_ACCESS_KEY_ID=AKIDFROMFILE\nAWS_SECRET_ACCESS_KEY={SECRET}\n");
    let variables = format!("{variables}COUNTERSIGN_SIGN=aws-sigv4\n");
    let request = Message::get("/").with("Host", "sqs.eu-west-1.amazonaws.com").bytes();
    let setup = empty_folder().file(".env", &variables).file("request", &request);
    for output in [
        setup.run_with(&["sign", "--fetch", "--env-file", ".env", "-"], &request),
        setup.run_with(&["sign", "--fetch", "--env-file", "/dev/stdin", "request"], &variables),
        setup.run_with(&["sign", "--fetch", "--env-file=/dev/stdin", "request"], &variables),
    ] {
        assert!(output.stdout.contains("Credential=AKIDFROMFILE/"), "{output:?}");
    }
}

fn with_fifo(upstream: &str) -> Setup {
    let route = |path| format!("{{ path = '{path}', scheme = 'stripe', secret.file = 'fifo' }}");
    let routes = [route("/pay"), route("/other")].join(", ");
    let setup = Setup::new(&format!("[inbound]\nupstream = '{upstream}'\nroute = [{routes}]"));
    mkfifoat(CWD, setup.path("fifo"), Mode::RUSR | Mode::WUSR).unwrap();
    setup
}

#[test]
fn a_fifo_that_nobody_writes_to_is_named_and_given_up_on() {
    let output = with_fifo("3000").run(&["check"]);
    assert!(output.stderr.starts_with("waiting for fifo, a pipe"), "{output:?}");
    assert_unusable(&output, "cannot read fifo: it is a pipe (FIFO), and nothing wrote to it");
}

#[test]
fn a_fifo_that_is_written_once_serves_every_route_and_every_reload() {
    let upstream = Upstream::start();
    let setup = with_fifo(&upstream.url);
    let fifo = setup.path("fifo");
    thread::spawn(move || fs::write(fifo, SECRET));
    let gateway = setup.start();
    gateway.signal(Signal::HUP);
    gateway.wait_for_log(&["config reloaded"]);
    gateway.send(&paid(SECRET)).assert_status(200);
    gateway.send(&paid(SECRET).with_target("/other")).assert_status(200);
}
