//! What a config's author is told. A line that ends in `# error: …` or `# warning: …` must be
//! reported with that text, and no other line may be.

use std::net::TcpListener;

use crate::support::{Identity, Message, Output, RsaKey, Setup};

/// Stands wherever a secret could.
const SECRET: &str = "hunter2";

#[track_caller]
fn assert_reports(output: &Output, config: &str, mark: &str) {
    let all = format!("{}{}", output.stdout, output.stderr);
    assert!(!all.contains(SECRET), "a secret was echoed:\n{all}");
    for (line, number) in config.lines().zip(1..) {
        let place = format!("gateway.toml:{number}:");
        let mut reports = output.stderr.lines().filter(|report| report.contains(&place));
        let right = match line.split_once(mark) {
            Some((_, text)) => reports.any(|report| report.contains(text)),
            None => reports.next().is_none(),
        };
        assert!(right, "line {number} is `{}`, but the report is:\n{all}", line.trim());
    }
}

#[track_caller]
fn assert_errors_with(config: &str, files: impl FnOnce(Setup) -> Setup) {
    let setup = files(Setup::new(config));
    for command in [&["check"][..], &["run"], &["sign", "-"], &["verify", "-"]] {
        let output = setup.run_with(command, Message::get("/").bytes());
        assert_reports(&output, config, "# error: ");
        assert_eq!((output.code, &*output.stdout), (2, ""), "{command:?}");
    }
}

#[track_caller]
fn assert_errors(config: &str) {
    assert_errors_with(config, |setup| setup);
}

#[test]
fn every_bad_value_is_reported_in_one_run() {
    assert_errors(
        r#"
        threads = 0                             # error: from 1 to
        [inbound]
        listen = ":8080"                        # error: an address and a port
        upstream = "example.com:3000"           # error: http://
        trusted_proxies = ["10.0.0.0/33"]       # error: ranges
        token = "hunter2"                       # error: outbound
        [[inbound.route]]
        path = "hook"                           # error: start with `/`
        host = "*.example.com"                  # error: wildcard
        methods = []                            # error: empty
        scheme = "igv"
        secret = "hunter2"
        tolerance = 300                         # error: "5m"
        max_body = "lots"                       # error: "1MiB"
        duplicates = "drop"                     # error: acknowledge
        mode = true                             # error: string
        allow_from = []                         # error: empty
        [[inbound.route]]                       # error: `scheme` is missing
        path = "/a/*/b"                         # error: last segment
        secret = "hunter2"
        [[outbound.route]]                      # error: `upstream` is missing
        path = "/a/*"
        strip_prefix = "/b"                     # error: start of `path`
        scheme = "none"
        secret = "hunter2"                      # error: means nothing
        [limits]
        connections = -1                        # error: whole number
        body_timeout = "0s"                     # error: above zero
        header_size = "1GiB"                    # error: must be from
        [log]
        level = "loud"                          # error: one of
        "#,
    );
}

#[test]
fn a_listeners_default_is_checked_although_no_route_uses_it() {
    assert_errors(
        r#"
        [inbound]
        upstream = "ftp://127.0.0.1"            # error: http://
        timeout = "soon"                        # error: duration
        max_body = "lots"                       # error: size
        public_url = "hooks.example.com"        # error: http://
        allow_from = ["everyone"]               # error: ranges
        "#,
    );
}

#[test]
fn a_slip_of_the_pen_gets_a_suggestion() {
    assert_errors(
        r#"
        [inbond]                                # error: did you mean `inbound`?
        [inbound]
        upstream = "http://127.0.0.1:1"
        lisen = "127.0.0.1:0"                   # error: did you mean `listen`?
        [[inbound.route]]
        path = "/a"
        scheme = "wondr"                        # error: `wonder`
        secret = "hunter2"
        tolerence = "5m"                        # error: did you mean `tolerance`?
        [[inbound.route]]
        path = "/b"
        scheme = "aws-sigv2"
        secret = "hunter2"
        options = { hsah = "sha1" }             # error: `hash`
        [limits]
        conections = 1                          # error: did you mean `connections`?
        "#,
    );
}

