//! Restores the bytes behind a payload that was pasted from GitHub, which shows it indented.
//!
//! Only whitespace between tokens and the spelling of escapes change, so every body that is tried
//! holds the values that were pasted, in their order.

use bytes::Bytes;
use http::{header::CONTENT_LENGTH, request::Parts};
use jiff::Timestamp;

use super::json;
use crate::{
    cli::request_file,
    config::{Config, Listener},
    pipeline::offline,
};

pub(super) const RESTORED: &str =
    "GitHub shows a payload indented, so it was restored to the form in which GitHub sends it";

/// The spelling of `pasted` that is accepted, or else the likeliest. `head` gets its length.
pub(super) fn restore(
    config: &Config,
    listener: &Listener,
    head: &mut Parts,
    pasted: &Bytes,
    now: Timestamp,
) -> Bytes {
    let is_form = request_file::is_form(&head.headers);
    let bodies = || {
        let texts = json::compact_spellings(pasted).map(Bytes::from);
        texts.flat_map(move |text| sent(text, is_form)).chain([pasted.clone()])
    };
    let is_accepted = |body: &Bytes| {
        head.headers.insert(CONTENT_LENGTH, body.len().into());
        offline::admit(config, listener, head.clone())
            .is_ok_and(|request| offline::judge(&request, Some(body), now, None).is_ok())
    };
    let accepted = bodies().find(is_accepted);
    let body = accepted.or_else(|| bodies().next()).unwrap_or_default();
    head.headers.insert(CONTENT_LENGTH, body.len().into());
    body
}

/// The bodies that can carry `json`. Libraries differ over whether a form may hold a bare `~`.
fn sent(json: Bytes, is_form: bool) -> impl Iterator<Item = Bytes> {
    let tildes: &[&[u8]] = if is_form && json.contains(&b'~') { &[b"~", b"%7E"] } else { &[b"~"] };
    tildes.iter().map(move |tilde| {
        if !is_form {
            return json.clone();
        }
        let mut form = b"payload=".to_vec();
        request_file::encode_form(&json).for_each(|byte| match byte {
            b'~' => form.extend_from_slice(tilde),
            _ => form.push(byte),
        });
        form.into()
    })
}
