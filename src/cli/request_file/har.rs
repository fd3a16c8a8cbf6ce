//! HTTP Archive (HAR) 1.2, as browsers and proxies export it.
//!
//! Responses are skipped, and an entry's headers and body stay text until they are asked for.

use std::{borrow::Cow, fmt};

use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Request, header};
use memchr::memmem;
use serde::{
    Deserialize, Deserializer,
    de::{self, SeqAccess, Visitor},
};
use serde_json::{error::Category, value::RawValue};

use super::{Loaded, message, raw::MAX_HEAD_LINES};

/// Of entries, and of a form's parameters.
const MAX_ITEMS: usize = 100_000;

pub(super) fn is_archive(text: &[u8]) -> bool {
    text.trim_ascii_start().starts_with(b"{") && memmem::find(text, b"\"log\"").is_some()
}

/// The parser's own message is left out, since it can quote the file.
pub(super) fn entries(file: &[u8]) -> Result<Vec<Entry<'_>>, String> {
    let archive = serde_json::from_slice::<Archive<'_>>(file).map_err(|error| {
        let why = match error.classify() {
            Category::Eof => "the HAR file is cut short".into(),
            Category::Syntax | Category::Io => "the HAR file is not valid JSON".into(),
            Category::Data => format!(
                "expected a HAR file: up to {MAX_ITEMS} `log.entries`, each with a `request` that \
                 has a `method` and a `url`"
            ),
        };
        format!("line {}, column {}: {why}", error.line(), error.column())
    })?;
    Ok(archive.log.entries.0)
}

#[derive(Deserialize)]
struct Archive<'a> {
    #[serde(borrow)]
    log: Log<'a>,
}

#[derive(Deserialize)]
struct Log<'a> {
    #[serde(borrow)]
    entries: AtMost<Entry<'a>, MAX_ITEMS>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Entry<'a> {
    started_date_time: Option<String>,
    #[serde(borrow)]
    request: Recorded<'a>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Recorded<'a> {
    #[serde(borrow)]
    method: Cow<'a, str>,
    #[serde(borrow)]
    url: Cow<'a, str>,
    #[serde(borrow)]
    headers: Option<&'a RawValue>,
    #[serde(borrow)]
    post_data: Option<&'a RawValue>,
    body_size: Option<f64>,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase")]
struct PostData {
    mime_type: Option<String>,
    text: Option<String>,
    params: Option<AtMost<Pair, MAX_ITEMS>>,
    /// HAR 1.2 has this for responses only, but proxies write it for requests too.
    #[serde(alias = "_encoding")]
    encoding: Option<String>,
}

#[derive(Deserialize)]
struct Pair {
    name: String,
    value: Option<String>,
}

impl Entry<'_> {
    /// The request without its body.
    pub fn head(&self) -> Result<Request<Bytes>, String> {
        let Recorded { method, url, headers, .. } = &self.request;
        let AtMost::<Pair, MAX_HEAD_LINES>(pairs) =
            serde_json::from_str(headers.map_or("[]", RawValue::get))
                .map_err(|_| format!("expected up to {MAX_HEAD_LINES} `headers` with names"))?;
        let mut headers = HeaderMap::new();
        // The URL says what the pseudo-headers of HTTP/2 do.
        for Pair { name, value } in pairs.into_iter().filter(|pair| !pair.name.starts_with(':')) {
            let name = HeaderName::try_from(name).map_err(|_| "a header's name is not valid")?;
            let value = HeaderValue::from_bytes(value.unwrap_or_default().trim_ascii().as_bytes());
            headers.append(name, value.map_err(|_| "a header's value holds a control character")?);
        }
        let method = method.parse().map_err(|_| "the method is not valid")?;
        message::head(method, url.as_bytes(), headers)
    }

    pub fn load(&self) -> Result<Loaded, String> {
        let mut loaded = Loaded::from(self.head()?);
        loaded.time = self.started_date_time.as_ref().and_then(|time| time.parse().ok());
        if loaded.time.is_none() {
            let note = "the entry has no `startedDateTime` with a date, a time and an offset";
            loaded.notes.push(note.into());
        }
        let body = self.body(&mut loaded)?;
        let declared = loaded.request.headers().get(header::CONTENT_LENGTH);
        let had_body = declared.is_some_and(|length| length != "0")
            || self.request.body_size.is_some_and(|size| size > 0.0);
        if had_body && body.is_none() {
            return Err("the request had a body, but the HAR file does not hold it".into());
        }
        message::set_body(&mut loaded.request, body.map(Bytes::from))?;
        Ok(loaded)
    }

    fn body(&self, loaded: &mut Loaded) -> Result<Option<Vec<u8>>, &'static str> {
        let data = self.request.post_data.map(|data| serde_json::from_str(data.get())).transpose();
        let PostData { mime_type, text, params, encoding } =
            data.map_err(|_| "`postData` is not as HAR 1.2 has it")?.unwrap_or_default();
        let text = text.filter(|text| !text.is_empty());
        let params = params.map(|params| params.0).unwrap_or_default();
        if text.is_none() && params.is_empty() {
            return Ok(None);
        }
        let headers = loaded.request.headers_mut();
        if let Some(Ok(kind)) = mime_type.filter(|kind| kind.contains('/')).map(TryInto::try_into) {
            headers.entry(header::CONTENT_TYPE).or_insert(kind);
        }
        match (text, encoding.as_deref()) {
            (Some(text), None | Some("")) => Ok(Some(text.into())),
            (Some(text), Some("base64")) => {
                BASE64_STANDARD.decode(text).map(Some).map_err(|_| "`postData.text` is not Base64")
            }
            (Some(_), Some(_)) => Err("`postData.encoding` is not `base64`"),
            (None, _) if message::is_form(headers) => {
                headers.remove(header::CONTENT_LENGTH);
                let note = "the HAR file has only the form's parameters, so the body is rebuilt; \
                            the sender may have escaped other characters";
                loaded.notes.push(note.into());
                Ok(Some(form(&params)))
            }
            (None, _) => Err("the HAR file has the body's parameters, but not its bytes"),
        }
    }
}

fn form(params: &[Pair]) -> Vec<u8> {
    let mut body = Vec::new();
    for Pair { name, value } in params {
        body.extend((!body.is_empty()).then_some(b'&'));
        body.extend(message::encode_form(name.as_bytes()).chain(*b"="));
        body.extend(message::encode_form(value.as_deref().unwrap_or_default().as_bytes()));
    }
    body
}

/// A list that is refused as soon as it has more than `N` items.
struct AtMost<T, const N: usize>(Vec<T>);

impl<'a, T: Deserialize<'a>, const N: usize> Deserialize<'a> for AtMost<T, N> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Self(Vec::new()))
    }
}

impl<'a, T: Deserialize<'a>, const N: usize> Visitor<'a> for AtMost<T, N> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "at most {N} items")
    }

    fn visit_seq<A: SeqAccess<'a>>(mut self, mut items: A) -> Result<Self, A::Error> {
        while let Some(item) = items.next_element()? {
            if self.0.len() == N {
                return Err(de::Error::invalid_length(N + 1, &self));
            }
            self.0.push(item);
        }
        Ok(self)
    }
}
