//! A source's credentials, prepared for one route's scheme.

use std::sync::{Arc, OnceLock};

use arc_swap::ArcSwapOption;
use tokio::task::AbortHandle;

use super::cache::{Cache, Held};
use crate::scheme::{Key, KeySet, Scheme};

pub(crate) struct RouteCredentials {
    running: Arc<Running>,
    scheme: Arc<Scheme>,
    /// The set, and the credentials that it was made from.
    prepared: ArcSwapOption<(Arc<KeySet>, Arc<Held>)>,
}

/// A cache and its task, which ends when the last route lets go of this.
pub(super) struct Running {
    pub cache: Arc<Cache>,
    pub task: OnceLock<AbortHandle>,
}

impl RouteCredentials {
    pub(super) fn new(running: Arc<Running>, scheme: Arc<Scheme>) -> Self {
        Self { running, scheme, prepared: ArcSwapOption::empty() }
    }

    /// What to sign with now. This waits only if nothing usable is held. The error is for the log.
    pub async fn keys(&self) -> Result<Arc<KeySet>, String> {
        let cache = &self.running.cache;
        match cache.usable() {
            Some(held) => self.prepare(held),
            None => self.prepare(Box::pin(cache.want()).await?),
        }
    }

    /// What may have been sent lately, and so could come back in a request.
    pub fn recent(&self) -> impl Iterator<Item = Arc<KeySet>> + use<> {
        let last_sent = self.prepared.load().as_ref().map(|prepared| prepared.0.clone());
        let held = self.running.cache.usable();
        let held = held.and_then(|held| KeySet::issued(&self.scheme, &held.issued).ok());
        last_sent.into_iter().chain(held.map(Arc::new))
    }

    /// Notes that the vendor has answered 401 to a request with this key.
    pub fn rejected(&self, key: &Key) {
        // AWS's credentials serve many services, and new ones would be refused like the old.
        if self.scheme.login().is_some()
            && let Some((keys, held)) = self.prepared.load().as_deref()
            && keys.iter().any(|ours| ours.material == key.material)
        {
            self.running.cache.rejected(held);
        }
    }

    /// The first request after a renewal does the work.
    fn prepare(&self, held: Arc<Held>) -> Result<Arc<KeySet>, String> {
        if let Some((keys, from)) = self.prepared.load().as_deref()
            && Arc::ptr_eq(from, &held)
        {
            return Ok(keys.clone());
        }
        let keys = Arc::new(KeySet::issued(&self.scheme, &held.issued)?);
        self.prepared.store(Some((keys.clone(), held).into()));
        Ok(keys)
    }
}

impl Running {
    pub fn new(cache: Cache) -> Self {
        Self { cache: cache.into(), task: OnceLock::new() }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.task.get().inspect(|task| task.abort());
    }
}
