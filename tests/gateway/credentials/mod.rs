//! Credentials that the gateway fetches and renews. Every server here is a stand-in on loopback.

mod aws_chain;
mod aws_faults;
mod logins;
mod renewal;
mod settings;

use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicUsize, Ordering::SeqCst},
};

use percent_encoding::percent_decode_str;
use serde_json::json;

use crate::support::{Answer, Gateway, Message, Rig, Setup, Upstream};

/// Every secret in these tests holds this word.
const HIDDEN: &str = "hidden";

/// One outbound route to `$UPSTREAM`, at the finest log level.
fn config(route: &str) -> String {
    format!(
        "log.level = 'trace'\n[admin]\n[[outbound.route]]\npath = '/*'\nupstream = '$UPSTREAM'\n{route}"
    )
}

fn start(route: &str, adjust: impl FnOnce(Setup) -> Setup) -> Rig {
    Rig::with(Upstream::start(), &config(route), adjust)
}

/// A route whose options may go on with more lines.
fn oauth2(server: &Upstream, more: &str) -> String {
    format!(
        "scheme = 'oauth2'\nkey_id = 'shop'\nsecret = 'hidden-client-secret'\n\
         options.token_url = '{}/token'\n{more}",
        server.url
    )
}

/// Gives `hidden-token-1`, `hidden-token-2` and so on.
fn tokens(expires_in: u64) -> Answer {
    let count = AtomicUsize::new(0);
    Answer::computed(move |_| {
        let token = format!("hidden-token-{}", count.fetch_add(1, SeqCst) + 1);
        let answer =
            json!({ "access_token": token, "token_type": "bearer", "expires_in": expires_in });
        Message::response(200, answer.to_string())
    })
}

fn serving(answer: Answer) -> Upstream {
    let server = Upstream::start();
    server.always(answer);
    server
}

fn reply(status: u16, body: impl ToString) -> Answer {
    Answer::Reply(Message::response(status, body.to_string()))
}

/// The `Authorization` with which a call reaches the vendor.
#[track_caller]
fn authorization(rig: &Rig) -> String {
    rig.signs(&Message::get("/")).header("Authorization").unwrap().into()
}

/// The values of a repeated name are joined by `|`.
fn form(request: &Message) -> BTreeMap<String, String> {
    let decode =
        |text: &str| percent_decode_str(&text.replace('+', " ")).decode_utf8_lossy().into_owned();
    let mut form = BTreeMap::<_, String>::new();
    for (name, value) in request.text().split('&').filter_map(|pair| pair.split_once('=')) {
        let value = decode(value);
        form.entry(decode(name)).and_modify(|all| *all += &format!("|{value}")).or_insert(value);
    }
    form
}

/// The route has nothing to sign with, and the log has `cause`.
#[track_caller]
fn assert_unavailable(rig: &Rig, cause: &str) {
    let answer = rig.gateway.send_outbound(&Message::get("/"));
    answer.assert_refused(503, "credentials_unavailable");
    assert!(answer.header("Retry-After").is_some() && !answer.text().contains(HIDDEN));
    rig.gateway.wait_for_log(&["credentials could not be fetched", cause]);
    rig.upstream.assert_untouched();
    assert_nothing_shows(&rig.gateway);
}

#[track_caller]
fn assert_nothing_shows(gateway: &Gateway) {
    let shown = gateway.log() + &gateway.metrics();
    assert!(!shown.contains(HIDDEN), "{shown}");
}
