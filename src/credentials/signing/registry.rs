//! The caches of all sources. One lasts for as long as a config that names its source is in use.

use std::{
    rc::Rc,
    sync::{Arc, Mutex, MutexGuard, PoisonError, Weak},
};

use tokio::task::spawn_local;

use super::{
    cache::Cache,
    route::{RouteCredentials, Running},
};
use crate::{
    config::{Protection, Route},
    net::upstream::Client,
    telemetry::metrics::CredentialsReport,
};

#[derive(Default)]
pub(crate) struct Caches(Mutex<Vec<Weak<Running>>>);

impl Caches {
    /// The credentials of each of `routes` that fetches them.
    pub fn adopt(&self, routes: &[Route]) -> Vec<Option<RouteCredentials>> {
        let mut known = self.in_use();
        let mut credentials_of = |protection: &Protection| {
            let source = protection.credentials.as_ref()?;
            let is_it = |running: &&Arc<Running>| running.cache.source.load().is_same(source);
            let running = known.iter().find(is_it).cloned().unwrap_or_else(|| {
                let running = Arc::new(Running::new(Cache::new(source.clone())));
                known.push(running.clone());
                running
            });
            running.cache.reconfigure(source.clone());
            Some(RouteCredentials::new(running, protection.scheme.clone()))
        };
        let adopted =
            routes.iter().map(|route| credentials_of(route.protection.as_ref()?)).collect();
        *self.all() = known.iter().map(Arc::downgrade).collect();
        adopted
    }

    pub fn start(&self, client: impl Fn() -> Rc<Client>) {
        for running in self.in_use() {
            running.task.get_or_init(|| {
                let (cache, client) = (running.cache.clone(), client());
                spawn_local(async move { cache.run(&client).await }).abort_handle()
            });
        }
    }

    pub fn reports(&self) -> Vec<CredentialsReport> {
        self.in_use().iter().map(|running| running.cache.report()).collect()
    }

    fn in_use(&self) -> Vec<Arc<Running>> {
        self.all().iter().filter_map(Weak::upgrade).collect()
    }

    fn all(&self) -> MutexGuard<'_, Vec<Weak<Running>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
