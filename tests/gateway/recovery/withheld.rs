//! What the gateway would not have passed on, with the right config, is never delivered.

use std::fs;

use super::*;
use crate::support::{Http2, Identity, Wire};

#[test]
fn the_time_that_counts_is_that_of_its_arrival() {
    let rig = misconfigured("stripe", "", "");
    let stale = captured(&rig, &event_at("evt_1", 1_767_225_600), 401);
    mend(&rig);
    assert_withheld(&rig, &stale, "stale_timestamp");
    // As if it had arrived in time, and had lain in the folder ever since.
    let (file, arrived) = (format!("kept/{stale}.http"), captures(&rig)[0]["received_at"].clone());
    edit(&rig, &file, &arrived.as_str().unwrap()[..19], "2026-01-01T00:00:01");
    assert_delivered(&rig, &stale);
}

#[test]
fn only_a_whole_capture_on_a_protected_route_will_do() {
    let rig = misconfigured("stripe", "", "");
    let with_token = captured(&rig, &event("evt_1").with_target(&format!("/pay/{WRONG}")), 401);
    let elsewhere = captured(&rig, &event("evt_2").with_target("/other"), 404);
    let changed = captured(&rig, &event("evt_3"), 401);
    mend(&rig);
    assert_withheld(&rig, &with_token, "was masked");
    edit(&rig, &format!("kept/{changed}.http"), "evt_3", "evt_4");
    assert_withheld(&rig, &changed, "signature_mismatch");
    edit(&rig, &format!("kept/{changed}.http"), "# tls", "# body: missing\r\n# tls");
    assert_withheld(&rig, &changed, "its body was not captured");

    assert_withheld(&rig, &elsewhere, "no_route");
    let open = format!(
        "[[inbound.route]]\npath = '/other'\nscheme = 'none'\nupstream = '{}'\n",
        rig.upstream.url
    );
    edit(&rig, "gateway.toml", "[[inbound.route]]", &format!("{open}[[inbound.route]]"));
    assert_withheld(&rig, &elsewhere, "its route is open");

    rig.gateway.setup.write("genuine.http", event("evt_5").bytes());
    assert_eq!(run(&rig, "deliver --yes genuine.http").code, 2);
    rig.upstream.assert_untouched();
}

#[test]
fn allow_from_holds_for_the_address_that_it_came_from() {
    let rig = misconfigured("stripe", "", "allow_from = ['203.0.113.7']");
    let id = captured(&rig, &event("evt_1").with("X-Forwarded-For", "203.0.113.7"), 403);
    mend(&rig);
    assert_withheld(&rig, &id, "source_not_allowed");
    edit(&rig, "gateway.toml", "203.0.113.7", "127.0.0.1");
    assert_delivered(&rig, &id);
}

#[test]
fn a_client_that_a_balancer_has_not_named_cannot_name_itself() {
    let listener = "[inbound]\nproxy_protocol = true\ntrusted_proxies = ['127.0.0.1']";
    let rig = misconfigured("stripe", listener, "allow_from = ['203.0.113.7']");
    let request = event("evt_1").with("X-Forwarded-For", "203.0.113.7");
    rig.connect().write("PROXY UNKNOWN\r\n").send(&request).assert_status(403);
    let id = poll(|| Some(captures(&rig).first()?["id"].as_str()?.to_owned())).unwrap();
    mend(&rig);
    assert_withheld(&rig, &id, "source_not_allowed");
}

#[test]
fn a_signature_that_fits_any_body_belongs_to_the_first() {
    let rig = misconfigured("igv", "", "");
    let genuine = sign::igv(Message::post("/pay", "paid 1"), SECRET);
    let first = captured(&rig, &genuine, 401);
    let second = captured(&rig, &genuine.clone().with_body("paid 1000"), 401);
    mend(&rig);
    assert_withheld(&rig, &second, "had come with another body");
    assert_eq!(assert_delivered(&rig, &first).text(), "paid 1");
    fs::remove_file(rig.gateway.setup.path(&format!("kept/{first}.http"))).unwrap();
    assert_withheld(&rig, &second, "had come with another body");
}

