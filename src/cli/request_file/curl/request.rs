//! What curl would send for its arguments, but for its own `User-Agent` and `Accept` headers.

use http::{HeaderMap, HeaderValue, Method, header};
use percent_encoding::{AsciiSet, utf8_percent_encode};

use super::options::Options;
use crate::cli::request_file::{Loaded, message};

pub(super) fn build(mut options: Options) -> Result<Loaded, String> {
    let query = options.data.take_if(|_| options.data_is_query);
    let url = url(&options, query)?;
    let headers = headers(&options)?;
    let method = options.method.unwrap_or(match options.data {
        _ if options.is_head => Method::HEAD,
        Some(_) => Method::POST,
        None => Method::GET,
    });
    let mut loaded = Loaded::from(message::head(method, &url, headers)?);

    let agent = loaded.request.headers().get(header::USER_AGENT);
    if agent.is_some_and(|agent| agent.as_bytes().starts_with(b"Mozilla/"))
        && !options.data_is_piped
        && let Some(body) = options.data.as_mut().filter(|body| str::from_utf8(body).is_err())
    {
        *body = as_utf8(body).into();
        let note = "the body is read as UTF-8 text, which is how a browser sends what it copies \
                    as `\\x80` to `\\xff`";
        loaded.notes.push(note.into());
    }
    message::set_body(&mut loaded.request, options.data.map(Into::into))?;
    Ok(loaded)
}

fn headers(options: &Options) -> Result<HeaderMap, String> {
    let mut headers = options.headers.clone();
    for name in options.implied.keys().filter(|name| !options.removed.contains(name)) {
        let values = Vec::from_iter(options.implied.get_all(name).iter().map(|v| v.as_bytes()));
        let joined = HeaderValue::from_bytes(&values.join(&b"; "[..]));
        headers.entry(name).or_insert(joined.map_err(|_| "a header is not valid")?);
    }
    if options.data.is_some() && !options.removed.contains(&header::CONTENT_TYPE) {
        headers.entry(header::CONTENT_TYPE).or_insert(HeaderValue::from_static(message::FORM));
    }
    Ok(headers)
}

fn url(options: &Options, more_query: Option<Vec<u8>>) -> Result<Vec<u8>, &'static str> {
    let url = options.url.as_deref().ok_or("the command has no URL")?;
    if url.len() > message::MAX_URL {
        return Err("the URL is too long");
    }
    let mut url = str::from_utf8(url).map_err(|_| "the URL is not UTF-8")?.to_owned();
    url.truncate(url.find('#').unwrap_or(url.len()));
    if !options.keeps_brackets {
        // Or curl would take them for a list of URLs.
        for bracket in ["[", "]", "{", "}"] {
            url = url.replace(&format!("\\{bracket}"), bracket);
        }
    }
    let (url, query) = url.split_at(url.find('?').unwrap_or(url.len()));
    let (scheme, rest) = url.split_once("://").unwrap_or(("http", url));
    let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    let path = if options.keeps_dots { path.to_owned() } else { without_dots(path) };
    let path = utf8_percent_encode(&path, &AsciiSet::EMPTY);

    let mut url = format!("{scheme}://{authority}{path}{query}").into_bytes();
    if let Some(more) = more_query.filter(|more| !more.is_empty()) {
        url.extend(match query {
            "" => Some(b'?'),
            _ if query == "?" || query.ends_with('&') => None,
            _ => Some(b'&'),
        });
        url.extend(more);
    }
    Ok(url)
}

/// RFC 3986 §5.2.4.
fn without_dots(path: &str) -> String {
    let mut kept = Vec::new();
    for segment in path.split('/').skip(1) {
        match segment {
            "." => {}
            ".." => drop(kept.pop()),
            _ => kept.push(segment),
        }
    }
    kept.extend((path.ends_with("/.") || path.ends_with("/..")).then_some(""));
    format!("/{}", kept.join("/"))
}

/// Firefox and Safari write `é` as `\xe9`, its number in Unicode, where a shell sees one byte.
fn as_utf8(body: &[u8]) -> String {
    let mut text = String::with_capacity(body.len());
    for chunk in body.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().copied().map(char::from));
    }
    text
}
