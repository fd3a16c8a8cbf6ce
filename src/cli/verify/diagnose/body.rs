//! What happens to a body between the signer and the gateway.

use http::header::{CONTENT_ENCODING, CONTENT_LENGTH};

use super::{Case, Diagnosis};
use crate::{
    cli::{request_file, verify::json},
    scheme::{Extent, Request},
};

const FIX: &str = "pass on exactly the bytes that were signed: look at the sender's HTTP client, \
                   any proxy or relay on the way, and the tool that saved this file";

pub(super) fn search(case: &Case<'_>) -> Option<Diagnosis> {
    // A scheme that does not sign these bytes could match only by reading them differently.
    let is_signed = case.protection.scheme.coverage.body != Extent::Nothing;
    let searches = [final_newline, line_endings, reserialised];
    gzip(case).or_else(|| searches.iter().filter(|_| is_signed).find_map(|search| search(case)))
}

fn gzip(case: &Case<'_>) -> Option<Diagnosis> {
    let inflated = case.request.inflate(case.timeless.limits.body).ok()?;
    let mut headers = case.request.headers.clone();
    headers.remove(CONTENT_ENCODING);
    matches(case, &Request { headers: &headers, ..case.request }, &inflated).then(|| {
        Diagnosis::new(
            "gzip",
            "the body was compressed with gzip after it was signed",
            "turn that compression off, or extend the scheme with `inflate = true`",
        )
    })
}

fn final_newline(case: &Case<'_>) -> Option<Diagnosis> {
    let (request, body) = (&case.request, case.request.body);
    let shorter =
        [body.strip_suffix(b"\n"), body.strip_suffix(b"\r\n"), Some(body.trim_ascii_end())];
    if let Some(signed) = shorter.into_iter().flatten().find(|body| matches(case, request, body)) {
        if request_file::is_framed(&case.head.headers) {
            let cause = "a final newline or whitespace was added to the body after it was signed";
            return Some(Diagnosis::new("final_newline", cause, FIX));
        }
        // Nothing in the file tells an editor's newline from one that came with the request.
        return Some(Diagnosis::new(
            "final_newline",
            "the signature matches without the file's final newline, which counts as part of the \
             body because there is no Content-Length",
            format!("if an editor added it, add the header `Content-Length: {}`", signed.len()),
        ));
    }
    let mut longer = [&b"\n"[..], b"\r\n"].into_iter().map(|ending| [body, ending].concat());
    longer.any(|body| matches(case, request, &body)).then(|| {
        let cause = "the body's final newline was lost after it was signed, as with `curl -d`";
        Diagnosis::new("final_newline", cause, FIX)
    })
}

fn line_endings(case: &Case<'_>) -> Option<Diagnosis> {
    let body = case.request.body;
    let converted = |ending: &[u8]| {
        let mut converted = Vec::with_capacity(body.len());
        for line in body.split_inclusive(|byte| *byte == b'\n') {
            match line.strip_suffix(b"\r\n").or_else(|| line.strip_suffix(b"\n")) {
                Some(text) => converted.extend(text.iter().chain(ending)),
                None => converted.extend(line),
            }
        }
        converted
    };
    let directions = [(&b"\n"[..], "LF to CRLF"), (b"\r\n", "CRLF to LF")];
    directions.into_iter().find_map(|(ending, change)| {
        let signed = converted(ending);
        let mut spellings = [Some(&signed[..]), signed.strip_suffix(ending)].into_iter().flatten();
        spellings.any(|body| matches(case, &case.request, body)).then(|| {
            let cause =
                format!("the body's line endings changed from {change} after it was signed");
            Diagnosis::new("line_endings", cause, FIX)
        })
    })
}

fn reserialised(case: &Case<'_>) -> Option<Diagnosis> {
    let mut spellings = json::spellings(case.request.body).take_while(|_| case.can_afford_more());
    let style = spellings.find_map(|(body, style)| {
        let is_signed = matches(case, &case.request, body.as_bytes())
            || matches(case, &case.request, (body + "\n").as_bytes());
        is_signed.then_some(style)
    })?;
    let cause =
        format!("the JSON body was re-serialised after it was signed; it was signed {style}");
    Some(Diagnosis::new("json", cause, FIX))
}

/// Whether the signature matches `request` with another body.
fn matches(case: &Case<'_>, request: &Request<'_>, body: &[u8]) -> bool {
    let mut headers = request.headers.clone();
    if let Some(length) = headers.get_mut(CONTENT_LENGTH) {
        *length = body.len().into();
    }
    body != request.body && case.matches_request(&Request { headers: &headers, body, ..*request })
}
