//! `captures`, `deliver`, and the server of `inspect`. `tools/page` tests its page in a browser.

mod accepted;
mod inspect;
mod once;
mod withheld;

use std::fs;

use serde_json::Value;

use crate::support::{Message, Output, Rig, Upstream, poll, sign};

const SECRET: &str = "correct-horse-battery";
const WRONG: &str = "a-mistyped-secret";

/// A gateway whose secret is [`WRONG`] until [`mend`] is called. `top` and `route` are further keys.
fn misconfigured(scheme: &str, top: &str, route: &str) -> Rig {
    let config = format!(
        "capture = 'kept'\n{top}\n[[inbound.route]]\nname = 'pay'\npath = '/pay/*'\n\
         upstream = '$UPSTREAM'\nscheme = '{scheme}'\nsecret.file = 'secret'\n{route}"
    );
    Rig::with(Upstream::start(), &config, |setup| setup.file("secret", WRONG))
}

/// For the commands. The gateway follows in a moment, and logs that.
fn mend(rig: &Rig) {
    rig.gateway.setup.write("secret", SECRET);
}

fn edit(rig: &Rig, file: &str, from: &str, to: &str) {
    let text = fs::read_to_string(rig.gateway.setup.path(file)).unwrap();
    assert!(text.contains(from), "{text}");
    rig.gateway.setup.write(file, text.replace(from, to));
}

fn event(id: &str) -> Message {
    event_at(id, sign::now())
}

fn event_at(id: &str, time: i64) -> Message {
    sign::stripe(Message::post("/pay/hook?a=%27", format!(r#"{{"id":"{id}"}}"#)), SECRET, time)
}

fn run(rig: &Rig, command: &str) -> Output {
    rig.gateway.setup.run(&Vec::from_iter(command.split(' ')))
}

fn captures(rig: &Rig) -> Vec<Value> {
    let listing: Value = serde_json::from_str(&run(rig, "captures --json").stdout).unwrap();
    listing["captures"].as_array().unwrap().clone()
}

/// Sends the request, and gives its capture's id once that is there.
#[track_caller]
fn captured(rig: &Rig, request: &Message, status: u16) -> String {
    let before = captures(rig).len();
    rig.send(request).assert_status(status);
    let newest = poll(|| Some(captures(rig)).filter(|all| all.len() > before));
    newest.expect("the request was not captured")[0]["id"].as_str().unwrap().to_owned()
}

#[track_caller]
fn assert_delivered(rig: &Rig, capture: &str) -> Message {
    let (before, output) = (rig.upstream.count(), run(rig, &format!("deliver --yes {capture}")));
    assert_eq!((output.code, rig.upstream.count()), (0, before + 1), "{output:?}");
    rig.upstream.last()
}

#[track_caller]
fn assert_withheld(rig: &Rig, capture: &str, why: &str) {
    let (before, output) = (rig.upstream.count(), run(rig, &format!("deliver --yes {capture}")));
    assert!(output.code == 1 && output.stdout.contains(why), "no {why:?} in {output:?}");
    assert_eq!(rig.upstream.count(), before);
}
