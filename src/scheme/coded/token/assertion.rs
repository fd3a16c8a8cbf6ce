//! The JSON Web Token with which a client proves that it has its private key (RFC 7523 §3).

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use jiff::Timestamp;
use serde_json::{Value, json};

use super::account::Account;
use crate::{
    crypto::{self, Algorithm, Hash, KeyError},
    scheme::{Entropy, Key},
};

/// For each kind of key, the algorithm that servers are most sure to take.
const USUAL: [Algorithm; 5] = [
    Algorithm::RsaPkcs1Sha256,
    Algorithm::EcdsaP256Sha256,
    Algorithm::EcdsaP384Sha384,
    Algorithm::EcdsaP521Sha512,
    Algorithm::Ed25519,
];

#[derive(Default)]
pub(super) struct Assertion {
    /// `None` lets the key decide.
    pub algorithm: Option<Algorithm>,
    pub kid: Option<String>,
    pub thumbprint: Thumbprint,
    /// Whether `sub`, `aud` and `jti` are there unasked, as RFC 7523 has them.
    pub is_standard: bool,
    /// They replace the usual ones of the same name.
    pub claims: Vec<(String, String)>,
    /// Seconds by which `iat` is set back, for a server that takes none from its future.
    pub backdate: i64,
    /// Seconds from `iat` to `exp`.
    pub lifetime: i64,
}

/// Whether the header names the key by its certificate.
#[derive(Default)]
pub(super) enum Thumbprint {
    #[default]
    Never,
    /// The certificate is in the key's own file, or else it is this one.
    Always(Option<Vec<u8>>),
}

impl Assertion {
    pub fn algorithms(&self) -> impl Iterator<Item = Algorithm> {
        self.algorithm.into_iter().chain(USUAL.into_iter().filter(|_| self.algorithm.is_none()))
    }

    pub fn prepare(&self, private_key: &[u8]) -> Result<crypto::Key, String> {
        self.thumbprint.of(private_key)?;
        let mut attempts = self.algorithms().map(|each| crypto::Key::private(each, private_key));
        let first = attempts.next().unwrap_or(Err(KeyError::Empty));
        let is_other_kind = |key: &Result<_, _>| matches!(key, Err(KeyError::WrongType { .. }));
        let fitting = is_other_kind(&first).then(|| attempts.find(|key| !is_other_kind(key)));
        fitting.flatten().unwrap_or(first).map_err(|error| error.to_string())
    }

    /// In compact form.
    pub fn sign(
        &self,
        account: &Account,
        key: &Key,
        now: Timestamp,
        entropy: &Entropy,
    ) -> Result<String, String> {
        let signer = &key.prepared(0).ok_or("the key cannot sign")?.key;
        let mut header = json!({ "alg": signer.algorithm().jose_name(), "typ": "JWT" });
        if let Some(kid) = self.kid.as_ref().or(account.kid.as_ref()) {
            header["kid"] = json!(kid);
        }
        if let Some(thumbprint) = self.thumbprint.of(&key.material.bytes)? {
            header["x5t#S256"] = json!(thumbprint);
        }

        let issued = now.as_second() - self.backdate;
        let mut claims = json!({ "iss": account.id, "iat": issued, "exp": issued + self.lifetime });
        if self.is_standard {
            claims["sub"] = json!(account.id);
            claims["aud"] = json!(account.url);
            claims["nbf"] = json!(issued);
            claims["jti"] = json!(entropy.uuid("jti"));
        }
        for (name, value) in &self.claims {
            claims[name] = json!(value);
        }

        let message = [header, claims].map(|part: Value| BASE64.encode(part.to_string())).join(".");
        let signature = signer.sign(&[message.as_bytes()]).or(Err("the key cannot sign"))?;
        Ok(format!("{message}.{}", BASE64.encode(signature)))
    }
}

impl Thumbprint {
    fn of(&self, key_file: &[u8]) -> Result<Option<String>, &'static str> {
        let Self::Always(given) = self else { return Ok(None) };
        let beside_key = crypto::certificates(key_file).unwrap_or_default();
        let der = beside_key.first().map(|leaf| &**leaf).or(given.as_deref()).ok_or(
            "needs its certificate: put that in the same file, or set `options.certificate`",
        )?;
        Ok(Some(BASE64.encode(Hash::Sha256.digest(&[der]))))
    }
}
