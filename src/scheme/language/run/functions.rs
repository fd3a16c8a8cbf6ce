//! The functions that make one text out of others.

use std::borrow::Cow;

use http::HeaderName;

use crate::{
    refusal::{Reason, Refusal},
    scheme::{
        Limits, Request,
        encoding::unescape_only,
        json,
        language::compile::{Expr, Function, Location},
        params, time,
    },
};

/// A bound on how often one request can have a header copied into its message.
const MAX_LISTED_HEADERS: usize = 32;

/// `None` is absent. JSON is read only where there is a request, and so `limits`.
pub(super) fn apply(
    function: Function,
    args: &[Cow<'_, [u8]>],
    limits: Option<Limits>,
) -> Option<Vec<u8>> {
    Some(match (function, args) {
        (Function::Encode(encoding), [text]) => encoding.encode(text),
        (Function::Escape(escaping), [text]) => escaping.encode(text),
        (Function::DecodeEscapes, [text, chosen]) => unescape_only(text, chosen),
        (Function::Lower, [text]) => text.to_ascii_lowercase(),
        (Function::Upper, [text]) => text.to_ascii_uppercase(),
        (Function::Trim, [text]) => text.trim_ascii().into(),
        (Function::After, [text, start]) => text.strip_prefix(&**start)?.into(),
        (Function::WithoutEnd, [text, end]) => text.strip_suffix(&**end).unwrap_or(text).into(),
        (Function::Part, [text, separator, place]) => {
            let [text, separator, place] = [text, separator, place].map(|a| str::from_utf8(a).ok());
            text?.split(separator?).nth(place?.parse::<usize>().ok()?.checked_sub(1)?)?.into()
        }
        (Function::First, [text, count]) => {
            text.get(..str::from_utf8(count).ok()?.parse().ok()?).unwrap_or(text).into()
        }
        (Function::FormatUnix, [seconds, pattern]) => {
            time::format_unix(str::from_utf8(seconds).ok()?, str::from_utf8(pattern).ok()?)?.into()
        }
        (Function::WithoutParameter, [text, name]) => params::without(text, name),
        (Function::Sorted, texts) => {
            let mut texts = texts.to_vec();
            texts.sort();
            texts.concat()
        }
        (Function::JsonString, [text]) => [b"\"", &*json::escape(text), b"\""].concat(),
        (Function::CompactJson, [text]) => json::compact(text),
        (Function::JsonAt, [text, pointer]) => json::scalar_at(text, pointer, limits?)?,
        (Function::JsonEach, [text, array, at]) => json::common_scalar(text, array, at, limits?)?,
        // The parser has counted the arguments.
        _ => return None,
    })
}

/// Each of the comma-separated `names` as it is spelt there, then `pair`, then that header's value.
/// The headers that `required` looks up must be among them.
pub(super) fn listed_headers(
    request: &Request<'_>,
    names: &[u8],
    pair: &[u8],
    required: &[Expr],
) -> Result<Vec<Vec<u8>>, Refusal> {
    let names: Vec<_> = names.split(|byte| *byte == b',').filter(|name| !name.is_empty()).collect();
    if names.len() > MAX_LISTED_HEADERS {
        return Err(Reason::MalformedField.because("the signature lists too many headers"));
    }
    for lookup in required {
        if let Expr::Lookup(location @ Location::Header(ours)) = lookup
            && !names.iter().any(|name| name.eq_ignore_ascii_case(ours.as_ref()))
        {
            return Err(Reason::MissingField.because(format!("{location} is not signed")));
        }
    }
    let mut lines = Vec::new();
    for name in names {
        let value = HeaderName::from_bytes(name).map_or(Ok(None), |name| request.header(&name))?;
        let missing =
            || Reason::MissingField.because("a header that is listed as signed is missing");
        lines.push([name, pair, value.ok_or_else(missing)?].concat());
    }
    Ok(lines)
}
