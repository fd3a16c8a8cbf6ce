//! The two kinds of signature, and the keys that make them.

use aws_sigv4::sign::{v4, v4a};
use jiff::Timestamp;
use zeroize::Zeroizing;

use crate::{
    crypto::{self, Algorithm, Hash},
    refusal::Reason,
    scheme::encoding::Encoding,
};

pub(super) const HMAC: Algorithm = Algorithm::Hmac(Hash::Sha256);
pub(super) const ECDSA: Algorithm = Algorithm::EcdsaP256Sha256Der;

/// What stands around a P-256 scalar in an `ECPrivateKey` (RFC 5915 §3).
const KEY_START: &[u8] = b"\x30\x31\x02\x01\x01\x04\x20";
const KEY_END: &[u8] = b"\xa0\x0a\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Version {
    /// An HMAC, good in one region.
    V4,
    /// ECDSA with a key that is derived from the same credentials, good in a set of regions.
    V4a,
}

impl Version {
    pub fn algorithm(self) -> &'static str {
        match self {
            Self::V4 => "AWS4-HMAC-SHA256",
            Self::V4a => "AWS4-ECDSA-P256-SHA256",
        }
    }

    /// Of a chunk's signature. A shorter one is padded with `*`, so that lengths are known ahead.
    pub fn signature_width(self) -> usize {
        match self {
            Self::V4 => 64,
            Self::V4a => 144,
        }
    }

    pub fn read_signature(self, text: &[u8]) -> Option<Vec<u8>> {
        let fits = match self {
            Self::V4 => text.len() == self.signature_width(),
            Self::V4a => (1..=self.signature_width()).contains(&text.len()),
        };
        fits.then(|| Encoding::Hex.decode(text)).flatten()
    }
}

pub(super) fn hmac_key(
    secret: &str,
    day: Timestamp,
    region: &str,
    service: &str,
) -> Result<crypto::Key, Reason> {
    let day = day.try_into().map_err(|_| Reason::Internal)?;
    let derived = v4::generate_signing_key(secret, day, region, service);
    crypto::Key::secret(HMAC, derived.as_ref()).map_err(|_| Reason::Internal)
}

pub(super) fn ecdsa_key(id: &str, secret: &str) -> Result<crypto::Key, Reason> {
    let scalar = v4a::generate_signing_key(id, secret);
    let der = Zeroizing::new([KEY_START, scalar.as_ref(), KEY_END].concat());
    crypto::Key::private(ECDSA, &der).map_err(|_| Reason::Internal)
}
