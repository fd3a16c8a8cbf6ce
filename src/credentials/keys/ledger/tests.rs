use super::*;
use crate::crypto::PublicKey;

const DAY: Duration = Duration::from_hours(24);
const SECOND: Duration = Duration::from_secs(1);

fn download(name: &str, lifetime: Duration) -> Result<Download, Fault> {
    let key = Published::new(PublicKey::ed25519(&[9; 32]).unwrap());
    Ok(Download { keys: vec![Published { id: Some(name.into()), ..key }], lifetime })
}

fn failure() -> Result<Download, Fault> {
    Err(Fault::Failed("down".into()))
}

fn has(ledger: &Ledger, name: &str) -> bool {
    ledger.keys().any(|key| key.id.as_deref() == Some(name))
}

#[test]
fn requests_get_a_burst_and_then_one_fetch_in_each_pause() {
    for (is_whole, burst) in [(true, 2), (false, 4)] {
        let start = Instant::now();
        let mut ledger = Ledger::new(is_whole, start);
        ledger.record("", download("", DAY), DAY, start);
        let mut fetched = Vec::new();
        for tick in 1..=3000 {
            let now = start + SECOND / 100 * tick;
            let name = if is_whole { String::new() } else { tick.to_string() };
            if ledger.ask(&name, now, now).is_none() {
                assert_eq!(ledger.next(DAY, now), Step::Fetch(name.clone()));
                ledger.record(&name, download(&name, DAY), DAY, now);
                fetched.push((now - start).as_secs());
            }
        }
        assert_eq!(fetched, [vec![0; burst], vec![8, 16, 24]].concat());
    }
}

#[test]
fn a_failing_server_is_asked_ever_less_often_and_its_keys_end_at_max_age() {
    let (start, max_age) = (Instant::now(), Duration::from_secs(600));
    let mut ledger = Ledger::new(true, start);
    ledger.record("", download("a", DAY), max_age, start);
    let (mut now, mut attempts) = (start, Vec::new());
    while has(&ledger, "a") {
        match ledger.next(max_age, now) {
            Step::Sleep(_) if !has(&ledger, "a") => {}
            Step::Sleep(until) => now = until.unwrap(),
            Step::Fetch(name) => {
                attempts.push((now - start).as_secs());
                ledger.record(&name, failure(), max_age, now);
            }
        }
    }
    assert_eq!(attempts, [300, 301, 303, 307, 315, 331, 363, 423, 483, 543]);
    assert_eq!((now - start, ledger.age(now)), (max_age, max_age));
}

#[test]
fn keys_that_have_verified_nothing_make_room_and_are_not_renewed() {
    let start = Instant::now();
    let mut ledger = Ledger::new(false, start);
    ledger.record("good", download("good", DAY / 4), DAY, start);
    ledger.used("good", start);
    for n in 0..1000 {
        ledger.record(&n.to_string(), download("other", DAY / 4), DAY, start + SECOND * n);
    }
    assert!(has(&ledger, "good") && ledger.keys().count() == MAX_NAMES);

    assert_eq!(ledger.next(DAY, start + DAY / 2), Step::Fetch("good".into()));
    assert_eq!((ledger.keys().count(), ledger.outcomes.len()), (1, 0));
    ledger.record("good", download("good", DAY / 4), DAY, start + DAY / 2);
    assert_eq!(ledger.next(DAY, start + IDLE), Step::Sleep(None));
}

#[test]
fn a_single_key_outlives_a_failure_but_not_its_withdrawal() {
    let now = Instant::now();
    let mut ledger = Ledger::new(false, now);
    ledger.record("a", download("a", DAY), DAY, now);
    ledger.record("a", failure(), DAY, now);
    assert!(has(&ledger, "a"));
    ledger.record("a", Err(Fault::Unknown), DAY, now);
    assert!(!has(&ledger, "a"));
    assert_eq!(ledger.ask("a", now + SECOND, now + SECOND), Some(Err(Fault::Unknown)));
    assert_eq!(ledger.ask("a", now + PAUSE, now + PAUSE), None);
}

#[test]
fn a_name_that_comes_again_gets_past_a_flood_of_invented_ones() {
    let start = Instant::now();
    let mut ledger = Ledger::new(false, start);
    let mut is_fetched = |name: &str, now| {
        let waits = ledger.ask(name, now, now).is_none();
        ledger.queue.clear();
        waits
    };
    let mut flood = |names: std::ops::Range<u32>, last: &str| {
        let fetches = names.filter(|n| is_fetched(&n.to_string(), start)).count();
        (fetches, is_fetched(last, start))
    };
    assert_eq!(flood(0..10_000, "genuine"), (4, false));
    assert_eq!(flood(10_000..20_000, "genuine"), (0, true));
    assert_eq!(flood(10_000..20_000, "genuine"), (0, false));
}

#[test]
fn a_key_that_was_dropped_unused_is_fetched_again() {
    let start = Instant::now();
    let mut ledger = Ledger::new(false, start);
    ledger.record("a", download("a", SECOND), DAY, start);
    let later = start + SECOND * 2;
    assert_eq!(ledger.next(DAY, later), Step::Sleep(None));
    assert_eq!(ledger.ask("a", later, later), None);
}
