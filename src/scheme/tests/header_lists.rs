//! Lists of headers: which they take, in what order, and what a sender may choose.

use super::{Call, Route, parameters::listed};
use crate::refusal::Reason;

const NAMED: &str = r#"algorithm = "hmac-sha256"
encoding = "hex"
message = "{lines}"
headers.Names = "{names}"
headers.Signature = "{signature}"
lists.lines = { from = "headers", prefix = "x-a-", include = ["Host", "Accept"], named_by = "names" }
"#;

fn with_headers(names: &[&str]) -> Call {
    names.iter().fold(Call::get("/"), |call, name| call.with(name, "1"))
}

#[test]
fn a_list_takes_the_headers_with_its_prefix_and_those_that_it_includes() {
    let call = with_headers(&["x-a-2", "x-b", "accept", "x-a-1", "x-hub-id"]);
    for (keys, expected) in [
        ("prefix = 'x-a-'", "x-a-1=1&x-a-2=1"),
        ("prefix = 'x-a-', exclude = ['x-a-1']", "x-a-2=1"),
        ("prefix = 'x-a-', include = ['Accept', 'Range']", "accept=1&x-a-1=1&x-a-2=1"),
        (
            "include = ['X-B', 'Host', 'Accept'], sort = 'none'",
            "x-b=1&host=hooks.example.com&accept=1",
        ),
        // The signature is in `X-Hub-Signature-256`.
        ("prefix = 'x-hub-'", "x-hub-id=1"),
    ] {
        let list = listed(&format!("from = 'headers', {keys}"), call.clone());
        assert_eq!(list.as_deref(), Ok(expected), "{keys}");
    }
}

/// The order is that which `compare` in Azure's Python SDK gives.
#[test]
fn words_are_sorted_with_punctuation_first_and_hyphens_last() {
    let sorted = ["x-a", "x-a_", "x-a_z", "x-a1", "x-ab", "x-ab-", "x-a-b", "x-ac", "x-a-d"];
    let mut shuffled = sorted;
    shuffled.sort_unstable();
    let keys = "from = 'headers', prefix = 'x-a', sort = 'words'";
    let expected = sorted.map(|name| format!("{name}=1")).join("&");
    assert_eq!(listed(keys, with_headers(&shuffled)), Ok(expected));
}

#[test]
fn signing_names_the_headers_whatever_the_caller_has_named() {
    let route = Route::own(NAMED);
    let signed =
        route.sign(&with_headers(&["x-a-2", "x-b", "x-a-1"]).with("names", "x-b")).unwrap();
    assert_eq!(signed.header("names"), "host;x-a-1;x-a-2");
    assert_eq!(route.verify(&signed), Ok(()));
    assert_eq!(route.verify(&signed.clone().with("x-b", "2")), Ok(()));
    assert_eq!(route.verify(&signed.with("x-a-2", "2")), Err(Reason::SignatureMismatch));
}

#[test]
fn a_sender_may_sign_more_headers_but_not_fewer() {
    let call = with_headers(&["x-a-1", "x-b"]);
    let signed_over = |include: &str| {
        let sender = NAMED.replace(r#"prefix = "x-a-", include = ["Host", "Accept"]"#, include);
        Route::own(&sender).sign(&call).unwrap()
    };
    let route = Route::own(NAMED);
    let more = signed_over("include = ['Host', 'X-A-1', 'X-B']");
    assert_eq!(route.verify(&more), Ok(()));
    assert_eq!(route.verify(&more.clone().with("x-b", "2")), Err(Reason::SignatureMismatch));
    assert_eq!(route.verify(&more.clone().without("x-b")), Err(Reason::MissingField));
    for added in ["x-a-2", "accept"] {
        assert_eq!(route.verify(&more.clone().with(added, "1")), Err(Reason::MissingField));
    }
    for fewer in ["include = ['Host']", "include = ['X-A-1']"] {
        assert_eq!(route.verify(&signed_over(fewer)), Err(Reason::MissingField));
    }
}

#[test]
fn what_could_pass_for_a_listed_header_is_refused() {
    let route = Route::own(NAMED);
    let signed = route.sign(&with_headers(&["x-a-1"])).unwrap();
    assert_eq!(route.verify(&signed.clone().with("x_a_2", "1")), Err(Reason::Ambiguous));
    let mut repeated = signed.clone();
    repeated.headers.append("x-a-1", "2".try_into().unwrap());
    assert_eq!(route.verify(&repeated), Err(Reason::Ambiguous));

    let many: Vec<_> = (0..65).map(|index| format!("h{index}")).collect();
    for names in ["host;host;x-a-1", "host;;x-a-1", "host x-a-1", &many.join(";")] {
        let outcome = route.verify(&signed.clone().with("names", names));
        assert_eq!(outcome, Err(Reason::MalformedField), "{names}");
    }
}
