//! Says why the AWS chain has failed, without a secret.
//!
//! The SDK's errors quote what servers and programs have said. STS's prose can hold the whole signed
//! request, and a `credential_process` may print anything. So only codes are taken from either.

use std::{error::Error, iter};

use aws_credential_types::provider::error::CredentialsError;
use bytes::Bytes;
use http::Response;
use serde_json::Value;

const MAX_CODE: usize = 64;

/// Where the SDK's own words end, and a program's output may begin.
const QUOTATIONS: &[&str] = &[". Stderr:", ", could not parse response", ": could not decode"];

/// How the SDK's latest HTTP call has ended.
pub(super) struct LastCall(String);

impl LastCall {
    pub fn unanswered(host: &str, why: &str) -> Self {
        Self(format!("no answer from {host}: {why}"))
    }

    pub fn answered(host: &str, answer: &Response<Bytes>) -> Self {
        let rest = match (error_code(answer), answer.status().is_success()) {
            (Some(code), _) => format!(" ({code})"),
            (None, true) => ", which led to no credentials".into(),
            (None, false) => String::new(),
        };
        Self(format!("{host} answered {}{rest}", answer.status().as_u16()))
    }
}

pub(super) fn describe(error: &CredentialsError, last_call: Option<LastCall>) -> String {
    let none = "no source of the AWS chain has credentials";
    match (error, last_call) {
        (CredentialsError::CredentialsNotLoaded(_), Some(call)) => format!("{none}; {}", call.0),
        (CredentialsError::CredentialsNotLoaded(_), None) => none.into(),
        (_, Some(call)) => call.0,
        (_, None) => in_its_own_words(error),
    }
}

/// For trouble with files, settings and programs.
fn in_its_own_words(error: &CredentialsError) -> String {
    let mut texts = Vec::new();
    for cause in iter::successors(Some(error as &(dyn Error + 'static)), |&error| error.source()) {
        // These only say what kind of trouble follows.
        if !cause.is::<CredentialsError>() || cause.source().is_none() {
            texts.push(cause.to_string());
        }
    }
    let text = texts.join(": ");
    let end = QUOTATIONS.iter().filter_map(|mark| text.find(mark)).min();
    match end.map(|end| text.split_at(end)) {
        Some((own, quoted)) if quoted.starts_with('.') => own.to_owned(),
        Some((own, _)) => format!("{own}: its output is not valid"),
        None => text,
    }
}

/// From STS's XML, SSO's header, or the JSON of a metadata service.
fn error_code(answer: &Response<Bytes>) -> Option<String> {
    let body = str::from_utf8(answer.body()).unwrap_or_default();
    let json = serde_json::from_str(body).unwrap_or(Value::Null);
    let in_header = answer.headers().get("x-amzn-errortype").and_then(|kind| kind.to_str().ok());
    let in_xml = body.split_once("<Code>").and_then(|(_, rest)| rest.split('<').next());
    let in_json = ["Code", "code", "error"].iter().find_map(|name| json[name].as_str());
    let code = in_header.and_then(|kind| kind.split(':').next()).or(in_xml).or(in_json)?;
    let is_word = code.bytes().all(|byte| byte.is_ascii_alphabetic() || b"_.".contains(&byte));
    (is_word && (1..=MAX_CODE).contains(&code.len()) && code != "Success").then(|| code.to_owned())
}
