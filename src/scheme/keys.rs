//! A route's keys, and the choice among them.

use std::{ops::Deref, sync::Arc};

use http::HeaderValue;
use jiff::Timestamp;
use zeroize::Zeroizing;

use super::{Context, Issued, Published, Scheme};
use crate::{
    crypto::{self, Algorithm, PublicKey},
    refusal::{Reason, Refusal},
};

/// The option that gives each configured key its [`Key::session_token`].
pub(super) const SESSION_TOKEN: &str = "session_token";

/// The fetched keys that are tried for a request which names none.
const MAX_UNNAMED: usize = 16;

/// A route's keys at one moment. A set never changes: new keys make a new set, and a request keeps
/// the one that it began with. So a key is known by its label or held, and never by its position.
#[derive(Default)]
pub(crate) struct KeySet(Vec<Arc<Key>>);

/// One key, made ready for one scheme.
pub(crate) struct Key {
    /// `None` answers to any id.
    pub id: Option<String>,
    pub validity: Validity,
    pub material: Material,
    /// The third part of temporary AWS credentials, which is renewed with the other two.
    pub session_token: Option<Zeroizing<String>>,
    /// Whether a server has issued it for a time. Only such a key is ever sent as an access token.
    pub(super) is_issued: bool,
    /// What the key is called in headers, logs and metrics. [`KeySet::new`] sets it.
    pub label: HeaderValue,
    /// `None` for a configured key. For a fetched one, what its server limits it to, if anything.
    pub(super) endorsements: Option<Vec<String>>,
    /// In the engine's order; `None` where the material does not fit an algorithm.
    pub(super) prepared: Vec<Option<Prepared>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Validity {
    pub active: bool,
    pub not_before: Option<Timestamp>,
    pub not_after: Option<Timestamp>,
}

/// A key as the config gave it.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Material {
    pub kind: MaterialKind,
    pub bytes: Zeroizing<Vec<u8>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MaterialKind {
    Secret,
    Public,
    Private,
}

pub(super) struct Prepared {
    pub key: crypto::Key,
    /// The decoded secret, for messages that hold it; empty for a key pair.
    pub secret: Zeroizing<Vec<u8>>,
}

impl KeySet {
    pub const ISSUED: &str = "fetched";

    /// A key's label is its id. Without one it is `default` for a lone key, or its place from 1.
    pub fn new(keys: Vec<Key>) -> Self {
        let is_alone = keys.len() == 1;
        let labelled = keys.into_iter().zip(1_usize..).map(|(key, place)| {
            let label = match key.id.as_ref().and_then(|id| id.try_into().ok()) {
                Some(id) => id,
                None if is_alone => key.label,
                None => place.into(),
            };
            Arc::new(Key { label, ..key })
        });
        Self(labelled.collect())
    }

    /// The one key that `issued` is. Its label is always [`Self::ISSUED`], whatever its id.
    pub fn issued(scheme: &Scheme, issued: &Issued) -> Result<Self, String> {
        let bytes = issued.secret.as_bytes().to_vec().into();
        let material = Material { kind: MaterialKind::Secret, bytes };
        let is_token = scheme.login().is_some();
        Ok(Self(vec![Arc::new(Key {
            id: issued.id.clone(),
            validity: Validity::ALWAYS,
            session_token: issued.session_token.clone(),
            is_issued: true,
            label: HeaderValue::from_static(Self::ISSUED),
            endorsements: None,
            prepared: if is_token { Vec::new() } else { scheme.engine.prepare(&material)? },
            material,
        })]))
    }

