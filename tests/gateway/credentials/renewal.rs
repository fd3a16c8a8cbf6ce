//! The life of a token: fetched once, renewed in time, dropped when refused, and never shown.

use std::{collections::BTreeSet, fs, thread};

use rustix::process::Signal;
use serde_json::json;

use super::{
    HIDDEN, assert_nothing_shows, assert_unavailable, authorization, config, oauth2, reply,
    serving, start, tokens,
};
use crate::support::{Answer, Identity, Message, Rig, Setup, Upstream, Wire, eventually, poll};

fn rig(server: &Upstream) -> Rig {
    start(&oauth2(server, ""), |setup| setup)
}

fn reload(rig: &Rig, route: &str) {
    let before = rig.gateway.log_lines(&["config reloaded"]).len();
    let text = format!("threads = 1\n{}", config(route).replace("$UPSTREAM", &rig.upstream.url));
    rig.gateway.setup.configure(&text);
    rig.gateway.signal(Signal::HUP);
    eventually("it reloads", || rig.gateway.log_lines(&["config reloaded"]).len() > before);
}

#[test]
fn one_fetch_serves_all_waiting_calls_and_all_routes_of_a_client() {
    let server = serving(tokens(3600).held());
    let second =
        format!("[[outbound.route]]\npath = '/b'\nupstream = '$UPSTREAM'\n{}", oauth2(&server, ""));
    let rig = start(&oauth2(&server, &format!("{second}\n[fetch]\ntimeout = '1m'")), |setup| setup);
    let mut callers = Vec::from_iter((0..50).map(|_| Wire::connect(rig.gateway.outbound())));
    for (caller, path) in callers.iter_mut().zip(["/a", "/b"].iter().cycle()) {
        caller.write(Message::get(path).with("Authorization", "Bearer dummy").bytes());
    }
    eventually("all wait", || rig.gateway.metric("countersign_connections", &[]) == 50.0);
    // One that leaves does not take the fetch with it.
    callers.remove(0).reset();
    server.release();

    callers.iter_mut().for_each(|caller| _ = caller.message().assert_status(200));
    let is_signed = |call: &Message| call.all("Authorization") == ["Bearer hidden-token-1"];
    assert!(rig.upstream.requests().iter().all(is_signed));
    assert_eq!(server.count(), 1);
    assert_nothing_shows(&rig.gateway);
}

#[test]
fn tokens_are_renewed_under_load_and_with_no_load() {
    let server = serving(tokens(2));
    let rig = rig(&server);
    server.wait_for(2);
    thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                let mut wire = Wire::connect(rig.gateway.outbound());
                while server.count() < 6 {
                    wire.send(&Message::get("/")).assert_status(200);
                }
            });
        }
    });
    let calls = rig.upstream.requests();
    assert!(BTreeSet::from_iter(calls.iter().map(|call| call.header("Authorization"))).len() > 1);
}

