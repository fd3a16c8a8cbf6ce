//! A request on its way to being signed, and the randomness that signing may need.

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Uri};

use super::{Origin, Request};
use crate::{
    crypto::Hash,
    refusal::{Reason, Refusal},
};

/// Exactly what will be sent, less the signature.
pub(crate) struct Draft<'a> {
    pub method: Method,
    pub origin: Origin<'a>,
    /// In origin form: a path and a query.
    pub uri: Uri,
    pub headers: HeaderMap,
    pub body: Bytes,
}

/// Random bytes for one request, from which its nonce and ids are derived.
pub(crate) struct Entropy(pub [u8; 32]);

/// Writes the signatures that stand inside a body, as that streams past. Its length does not change.
pub(crate) trait StreamSigner: Send {
    /// Takes the next piece, and gives what is ready to go on. After the last, nothing is held.
    fn pass(&mut self, piece: Bytes, is_last: bool) -> Result<Bytes, Refusal>;

    /// The bytes that have come in and not gone on.
    fn held(&self) -> usize;
}

impl Draft<'_> {
    pub fn request(&self) -> Request<'_> {
        let Self { method, origin, uri, headers, body } = self;
        Request { method, origin: *origin, uri, headers, is_websocket: false, body }
    }

    pub(super) fn set_header(&mut self, name: &HeaderName, value: &[u8]) -> Result<(), Refusal> {
        let value = HeaderValue::from_bytes(value).map_err(|_| {
            Reason::Unsignable.because(format!("the value for `{name}` does not fit in a header"))
        })?;
        self.headers.insert(name, value);
        Ok(())
    }

    pub(super) fn set_query(&mut self, query: &[u8]) -> Result<(), Refusal> {
        let mark: &[u8] = if query.is_empty() { b"" } else { b"?" };
        let target = [self.uri.path().as_bytes(), mark, query].concat();
        self.uri = Uri::try_from(target).map_err(|_| Reason::TargetTooLong)?;
        Ok(())
    }
}

impl Entropy {
    /// Letters and digits, each equally likely.
    pub(super) fn nonce(&self, length: usize) -> Vec<u8> {
        self.stream("nonce").filter(u8::is_ascii_alphanumeric).take(length).collect()
    }

    /// A version 4 UUID (RFC 9562 §5.4). Each `purpose` gets another.
    pub(super) fn uuid(&self, purpose: &str) -> String {
        let mut bytes: Vec<_> = self.stream(purpose).take(16).collect();
        bytes[6] = bytes[6] & 0x0f | 0x40;
        bytes[8] = bytes[8] & 0x3f | 0x80;
        [0..4, 4..6, 6..8, 8..10, 10..16].map(|group| hex::encode(&bytes[group])).join("-")
    }

    fn stream(&self, purpose: &str) -> impl Iterator<Item = u8> {
        (0u32..).flat_map(move |block| {
            Hash::Sha256
                .hmac(&self.0, &[&block.to_be_bytes(), purpose.as_bytes()])
                .as_ref()
                .to_vec()
        })
    }
}
