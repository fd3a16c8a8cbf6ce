//! A curl command, as `send --curl`, a browser, Postman or webhook.site writes it.
//!
//! It is only read. Nothing is run, no variable is expanded and no file is opened, so a command that
//! needs any of that is an error. [`posix`] or [`windows`] splits it into words, [`options`] reads
//! curl's arguments, and [`request`] makes of them what curl would send.

mod escapes;
mod options;
mod posix;
mod request;
mod windows;
mod words;

use std::borrow::Cow;

use memchr::{memchr_iter, memmem};

use super::Loaded;

/// How a command can begin. `echo` and `cat` are here to be told that they are not read.
const PROGRAMS: [&[u8]; 5] = [b"curl", b"curl.exe", b"printf", b"echo", b"cat"];

pub(super) fn is_command(text: &[u8]) -> bool {
    let first = without_prompt(text).split(u8::is_ascii_whitespace).next().unwrap_or_default();
    PROGRAMS.contains(&first)
}

pub(super) fn parse(file: &[u8]) -> Result<Loaded, String> {
    let command = {
        let file = with_line_feeds(file);
        let text = without_prompt(&file);
        if windows::is_command(text) { windows::split(text)? } else { posix::split(text)? }
    };
    request::build(options::read(command)?)
}

/// Skips blank lines and comments too.
fn without_prompt(mut text: &[u8]) -> &[u8] {
    loop {
        text = match text.trim_ascii_start() {
            [b'#', rest @ ..] => &rest[memchr::memchr(b'\n', rest).unwrap_or(rest.len())..],
            [b'$' | b'%', b' ', rest @ ..] => return rest.trim_ascii_start(),
            command => return command,
        };
    }
}

/// If every line ends in CRLF, that is an editor's doing, inside quotes too: the tools that write
/// commands spell a body's own CR as an escape.
fn with_line_feeds(file: &[u8]) -> Cow<'_, [u8]> {
    let count = memmem::find_iter(file, b"\r\n").count();
    if count == 0 || count != memchr_iter(b'\n', file).count() {
        return file.into();
    }
    let (mut text, mut start) = (Vec::with_capacity(file.len() - count), 0);
    for end in memmem::find_iter(file, b"\r\n").chain([file.len()]) {
        text.extend_from_slice(&file[start..end]);
        start = end + 1;
    }
    text.into()
}