#[test]
fn calls_go_on_while_a_renewal_hangs_and_after_it_fails() {
    let server = serving(reply(500, r#"{"error":"server_error"}"#).held());
    server.once(tokens(20));
    let rig = start(&oauth2(&server, "[fetch]\ntimeout = '1m'"), |setup| setup);
    server.wait_for(2);
    assert_eq!(authorization(&rig), "Bearer hidden-token-1");

    server.release();
    rig.gateway.wait_for_log(&["could not be fetched", "server_error"]);
    assert_eq!(authorization(&rig), "Bearer hidden-token-1");
    assert_eq!(rig.gateway.metric("countersign_credentials_up", &[]), 0.0);
    assert!(rig.gateway.metric("countersign_credentials_usable_seconds", &[]) > 0.0);
}

#[test]
fn a_token_is_not_sent_past_its_end_and_the_route_recovers() {
    let server = serving(reply(503, "<html>"));
    server.once(tokens(1));
    let rig = rig(&server);
    let status = || rig.gateway.send_outbound(&Message::get("/")).status();
    eventually("the token runs out", || status() == 503);

    server.always(reply(200, json!({ "access_token": "new" })));
    eventually("a new one comes", || status() == 200);
    assert_eq!(rig.upstream.last().header("Authorization"), Some("Bearer new"));
}

#[test]
fn a_401_drops_the_token_and_the_call_is_not_resent() {
    let server = serving(tokens(3600));
    let rig = rig(&server);
    rig.upstream.once(Answer::status(403));
    rig.gateway.send_outbound(&Message::get("/")).assert_status(403);
    assert_eq!(authorization(&rig), "Bearer hidden-token-1");

    rig.upstream.once(reply(401, "expired"));
    let answer = rig.gateway.send_outbound(&Message::post("/pay", "once"));
    assert_eq!((answer.status(), answer.text()), (401, "expired".into()));
    assert_eq!(authorization(&rig), "Bearer hidden-token-2");
    assert_eq!((rig.upstream.count(), server.count()), (4, 2));
    assert_eq!(rig.gateway.metric("countersign_credentials_drops_total", &[]), 1.0);
}

#[test]
fn a_late_401_for_an_old_token_leaves_the_new_one_alone() {
    let server = serving(tokens(3600));
    server.once(reply(200, json!({ "access_token": "old", "expires_in": 16 })));
    let rig = rig(&server);
    rig.upstream.once(Answer::status(401).held());
    let mut slow = Wire::connect(rig.gateway.outbound());
    slow.write(Message::get("/").bytes());
    rig.upstream.wait_for(1);
    assert_eq!(rig.upstream.last().header("Authorization"), Some("Bearer old"));
    eventually("it is renewed", || {
        rig.gateway.metric("countersign_credentials_fetches_total", &[]) == 2.0
    });

    rig.upstream.release();
    slow.message().assert_status(401);
    assert_eq!(authorization(&rig), "Bearer hidden-token-1");
}

/// The pauses grow from a second, so a whole minute would see fewer fetches than this allows.
#[test]
fn neither_a_storm_of_401s_nor_a_broken_server_causes_a_fetch_for_each_call() {
    for (answer, status) in [(tokens(3600), 401), (reply(400, "{}"), 503)] {
        let server = serving(answer);
        let rig = rig(&server);
        rig.upstream.always(Answer::status(401));
        let mut wire = Wire::connect(rig.gateway.outbound());
        (0..200).for_each(|_| _ = wire.send(&Message::get("/")).assert_status(status));
        assert!(server.count() <= 20, "{}", server.count());
    }
}

#[test]
fn without_a_token_the_caller_gets_503_and_the_log_says_why() {
    let elsewhere = Upstream::start();
    let refusal = json!({ "error": "invalid_client", "error_description": "hidden-client-secret" });
    for (answer, cause) in [
        (reply(401, refusal), "answered 401 (invalid_client)"),
        (reply(200, json!({ "access_token": "hidden", "expires_at": 1 })), "has expired"),
        (reply(200, "hidden"), "answered 200 without a valid `access_token`"),
        (reply(200, json!({ "access_token": "hidden\r\nX: 1" })), "without a valid"),
        (
            Answer::Reply(Message::response(307, "").with("Location", &elsewhere.url)),
            "answered 307",
        ),
        (reply(200, " ".repeat(5 << 20)), "length limit"),
        (Answer::Reset, "no answer from the token server"),
        (Answer::Hang, "did not answer in time"),
    ] {
        let server = serving(answer);
        let timeout = if cause.contains("in time") { "200ms" } else { "1m" };
        let route = oauth2(&server, &format!("[fetch]\ntimeout = '{timeout}'"));
        assert_unavailable(&start(&route, |setup| setup), cause);
    }
    elsewhere.assert_untouched();
}

#[test]
fn a_reload_keeps_the_token_unless_the_login_has_changed() {
    let server = serving(tokens(3600));
    let rig = rig(&server);
    assert_eq!(authorization(&rig), "Bearer hidden-token-1");
    reload(&rig, &oauth2(&server, "timeout = '9s'"));
    assert_eq!(authorization(&rig), "Bearer hidden-token-1");
    reload(&rig, &oauth2(&server, "options.scope = 'write'"));
    assert_eq!(authorization(&rig), "Bearer hidden-token-2");
    reload(&rig, &oauth2(&server, "options.scope = 'write'").replace("client-secret", "rotated"));
    assert_eq!(authorization(&rig), "Bearer hidden-token-3");

    reload(&rig, "scheme = 'none'");
    eventually("its series go", || !rig.gateway.metrics().contains("credentials_up{"));
}

#[test]
fn a_token_that_comes_back_in_a_refused_request_is_masked_in_its_capture() {
    let server = serving(tokens(3600));
    let more = "set_headers.X-Tenant.env = 'TENANT'\noptions.params.pin.env = 'PIN'\n\
                [capture]\nfolder = 'captures'\n\
                [[inbound.route]]\npath = '/'\nupstream = '$UPSTREAM'\nscheme = 'github'\nsecret = 'some-long-key'";
    let rig = start(&oauth2(&server, more), |setup| {
        setup.env("TENANT", "hidden-tenant").env("PIN", "hidden-pin")
    });
    authorization(&rig);
    rig.send(&Message::post("/", "seen: hidden-token-1, hidden-tenant, hidden-pin, end"))
        .assert_status(401);
    let capture = poll(|| {
        let files = fs::read_dir(rig.gateway.setup.path("captures")).ok()?;
        let mut texts = files.filter_map(|file| fs::read_to_string(file.ok()?.path()).ok());
        texts.find(|text| text.contains(", end"))
    });
    assert!(!capture.unwrap().contains(HIDDEN));
}

#[test]
fn check_contacts_nothing_and_sign_only_when_it_is_told_to() {
    let server = serving(tokens(3600));
    let text = config(&oauth2(&server, "")).replace("$UPSTREAM", "http://127.0.0.1:1");
    let (setup, request) = (Setup::new(&text), Message::get("/").bytes());
    let checked = setup.run(&["check"]).stdout;
    assert!(
        checked.contains(&format!("credentials: fetched from {}/token", server.url)),
        "{checked}"
    );
    let unfetched = setup.run_with(&["sign", "-"], &request);
    assert!(unfetched.code == 2 && unfetched.stderr.contains("add --fetch"), "{unfetched:?}");
    assert!(!format!("{unfetched:?}").contains(HIDDEN));
    server.assert_untouched();

    let signed = setup.run_with(&["sign", "--fetch", "-"], &request);
    assert!(signed.stdout.contains("Bearer hidden-token-1"), "{signed:?}");
    server.always(reply(400, json!({ "error": "invalid_scope" })));
    let failed = setup.run_with(&["sign", "--fetch", "-"], &request);
    assert!(failed.code == 2 && failed.stderr.contains("invalid_scope"), "{failed:?}");
}

#[test]
fn a_token_that_is_repeated_until_its_end_is_followed_by_the_next() {
    let server = serving(tokens(3600));
    for left in [3, 1, 0, 0] {
        server.once(reply(200, json!({ "access_token": "same", "expires_in": left })));
    }
    let rig = rig(&server);
    server.wait_for(5);
    eventually("the next is used", || authorization(&rig) == "Bearer hidden-token-1");
}

#[test]
fn a_new_assertion_in_its_file_keeps_the_token_and_is_used_for_the_next() {
    let server = serving(tokens(3600));
    let route = oauth2(&server, "options.client_auth = 'assertion'");
    let route = route.replace("secret = 'hidden-client-secret'", "secret.file = 'jwt'");
    let rig = start(&route, |setup| setup.file("jwt", "hidden.first"));
    assert_eq!(authorization(&rig), "Bearer hidden-token-1");
    rig.gateway.setup.write("jwt", "hidden.second");
    rig.gateway.wait_for_log(&["config reloaded"]);
    assert_eq!(authorization(&rig), "Bearer hidden-token-1");

    rig.upstream.once(Answer::status(401));
    rig.gateway.send_outbound(&Message::get("/")).assert_status(401);
    assert_eq!(authorization(&rig), "Bearer hidden-token-2");
    assert!(server.last().text().ends_with("client_assertion=hidden.second"));
}

#[test]
fn routes_share_a_token_only_if_all_their_keys_and_roots_are_the_same() {
    let server = serving(tokens(3600));
    let later = |id| {
        format!("{{ id = '{id}', secret = 'hidden-next', not_before = 2100-01-01T00:00:00Z }}")
    };
    let now = "{ id = 'shop', secret = 'hidden-secret' }";
    let route = |n, keys: String, more| {
        format!(
            "[[outbound.route]]\npath = '/{n}'\nupstream = '$UPSTREAM'\nscheme = 'oauth2'\n\
         options.token_url = '{}'\nkeys = [{keys}]\n{more}\n",
            server.url
        )
    };
    let routes = [
        route(0, format!("{}, {now}", later("reader")), ""),
        route(1, format!("{}, {now}", later("admin")), ""),
        route(2, format!("{}, {now}", later("admin")), "token_ca = 'ca.pem'"),
    ];
    let rig = Rig::with(Upstream::start(), &routes.concat(), |setup| {
        setup.file("ca.pem", Identity::localhost().ca)
    });
    let sent =
        ["/0", "/1", "/2"].map(|path| rig.signs(&Message::get(path)).all("Authorization").concat());
    assert_eq!(BTreeSet::from(sent).len(), 3);
}
