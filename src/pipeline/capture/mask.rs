//! Takes the credentials out of a request, and leaves its signatures in.

use std::borrow::Cow;

use bytes::Bytes;
use http::{HeaderName, HeaderValue, Uri, header, request::Parts};
use percent_encoding::percent_decode;

use super::file::Masked;
use crate::{
    config::Secrets,
    scheme::{Carrier, Scheme, Spot},
};

/// Valid in a path, a query, a host and a header alike.
pub(crate) const MARK: &str = "~masked~";

/// How the names of credentials end, in lower case and without punctuation.
const CREDENTIALS: &[&str] = &[
    "authorization",
    "cookie",
    "secret",
    "password",
    "apikey",
    "accesstoken",
    "authtoken",
    "refreshtoken",
    "securitytoken",
    "verifytoken",
];

/// The kinds of `Authorization` that anyone who reads them can use.
const BEARER_KINDS: &[&str] =
    &["bearer", "basic", "token", "apikey", "digest", "negotiate", "ntlm"];

/// Returns the parts that it changed. `scheme` is the route's, if there was one.
pub(crate) fn apply(
    head: &mut Parts,
    body: &mut Option<Bytes>,
    scheme: Option<&Scheme>,
    secrets: &Secrets,
) -> Vec<Masked> {
    let carriers = scheme.map(Scheme::carriers).unwrap_or_default();
    let has_claims = scheme.is_some_and(|scheme| scheme.tokens().have_claims);
    let rules = Rules { carriers, has_claims, secrets };
    let mut masked = Vec::new();
    if let Some(target) = rules.target(&head.uri) {
        head.uri = target;
        masked.push(Masked::Target);
    }
    for (name, value) in &mut head.headers {
        if let Some(safe) = rules.header(name, value.as_bytes()) {
            *value = HeaderValue::from_bytes(&safe).unwrap_or(HeaderValue::from_static(MARK));
            masked.push(Masked::Header(name.clone()));
        }
    }
    if let Some(safe) = body.as_ref().and_then(|body| rules.body(body)) {
        *body = Some(safe.into());
        masked.push(Masked::Body);
    }
    masked.dedup();
    masked
}

/// A method for a part gives its masked form, or `None` if it can stay.
struct Rules<'a> {
    carriers: Vec<Carrier>,
    has_claims: bool,
    secrets: &'a Secrets,
}

impl Rules<'_> {
    fn target(&self, uri: &Uri) -> Option<Uri> {
        let whole = uri.to_string();
        let user = uri.authority().and_then(|authority| authority.as_str().rsplit_once('@'));
        let anonymous =
            user.map(|(user, _)| whole.replacen(&format!("{user}@"), &format!("{MARK}@"), 1));
        let safe = self.link(anonymous.as_ref().unwrap_or(&whole).as_bytes());
        (safe != whole.as_bytes()).then(|| safe.try_into().unwrap_or_default())
    }

    fn header(&self, name: &HeaderName, value: &[u8]) -> Option<Vec<u8>> {
        let is_token = self.carries_token(&Spot::Header(name.clone()));
        // A token is of no use without its signature, and its claims tell why it was refused.
        if self.has_claims
            && (is_token == Some(true) || is_token.is_some() && name == header::AUTHORIZATION)
            && let [_, last] = memchr::memchr_iter(b'.', value).collect::<Vec<_>>()[..]
            && value.windows(3).any(|start| start == b"eyJ")
        {
            return Some([&*self.secrets.replace(&value[..=last], MARK), MARK.as_bytes()].concat());
        }
        let is_credential = if name == header::AUTHORIZATION {
            let text = String::from_utf8_lossy(value).to_ascii_lowercase();
            let kind = text.split(' ').next().unwrap_or_default();
            // OAuth's PLAINTEXT "signature" is the secret.
            let signs =
                kind == "hmac" || text.contains("signature=") && !text.contains("plaintext");
            if BEARER_KINDS.contains(&kind) || kind == "oauth" && !signs {
                return Some([&value[..kind.len()], b" ", MARK.as_bytes()].concat());
            }
            is_token.unwrap_or(!signs)
        } else {
            is_token.unwrap_or(is_credential_header(name))
        };
        // `Referer` and the headers of outer proxies repeat URLs.
        let mut safe = if is_credential { MARK.into() } else { self.link(value) };
        // HTTP/2 can carry whitespace around a value. A file cannot, and must not hide that.
        if safe.trim_ascii() != safe {
            safe = [safe.trim_ascii(), MARK.as_bytes()].concat();
        }
        (safe != value).then_some(safe)
    }

    /// Text that may end in a query, without its credentials.
    fn link(&self, text: &[u8]) -> Vec<u8> {
        let query = text.iter().position(|byte| *byte == b'?').map_or(text.len(), |at| at + 1);
        let (before, query) = text.split_at(query);
        let query = parameters(query, |name| {
            let by_name = || plain(name) == "token" || names_credential(name);
            self.carries_token(&Spot::Parameter(name.into())).unwrap_or_else(by_name)
        });
        self.secrets.replace(&[before, &query].concat(), MARK).into_owned()
    }

    /// Names say little in a body, which is usually signed, so only the scheme's word counts here.
    fn body(&self, body: &[u8]) -> Option<Vec<u8>> {
        if self.carries_token(&Spot::Json) == Some(true) && !body.is_empty() {
            return Some(MARK.into());
        }
        let is_token = |name: &str| self.carries_token(&Spot::Parameter(name.into())) == Some(true);
        let has_tokens = self.carriers.iter().any(|carrier| carrier.is_token);
        let form: Cow<'_, _> =
            if has_tokens { parameters(body, is_token).into() } else { body.into() };
        let safe = self.secrets.replace(&form, MARK);
        (*safe != *body).then(|| safe.into_owned())
    }

    /// `None` if the scheme does not read `spot`.
    fn carries_token(&self, spot: &Spot) -> Option<bool> {
        self.carriers.iter().filter(|carrier| carrier.spot == *spot).map(|c| c.is_token).max()
    }
}

/// A query or a form, with the values of the `secret` parameters masked.
fn parameters(text: &[u8], secret: impl Fn(&str) -> bool) -> Vec<u8> {
    let mut safe = Vec::with_capacity(text.len());
    for pair in text.split(|byte| *byte == b'&') {
        match pair.iter().position(|byte| *byte == b'=') {
            Some(at) if secret(&percent_decode(&pair[..at]).decode_utf8_lossy()) => {
                safe.extend(pair[..=at].iter().chain(MARK.as_bytes()));
            }
            _ => safe.extend(pair),
        }
        safe.push(b'&');
    }
    safe.pop();
    safe
}

/// By its name alone.
pub(crate) fn is_credential_header(name: &HeaderName) -> bool {
    name.as_str().ends_with("token") || names_credential(name.as_str())
}

fn names_credential(name: &str) -> bool {
    let name = plain(name);
    CREDENTIALS.iter().any(|ending| name.ends_with(ending))
}

fn plain(name: &str) -> String {
    name.chars().filter(char::is_ascii_alphanumeric).map(|c| c.to_ascii_lowercase()).collect()
}
