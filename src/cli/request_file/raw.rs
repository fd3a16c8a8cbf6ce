//! Raw HTTP requests in files, as the gateway, a capture tool or an editor leaves them.
//!
//! Reading forgives what an editor does around a request: its encoding, the head's line endings,
//! blank lines before and after. It never changes a byte of the body to make it fit.

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Request, Version, header};
use httparse::{Header, ParserConfig, Status};

use crate::{pipeline::Circumstances, text};

/// Far more than the listener takes, so that it is the listener's limit that refuses.
pub(super) const MAX_HEAD_LINES: usize = 1000;

pub(super) const LONE_CR: &str = "it has a lone CR; save the file with LF or CRLF line endings";

pub(crate) fn write(request: &Request<Bytes>) -> Vec<u8> {
    let mut raw = format!("{} {} HTTP/1.1\r\n", request.method(), request.uri()).into_bytes();
    for (name, value) in request.headers() {
        raw.extend([name.as_ref(), &b": "[..], value.as_bytes(), b"\r\n"].concat());
    }
    [&raw, &b"\r\n"[..], request.body()].concat()
}

/// Whether the head says where the body ends. If not, the body runs to the end of the file.
pub(in crate::cli) fn is_framed(headers: &HeaderMap) -> bool {
    headers.contains_key(header::CONTENT_LENGTH) || headers.contains_key(header::TRANSFER_ENCODING)
}

/// One raw request or capture. A capture's [`Circumstances`] are among the request's extensions.
pub(crate) fn parse(raw: Bytes) -> Result<Request<Bytes>, String> {
    let raw = decode(raw)?;
    let mut rest = &raw[..];
    let mut lines = (1..=MAX_HEAD_LINES + 1).map_while(|number| Some((number, line(&mut rest)?)));
    let mut comments = Vec::new();
    let mut request = loop {
        match lines.next().ok_or("there is no request in it")? {
            (_, []) => {}
            (_, comment @ [b'#', ..]) => comments.extend(str::from_utf8(comment)),
            (number, line) => break request_line(line).map_err(|why| at(number, line, why))?,
        }
    };
    for (number, line) in lines.take_while(|(_, line)| !line.is_empty()) {
        let (name, value) = header_line(line).map_err(|why| at(number, line, why))?;
        if number > MAX_HEAD_LINES {
            return Err(format!("the head has more than {MAX_HEAD_LINES} lines"));
        }
        request.headers_mut().append(name, value);
    }
    let capture = Circumstances::read(&comments)?;
    if capture.as_ref().is_none_or(|capture| capture.has_body) {
        *request.body_mut() = body(request.headers(), raw.slice_ref(rest))?;
    }
    if let Some(capture) = capture {
        request.extensions_mut().insert(capture);
    }
    Ok(request)
}

/// No target is longer than 64 KiB, so a longer line is not even copied for the parser.
pub(super) fn is_request_line(line: &[u8]) -> bool {
    line.len() < 128 << 10 && request_line(line).is_ok()
}

/// Only the start tells the encoding, since a body may hold any bytes.
pub(super) fn decode(raw: Bytes) -> Result<Bytes, String> {
    match raw[..] {
        [0xef, 0xbb, 0xbf, ..] => Ok(raw.slice(3..)),
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0, ..] | [_, 0, ..] => match text::decode(&raw) {
            Ok(text) => Ok(text.into_owned().into()),
            Err(error) => Err(format!("line {}: {error}", error.line)),
        },
        _ => Ok(raw),
    }
}

/// The next line, without its ending and the spaces before that.
pub(super) fn line<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let line = rest.split_inclusive(|byte| *byte == b'\n').next()?;
    *rest = &rest[line.len()..];
    Some(line.trim_ascii_end())
}

/// The line is not quoted, because it may hold a credential.
fn at(number: usize, line: &[u8], why: &str) -> String {
    let why = match line {
        _ if line.contains(&b'\r') => LONE_CR,
        [b' ' | b'\t', ..] => {
            "it is indented or continues the line before, which HTTP does not allow"
        }
        _ => why,
    };
    format!("line {number}: {why}")
}

