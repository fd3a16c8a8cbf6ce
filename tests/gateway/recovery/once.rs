//! A request that verifies by now reaches the application, once and on confirmation.

use std::{fs, io::Write, thread};

use rustix::process::Signal;

use super::*;
use crate::support::{Answer, eventually, redis::Redis};

#[test]
fn an_event_lost_to_a_wrong_secret_arrives_as_the_gateway_would_have_passed_it() {
    let rig = misconfigured("stripe", "", "strip_prefix = '/pay'");
    let sent = event("evt_1").with("Countersign-Key", "forged").with("Cookie", "a=b");
    let id = captured(&rig, &sent, 401);
    assert_withheld(&rig, &id, "it does not verify (401 signature_mismatch");

    mend(&rig);
    assert_eq!(run(&rig, &format!("verify {id}")).code, 0);
    for answer in ["", "n\n", "\n", "yellow\n"] {
        let output = rig.gateway.setup.run_with(&["deliver", &id], answer);
        assert!(output.code == 1 && output.stdout.contains("cookie was masked"), "{output:?}");
    }
    rig.upstream.assert_untouched();
    assert_eq!(rig.gateway.setup.run_with(&["deliver", &id], "y\n").code, 0);

    let got = rig.upstream.last();
    assert_eq!((got.method(), got.target(), &got.body), ("POST", "/hook?a=%27", &sent.body));
    for (name, value) in [
        ("Stripe-Signature", sent.header("Stripe-Signature")),
        ("Countersign-Verified", Some("stripe")),
        ("Countersign-Key", Some("default")),
        ("Countersign-Request-Id", Some(&id)),
        ("Countersign-Received-At", captures(&rig)[0]["received_at"].as_str()),
        ("X-Forwarded-For", Some("127.0.0.1")),
        ("Content-Length", Some("14")),
        ("Cookie", None),
    ] {
        assert_eq!(got.all(name), Vec::from_iter(value), "{name}");
    }
    assert_eq!(captures(&rig)[0]["delivery"], "delivered");
    assert_withheld(&rig, &id, "it was delivered at");
    let setup = &rig.gateway.setup;
    fs::copy(setup.path(&format!("kept/{id}.http")), setup.path("copy.http")).unwrap();
    assert_withheld(&rig, "copy.http", "it was delivered at");
}

