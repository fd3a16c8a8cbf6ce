//! `capture = "all"`

use std::fs;

use super::*;
use crate::support::{Answer, Setup, eventually};

fn genuine(id: &str) -> Message {
    sign::stripe(event(id), WRONG, sign::now())
}

#[test]
fn a_route_must_ask_for_it() {
    let rig = misconfigured("stripe", "", "");
    rig.delivers(&genuine("evt_1"), "stripe");
    captured(&rig, &event("evt_2"), 401);
    assert_eq!(captures(&rig).len(), 1);
    assert!(!rig.gateway.setup.path("kept/accepted").exists());

    let route = "inbound.route = { path = '/', scheme = 'none', upstream = 3000, capture = 'all' }";
    let output = Setup::new(route).run(&["check"]);
    assert!(output.code == 2 && output.stderr.contains("needs a `folder`"), "{output:?}");
}

#[test]
fn each_capture_says_what_became_of_its_request() {
    let rig = misconfigured("stripe", "", "capture = 'all'");
    let passed = captured(&rig, &genuine("evt_1").with("Authorization", "Bearer hunter2"), 200);
    captured(&rig, &genuine("evt_1"), 200);
    rig.upstream.once(Answer::status(500));
    let failed = captured(&rig, &genuine("evt_2"), 500);
    captured(&rig, &event("evt_3"), 401);
    let seen = captures(&rig).into_iter().rev();
    let seen =
        Vec::from_iter(seen.map(|c| format!("{} {} {}", c["route"], c["outcome"], c["status"])));
    let expected = ["verified 200", "duplicate 200", "verified 500", "refused 401"];
    assert_eq!(seen.join(",").replace('"', ""), expected.map(|e| format!("pay {e}")).join(","));

    let file = fs::read_to_string(rig.gateway.setup.path(&format!("kept/accepted/{passed}.http")));
    assert!(file.unwrap().contains("Bearer ~masked~"));
    assert_eq!(run(&rig, &format!("verify {passed}")).code, 0);
    assert_withheld(&rig, &passed, "passed it on when it arrived");
    assert!(run(&rig, "deliver --all --yes").stdout.contains("Nothing can be delivered"));
    assert_delivered(&rig, &failed);
}

#[test]
fn a_retry_that_was_captured_counts() {
    let rig = misconfigured("stripe", "", "capture = 'all'");
    let lost = captured(&rig, &event("evt_1"), 401);
    mend(&rig);
    rig.gateway.wait_for_log(&["config reloaded"]);
    let retry = captured(&rig, &event("evt_1"), 200);
    assert_withheld(&rig, &lost, &format!("has had a copy of it, {retry}"));
}

#[test]
fn accepted_requests_do_not_crowd_out_a_refusal() {
    let rig = Rig::start(&format!(
        "capture = {{ folder = 'kept', max_files = 2 }}\n[[inbound.route]]\npath = '/*'\n\
         upstream = '$UPSTREAM'\nscheme = 'stripe'\nsecret = '{WRONG}'\ncapture = 'all'"
    ));
    let refused = captured(&rig, &event("evt_0"), 401);
    let ids = ["1", "2", "3", "4"].map(|id| rig.forwards(&genuine(id)));
    let ids = ids.each_ref().map(|got| got.header("Countersign-Request-Id").unwrap());
    let kept = || Vec::from_iter(captures(&rig).iter().map(|capture| capture["id"].clone()));
    eventually("the newest are left", || kept() == [ids[3], ids[2], &refused]);
}
