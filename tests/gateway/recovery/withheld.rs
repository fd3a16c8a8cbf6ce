//! What the gateway would not have passed on, with the right config, is never delivered.

use std::fs;

use super::*;

fn edit(rig: &Rig, file: &str, from: &str, to: &str) {
    let text = fs::read_to_string(rig.gateway.setup.path(file)).unwrap();
    assert!(text.contains(from), "{text}");
    rig.gateway.setup.write(file, text.replace(from, to));
}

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
    let with_token = captured(&rig, &event("evt_1").with_target("/pay?access_token=abc"), 401);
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
