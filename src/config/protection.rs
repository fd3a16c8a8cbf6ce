//! The part of a route that concerns signatures: its scheme, options and keys.

use std::{sync::Arc, time::Duration};

use arc_swap::ArcSwap;
use http::{HeaderName, HeaderValue};

use super::{
    CredentialSource, KeySource, Loader, Upstream, claims, keys, refuse_keys,
    tls::{self, ClientTls},
};
use crate::{
    document::{Item, Table},
    scheme::{
        Direction, Duplicates, KeySet, MaterialKind, Pointer, Roots, Scheme, Verified,
        read_tolerance,
    },
};

pub(crate) struct Protection {
    pub scheme: Arc<Scheme>,
    /// Read through [`Self::keys`].
    keys: ArcSwap<KeySet>,
    /// Where the keys are fetched from, for a route that has none of its own.
    pub key_source: Option<Arc<KeySource>>,
    /// Where an outbound route gets what it signs with, unless that is its own keys.
    pub credentials: Option<Arc<CredentialSource>>,
    /// The provider's servers, for a handshake that has to call one.
    pub provider: Option<Arc<KeySource>>,
    /// `key_ca`.
    pub roots: Option<Arc<Roots>>,
    pub forwarded_claims: Vec<(HeaderName, Pointer)>,
    pub tolerance: Option<Duration>,
    pub duplicates: Duplicates,
    /// Whether some variant has another rule, and the route has not overruled it.
    pub duplicates_vary: bool,
    pub monitor: bool,
    pub slow_to_sign: bool,
    /// Where the scheme's callouts go.
    pub verifier: Option<Arc<Upstream>>,
    /// The scheme's name, ready for `Countersign-Verified`.
    pub mark: HeaderValue,
}