#[test]
fn a_replay_that_the_gateway_has_refused_stays_refused() {
    let rig = misconfigured("igv", "", "duplicates = 'reject'");
    let genuine = sign::igv(Message::post("/pay", "paid 1"), WRONG);
    rig.delivers(&genuine, "igv");
    assert_withheld(&rig, &captured(&rig, &genuine, 403), "a copy of a request that was delivered");
    let reused = captured(&rig, &genuine.with_body("paid 1000"), 403);
    assert_withheld(&rig, &reused, "had come with another body");
}

#[test]
fn what_monitor_mode_has_let_through_is_not_delivered_again() {
    let rig = misconfigured("stripe", "", "mode = 'monitor'");
    let id = captured(&rig, &event("evt_1"), 200);
    mend(&rig);
    edit(&rig, "gateway.toml", "monitor", "enforce");
    assert_withheld(&rig, &id, "passed it on when it arrived");
}

/// iGV's headers fit any body. Each of these is refused before the replay store is asked.
#[test]
fn masking_never_turns_a_refusal_into_a_pass() {
    let listener = "limits.target_size = 64\n[inbound]\ntrusted_proxies = ['127.0.0.1']";
    let rig = misconfigured("igv", listener, "allow_from = ['127.0.0.1']");
    let genuine = sign::igv(Message::post("/pay", ""), WRONG);
    rig.delivers(&genuine.clone().with_body("paid 1"), "igv");
    let forged = || genuine.clone().with_body("paid 1000");
    let chunks = genuine.clone().with_body("1\r\nx\r\n0\r\n\r\n").without("Content-Length");
    for (request, status) in [
        (chunks.with("Transfer-Encoding", "x?token=1&, chunked"), 400),
        (forged().with("X-Forwarded-For", "?token=1&, 203.0.113.9"), 403),
        (forged().with_target(&format!("/pay?token={}", "a".repeat(64))), 414),
    ] {
        assert_withheld(&rig, &captured(&rig, &request, status), "was masked");
    }
}

#[tokio::test]
async fn whitespace_that_a_file_cannot_hold_is_not_lost() {
    let rig = misconfigured("igv", "", "");
    let request = sign::igv_at(Message::post("/pay", "paid"), WRONG, "id", sign::now() * 1000);
    let caller = Http2::connect(&rig.gateway).await;
    caller.send(&request.with("X-Request-Id", "id ")).await.assert_status(401);
    let capture = poll(|| captures(&rig).pop()).unwrap();
    assert_eq!(capture["request"], "POST /pay");
    assert_withheld(&rig, capture["id"].as_str().unwrap(), "was masked");
}

#[test]
fn a_credential_in_the_query_is_left_out_only_where_the_query_is_not_signed() {
    let rig = misconfigured("stripe", "", "");
    let id = captured(&rig, &event("evt_1").with_target("/pay?a=1&token=abc&b=2"), 401);
    mend(&rig);
    assert_eq!(assert_delivered(&rig, &id).target(), "/pay?a=1&b=2");

    let rig = misconfigured("igv", "", "");
    let id = captured(&rig, &sign::igv(Message::post("/pay?token=abc", "paid"), SECRET), 401);
    mend(&rig);
    assert_withheld(&rig, &id, "was masked");
}

#[test]
fn a_listener_that_requires_a_certificate_requires_it_of_a_capture() {
    let (own, caller) = (Identity::localhost(), Identity::new(&["a.example"], |_| {}));
    let rig = misconfigured("stripe", "", "");
    let without = captured(&rig, &event("evt_1"), 401);
    for (name, text) in [("own.pem", &own.cert), ("own.key", &own.key), ("ca.pem", &caller.ca)] {
        rig.gateway.setup.write(name, text);
    }
    let tls = "[inbound]\ntls = { cert = 'own.pem', key = 'own.key', client_ca = 'ca.pem' }";
    edit(&rig, "gateway.toml", "[inbound]", tls);
    rig.gateway.wait_for_log(&["config reloaded"]);
    let mut wire = Wire::connect_with(rig.gateway.inbound(), own.client_as(&caller));
    let answer = wire.send(&event("evt_2"));
    let with = answer.assert_status(401).header("Countersign-Request-Id").unwrap();
    poll(|| captures(&rig).get(1).map(drop)).unwrap();
    mend(&rig);
    assert_withheld(&rig, &without, "without the certificate");
    assert_delivered(&rig, with);
}