    /// Those of the fetched keys that `scheme` can use.
    pub fn published(scheme: &Scheme, keys: &[Published]) -> Self {
        let prepare = |published: &Published| {
            let (id, material) = (published.id.clone(), Material::public(&published.key));
            let mut key = Key::new(scheme, id, published.validity, material).ok()?;
            let is_meant = |for_us| published.algorithm.is_none_or(|only| only == for_us);
            for slot in &mut key.prepared {
                slot.take_if(|prepared| !is_meant(prepared.key.algorithm()));
            }
            key.endorsements = Some(published.endorsements.clone());
            key.prepared.iter().any(Option::is_some).then_some(key)
        };
        Self::new(keys.iter().filter_map(prepare).collect())
    }
}

impl Deref for KeySet {
    type Target = [Arc<Key>];

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl Key {
    /// The error says what is wrong with the material, without showing it.
    pub fn new(
        scheme: &Scheme,
        id: Option<String>,
        validity: Validity,
        material: Material,
    ) -> Result<Self, String> {
        let algorithms = scheme.algorithms();
        if !algorithms.iter().any(|algorithm| material.kind.fits(*algorithm)) {
            let wanted = match material.kind {
                MaterialKind::Secret => "`public_key` (to verify) or `private_key` (to sign)",
                _ => "`secret`",
            };
            return Err(format!("the scheme `{}` takes {wanted}", scheme.name));
        }
        Ok(Self {
            id,
            validity,
            session_token: scheme.options.setting(SESSION_TOKEN).ok().and_then(|s| s.value.clone()),
            is_issued: false,
            label: HeaderValue::from_static("default"),
            endorsements: None,
            prepared: scheme.engine.prepare(&material)?,
            material,
        })
    }

    /// A key that came with the request, in a certificate that has been checked.
    pub(super) fn certified(key: &PublicKey, algorithm: Algorithm, slot: usize) -> Option<Self> {
        let mut prepared = Vec::from_iter((0..slot).map(|_| None));
        let verifier = crypto::Key::public(algorithm, key.der()).ok()?;
        prepared.push(Some(Prepared { key: verifier, secret: Zeroizing::default() }));
        Some(Self {
            id: None,
            validity: Validity::ALWAYS,
            material: Material::public(key),
            session_token: None,
            is_issued: false,
            label: HeaderValue::from_static("certificate"),
            endorsements: None,
            prepared,
        })
    }

    pub fn name(&self) -> &str {
        self.label.to_str().unwrap_or_default()
    }

    pub(super) fn is_fetched(&self) -> bool {
        self.endorsements.is_some()
    }

    pub fn can_sign(&self) -> bool {
        self.material.kind != MaterialKind::Public
    }

    /// Equal for two routes that accept the same key.
    pub fn fingerprint(&self) -> Option<[u8; 32]> {
        self.prepared.iter().flatten().next().map(|prepared| prepared.key.fingerprint())
    }

    pub(super) fn prepared(&self, slot: usize) -> Option<&Prepared> {
        self.prepared.get(slot)?.as_ref()
    }
}

impl Validity {
    pub const ALWAYS: Self = Self { active: true, not_before: None, not_after: None };

    pub fn check(&self, now: Timestamp) -> Result<(), Reason> {
        if !self.active {
            Err(Reason::KeyInactive)
        } else if self.not_before.is_some_and(|start| now < start) {
            Err(Reason::KeyNotYetValid)
        } else if self.not_after.is_some_and(|end| now > end) {
            Err(Reason::KeyExpired)
        } else {
            Ok(())
        }
    }
}

impl Material {
    fn public(key: &PublicKey) -> Self {
        Self { kind: MaterialKind::Public, bytes: key.der().to_vec().into() }
    }
}

impl MaterialKind {
    pub(super) fn fits(self, algorithm: Algorithm) -> bool {
        algorithm.is_symmetric() == (self == Self::Secret)
    }
}

/// The first key that can sign at that time.
pub(crate) fn signing_key(keys: &[Arc<Key>], now: Timestamp) -> Result<&Arc<Key>, Reason> {
    let usable = |key: &&Arc<Key>| key.can_sign() && key.validity.check(now).is_ok();
    keys.iter().find(usable).ok_or(Reason::NoUsableKey)
}

impl<'a> Context<'a> {
    /// The keys that answer to the id which a request claims.
    pub(super) fn keys_for(&self, claimed: Option<&[u8]>) -> impl Iterator<Item = &'a Arc<Key>> {
        let answers = move |(place, key): &(usize, &Arc<Key>)| match (&key.id, claimed) {
            (Some(id), Some(claimed)) => id.as_bytes() == claimed,
            _ => !key.is_fetched() || *place < MAX_UNNAMED,
        };
        self.keys.iter().enumerate().filter(answers).map(|(_, key)| key)
    }

    /// Refuses an id that no key answers to. A route whose keys are yet to come has none.
    pub(super) fn screen_key(&self, claimed: Option<&[u8]>) -> Result<(), Refusal> {
        let is_known = self.keys.is_empty() || self.keys_for(claimed).next().is_some();
        if is_known { Ok(()) } else { Err(Reason::UnknownKey.into()) }
    }

    /// Finds the usable key for which `attempt` succeeds.
    ///
    /// Unusable keys are tried too: a correct signature from one is a 403, not a 401.
    pub(super) fn find_key<T>(
        &self,
        claimed: Option<&[u8]>,
        mut attempt: impl FnMut(&'a Key) -> Result<Option<T>, Refusal>,
    ) -> Result<(Arc<Key>, T), Refusal> {
        let mut reason = Reason::UnknownKey;
        for key in self.keys_for(claimed) {
            match attempt(key)?.map(|found| (found, key.validity.check(self.now))) {
                Some((found, Ok(()))) => return Ok((key.clone(), found)),
                Some((_, Err(unusable))) => reason = unusable,
                None if reason == Reason::UnknownKey => reason = Reason::SignatureMismatch,
                None => {}
            }
        }
        Err(reason.into())
    }
}
