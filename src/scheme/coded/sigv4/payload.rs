//! What stands for the body in a canonical request.

use std::borrow::Cow;

use http::header::AUTHORIZATION;

use super::{CONTENT_SHA256, param, rules::Rules, sha256_hex, version::Version};
use crate::{
    refusal::{Reason, Refusal},
    scheme::{Request, params},
};

const UNSIGNED: &str = "UNSIGNED-PAYLOAD";
const UNSIGNED_CHUNKS: &str = "STREAMING-UNSIGNED-PAYLOAD-TRAILER";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Payload {
    /// The body's hash, which the request does not state.
    Hashed,
    /// The body's hash, in hex, as the request states it.
    Declared([u8; 64]),
    /// One of the words that leave the body out.
    Unsigned(&'static str),
    /// The body is `aws-chunked`, and each [chunk](super::chunks) has its own signature.
    Chunks { version: Version, trailer: bool },
}

impl Payload {
    pub const UNSIGNED: Self = Self::Unsigned(UNSIGNED);

    /// What the sender signed in place of the body.
    pub fn inbound(rules: &Rules<'_>, head: &Request<'_>) -> Result<Self, Refusal> {
        let presigned = !head.headers.contains_key(AUTHORIZATION);
        match Self::declared(head)? {
            Some(Self::Chunks { version, .. }) if version != rules.version => {
                Err(Reason::MalformedField
                    .because("`x-amz-content-sha256` names another algorithm than the scheme's"))
            }
            Some(declared) => Ok(declared),
            None if presigned && rules.s3 => Ok(Self::UNSIGNED),
            None => Ok(Self::Hashed),
        }
    }

    /// What will be signed in place of the body. Chunks keep the version that the caller gave them.
    pub fn outbound(rules: &Rules<'_>, head: &Request<'_>) -> Result<Self, Refusal> {
        let presigned = || {
            let query = params::parse(head.query(), usize::MAX)?;
            params::single(&query, param::EXPIRES).map(|lifetime| lifetime.is_some())
        };
        Ok(match Self::declared(head)? {
            // S3 checks a body against the stated hash, so the caller's can be signed unseen.
            Some(Self::Declared(_)) if !rules.s3 => Self::Hashed,
            Some(declared) => declared,
            None if rules.unsigned_payload || rules.s3 && presigned()? => Self::UNSIGNED,
            None => Self::Hashed,
        })
    }

    /// The last line of the canonical request.
    pub fn line(&self, body: &[u8]) -> Cow<'_, str> {
        match self {
            Self::Hashed => sha256_hex(body).into(),
            Self::Declared(hash) => String::from_utf8_lossy(hash),
            Self::Unsigned(word) => (*word).into(),
            Self::Chunks { version, trailer } => {
                let end = if *trailer { "-TRAILER" } else { "" };
                format!("STREAMING-{}-PAYLOAD{end}", version.algorithm()).into()
            }
        }
    }

    /// What `x-amz-content-sha256` says.
    fn declared(request: &Request<'_>) -> Result<Option<Self>, Refusal> {
        let Some(value) = request.header(&CONTENT_SHA256)? else { return Ok(None) };
        let payload = match str::from_utf8(value).unwrap_or_default() {
            UNSIGNED => Some(Self::UNSIGNED),
            UNSIGNED_CHUNKS => Some(Self::Unsigned(UNSIGNED_CHUNKS)),
            _ if value.iter().all(u8::is_ascii_hexdigit) => {
                value.try_into().ok().map(Self::Declared)
            }
            word => Self::chunks(word),
        };
        payload.map(Some).ok_or_else(|| {
            Reason::MalformedField.because(
                "`x-amz-content-sha256` is not a SHA-256 or a supported kind of payload \
                 (event streams are not)",
            )
        })
    }

    fn chunks(word: &str) -> Option<Self> {
        let (algorithm, end) = word.strip_prefix("STREAMING-")?.split_once("-PAYLOAD")?;
        let version =
            [Version::V4, Version::V4a].into_iter().find(|v| v.algorithm() == algorithm)?;
        matches!(end, "" | "-TRAILER").then_some(Self::Chunks { version, trailer: !end.is_empty() })
    }
}
