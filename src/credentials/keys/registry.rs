//! The caches of all sources. A reload keeps those whose source it still names.

use std::{
    rc::Rc,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use tokio::task::{AbortHandle, spawn_local};

use super::{cache::KeyCache, route_keys::RouteKeys};
use crate::{
    config::{Protection, Route},
    net::upstream::Client,
    telemetry::metrics::KeySourceReport,
};

#[derive(Default)]
pub(crate) struct Caches(Mutex<Vec<Registered>>);

struct Registered {
    cache: Arc<KeyCache>,
    task: Option<AbortHandle>,
}

impl Caches {
    /// The keys of each of `routes` that fetches them. Sources that none of them names are dropped.
    pub fn adopt(&self, routes: &[Route]) -> Vec<Option<RouteKeys>> {
        let mut all = self.all();
        let mut old = std::mem::take(&mut *all);
        let mut keys_of = |protection: &Protection| {
            let source = protection.key_source.as_ref()?;
            let is_it = |known: &Registered| known.cache.source.load().is_same(source);
            all.extend(old.extract_if(.., |known| is_it(known)));
            if !all.iter().any(is_it) {
                all.push(Registered { cache: KeyCache::new(source.clone()).into(), task: None });
            }
            let cache = &all.iter().find(|known| is_it(known))?.cache;
            cache.source.store(source.clone());
            cache.wake();
            Some(RouteKeys::new(cache.clone(), protection.scheme.clone()))
        };
        routes.iter().map(|route| keys_of(route.protection.as_ref()?)).collect()
    }

    pub fn start(&self, client: impl Fn() -> Rc<Client>) {
        for Registered { cache, task } in self.all().iter_mut().filter(|known| known.task.is_none())
        {
            let (cache, client) = (cache.clone(), client());
            *task = Some(spawn_local(async move { cache.run(&client).await }).abort_handle());
        }
    }

    pub fn reports(&self) -> Vec<KeySourceReport> {
        self.all().iter().map(|known| known.cache.report()).collect()
    }

    fn all(&self) -> MutexGuard<'_, Vec<Registered>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Registered {
    fn drop(&mut self) {
        self.task.iter().for_each(AbortHandle::abort);
    }
}
