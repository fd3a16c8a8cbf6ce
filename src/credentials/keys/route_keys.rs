//! A source's keys, prepared for one route's scheme.

use std::sync::Arc;

use arc_swap::ArcSwap;

use super::cache::KeyCache;
use crate::scheme::{Fault, Key, KeySet, Lookup, Published, Scheme};

pub(crate) struct RouteKeys {
    cache: Arc<KeyCache>,
    scheme: Arc<Scheme>,
    /// The set, and the snapshot that it was made from.
    prepared: ArcSwap<(Arc<KeySet>, Arc<Vec<Published>>)>,
    is_whole: bool,
}

impl RouteKeys {
    pub(super) fn new(cache: Arc<KeyCache>, scheme: Arc<Scheme>) -> Self {
        let is_whole = cache.source.load().fetch.lookup == Lookup::All;
        Self { cache, scheme, prepared: ArcSwap::default(), is_whole }
    }

    /// The keys as they are now. The first request after a change prepares them.
    pub fn current(&self) -> Arc<KeySet> {
        let (published, prepared) = (self.cache.published.load(), self.prepared.load());
        if Arc::ptr_eq(&published, &prepared.1) {
            return prepared.0.clone();
        }
        let keys = Arc::new(KeySet::published(&self.scheme, &published));
        self.prepared.store((keys.clone(), published.clone()).into());
        keys
    }

    /// Has `name` fetched, if the rations allow that, and waits for it.
    pub async fn want(&self, name: &str) -> Result<(), Fault> {
        self.cache.want(name).await
    }

    /// Notes that `key` has verified a request, which keeps it in the cache.
    pub fn used(&self, key: &Key) {
        if let Some(name) = key.id.as_ref().filter(|_| !self.is_whole) {
            self.cache.used(name);
        }
    }
}
