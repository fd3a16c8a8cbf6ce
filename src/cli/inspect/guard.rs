//! Keeps out the other users of this machine, and the other pages in the operator's browser.
//!
//! The token is the first segment of every path. A cookie would go to every server on loopback,
//! whatever its port.

use std::net::SocketAddr;

use http::{HeaderMap, HeaderName, HeaderValue, Method, header, request::Parts};

use crate::{cli::Unusable, crypto};

/// Only the page's own files may run, and no script may turn text into markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
                      connect-src 'self'; base-uri 'none'; form-action 'none'; \
                      frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'";

const ANSWER_HEADERS: [(&str, &str); 7] = [
    ("content-security-policy", POLICY),
    ("cache-control", "no-store"),
    ("referrer-policy", "no-referrer"),
    ("x-content-type-options", "nosniff"),
    ("x-frame-options", "DENY"),
    ("cross-origin-opener-policy", "same-origin"),
    ("cross-origin-resource-policy", "same-origin"),
];

pub(super) struct Guard {
    socket: SocketAddr,
    token: String,
}

impl Guard {
    pub fn new(socket: SocketAddr) -> Result<Self, Unusable> {
        Ok(Self { socket, token: hex::encode(crypto::random::<16>().map_err(Unusable::new)?) })
    }

    pub fn address(&self) -> String {
        format!("http://{}/{}/", self.socket, self.token)
    }

    /// Gives the path after the token, or says why the request is refused.
    pub fn admit<'r>(&self, head: &'r Parts) -> Result<&'r str, &'static str> {
        // Under any other name, a site that has pointed its own name at loopback is calling.
        let names = [self.socket.to_string(), format!("localhost:{}", self.socket.port())];
        let host = only(&head.headers, header::HOST).filter(|_| head.uri.host().is_none());
        let host = names.iter().find(|name| host.is_some_and(|host| host == name.as_str()));
        let own = format!("http://{}", host.ok_or("this is not the host that the page is on")?);

        // Browsers leave `Origin` out of a GET from the same origin, and out of a navigation.
        let needs_origin = head.method != Method::GET || head.headers.contains_key(header::ORIGIN);
        if needs_origin && only(&head.headers, header::ORIGIN).is_none_or(|origin| *origin != own) {
            return Err("only the page itself may ask this");
        }
        let segments = head.uri.path().strip_prefix('/').and_then(|path| path.split_once('/'));
        let is_ours =
            |token: &str| crypto::constant_time_eq(token.as_bytes(), self.token.as_bytes());
        let found = segments.filter(|(token, _)| is_ours(token)).map(|(_, path)| path);
        found.ok_or("open the whole address that `countersign inspect` has printed")
    }
}

/// For every answer, a refusal too.
pub(super) fn protect(headers: &mut HeaderMap) {
    for (name, value) in ANSWER_HEADERS {
        headers.insert(HeaderName::from_static(name), HeaderValue::from_static(value));
    }
}

fn only(headers: &HeaderMap, name: HeaderName) -> Option<&HeaderValue> {
    let mut values = headers.get_all(name).iter();
    values.next().filter(|_| values.next().is_none())
}