impl Protection {
    /// `Some(None)` is an open route.
    pub(super) fn read(
        route: &Table<'_>,
        client_tls: ClientTls<'_>,
        direction: Direction,
        loader: &mut Loader<'_>,
    ) -> Option<Option<Self>> {
        let name = route.get("scheme").or_else(|| {
            route
                .item
                .fail(r#"`scheme` is missing; a route without signatures says scheme = "none""#)
        });
        if name.and_then(Item::str).is_some_and(|name| name.trim().eq_ignore_ascii_case("none")) {
            let keys = [
                "options",
                "secret",
                "public_key",
                "private_key",
                "key_id",
                "keys",
                "credentials",
                "token_ca",
                "key_url",
                "key_ca",
                "forward_claims",
                "tolerance",
                "duplicates",
                "mode",
            ];
            refuse_keys(
                route,
                &keys,
                r#"means nothing with scheme = "none", which checks no signature"#,
            );
            return Some(None);
        }
        let scheme = name
            .and_then(|name| loader.schemes.compile(name, route.get("options"), loader.sources));
        let needs_key = keys::given(route).is_some()
            || direction == Direction::Outbound
            || route.get("key_url").is_none() && !may_find_keys(name, scheme.as_deref(), loader);
        let keys = match route.get("credentials") {
            Some(_) => {
                let own = ["secret", "public_key", "private_key", "key_id", "keys"];
                refuse_keys(route, &own, "cannot stand beside `credentials`");
                Vec::new()
            }
            None if needs_key => keys::read(route, scheme.as_deref(), direction, loader.sources),
            None => Vec::new(),
        };
        let keys = Arc::new(KeySet::new(keys));
        let roots = route.read("key_ca", |ca| tls::certificates(ca, loader.sources)).map(Arc::from);
        let forwarded_claims = route.get("forward_claims").map(claims::read).unwrap_or_default();
        let tolerance = route.read("tolerance", read_tolerance);
        let duplicates = route.read("duplicates", |item| item.choice(Duplicates::NAMES));
        let monitor =
            route.read("mode", |item| item.choice(&[("enforce", false), ("monitor", true)]));

        let (name, scheme) = name.zip(scheme)?;
        if duplicates.is_some_and(|d| d != Duplicates::Forward)
            && !scheme.coverage.tells_requests_apart()
        {
            let why = "this scheme signs nothing that tells one request from the next, so it must be \"forward\"";
            refuse_keys(route, &["duplicates"], why);
        }
        refuse_idle_keys(route, &scheme, needs_key);
        let provider = match !needs_key || scheme.visits() && direction == Direction::Inbound {
            true => KeySource::read(
                route,
                &scheme,
                roots.as_ref(),
                &loader.fetch,
                &mut loader.upstreams,
            )?,
            false => None,
        };
        let provider = provider.map(Arc::new);
        let verifier = match scheme.verifier() {
            Some(uri) => Some(loader.upstreams.get(
                &uri.to_string(),
                route.get("options").unwrap_or(name),
                client_tls,
                loader.sources,
            )?),
            None => None,
        };
        let credentials = match direction {
            Direction::Outbound => {
                CredentialSource::read(route, (&scheme, &keys), client_tls, loader)?
            }
            Direction::Inbound => None,
        };
        Some(Some(Self {
            credentials: credentials.map(Arc::new),
            tolerance: tolerance.unwrap_or(scheme.tolerance),
            duplicates: duplicates.unwrap_or(scheme.duplicates),
            duplicates_vary: duplicates.is_none() && !scheme.duplicates_by_variant().is_empty(),
            monitor: monitor.unwrap_or(false),
            slow_to_sign: is_slow_to_sign(&scheme, &keys),
            mark: name.check(HeaderValue::try_from(&scheme.name))?,
            key_source: provider.clone().filter(|_| !needs_key),
            provider,
            roots,
            forwarded_claims,
            verifier,
            scheme,
            keys: keys.into(),
        }))
    }

    /// The keys as they are now. A request asks once, and keeps the answer.
    pub fn keys(&self) -> Arc<KeySet> {
        self.keys.load_full()
    }

    /// For the commands, which fetch once. The server keeps what it fetches elsewhere.
    pub fn replace_keys(&self, keys: KeySet) {
        self.keys.store(keys.into());
    }

    /// Equal for routes that accept the same requests. `None` if a request could be delivered once
    /// through each, since replay entries belong to a route.
    pub(super) fn standard(&self) -> Option<String> {
        let replays_alike = self.scheme.coverage.path || !self.uses_replay_store();
        let keys = self.keys();
        let keys: Vec<_> =
            keys.iter().map(|key| (&key.id, key.validity, key.fingerprint())).collect();
        let fetched =
            (self.key_source.as_ref().map(|source| source.fetch.addresses()), &self.roots);
        replays_alike
            .then(|| format!("{:p} {:?} {keys:?} {fetched:?}", self.scheme, self.tolerance))
    }

    pub fn uses_replay_store(&self) -> bool {
        self.duplicates != Duplicates::Forward || self.duplicates_vary || self.scheme.coverage.bound
    }

    pub fn duplicates_of(&self, verified: &Verified) -> Duplicates {
        verified.duplicates.filter(|_| self.duplicates_vary).unwrap_or(self.duplicates)
    }
}

/// A scheme may take a secret too, and a login's key signs once for many requests.
fn is_slow_to_sign(scheme: &Scheme, keys: &KeySet) -> bool {
    scheme.login().is_none()
        && keys.iter().any(|key| key.material.kind == MaterialKind::Private)
        && scheme.algorithms().iter().any(|algorithm| algorithm.is_slow_to_sign())
}

/// Whether the scheme gets by without a configured key. It may have failed to compile.
fn may_find_keys(name: Option<Item<'_>>, scheme: Option<&Scheme>, loader: &Loader<'_>) -> bool {
    match scheme {
        Some(scheme) => scheme.finds_keys(),
        None => name.and_then(|name| loader.schemes.known(name)).is_some_and(|d| d.may_find_keys()),
    }
}

/// Refuses the settings about keys and tokens that this route has no use for.
fn refuse_idle_keys(route: &Table<'_>, scheme: &Scheme, has_own_keys: bool) {
    let tokens = scheme.tokens();
    if let Some(key) = keys::given(route) {
        let why = format!("cannot stand beside `{}`; keys are either given or fetched", key.key);
        refuse_keys(route, &["key_url", "key_ca"], &why);
    } else if !has_own_keys {
        refuse_keys(route, &["key_id"], "means nothing, since the route has no key of its own");
    } else {
        refuse_keys(route, &["key_ca"], "means nothing without `key_url`");
    }
    if tokens.bring_their_key {
        refuse_keys(route, &["key_url"], "means nothing, since each token brings its certificate");
    }
    if !tokens.have_claims {
        refuse_keys(route, &["forward_claims"], "means nothing, since the scheme has no claims");
    }
}
