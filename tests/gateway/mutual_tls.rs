//! Client certificates: the gateway's own towards upstreams, and those that it requires of callers.

use std::{
    io::{BufRead, BufReader},
    process::{Command, Stdio},
    time::Duration,
};

use rcgen::{SanType, date_time_ymd};
use rustix::process::Signal;
use tokio::time::{sleep, timeout};

use crate::support::{Http2, Identity, Message, PATIENCE, Rig, Setup, Upstream, Wire, eventually};

fn client(name: &str) -> Identity {
    Identity::new(&[name], |_| {})
}

/// An open route on either listener, behind `tls` with these further keys.
fn config(side: &str, upstream: &Upstream, more: &str) -> String {
    format!(
        "[{side}]\nupstream = '{}'\ntls = {{ cert = 'own.pem', key = 'own.key'{more} }}\n\
         [[{side}.route]]\npath = '/*'\nscheme = 'none'",
        upstream.url
    )
}

fn requiring(side: &str, more: &str, own: &Identity, trusted: &[&Identity]) -> Rig {
    let (upstream, roots) =
        (Upstream::start(), String::from_iter(trusted.iter().map(|one| &*one.ca)));
    let config = config(side, &upstream, more);
    Rig::with(upstream, &config, |setup| {
        setup.file("own.pem", &own.cert).file("own.key", &own.key).file("callers.pem", roots)
    })
}

#[test]
fn a_route_presents_its_certificate_and_lends_its_connection_to_no_other() {
    for side in ["inbound", "outbound"] {
        let (server, ours, other) = (Identity::localhost(), client("shop"), client("other"));
        let route =
            |path, more| format!("[[{side}.route]]\npath = '{path}'\nscheme = 'none'\n{more}\n");
        let config = [
            format!("[{side}]\nupstream = '$UPSTREAM'\nupstream_ca = 'ca.pem'\n"),
            route("/ours", "client_cert = { cert = 'ours.pem', key.env = 'KEY' }"),
            route("/other", "client_cert = { cert = 'other.pem', key = 'other.key' }"),
            route("/none", ""),
        ];
        let rig = Rig::with(Upstream::mutual_tls(&server, &ours), &config.concat(), |setup| {
            let setup =
                setup.file("ca.pem", &server.ca).file("ours.pem", &ours.cert).env("KEY", &ours.key);
            setup.file("other.pem", &other.cert).file("other.key", &other.key)
        });
        let address =
            if side == "inbound" { rig.gateway.inbound() } else { rig.gateway.outbound() };
        let statuses = ["/ours", "/other", "/none", "/ours"]
            .map(|path| Wire::connect(address).send(&Message::get(path)).status());
        assert_eq!((statuses, rig.upstream.count()), ([200, 502, 502, 200], 2));
    }
}

#[test]
fn a_caller_without_a_good_certificate_gets_no_connection() {
    let (own, good) = (Identity::localhost(), client("a.example"));
    let expired = Identity::new(&["a.example"], |leaf| leaf.not_after = date_time_ymd(2020, 1, 1));
    for side in ["inbound", "outbound"] {
        let rig = requiring(side, ", client_ca = 'callers.pem'", &own, &[&good, &expired]);
        let address =
            if side == "inbound" { rig.gateway.inbound() } else { rig.gateway.outbound() };
        for tls in [own.client(&[]), own.client_as(&client("a.example")), own.client_as(&expired)] {
            assert!(Wire::connect_with(address, tls).try_send(&Message::get("/")).is_err());
        }
        rig.gateway.wait_for_log(&["client certificate refused", "no certificates"]);
        rig.gateway.wait_for_log(&["client certificate refused", "expired"]);
        rig.upstream.assert_untouched();
        Wire::connect_with(address, own.client_as(&good))
            .send(&Message::get("/"))
            .assert_status(200);
    }
}

#[test]
fn an_authoritys_other_customers_are_kept_out_by_name() {
    let spiffe = Identity::new(&[], |leaf| {
        leaf.subject_alt_names.push(SanType::URI("spiffe://shop/pay".try_into().unwrap()));
    });
    let (own, named, other, wild) = (
        Identity::localhost(),
        client("Pay.Example"),
        client("x.pay.example"),
        client("*.example"),
    );
    let more = ", client_ca = 'callers.pem', client_names = ['pay.example', 'spiffe://shop/pay']";
    let rig = requiring("inbound", more, &own, &[&named, &spiffe, &other, &wild]);
    let send = |caller| {
        Wire::connect_with(rig.gateway.inbound(), own.client_as(caller)).send(&Message::get("/"))
    };
    for caller in [&other, &wild] {
        send(caller).assert_refused(403, "client_certificate_refused");
    }
    rig.upstream.assert_untouched();
    assert_eq!([&named, &spiffe].map(|caller| send(caller).status()), [200, 200]);
}

#[tokio::test]
async fn a_refused_certificate_ends_an_http2_connection_too() {
    let (own, other) = (Identity::localhost(), client("other.example"));
    let rig = requiring(
        "inbound",
        ", client_ca = 'callers.pem', client_names = 'a.example'",
        &own,
        &[&other],
    );
    let caller = Http2::negotiate_with(&rig.gateway, own.client_as(&other)).await;
    caller.send(&Message::get("/")).await.assert_refused(403, "client_certificate_refused");
    let closed = async {
        while caller.is_open().await {
            sleep(Duration::from_millis(5)).await;
        }
    };
    timeout(PATIENCE, closed).await.unwrap();
}

