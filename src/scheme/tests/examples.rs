//! Every built-in scheme against its example, which something other than this program signed.

use std::{collections::BTreeMap, time::Duration};

use http::StatusCode;
use jiff::Timestamp;

use super::{Call, Example, Route, spoil::spoilt};
use crate::{
    refusal::Reason,
    scheme::{Catalogue, Verdict},
};

#[test]
fn every_example_verifies_and_every_spoilt_copy_is_refused() {
    let mut faults = Vec::new();
    for Example { name, route, call, .. } in Example::all() {
        match route.judge(&call, None) {
            Ok(Verdict::Verified(_)) => {}
            Ok(Verdict::Ask(_)) => continue,
            Err(refusal) => {
                faults.push(format!("{name}: the example is refused: {refusal}"));
                continue;
            }
        }
        let copies = spoilt(&route, &call, 5);
        if !is_coded(&name) && !copies.iter().any(|(part, _)| part == "signature") {
            faults.push(format!("{name}: no signature was found to spoil"));
        }
        for (part, copy) in copies {
            let outcome = route.verify(&copy);
            if outcome.map_err(Reason::status) != Err(StatusCode::UNAUTHORIZED) {
                faults.push(format!("{name}: another {part} gives {outcome:?}"));
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn a_signed_time_is_checked_in_both_directions() {
    for Example { name, mut route, call, .. } in Example::all().filter(|e| !is_coded(&e.name)) {
        assert_eq!(route.scheme.coverage.time, route.tolerance.is_some(), "{name}");
        let (Some(window), sent) = (route.tolerance, route.now) else { continue };
        let second = Duration::from_secs(1);
        if let Some(end) = expiry_of_token(&route, &call) {
            route.now = end + window - second;
            assert_eq!(route.verify(&call), Ok(()), "{name}");
            route.now = end + window;
            assert_eq!(route.verify(&call), Err(Reason::StaleTimestamp), "{name}");
            route.now = sent - window - second;
            assert_eq!(route.verify(&call), Err(Reason::FutureTimestamp), "{name}");
            continue;
        }
        for (now, outcome) in [
            (sent + window, Ok(())),
            (sent - window + second, Ok(())),
            (sent + window + second, Err(Reason::StaleTimestamp)),
            (sent - window - second, Err(Reason::FutureTimestamp)),
        ] {
            route.now = now;
            assert_eq!(route.verify(&call), outcome, "{name} at {now}");
        }
        route.tolerance = None;
        assert_eq!(route.verify(&call), Ok(()), "{name} with the window off");
    }
}

fn expiry_of_token(route: &Route, call: &Call) -> Option<Timestamp> {
    let fields = BTreeMap::from_iter(route.fields(call));
    let seconds = fields.get("expires").filter(|_| route.scheme.tokens().have_claims)?;
    Timestamp::from_second(seconds.parse().unwrap()).ok()
}

/// Signing is checked against the outside too: with the example's fields, it writes the example's
/// signature. That cannot hold with a key pair or a fresh nonce, nor where the example uses a
/// spelling that is only read, nor for a token, whose claims have no fixed order.
#[test]
fn signing_an_example_again_gives_the_same_signature() {
    let mut compared = 0;
    for Example { name, route, call, settings } in Example::all().filter(|e| !is_coded(&e.name)) {
        let fresh = [
            "akamai-edgegrid",
            "alibaba-acs3",
            "hawk",
            "kraken",
            "mailgun",
            "moov",
            "oauth1",
            "plivo",
            "plivo-v2",
            "wechat",
        ]
        .contains(&name.as_str());
        let respelt = ["docusign", "khipu", "orb", "polar", "recurly", "revolut", "twitch"]
            .contains(&name.as_str());
        if settings.secret.is_some() && !fresh && !respelt && !route.scheme.tokens().have_claims {
            let signed = route.sign(&call).unwrap_or_else(|refusal| panic!("{name}: {refusal}"));
            let sorted = |text: &str| {
                let mut pairs: Vec<_> = text.split(['?', '&']).map(String::from).collect();
                pairs.sort();
                pairs
            };
            assert_eq!(signed.headers, call.headers, "{name}");
            assert_eq!(sorted(signed.target()), sorted(call.target()), "{name}");
            assert_eq!(sorted(signed.text()), sorted(call.text()), "{name}");
            compared += 1;
        }
    }
    assert!(compared > 180, "{compared}");
}

/// Whether the scheme is written in Rust, with tests of its own.
pub(super) fn is_coded(name: &str) -> bool {
    Catalogue::built_in_text(name).unwrap().lines().any(|line| line.starts_with("engine ="))
}

/// A provider that retries for longer than the window, without signing afresh, has its late retries
/// refused. So each scheme says which it is: in a note for operators, or in a comment with the reason.
#[test]
fn every_window_is_set_against_the_providers_retries() {
    let is_silent = |Example { name, route, .. }: &Example| {
        let about = Catalogue::default().find(name, &Default::default()).unwrap().unwrap().about;
        route.tolerance.is_some()
            && about.direction != "outbound"
            && !about.notes.unwrap_or_default().contains("tolerance = \"")
            && !Catalogue::built_in_text(name).unwrap().contains("\n# Retries")
    };
    let silent: Vec<_> = Example::all().filter(is_silent).map(|example| example.name).collect();
    assert!(silent.is_empty(), "{silent:?}");
}
