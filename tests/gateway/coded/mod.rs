//! AWS SigV4, RFC 9421 and Amazon FPS, against signers that are written out here.

mod fps;
mod rfc9421;
mod sigv4;
mod sigv4_outbound;

use aws_lc_rs::digest::{SHA256, digest};

fn sha256(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    digest(&SHA256, bytes.as_ref()).as_ref().into()
}

/// The text after `start`, up to `end` or the end.
#[track_caller]
fn between<'a>(text: &'a str, start: &str, end: char) -> &'a str {
    let (_, rest) = text.split_once(start).unwrap_or_else(|| panic!("no {start:?} in {text}"));
    rest.split(end).next().unwrap()
}