#[test]
fn all_takes_each_event_once_and_in_order() {
    let rig = misconfigured("stripe", "", "");
    let forged = event("evt_3").with_body("{}");
    for request in [event_at("evt_1", sign::now() - 9), event("evt_2"), forged, event("evt_1")] {
        captured(&rig, &request, 401);
    }
    mend(&rig);
    assert!(run(&rig, "deliver --all --yes --route other").stdout.contains("Nothing can be"));
    let output = run(&rig, "deliver --all --yes --route pay --reason signature_mismatch");
    assert!(output.code == 0 && output.stdout.contains("it is a copy of one above"), "{output:?}");
    assert!(run(&rig, "deliver --all --yes").stdout.contains("a copy of it"));
    edit(&rig, "gateway.toml", "name = \"pay\"", "name = \"renamed\"");
    assert!(run(&rig, "deliver --all --yes").stdout.contains("Nothing can be"));
    let bodies = Vec::from_iter(rig.upstream.requests().iter().map(Message::text));
    assert_eq!(bodies, [r#"{"id":"evt_1"}"#, r#"{"id":"evt_2"}"#]);
}

#[test]
fn a_second_process_cannot_deliver_it_meanwhile() {
    let rig = misconfigured("stripe", "", "");
    let id = captured(&rig, &event("evt_1"), 401);
    mend(&rig);
    rig.upstream.once(Answer::status(200).held());
    thread::scope(|scope| {
        let first = scope.spawn(|| run(&rig, &format!("deliver --yes {id}")));
        rig.upstream.wait_for(1);
        let second = run(&rig, &format!("deliver --yes {id}"));
        assert!(second.code == 2 && second.stderr.contains("under way"), "{second:?}");
        rig.upstream.release();
        assert_eq!(first.join().unwrap().code, 0);
    });
    assert_eq!(rig.upstream.count(), 1);
}

#[test]
fn a_failed_attempt_can_be_repeated_and_an_unanswered_one_only_by_name() {
    let rig = misconfigured("stripe", "", "");
    let id = captured(&rig, &event("evt_1"), 401);
    let other = captured(&rig, &event("evt_2"), 401);
    let folder = rig.gateway.setup.folder();
    fs::rename(folder.join(format!("kept/{other}.http")), folder.join("other.http")).unwrap();
    mend(&rig);
    rig.upstream.once(Answer::status(500));
    let output = run(&rig, "deliver --all --yes");
    assert!(output.code == 1 && output.stdout.contains(&format!("failed {id}: 500")), "{output:?}");

    rig.upstream.once(Answer::status(200).held());
    let mut killed = rig.gateway.setup.command(&["deliver", "--all", "--yes"]).spawn().unwrap();
    rig.upstream.wait_for(2);
    killed.kill().and_then(|()| killed.wait()).unwrap();
    rig.upstream.release();
    let journal = rig.gateway.setup.path("kept/deliveries.jsonl");
    fs::File::options().append(true).open(&journal).unwrap().write_all(b"{\"time\":").unwrap();
    assert_eq!(captures(&rig)[0]["delivery"], "unknown");
    assert!(run(&rig, "deliver --all --yes").stdout.contains("name it to deliver it anyway"));
    assert_eq!(rig.upstream.count(), 2);
    assert_delivered(&rig, &id);
    fs::write(&journal, fs::read_to_string(&journal).unwrap().trim_end()).unwrap();
    assert_withheld(&rig, &id, "it was delivered at");
    assert_delivered(&rig, "other.http");
    assert_withheld(&rig, &id, "it was delivered at");

    fs::write(&journal, fs::read_to_string(&journal).unwrap().replace("\"id\"", "\"i")).unwrap();
    let output = run(&rig, &format!("deliver --yes {id}"));
    assert!(output.code == 2 && output.stderr.contains("it is damaged"), "{output:?}");
}

#[test]
fn an_application_that_answers_first_still_gets_the_whole_body() {
    let rig = misconfigured("github", "", "");
    let sent = sign::github(Message::post("/pay", vec![b'a'; 12 << 20]), SECRET);
    let id = captured(&rig, &sent, 401);
    mend(&rig);
    let (read, lengths) = std::sync::mpsc::channel();
    rig.upstream.once(Answer::takeover(move |mut request, wire| {
        wire.write(Message::response(200, "").bytes());
        thread::sleep(std::time::Duration::from_millis(300));
        read.send(wire.try_body(&mut request).map(|()| request.body.len()).ok()).unwrap();
    }));
    assert_eq!(run(&rig, &format!("deliver --yes {id}")).code, 0);
    assert_eq!(lengths.recv().unwrap(), Some(12 << 20));
}

#[test]
fn the_providers_later_retry_is_a_duplicate_also_after_a_restart() {
    let rig = misconfigured("stripe", "[admin]", "");
    let id = captured(&rig, &event("evt_1"), 401);
    mend(&rig);
    assert_delivered(&rig, &id);
    rig.gateway.wait_for_log(&["config reloaded"]);
    eventually("it is known", || rig.gateway.metric("countersign_replay_entries", &[]) == 1.0);
    rig.refuses(&event("evt_1"), 200, "duplicate");

    let rig = Rig { gateway: rig.gateway.stop(Signal::TERM).start(), ..rig };
    rig.refuses(&event("evt_1"), 200, "duplicate");
    rig.delivers(&event("evt_2"), "stripe");
}

/// The provider's retry of `evt_1` passes the gateway before the operator delivers both captures.
fn a_retry_counts(rig: &Rig, why: &str) {
    let [first, second] = ["evt_1", "evt_2"].map(|id| captured(rig, &event(id), 401));
    mend(rig);
    rig.gateway.wait_for_log(&["config reloaded"]);
    rig.send(&event("evt_1")).assert_status(200);
    rig.upstream.wait_for(1);
    assert_withheld(rig, &first, why);
    assert_eq!(rig.upstream.count(), 1);
    assert_delivered(rig, &second);
}

#[test]
fn a_retry_that_the_queue_has_taken_counts() {
    a_retry_counts(&misconfigured("stripe", "", "delivery = 'queue'"), "the queue has a copy");
}

#[test]
#[ignore = "needs redis-server"]
fn a_retry_that_redis_knows_of_counts_in_both_directions() {
    let redis = Redis::start();
    let url = redis.url(crate::support::redis::PASSWORD);
    let rig = misconfigured("stripe", &format!("replay.redis = '{url}'"), "");
    a_retry_counts(&rig, "a gateway has delivered a copy");
    rig.refuses(&event("evt_2"), 200, "duplicate");

    let rig = misconfigured("stripe", &format!("queue.redis = '{url}'"), "delivery = 'queue'");
    a_retry_counts(&rig, "the queue has a copy");
}
