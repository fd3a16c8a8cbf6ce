//! Where an outbound call goes, which host it is signed for, and which headers it has.

use crate::support::{Identity, Message, Rig, Setup, Upstream};

const KEY: &str = "scheme = 'aws-sigv4'\nkey_id = 'AKID'\nsecret = 'a-long-secret'\n\
                   options = { region = 'eu-west-1', service = 'execute-api' }\n";

fn call(host: &str) -> Message {
    Message::get("/").with("Host", host)
}

/// Names under `.localhost` lead to loopback.
fn wildcard(vendor: Upstream, more: &str, ca: &str) -> Rig {
    let upstream = vendor.url.replace("127.0.0.1", "{host}");
    let route = format!(
        "[[outbound.route]]\nhost = '*.api.localhost'\npath = '/*'\nupstream = '{upstream}'\n"
    );
    Rig::with(vendor, &format!("{route}{KEY}{more}"), |setup| setup.file("ca.pem", ca))
}

#[test]
fn a_wildcard_sends_each_call_to_the_name_that_it_has_and_the_routes_port() {
    let rig = wildcard(Upstream::start(), "", "");
    let port = rig.upstream.address().port();
    for (request, name) in [
        (call("a.api.localhost"), "a"),
        (call("B.c.API.localhost.:1"), "b.c"),
        (call("other.example").with_target("http://my_bucket.api.localhost:22/"), "my_bucket"),
    ] {
        let sent = rig.signs(&request);
        assert_eq!(sent.all("Host"), [format!("{name}.api.localhost:{port}")]);
        assert!(sent.header("Authorization").unwrap().starts_with("AWS4-HMAC-SHA256 "));
    }
}

#[test]
fn a_host_outside_the_pattern_is_never_called() {
    let rig = wildcard(Upstream::start(), "", "");
    let (long_label, long_name) = ("a".repeat(64), "a.".repeat(125));
    for host in [
        "api.localhost",
        ".api.localhost",
        "a..api.localhost",
        "xapi.localhost",
        "a.xapi.localhost",
        "a.api.localhost.other.localhost",
        "other.localhost:80.api.localhost",
        "other.localhost:80.api.localhost:80",
        "other.localhost#.api.localhost",
        "other.localhost/.api.localhost",
        "a.api.localhost@other.localhost",
        "[::1].api.localhost",
        "a%2e.api.localhost",
        "*.api.localhost",
        "127.0.0.1",
        &format!("{long_label}.api.localhost"),
        &format!("{long_name}api.localhost"),
    ] {
        let status = rig.gateway.send_outbound(&call(host)).status();
        assert!([400, 404].contains(&status), "{host}: {status}");
    }
    let elsewhere = call("a.api.localhost").with_target("http://other.localhost/");
    rig.gateway.send_outbound(&elsewhere).assert_refused(404, "no_route");
    rig.upstream.assert_untouched();
}

#[test]
fn each_name_must_be_in_the_certificate_and_shares_no_connection() {
    let identity = Identity::new(&["a.api.localhost"], |_| {});
    let rig = wildcard(Upstream::tls(&identity), "upstream_ca = 'ca.pem'", &identity.ca);
    rig.signs(&call("a.api.localhost"));
    rig.gateway.send_outbound(&call("b.api.localhost")).assert_refused(502, "upstream_unreachable");
    assert_eq!(rig.upstream.count(), 1);
}

#[test]
fn an_upstream_proxy_is_asked_for_a_tunnel_to_each_name() {
    let identity = Identity::new(&["*.api.localhost"], |_| {});
    let vendor = Upstream::tls(&identity);
    let (proxy, port) = (Upstream::proxy_to(&vendor), vendor.address().port());
    let more =
        format!("upstream_ca = 'ca.pem'\nupstream_proxy = 'http://ann:pw@{}'", proxy.address());
    let rig = wildcard(vendor, &more, &identity.ca);
    for name in ["a.api.localhost", "b.api.localhost"] {
        assert_eq!(rig.signs(&call(name)).header("Proxy-Authorization"), None);
        assert_eq!(proxy.last().line, format!("CONNECT {name}:{port} HTTP/1.1"));
        assert_eq!(proxy.last().header("Proxy-Authorization"), Some("Basic YW5uOnB3"));
    }
}

#[test]
fn a_name_goes_before_a_wildcard_and_a_longer_wildcard_before_a_shorter() {
    let route = |host| {
        format!(
            "[[outbound.route]]\nhost = '{host}'\npath = '/*'\nscheme = 'none'\nset_headers.Route = '{host}'\n"
        )
    };
    let routes: String =
        ["*.example.com", "*.s3.example.com", "a.s3.example.com"].map(route).concat();
    let rig = Rig::start(&format!("[outbound]\nupstream = '$UPSTREAM'\n{routes}"));
    for (host, route) in [
        ("a.s3.example.com", "a.s3.example.com"),
        ("b.s3.example.com", "*.s3.example.com"),
        ("s3.example.com", "*.example.com"),
    ] {
        assert_eq!(rig.signs(&call(host)).header("Route"), Some(route));
    }
}

