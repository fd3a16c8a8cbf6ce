//! Schemes that sign parameters and not bytes: what may stand beside those, and how they are listed.

use serde_json::json;

use super::{Call, Example, FORM, JSON, Route, SECRET, Settings};
use crate::{
    crypto::Hash,
    refusal::Reason,
    scheme::{Note, Trace},
};

/// What a list with these keys makes of `call`.
pub(super) fn listed(keys: &str, call: Call) -> Result<String, Reason> {
    let route =
        Route::own(&format!("extends = 'github'\nmessage = '{{l}}'\nlists.l = {{ {keys} }}"));
    let (signed, trace) = (route.sign(&call).map_err(|refusal| refusal.reason)?, Trace::default());
    assert!(route.judge(&signed, Some(&trace)).is_ok());
    let message = |note| if let Note::Message { value } = note { Some(value) } else { None };
    Ok(trace.into_notes().into_iter().find_map(message).unwrap())
}

#[test]
fn a_list_is_written_as_its_keys_say() {
    for (keys, query, expected) in [
        ("repeats = 'keep'", "b=1&a=2&a=1", "a=1&a=2&b=1"),
        ("repeats = 'keep', sort = 'name-only'", "b=1&a=2&a=1", "a=2&a=1&b=1"),
        ("repeats = 'join', encode = 'rfc3986'", "a=2&b=1&a=1", "a=2%2C1&b=1"),
        ("repeats = 'join-sorted', encode = 'rfc3986'", "a=2&b=1&a=1,0", "a=1%2C0,2&b=1"),
        ("sort = 'name-any-case'", "b=1&C=2&A=3", "A=3&b=1&C=2"),
        ("encode = 'php'", "a=*+~-", "a=%2A+%7E-"),
        ("encode = 'form'", "a=*+~-", "a=*+%7E-"),
        ("prefix = 'p_', values_only = true, separator = '|'", "p_b=1&q=2&p_a=3", "3|1"),
        ("lower_names = true, repeats = 'join-sorted'", "B=2&a=1&b=1", "a=1&b=1,2"),
        ("decode = false", "b=%7e+:&a", "a=&b=%7e+:"),
        ("trim = true, skip_empty = true", "a=+1+&b=+", "a=1"),
    ] {
        let list = listed(&format!("from = 'query', {keys}"), Call::get(&format!("/?{query}")));
        assert_eq!(list.as_deref(), Ok(expected), "{keys}");
    }
}

#[test]
fn a_null_is_listed_only_where_it_is_skipped() {
    let call = Call::post(JSON, json!({ "a": 1, "b": null }).to_string());
    assert_eq!(listed("from = 'json', skip_empty = true", call.clone()).as_deref(), Ok("a=1"));
    assert_eq!(listed("from = 'json'", call), Err(Reason::Unsignable));
}

#[test]
fn a_query_that_is_signed_in_part_has_no_twins_of_its_signed_parameters() {
    let redirect = |scheme: &str, query: &str| {
        let route = Route::built_in(scheme, &Settings::secret(SECRET));
        let call = route.sign(&Call::get(&format!("/?{query}"))).unwrap();
        (route, call)
    };
    let example = |scheme| {
        let Example { route, call, .. } = Example::of(scheme);
        (route, call)
    };
    for ((route, call), twins) in [
        (
            redirect("zalopay", "appid=1&apptransid=2&amount=3&status=-49"),
            ["+status", "STATUS", "x=;status"],
        ),
        (
            redirect("billplz", "billplz[id]=1&billplz[paid]=false"),
            ["+billplz[paid]", "billplz", "Billplz[id]"],
        ),
        (example("mercado-pago"), ["data_id", "data+id", "data.id[]"]),
        (example("vnpay"), ["vnp.Amount", "VNP_Amount", "+vnp_Amount"]),
    ] {
        assert_eq!(route.verify(&call.clone().with_parameter("page=1")), Ok(()), "{call:?}");
        for twin in twins {
            let outcome = route.verify(&call.clone().with_parameter(&format!("{twin}=1")));
            assert_eq!(outcome, Err(Reason::Ambiguous), "{twin}");
        }
    }
}

/// Whoever has the hash of a secret and a message can make that of the message, its padding and more.
#[test]
fn a_plain_hash_cannot_be_extended() {
    let route = Route::own(
        "algorithm = 'sha256'\nencoding = 'hex'\nmessage = '{secret}{body}'\nheaders.X = '{signature}'",
    );
    let verify = |body: &[u8]| {
        let hash = hex::encode(Hash::Sha256.digest(&[SECRET.as_bytes(), body]));
        route.verify(&Call::post(FORM, body).with("x", hash))
    };
    let length = SECRET.len() + "paid=0".len();
    let padding = [&[0x80][..], &vec![0; 55 - length], &(length as u64 * 8).to_be_bytes()].concat();
    assert_eq!(verify(b"paid=0\x80\0&paid=1"), Ok(()));
    assert_eq!(
        verify(&[b"paid=0", &*padding, b"&paid=1"].concat()),
        Err(Reason::SignatureMismatch)
    );
}
