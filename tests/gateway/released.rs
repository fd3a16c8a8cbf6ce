//! What a release wrote still opens, and means the same. `tests/released/README.md` lists the files.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
    process::Command,
};

use crate::support::{
    Message, Rig, Setup, Upstream, eventually,
    redis::servers::{Deployment, Make, Shape},
    sign,
};

const SECRET: &str = "9fK2mQ7xL4vB8nR1";

fn path(folder: &str, name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released").join(folder).join(name)
}

fn file(name: &str) -> String {
    fs::read_to_string(path("2d5689f", name)).unwrap()
}

fn igv_event(id: &str, body: &str) -> Message {
    sign::igv_at(Message::post("/igv", body), SECRET, id, 1_767_225_600_000)
}

fn with_secrets(setup: Setup) -> Setup {
    let names = ["STRIPE", "IGV", "ACME"].map(|name| format!("{name}_SECRET"));
    names.iter().fold(setup, |setup, name| setup.env(name, &format!("{SECRET}{name}")))
}

#[test]
fn a_config_with_schemes_of_its_own_means_the_same() {
    let output = with_secrets(Setup::new(&file("gateway.toml"))).run(&["check"]);
    assert_eq!((output.code, output.stdout), (0, file("check.txt")), "{}", output.stderr);
}

#[test]
fn a_capture_is_judged_as_it_was_and_passes_once_the_secret_is_right() {
    let setup =
        with_secrets(Setup::new(&file("gateway.toml"))).file("capture", file("capture.http"));
    let refused = setup.run(&["verify", "capture"]);
    assert!(refused.code == 1 && refused.stdout.contains("signature_mismatch"), "{refused:?}");
    assert_eq!(setup.env("STRIPE_SECRET", SECRET).run(&["verify", "capture"]).code, 0);
}

#[test]
fn a_capture_can_be_delivered() {
    let upstream = Upstream::start();
    let config = file("gateway.toml").replace("http://127.0.0.1:3000", &upstream.url);
    let setup = with_secrets(Setup::new(&format!("capture = 'kept'\n{config}")));
    let setup = setup.env("STRIPE_SECRET", SECRET).file("kept/old.http", file("capture.http"));
    assert!(setup.run(&["deliver", "--all", "--yes"]).stdout.contains("monitor mode may have"));
    upstream.assert_untouched();
    assert_eq!(setup.run(&["deliver", "kept/old.http", "--yes"]).code, 0);
    assert!(file("capture.http").ends_with(&upstream.last().text()));
}

#[test]
fn a_journal_and_accepted_captures_still_say_what_the_application_has() {
    let upstream = Upstream::start();
    let setup = Setup::new(&format!(
        "capture = 'kept'\nreplay.retention = '876000h'\n[[inbound.route]]\nname = 'orders'\n\
         path = '/igv'\nupstream = '{}'\nscheme = 'igv'\nsecret = '{SECRET}'\ntolerance = 'off'",
        upstream.url
    ));
    for name in ["deliveries.jsonl", "recovered.http", "accepted/passed.http"] {
        setup.write(&format!("kept/{name}"), fs::read(path("journal-1", name)).unwrap());
    }
    let output =
        setup.run(&["deliver", "--yes", "kept/recovered.http", "kept/accepted/passed.http"]);
    for why in ["it was delivered at 2026-12-25T", "the gateway passed it on"] {
        assert!(output.stdout.contains(why), "{output:?}");
    }
    setup.start().send(&igv_event("recovered", "paid")).assert_refused(200, "duplicate");
    upstream.assert_untouched();
}

#[test]
#[ignore = "needs Redis servers"]
fn deliveries_and_bindings_in_redis_still_hold() {
    for shape in [Shape::Single, Shape::Cluster] {
        entries_hold_in(&Deployment::start(Make::Redis7, shape));
    }
}

fn entries_hold_in(redis: &Deployment) {
    for line in file("redis.txt").lines() {
        let key = line.split(' ').nth(1).unwrap();
        redis.nodes[redis.primary_of(key).unwrap()].ask::<()>(line);
    }
    let config = format!(
        "replay.redis = '{}'\n[[inbound.route]]\npath = '/igv'\nupstream = '$UPSTREAM'\n\
         scheme = 'igv'\nsecret = '{SECRET}'\ntolerance = 'off'",
        redis.url()
    );
    let rig = Rig::start(&config);
    rig.refuses(&igv_event("first", "other"), 403, "signature_reused");
    rig.refuses(&igv_event("first", "paid"), 200, "duplicate");
    rig.delivers(&igv_event("second", "paid"), "igv");
}

#[test]
fn a_queue_in_a_file_opens_whole() {
    queue_opens_whole("", |setup| {
        for name in ["queue.db", "queue.db-lock"] {
            setup.write(name, fs::read(path("queue-1", name)).unwrap());
        }
    });
}

#[test]
#[ignore = "needs Redis servers"]
fn a_queue_in_redis_opens_whole() {
    for shape in [Shape::Single, Shape::Cluster] {
        let redis = Deployment::start(Make::Redis7, shape);
        queue_opens_whole(&format!("queue.redis = '{}'", redis.url()), |_| {
            let mut load = Command::new("redis-cli");
            load.args(["-c", "-u", &redis.nodes[0].url()]);
            load.stdin(File::open(path("queue-1", "redis.txt")).unwrap());
            assert!(load.output().unwrap().status.success());
        });
    }
}

/// The queue holds one event that was delivered, one that is dead, and one that waits for a retry.
fn queue_opens_whole(store: &str, fill: impl FnOnce(&Setup)) {
    let upstream = Upstream::start();
    let setup = Setup::new(&format!(
        "{store}\n[admin]\n[[inbound.route]]\nname = 'orders'\npath = '/igv'\nupstream = '{}'\n\
         scheme = 'igv'\nsecret = '{SECRET}'\ntolerance = 'off'\ndelivery = 'queue'",
        upstream.url
    ));
    fill(&setup);
    let gateway = setup.start();
    let second_attempt = |count, body: &[u8]| {
        upstream.wait_for(count);
        let got = upstream.last();
        assert_eq!((got.method(), got.target(), &*got.body), ("POST", "/igv?a=%2f", body));
        assert_eq!(got.header("X-Timestamp"), Some("1767225600000"));
        assert_eq!(got.header("Countersign-Verified"), Some("igv"));
        assert_eq!(got.header("Countersign-Attempt"), Some("2"));
        assert!(got.header("Countersign-Received-At").unwrap().starts_with("2026-12-25T01:"));
    };

    second_attempt(1, b"\0\xff waiting\r\n");
    gateway.send(&igv_event("delivered", "other")).assert_refused(403, "signature_reused");
    gateway.send(&igv_event("delivered", "delivered")).assert_refused(200, "duplicate");
    eventually("one event is dead", || gateway.metric("countersign_queue_dead_events", &[]) == 1.0);
    assert_eq!(gateway.setup.run(&["queue", "retry", "--dead"]).code, 0);
    second_attempt(2, b"dead");
}