#[test]
fn bad_keys_are_reported_without_being_shown() {
    let config = r#"
        [inbound]
        upstream = "http://me:hunter2@127.0.0.1"    # error: password
        tls = { cert = "one.pem", key = "other.key" } # error: does not belong
        [[inbound.route]]
        path = "/a"
        scheme = "igv"
        keys = [
            { secret = "" },                        # error: empty
            { secret = { file = "blank" } },        # error: empty
            { secret = { env = "BLANK" } },         # error: empty
            { secret = { file = "absent" } },       # error: cannot read absent
            { secret = { env = "NOT_SET_HERE" } },  # error: NOT_SET_HERE is not set
            { secret = { env = "hunter2" } },       # error: no environment variable
            { secret = { value = "hunter2" } },     # error: unknown key
            { secret = ["hunter2"] },               # error: must be a string
            { secret = "${hunter2}" },              # error: not expanded
            { public_key = "hunter2" },             # error: takes `secret`
            { id = "a" },                           # error: a key is missing
            { secret = "hunter2", not_before = 2030-01-01, not_after = 2029-01-01 }, # error: later
        ]
        [[outbound.route]]
        path = "/a"
        upstream = "http://127.0.0.1:1?key=hunter2" # error: query
        scheme = "wonder"
        keys = [
            { id = "a", private_key = "hunter2" },  # error: `private_key`
            { id = "b", public_key = { file = "public.pem" } }, # error: cannot sign
            { private_key = { file = "private.pem" } },         # error: `id` is missing
        ]
        [replay]
        redis = "http://:hunter2@127.0.0.1"         # error: `redis`
    "#;
    let (key, one, other) = (RsaKey::generate(), Identity::localhost(), Identity::localhost());
    assert_errors_with(config, |setup| {
        let setup =
            setup.file("public.pem", key.public_pem()).file("private.pem", key.private_pem());
        setup
            .file("one.pem", one.cert)
            .file("other.key", other.key)
            .file("blank", "\n")
            .env("BLANK", "")
    });
}

#[test]
fn broken_toml_is_reported_without_being_quoted() {
    assert_errors(
        r#"
        [[inbound.route]]
        secret = hunter2                        # error: not valid TOML
        path = "/a"
        key_id = “hunter2”                      # error: curly quotes
        path = "hunter2"                        # error: duplicate
        "#,
    );
}

#[test]
fn routes_and_listeners_that_conflict_name_each_other() {
    assert_errors(
        r#"
        [inbound]
        listen = "127.0.0.1:1"
        upstream = "http://127.0.0.1:2"
        route = [
            { path = "/a/{x}", scheme = "igv", secret = "hunter2", name = "one" },
            { path = "/a/{y}", scheme = "none" },           # error: line 6
            { path = "/A/{x}", scheme = "none" },           # error: unreachable
            { path = "/b", scheme = "none", name = "one" }, # error: line 6 has the same name
        ]
        [admin]                                             # error: same address as `inbound`
        listen = "127.0.0.1:1"
        "#,
    );
}

#[test]
fn a_listener_on_every_address_leaves_its_port_to_no_other() {
    assert_errors(
        r#"
        inbound = { listen = "0.0.0.0:9090", upstream = "http://app", route = { path = "/", scheme = "none" } }
        [admin]                                 # error: same address as `inbound`
        "#,
    );
}

#[test]
fn an_upstream_that_is_the_listener_itself_is_a_warning() {
    let config = r#"
        [inbound]
        listen = "0.0.0.0:8080"
        route = [
            { path = "/a", scheme = "none", upstream = "http://localhost:8080" }, # warning: circle
            { path = "/b", scheme = "none", upstream = "http://192.0.2.1:8080" },
            { path = "/c", scheme = "none", upstream = "http://127.0.0.1:3000" },
        ]
    "#;
    let output = Setup::new(config).run(&["check"]);
    assert_reports(&output, config, "# warning: ");
    assert_eq!(output.code, 0);
}

