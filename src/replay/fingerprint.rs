//! The fixed-size name under which a request or a body is remembered.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

/// The first 16 bytes of SHA-256 over a list of parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub(crate) struct Fingerprint([u8; 16]);

/// What a request is remembered by.
#[derive(Clone, Copy, Default)]
pub(crate) struct Fingerprints {
    /// `None` if its copies are delivered too.
    pub(crate) event: Option<Fingerprint>,
    /// A signed message that would fit any body, and the body that came with it.
    pub(crate) binding: Option<(Fingerprint, Fingerprint)>,
    /// How long from now a copy could still be verified.
    pub(crate) keep: Duration,
}

impl Fingerprint {
    /// Each part follows its length, so moving a boundary changes the result.
    ///
    /// Replicas of different versions must agree on this: a change needs a new Redis key layout.
    pub(crate) fn of(parts: &[&[u8]]) -> Self {
        let mut hash = Sha256::new();
        for part in parts {
            hash.update((part.len() as u64).to_be_bytes());
            hash.update(part);
        }
        let digest = hash.finalize();
        Self(std::array::from_fn(|i| digest[i]))
    }

    /// A second name, as unlikely to meet any other as a fresh digest and cheaper to make.
    pub(super) fn inverted(self) -> Self {
        Self(self.0.map(|byte| !byte))
    }

    pub(super) fn first_byte(self) -> u8 {
        self.0[0]
    }
}

impl From<Fingerprint> for [u8; 16] {
    fn from(fingerprint: Fingerprint) -> Self {
        fingerprint.0
    }
}

impl From<Fingerprint> for String {
    fn from(fingerprint: Fingerprint) -> Self {
        format!("{fingerprint:x}")
    }
}

impl TryFrom<String> for Fingerprint {
    type Error = hex::FromHexError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        hex::decode_to_array(text).map(Self)
    }
}

impl fmt::LowerHex for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", u128::from_be_bytes(self.0))
    }
}