/// Without extensions, OpenSSL 3.0 issues a certificate of version 1.
#[test]
#[ignore = "needs openssl"]
fn openssls_server_takes_a_certificate_that_openssl_has_issued() {
    let (server, folder) = (Identity::localhost(), Setup::new(""));
    let folder = folder.file("server.pem", server.cert + &server.key);
    let openssl = |line: &str| {
        let mut command = Command::new("openssl");
        command.args(line.split(' ')).current_dir(folder.folder());
        command
    };
    for line in [
        "req -x509 -newkey rsa:2048 -nodes -subj /CN=bank -keyout ca.key -out ca.pem",
        "req -newkey rsa:2048 -nodes -subj /CN=shop -keyout shop.key -out shop.csr",
        "x509 -req -in shop.csr -CA ca.pem -CAkey ca.key -out shop.pem",
    ] {
        assert!(openssl(line).output().unwrap().status.success(), "{line}");
    }
    let line = "s_server -accept 127.0.0.1:0 -cert server.pem -CAfile ca.pem -Verify 1 -verify_return_error -www";
    let mut bank = openssl(line).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let mut lines = BufReader::new(bank.stdout.take().unwrap()).lines().map(Result::unwrap);
    let address = lines.find_map(|line| Some(line.strip_prefix("ACCEPT ")?.to_owned())).unwrap();

    let config = format!(
        "[[outbound.route]]\npath = '/'\nscheme = 'none'\nupstream = 'https://{address}'\nupstream_ca = 'ca.pem'\n\
         client_cert = {{ cert = {:?}, key = {:?} }}",
        folder.path("shop.pem"),
        folder.path("shop.key"),
    );
    let gateway = Setup::new(&config).file("ca.pem", &server.ca).start();
    let page = Wire::connect(gateway.outbound()).try_send(&Message::get("/"));
    bank.kill().unwrap();
    bank.wait().unwrap();
    let page = page.unwrap().text().replace(' ', "");
    assert!(page.contains("Subject:CN=shop"), "{page}");
}

#[test]
fn a_reload_holds_open_connections_to_the_new_rule() {
    let (own, stays, goes) = (Identity::localhost(), client("a.example"), client("b.example"));
    let rig = requiring("inbound", "", &own, &[&stays, &goes]);
    let (gateway, request) = (&rig.gateway, Message::get("/"));
    let reload = |roots: String| {
        let before = gateway.log_lines(&["config reloaded"]).len();
        gateway.setup.write("callers.pem", roots);
        gateway.setup.configure(&config("inbound", &rig.upstream, ", client_ca = 'callers.pem'"));
        gateway.signal(Signal::HUP);
        eventually("it reloads", || gateway.log_lines(&["config reloaded"]).len() > before);
    };
    let connect = |caller| {
        let mut wire = Wire::connect_with(gateway.inbound(), own.client_as(caller));
        wire.send(&request).assert_status(200);
        wire
    };
    let mut unasked = connect(&stays);
    reload(stays.ca.clone() + &goes.ca);
    let refused = unasked.send(&request);
    assert_eq!(refused.assert_refused(403, "connect again").header("Connection"), Some("close"));

    let [mut staying, mut going] = [&stays, &goes].map(connect);
    reload(stays.ca.clone());
    staying.send(&request).assert_status(200);
    going.send(&request).assert_refused(403, "client_certificate_refused");
}

#[test]
fn settings_that_would_have_no_effect_do_not_load() {
    let (own, other) = (Identity::localhost(), client("other"));
    let route = "[[outbound.route]]\npath = '/'\nscheme = 'none'\n";
    let tls = "[inbound.tls]\ncert = 'own.pem'\nkey = 'own.key'\n";
    for (config, message) in [
        (
            format!(
                "{route}upstream = 'http://a'\nclient_cert = {{ cert = 'own.pem', key = 'own.key' }}"
            ),
            "unless `upstream` is https",
        ),
        (
            format!(
                "{route}upstream = 'https://a'\nclient_cert = {{ cert = 'own.pem', key = 'other.key' }}"
            ),
            "does not belong",
        ),
        (
            format!("{route}upstream = 'https://a'\nclient_cert.cert = 'own.pem'"),
            "`key` is missing",
        ),
        (format!("{tls}client_names = 'a.example'"), "means nothing without `client_ca`"),
        (format!("{tls}client_ca = 'own.pem'\nclient_names = []"), "cannot be empty"),
        (format!("{tls}client_ca = 'own.pem'\nclient_names = '*.example'"), "DNS names or URIs"),
        (format!("{tls}client_ca = 'own.key'"), "certificate"),
    ] {
        let setup = Setup::new(&config).file("own.pem", &own.cert).file("own.key", &own.key);
        let output = setup.file("other.key", &other.key).run(&["check"]);
        assert!(output.code == 2 && output.stderr.contains(message), "{config}: {output:?}");
    }
}