/// Httparse, which reads the listener's requests too, knows no version after 1.1. Browsers show them.
fn request_line(line: &[u8]) -> Result<Request<Bytes>, &'static str> {
    let expected = "expected a request line, such as `POST /path HTTP/1.1`";
    let later = [" HTTP/2", " HTTP/2.0", " HTTP/3", " HTTP/3.0"];
    let later = later.iter().find_map(|version| line.strip_suffix(version.as_bytes()));
    let line = later.map_or([line, b"\n\n"], |start| [start, b" HTTP/1.1\n\n"]).concat();
    let (mut parser, mut parsed) = (ParserConfig::default(), httparse::Request::new(&mut []));
    parser.allow_multiple_spaces_in_request_line_delimiters(true);
    parser.parse_request(&mut parsed, line.trim_ascii_start()).map_err(|_| expected)?;
    let version = match parsed.version.ok_or(expected)? {
        _ if later.is_some() => Version::HTTP_2,
        0 => Version::HTTP_10,
        _ => Version::HTTP_11,
    };
    let request = Request::builder().method(parsed.method.ok_or(expected)?).version(version);
    request
        .uri(parsed.path.ok_or(expected)?)
        .body(Bytes::new())
        .or(Err("the request target is not valid"))
}

/// One line at a time, because httparse does not say where a fault is.
pub(super) fn header_line(line: &[u8]) -> Result<(HeaderName, HeaderValue), &'static str> {
    let expected = "expected `Name: value`, or the empty line that comes before the body";
    let (line, mut header) = ([line, b"\n\n"].concat(), [httparse::EMPTY_HEADER]);
    match httparse::parse_headers(&line, &mut header) {
        Ok(Status::Complete((_, [Header { name, value }]))) => {
            name.parse().ok().zip(HeaderValue::from_bytes(value).ok()).ok_or(expected)
        }
        Err(httparse::Error::HeaderValue) => Err("the header's value holds a control character"),
        _ => Err(expected),
    }
}

fn body(headers: &HeaderMap, rest: Bytes) -> Result<Bytes, String> {
    if let Some(codings) = headers.get_all(header::TRANSFER_ENCODING).iter().next_back() {
        if !codings.as_bytes().to_ascii_lowercase().ends_with(b"chunked") {
            return Err("Transfer-Encoding does not end in `chunked`".into());
        }
        let why = "the chunked body is cut short or badly framed; if a tool has joined the chunks \
                   already, remove Transfer-Encoding";
        return dechunk(&rest).map(Bytes::from).ok_or(why.into());
    }
    let mut lengths = headers.get_all(header::CONTENT_LENGTH).iter();
    let Some(declared) = lengths.next() else {
        return Ok(if is_blank(&rest) { Bytes::new() } else { rest });
    };
    let length = number(declared.as_bytes(), 10).filter(|_| lengths.all(|other| other == declared));
    let length = length.ok_or("Content-Length is not one number")?;
    if rest.get(length..).is_some_and(is_blank) {
        return Ok(rest.slice(..length));
    }
    let breaks = rest.iter().filter(|byte| **byte == b'\n').count();
    let cause = match rest.len().abs_diff(length) <= breaks + 1 && breaks > 0 {
        true => "an editor may have changed its line endings",
        false => "it has been cut, edited or re-encoded",
    };
    Err(format!(
        "Content-Length is {length}, but the body has {} bytes: {cause}. Remove Content-Length to \
         use the body as it stands",
        rest.len()
    ))
}

/// RFC 9112 §7.1. Trailers are dropped, as the gateway drops them.
fn dechunk(mut rest: &[u8]) -> Option<Vec<u8>> {
    let mut body = Vec::new();
    loop {
        let digits = line(&mut rest)?.split(|byte| *byte == b';').next()?;
        let (chunk, after) = rest.split_at_checked(number(digits.trim_ascii_end(), 16)?)?;
        if chunk.is_empty() {
            while let Some(trailer @ [_, ..]) = line(&mut rest) {
                header_line(trailer).ok()?;
            }
            return is_blank(rest).then_some(body);
        }
        body.extend_from_slice(chunk);
        rest = after.strip_prefix(b"\r\n").or_else(|| after.strip_prefix(b"\n"))?;
    }
}

fn number(digits: &[u8], radix: u32) -> Option<usize> {
    let digits = str::from_utf8(digits).ok().filter(|digits| !digits.starts_with('+'))?;
    usize::from_str_radix(digits, radix).ok()
}

fn is_blank(bytes: &[u8]) -> bool {
    bytes.trim_ascii().is_empty()
}
