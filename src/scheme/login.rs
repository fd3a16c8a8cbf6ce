//! Credentials that a server issues for a time, and the call that asks for them.

use std::time::Duration;

use bytes::Bytes;
use http::{Request, Response};
use jiff::Timestamp;
use zeroize::Zeroizing;

use super::{Entropy, Key};

/// How a scheme trades a route's key for an access token. The caller does the I/O, and no error
/// holds a secret.
pub(crate) trait Login {
    /// The URL that is called with this key.
    fn address(&self, key: &Key) -> Result<String, String>;

    /// Whether a client certificate proves the client, whose key then has an id and no material.
    fn needs_certificate(&self) -> bool;

    /// Whether the key's secret is itself a token, which is replaced while the client stays the same.
    fn has_passing_secret(&self) -> bool;

    /// In absolute form.
    fn request(
        &self,
        key: &Key,
        now: Timestamp,
        entropy: &Entropy,
    ) -> Result<Request<Bytes>, String>;

    /// Reads the answer to a request with `key`. The error has the server's code, if it gave one.
    fn read(&self, answer: &Response<Bytes>, key: &Key, now: Timestamp) -> Result<Issued, String>;
}

/// An access token, or temporary AWS credentials.
pub(crate) struct Issued {
    pub id: Option<String>,
    pub secret: Zeroizing<String>,
    pub session_token: Option<Zeroizing<String>>,
    /// `None` if the issuer names no end.
    pub lifetime: Option<Duration>,
}
