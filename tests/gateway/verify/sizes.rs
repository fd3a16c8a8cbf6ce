//! The bounds on a file's size, and on the memory that judging it takes.

use std::fs::File;

use super::{SECRET, config, route, unusable, verify};
use crate::support::{Message, Setup, sign};

const MIB: usize = 1 << 20;

#[test]
fn a_file_past_the_limit_is_refused() {
    let inbound = config(&route("github", SECRET));
    let outbound = config("scheme = 'none'").replace("inbound", "outbound");
    for (config, command, words) in [
        (inbound.clone(), "verify", "larger than 160MiB"),
        (inbound.clone() + "max_body = '100MiB'", "verify", "larger than 500MiB"),
        (outbound, "sign", "larger than 1GiB"),
    ] {
        let setup = Setup::new(&config);
        // It is all one hole, which takes no room on the disk.
        File::create(setup.path("large")).unwrap().set_len(2 << 30).unwrap();
        let output = setup.run(&[command, "large"]);
        assert!(output.code == 2 && output.stderr.contains(words), "{output:?}");
    }
    unusable(&Setup::new(&inbound), &["verify"], vec![0; 161 * MIB], "larger than 160MiB");
}

/// An eighth of 512 MiB for an eighth of 32 MiB, since an unoptimised build is slow.
#[test]
#[ignore = "needs prlimit"]
fn memory_stays_within_sixteen_times_the_body() {
    let limit = format!("--data={}", 62 * MIB);
    let setup = |scheme| Setup::new(&config(&route(scheme, SECRET))).wrapper(&["prlimit", &limit]);

    let numbers = format!("[{}1]", "1,".repeat(2 * MIB));
    let spaced = sign::github(Message::post("/", &numbers), SECRET);
    let spaced = spaced.with_body(numbers.replacen('[', "[ ", 1));
    assert_eq!(verify(&setup("github"), spaced.bytes())["diagnosis"]["code"], "json");

    let controls = sign::github(Message::post("/", vec![1; 4 * MIB]), &format!("{SECRET}\n"));
    let report = verify(&setup("github"), controls.bytes());
    assert_eq!(report["diagnosis"]["code"], "sender_secret");
    assert!(report["trace"].to_string().contains("<at least "), "{report:#}");
}
