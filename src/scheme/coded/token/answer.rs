//! A token server's answer (RFC 6749 §5).

use std::time::Duration;

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use bytes::Bytes;
use http::{Response, header::DATE};
use jiff::{Timestamp, fmt::rfc2822::DateTimeParser};
use memchr::memmem;
use serde_json::Value;

use crate::scheme::Issued;

const MAX_CODE: usize = 64;

/// The member of the answer that holds the token.
#[derive(Clone, Copy)]
pub(super) struct Member(pub &'static str);

/// No error holds one of `secrets`, or the server's prose, which may quote the request.
pub(super) fn read(
    answer: &Response<Bytes>,
    Member(member): Member,
    secrets: &[&[u8]],
    now: Timestamp,
) -> Result<Issued, String> {
    let body = answer.body().strip_prefix("\u{feff}".as_bytes()).unwrap_or(answer.body());
    let (status, json) = (answer.status(), serde_json::from_slice(body).unwrap_or(Value::Null));
    let fits = |token: &&str| !token.is_empty() && token.bytes().all(|b| b.is_ascii_graphic());
    let Some(token) = json[member].as_str().filter(fits).filter(|_| status.is_success()) else {
        let lack = match (error_code(&json, secrets), status.is_success()) {
            (Some(code), _) => format!(" ({code})"),
            (None, true) => format!(" without a valid `{member}`"),
            (None, false) => String::new(),
        };
        return Err(format!("the token server answered {}{lack}", status.as_u16()));
    };
    // A time is the server's, so it is held against the server's clock.
    let date = answer.headers().get(DATE).and_then(|date| date.to_str().ok());
    let now = date.and_then(|date| DateTimeParser::new().parse_timestamp(date).ok()).unwrap_or(now);
    let end = || time(&json["expires_at"]).or_else(|| expiry_of(token));
    let until_end = || Some(end()?.duration_since(now).try_into().unwrap_or_default());
    let lifetime = seconds(&json["expires_in"]).or_else(until_end);
    Ok(Issued { id: None, secret: token.to_owned().into(), session_token: None, lifetime })
}

/// Some servers write the number as a string. Some write 0 for a token without an end.
fn seconds(value: &Value) -> Option<Duration> {
    let seconds = value.as_f64().or_else(|| value.as_str()?.trim().parse().ok())?;
    Duration::try_from_secs_f64(seconds).ok().filter(|lifetime| !lifetime.is_zero())
}

/// In RFC 3339, or in Unix seconds.
fn time(value: &Value) -> Option<Timestamp> {
    match value {
        Value::String(text) => text.parse().ok(),
        number => Timestamp::from_second(number.as_i64().filter(|seconds| *seconds > 0)?).ok(),
    }
}

/// The `exp` of a token that is a JWT.
fn expiry_of(token: &str) -> Option<Timestamp> {
    let claims = BASE64_URL_SAFE_NO_PAD.decode(token.split('.').nth(1)?).ok()?;
    time(&serde_json::from_slice::<Value>(&claims).ok()?["exp"])
}

/// With Microsoft's number for it, which says much more than the code.
fn error_code(json: &Value, secrets: &[&[u8]]) -> Option<String> {
    let code = json["error"].as_str().or(json["error"]["status"].as_str())?;
    let is_word = code.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte));
    let holds =
        |secret: &&[u8]| !secret.is_empty() && memmem::find(code.as_bytes(), secret).is_some();
    if !is_word || !(1..=MAX_CODE).contains(&code.len()) || secrets.iter().any(holds) {
        return None;
    }
    let number = json["error_codes"][0].as_u64().map(|number| format!(", AADSTS{number}"));
    Some(format!("{code}{}", number.unwrap_or_default()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn outcome(status: u16, body: &str) -> Result<Option<u64>, String> {
        let answer =
            Response::builder().status(status).header(DATE, "Thu, 01 Jan 2026 00:00:00 GMT");
        let answer = answer.body(Bytes::from(body.to_owned())).unwrap();
        let issued = read(&answer, Member("access_token"), &[b"hunter2"], Timestamp::UNIX_EPOCH)?;
        Ok(issued.lifetime.map(|lifetime| lifetime.as_secs()))
    }

    #[test]
    fn a_lifetime_is_read_however_the_server_writes_it() {
        let jwt = format!("e30.{}.c2ln", BASE64_URL_SAFE_NO_PAD.encode(r#"{"exp":1767225700}"#));
        for (token, rest, seconds) in [
            ("t", r#""expires_in":3600"#, Some(3600)),
            ("t", r#""expires_in":"3599""#, Some(3599)),
            ("t", r#""expires_in":59.9"#, Some(59)),
            ("t", r#""expires_at":"2026-01-01T01:00:00Z""#, Some(3600)),
            ("t", r#""expires_at":1767225660"#, Some(60)),
            ("t", r#""expires_at":"2025-01-01T00:00:00Z""#, Some(0)),
            (&jwt, r#""expires_in":null"#, Some(100)),
            (&jwt, r#""expires_in":7"#, Some(7)),
            ("t", r#""expires_in":0"#, None),
            ("t", r#""expires_in":-1"#, None),
            ("t", r#""expires_in":1e300"#, None),
            ("t", r#""expires_in":"NaN""#, None),
        ] {
            let body = format!(r#"{{"access_token":"{token}",{rest}}}"#);
            assert_eq!(outcome(200, &body), Ok(seconds), "{body}");
        }
    }

    #[test]
    fn an_error_has_the_code_and_nothing_else_of_the_answer() {
        for (status, body, said) in [
            (
                401,
                r#"{"error":"invalid_client","error_description":"hunter2"}"#,
                "401 (invalid_client)",
            ),
            (
                400,
                r#"{"error":"invalid_scope","error_codes":[70011]}"#,
                "400 (invalid_scope, AADSTS70011)",
            ),
            (200, r#"{"error":"bad_verification_code"}"#, "200 (bad_verification_code)"),
            (400, r#"{"error":"no_hunter2"}"#, "400"),
            (400, r#"{"error":"a\nlevel=error"}"#, "400"),
            (500, r#"{"access_token":"t"}"#, "500"),
            (302, "<html>", "302"),
            (200, "[]", "200 without a valid `access_token`"),
            (200, r#"{"access_token":""}"#, "200 without a valid `access_token`"),
            (200, r#"{"access_token":"a\r\nX: 1"}"#, "200 without a valid `access_token`"),
        ] {
            assert_eq!(outcome(status, body), Err(format!("the token server answered {said}")));
        }
    }
}
