//! What stands for the body in a canonical request.

use std::borrow::Cow;

use super::{CONTENT_SHA256, sha256_hex};
use crate::{
    refusal::{Reason, Refusal},
    scheme::Request,
};

const UNSIGNED: &str = "UNSIGNED-PAYLOAD";
const UNSIGNED_CHUNKS: &str = "STREAMING-UNSIGNED-PAYLOAD-TRAILER";
const SIGNED_CHUNKS: &str = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD";
const SIGNED_CHUNKS_AND_TRAILER: &str = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Payload {
    /// The body's hash, which the request does not state.
    Hashed,
    /// The body's hash, in hex, as the request states it.
    Declared([u8; 64]),
    /// One of the words that leave the body out.
    Unsigned(&'static str),
    /// The body is `aws-chunked`, and each [chunk](super::chunks) has its own signature.
    Chunks { trailer: bool },
}

impl Payload {
    pub const UNSIGNED: Self = Self::Unsigned(UNSIGNED);

    /// What `x-amz-content-sha256` says.
    pub fn declared(request: &Request<'_>) -> Result<Option<Self>, Refusal> {
        let Some(value) = request.header(&CONTENT_SHA256)? else { return Ok(None) };
        Ok(Some(match str::from_utf8(value).unwrap_or_default() {
            UNSIGNED => Self::UNSIGNED,
            UNSIGNED_CHUNKS => Self::Unsigned(UNSIGNED_CHUNKS),
            SIGNED_CHUNKS => Self::Chunks { trailer: false },
            SIGNED_CHUNKS_AND_TRAILER => Self::Chunks { trailer: true },
            _ => {
                let hash =
                    value.try_into().ok().filter(|_| value.iter().all(u8::is_ascii_hexdigit));
                Self::Declared(hash.ok_or_else(|| {
                    Reason::MalformedField.because(
                        "`x-amz-content-sha256` is not a SHA-256 or a supported kind of payload \
                         (event streams and SigV4a are not)",
                    )
                })?)
            }
        }))
    }

    /// The last line of the canonical request.
    pub fn line(&self, body: &[u8]) -> Cow<'_, str> {
        match self {
            Self::Hashed => sha256_hex(body).into(),
            Self::Declared(hash) => String::from_utf8_lossy(hash),
            Self::Unsigned(word) => (*word).into(),
            Self::Chunks { trailer: false } => SIGNED_CHUNKS.into(),
            Self::Chunks { trailer: true } => SIGNED_CHUNKS_AND_TRAILER.into(),
        }
    }
}