#[test]
fn an_own_schemes_faults_point_into_the_config() {
    assert_errors(
        r#"
        [scheme.acme]
        algorithm = "hmac-sha265"               # error: hmac-sha256
        encoding = "hex"
        message = "{bdoy}"                      # error: `body`
        headers.X-Signature = "{signature}"
        "#,
    );
}

#[test]
fn a_doubtful_setting_is_a_warning_and_loads() {
    let config = r#"
        [inbound]
        upstream = "http://127.0.0.1:1"
        route = [
            { path = "/a", scheme = "igv", secret = "hunter22" },
            { path = "/b", scheme = "igv", secret = "hunter22" },           # warning: line 5
            { path = "/c", scheme = "igv", secret = "hunter2-c", mode = "monitor" }, # warning: forwarded
            { path = "/d", scheme = "igv", secret = "hunter22 " },          # warning: whitespace
            { path = "/e", scheme = "aws-sigv2", secret = "hunter2-e" },           # warning: public_url
            { path = "/f", scheme = "github", secret = "hunter2-f", tolerance = "5m" }, # warning: no effect
            { path = "/g", scheme = "igv", secret = "hunter2-g", max_body = "1GiB" },   # warning: 503
            { path = "/h", scheme = "igv", keys = [{ secret = "hunter2-h", active = false }] }, # warning: usable
        ]
        [[outbound.route]]                                                 # warning: without TLS
        path = "/*"
        upstream = "http://api.vendor.test"
        scheme = "igv"
        secret = "hunter22"
    "#;
    let output = Setup::new(config).run(&["check"]);
    assert_reports(&output, config, "# warning: ");
    assert_eq!(output.code, 0);
}

#[test]
fn relative_paths_start_at_the_configs_folder() {
    let route = "path = '/a'\nupstream = 'http://127.0.0.1:1'\nscheme = 'igv'";
    let config = format!("[[inbound.route]]\n{route}\nsecret = {{ file = 'key' }}");
    let setup = Setup::new(&config).file("etc/other.toml", &config).file("etc/key", SECRET);
    assert_eq!(setup.run(&["check", "-c", "etc/other.toml"]).code, 0);
    assert_eq!(setup.run(&["check"]).code, 2);
}

#[test]
fn run_exits_2_when_it_cannot_start() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    for (config, arguments, text) in [
        (format!("admin.listen = '{address}'"), &["run"][..], &*address),
        (String::new(), &["run"], "opens no port"),
        (String::new(), &["run", "-c", "absent.toml"], "absent.toml"),
    ] {
        let output = Setup::new(&config).run(arguments);
        assert!(output.code == 2 && output.stderr.contains(text), "{output:?}");
    }
}

#[test]
fn sign_exits_0_with_a_request_and_2_without_one() {
    let route = "path = '/a'\nupstream = 'http://127.0.0.1:1'\nscheme = 'igv'\nsecret = 'hunter2'";
    let setup = Setup::new(&format!("[[outbound.route]]\n{route}"));
    let signed = setup.run_with(&["sign", "--now", "1700000000", "-"], Message::get("/a").bytes());
    assert!(signed.code == 0 && signed.stdout.contains("1700000000000"), "{signed:?}");
    for output in [
        setup.run_with(&["sign", "-"], Message::get("/unrouted").bytes()),
        setup.run_with(&["sign", "-"], "not a request"),
        setup.run(&["sign", "absent.http"]),
        Setup::new("").run_with(&["sign", "-"], Message::get("/a").bytes()),
    ] {
        assert!(
            output.code == 2 && output.stdout.is_empty() && !output.stderr.is_empty(),
            "{output:?}"
        );
    }
}
