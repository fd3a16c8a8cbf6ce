//! The headers and the payload of a webhook, pasted from GitHub's list of recent deliveries:
//!
//! ```text
//! Headers
//! Request URL: https://hooks.example.com/github
//! Request method: POST
//! X-Hub-Signature-256: sha256=…
//! Payload
//! {
//! ```
//!
//! The captions and the two `Request` lines may be missing. The payload is kept as it is shown.

use bytes::Bytes;
use http::{HeaderMap, Method, Request, header};

use super::{
    Loaded, message,
    raw::{self, MAX_HEAD_LINES},
};

/// The first words of the page's captions and buttons.
const CAPTIONS: [&str; 6] = ["request", "response", "redeliver", "completed", "headers", "payload"];

/// How the lines begin that only such a paste has at the start of a file.
const SIGNS: [&str; 4] = ["request url:", "request method:", "x-github-", "x-hub-signature"];

/// Whether it begins as a paste does, and has one of GitHub's lines before its payload.
pub(super) fn is_paste(file: &[u8]) -> bool {
    let lines = file.split(|byte| *byte == b'\n').take(MAX_HEAD_LINES).map(<[u8]>::trim_ascii);
    let mut lines = lines.filter(|line| !is_caption(line)).take_while(|line| !is_payload(line));
    let is_sign = |line: &[u8]| SIGNS.iter().any(|sign| after(line, sign).is_some());
    let is_start = |line: &[u8]| is_sign(line) || is_url(line) || raw::header_line(line).is_ok();
    lines.clone().next().is_some_and(is_start) && lines.any(is_sign)
}

/// Without a URL, the request's `uri` is only `/`.
pub(super) fn parse(file: &Bytes) -> Result<Loaded, String> {
    let (mut method, mut url, mut headers) = (Method::POST, None, HeaderMap::new());
    let mut rest = &file[..];
    for number in 1.. {
        if number > MAX_HEAD_LINES {
            return Err(format!("there are more than {MAX_HEAD_LINES} lines before the payload"));
        }
        let mut below = rest;
        let line =
            raw::line(&mut below).ok_or("there is no payload; paste it below the headers")?;
        let line = line.trim_ascii_start();
        if is_payload(line) {
            break;
        }
        rest = below;
        if let Some(given) = after(line, "request url:").or(is_url(line).then_some(line)) {
            url = Some(given);
        } else if let Some(given) = after(line, "request method:") {
            method = given.try_into().map_err(|_| format!("line {number}: expected a method"))?;
        } else if !is_caption(line) {
            let (name, value) = raw::header_line(line)
                .map_err(|_| format!("line {number}: expected `Name: value`, or the payload"))?;
            headers.append(name, value);
        }
    }
    // It counts the bytes that were sent, and not those that are shown.
    headers.remove(header::CONTENT_LENGTH);
    let mut request = match url {
        Some(url) => message::head(method, url, headers)?,
        None => {
            let mut request = Request::new(Bytes::new());
            (*request.method_mut(), *request.headers_mut()) = (method, headers);
            request
        }
    };
    let payload = rest.trim_ascii();
    let payload = payload.strip_suffix(b"```").unwrap_or(payload).trim_ascii_end();
    message::set_body(&mut request, Some(file.slice_ref(payload)))?;
    Ok(Loaded { is_pasted: true, ..request.into() })
}

/// Also a blank line, and the marks that a paste gets when it is quoted in Markdown.
fn is_caption(line: &[u8]) -> bool {
    let Ok(line) = str::from_utf8(line) else { return false };
    let words = line.trim_matches(['#', '*', ':', ' ']);
    let first = words.split(' ').next().unwrap_or_default();
    let is_known = CAPTIONS.iter().any(|caption| caption.eq_ignore_ascii_case(first));
    line.is_empty() || line.starts_with("```") || is_known && !words.contains(':')
}

fn is_url(line: &[u8]) -> bool {
    line.starts_with(b"https://") || line.starts_with(b"http://")
}

fn is_payload(text: &[u8]) -> bool {
    matches!(text, [b'{' | b'[', ..]) || text.starts_with(b"payload=")
}

/// What follows `label`, in any case, at the start of `line`.
fn after<'a>(line: &'a [u8], label: &str) -> Option<&'a [u8]> {
    let (start, rest) = line.split_at_checked(label.len())?;
    start.eq_ignore_ascii_case(label.as_bytes()).then(|| rest.trim_ascii())
}