/// The vendor's side is played by `verify`, which other suites hold against botocore.
#[test]
fn a_call_is_signed_for_another_host_than_the_one_that_it_goes_to() {
    let vendor = Setup::new(&format!(
        "[[inbound.route]]\npath = '/*'\nupstream = 'http://127.0.0.1:1'\npublic_url = 'https://abc.example.com'\n{KEY}"
    ));
    for sign_host in ["ABC.example.com:80", "{host}"] {
        let rig = Rig::start(&format!(
            "[[outbound.route]]\nhost = '*.example.com'\npath = '/*'\nupstream = '$UPSTREAM'\nsign_host = '{sign_host}'\n{KEY}"
        ));
        let sent = rig.signs(&call("abc.example.com:8081"));
        assert_eq!(sent.all("Host"), ["abc.example.com"]);
        assert_eq!(vendor.run_with(&["verify", "-"], sent.bytes()).code, 0, "{sent:?}");
    }
}

#[test]
fn headers_are_copied_stripped_and_set_before_signing() {
    let config = format!(
        "log.level = 'trace'\n[[outbound.route]]\npath = '/*'\nupstream = '$UPSTREAM'\n{KEY}\
         copy_headers = {{ X-Original = 'Authorization', X-Was-Cookie = 'cookie', X-Absent = 'Nothing' }}\n\
         strip_headers = ['COOKIE', 'Via', 'Content-Length']\nset_headers = {{ X-Api-Key.file = 'key', X-Tier = 'gold' }}"
    );
    let rig = Rig::with(Upstream::start(), &config, |setup| setup.file("key", "hidden-key\n"));
    let request =
        Message::post("/", "body").with("Authorization", "Bearer mine").with("X-Absent", "forged");
    let request =
        request.and("Cookie", "a").and("Cookie", "b").and("X-Api-Key", "1").and("X-Api-Key", "2");
    let sent = rig.signs(&request);
    let all = ["X-Original", "X-Was-Cookie", "X-Absent", "Cookie", "Via", "X-Api-Key", "X-Tier"];
    assert_eq!(
        all.map(|name| sent.all(name).join("|")),
        ["Bearer mine", "a|b", "", "", "", "hidden-key", "gold"]
    );
    let signed = "content-length;host;x-amz-date;x-api-key;x-original;x-tier;x-was-cookie,";
    assert!(sent.header("Authorization").unwrap().contains(signed), "{sent:?}");
    assert!(!(rig.gateway.log() + &rig.gateway.setup.run(&["check"]).stdout).contains("hidden"));
}

#[test]
fn settings_that_could_lead_anywhere_or_break_a_message_do_not_load() {
    let fixed = "upstream = 'https://a.example'\n";
    for (side, route, message) in [
        (
            "outbound",
            "upstream = 'https://{host}'".into(),
            "needs an outbound route with a wildcard",
        ),
        ("outbound", "host = 'a.example'\nupstream = 'https://{host}'".into(), "with a wildcard"),
        ("inbound", "upstream = 'https://{host}'".into(), "needs an outbound route"),
        ("outbound", format!("{fixed}sign_host = '{{host}}'"), "with a wildcard"),
        (
            "outbound",
            "host = '*.a.example'\nupstream = 'https://x.{host}'".into(),
            "only as its whole host",
        ),
        (
            "outbound",
            "host = '*.a.example'\nupstream = 'https://a/{host}'".into(),
            "only as its whole host",
        ),
        ("outbound", format!("{fixed}host = '*'"), "or a wildcard"),
        ("outbound", format!("{fixed}host = '*a.example'"), "or a wildcard"),
        ("outbound", format!("{fixed}host = 'a.*.example'"), "or a wildcard"),
        ("outbound", format!("{fixed}host = '*.0.0.1'"), "or a wildcard"),
        ("inbound", format!("{fixed}host = '*.a.example'"), "without a scheme or a wildcard"),
        ("outbound", format!("{fixed}sign_host = 'https://a'"), "without a scheme"),
        ("outbound", format!("{fixed}set_headers.Host = 'a'"), "is set with `sign_host`"),
        ("outbound", format!("{fixed}set_headers.Content-Length = '1'"), "written by the gateway"),
        (
            "outbound",
            format!("{fixed}copy_headers.Transfer-Encoding = 'A'"),
            "written by the gateway",
        ),
        ("outbound", format!("{fixed}set_headers.A = \"hidden\\r\\nB: 1\""), "must be one line"),
        ("outbound", format!("{fixed}strip_headers = 'X-*'"), "whole name"),
        ("inbound", format!("{fixed}strip_headers = 'A'"), "belongs to outbound routes"),
    ] {
        let output =
            Setup::new(&format!("[[{side}.route]]\npath = '/*'\nscheme = 'none'\n{route}"))
                .run(&["check"]);
        assert!(output.code == 2 && output.stderr.contains(message), "{route}: {output:?}");
        assert!(!output.stderr.contains("hidden"), "{output:?}");
    }
    let wide = "[[outbound.route]]\nhost = '*.com'\npath = '/*'\nupstream = 'https://{host}'\nscheme = 'none'";
    assert!(Setup::new(wide).run(&["check"]).stderr.contains("a whole top-level domain"));
}
