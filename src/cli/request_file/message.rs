//! Puts a request together from a method, a URL, headers and a body, which a file gives one by one.

use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, Request, Uri, header};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode, percent_encode};

pub(super) const FORM: &str = "application/x-www-form-urlencoded";

/// That of [`Uri`].
pub(super) const MAX_URL: usize = 64 << 10;

/// Spaces are left, to become `+`.
const ESCAPED_IN_FORMS: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~').remove(b' ');

/// A request whose `uri` is the whole of `url`. As a client does, this leaves out the fragment and
/// a default port, and moves a user and a password to `Authorization`.
pub(super) fn head(
    method: Method,
    url: &[u8],
    mut headers: HeaderMap,
) -> Result<Request<Bytes>, String> {
    let invalid = "the URL is not a valid http or https URL";
    let url = Some(url).filter(|url| url.len() <= MAX_URL).ok_or("the URL is too long")?;
    let url: Uri = url.try_into().map_err(|_| invalid)?;
    let (scheme, authority) = match (url.scheme_str(), url.authority()) {
        (Some(scheme @ ("http" | "https")), Some(authority)) => (scheme, authority),
        _ => return Err(invalid.into()),
    };
    let (user, authority) = authority.as_str().rsplit_once('@').unwrap_or(("", authority.as_str()));
    if !user.is_empty() {
        let (name, password) = user.split_once(':').unwrap_or((user, ""));
        let pair: Vec<_> = percent_decode(format!("{name}:{password}").as_bytes()).collect();
        headers.entry(header::AUTHORIZATION).or_insert(basic(&pair)?);
    }
    let default_port = if scheme == "https" { ":443" } else { ":80" };
    let host = authority.strip_suffix(default_port).unwrap_or(authority);
    headers.entry(header::HOST).or_insert(host.try_into().map_err(|_| invalid)?);

    let query = url.query().map(|query| format!("?{query}")).unwrap_or_default();
    let uri = format!("{scheme}://{host}{}{query}", url.path());
    let mut request = Request::new(Bytes::new());
    *request.uri_mut() = uri.parse().map_err(|_| invalid)?;
    *request.method_mut() = method;
    *request.headers_mut() = headers;
    Ok(request)
}

/// The value of `Authorization` for `user:password` (RFC 7617).
pub(super) fn basic(pair: &[u8]) -> Result<HeaderValue, &'static str> {
    let value = format!("Basic {}", BASE64_STANDARD.encode(pair));
    value.try_into().map_err(|_| "the user and the password do not fit in a header")
}

/// These formats hold a body without its chunks, so it gets a length. A length that was given must
/// be right: if it is not, the body is no longer the one that was sent.
pub(super) fn set_body(request: &mut Request<Bytes>, body: Option<Bytes>) -> Result<(), String> {
    let length = body.as_ref().map_or(0, Bytes::len);
    let headers = request.headers_mut();
    headers.remove(header::TRANSFER_ENCODING);
    for declared in headers.get_all(header::CONTENT_LENGTH) {
        let declared = declared.to_str().ok().and_then(|digits| digits.parse::<usize>().ok());
        let declared = declared.ok_or("Content-Length is not one number")?;
        if declared != length {
            return Err(format!(
                "Content-Length is {declared}, but the body has {length} bytes: it has been cut, \
                 edited or re-encoded. Remove Content-Length to use the body as it stands"
            ));
        }
    }
    if let Some(body) = body {
        headers.insert(header::CONTENT_LENGTH, length.into());
        *request.body_mut() = body;
    }
    Ok(())
}

/// A name or a value as it stands in a form.
pub(in crate::cli) fn encode_form(text: &[u8]) -> impl Iterator<Item = u8> {
    let escaped = percent_encode(text, ESCAPED_IN_FORMS).flat_map(str::bytes);
    escaped.map(|byte| if byte == b' ' { b'+' } else { byte })
}

pub(in crate::cli) fn is_form(headers: &HeaderMap) -> bool {
    let kind = headers.get(header::CONTENT_TYPE).and_then(|kind| kind.as_bytes().get(..FORM.len()));
    kind.is_some_and(|kind| kind.eq_ignore_ascii_case(FORM.as_bytes()))
}
