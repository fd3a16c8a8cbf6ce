//! The keys of one source, shared between the workers and the task that fetches them.
//!
//! Only [`KeyCache::run`] fetches and publishes. A worker that lacks a key enters its name in the
//! ledger, wakes that task, and waits for the end of a fetch. It may be dropped at any point: the
//! fetch goes on for the others. The ledger's lock is never held across an `await`.

use std::{
    future::pending,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use arc_swap::ArcSwap;
use jiff::Timestamp;
use tokio::{
    sync::{Notify, watch},
    time::{Instant, sleep_until, timeout},
};
use tracing::{debug, info, warn};

use super::{
    download::Downloader,
    ledger::{Ledger, Step},
};
use crate::{
    config::KeySource,
    net::{Quota, upstream::Client},
    scheme::{Fault, Lookup, Published},
    telemetry::metrics::KeySourceReport,
};

/// The requests that may wait for one source. Others are refused at once.
const MAX_WAITING: usize = 1024;
/// How much longer than a fetch a request waits, so that it learns how the fetch has ended.
const GRACE: Duration = Duration::from_millis(500);

pub(super) struct KeyCache {
    /// A reload may change how it is reached, and nothing else.
    pub source: ArcSwap<KeySource>,
    /// Replaced only when the keys differ.
    pub published: ArcSwap<Vec<Published>>,
    ledger: Mutex<Ledger>,
    wake: Notify,
    /// Sent when a fetch has ended and its keys are published.
    fetched: watch::Sender<()>,
    waiting: Quota,
    fetches: AtomicU64,
    failures: AtomicU64,
    is_up: AtomicBool,
}

impl KeyCache {
    pub fn new(source: Arc<KeySource>) -> Self {
        Self {
            ledger: Mutex::new(Ledger::new(source.fetch.lookup == Lookup::All, Instant::now())),
            source: source.into(),
            published: ArcSwap::default(),
            wake: Notify::new(),
            fetched: watch::Sender::new(()),
            waiting: Quota::default(),
            fetches: AtomicU64::new(0),
            failures: AtomicU64::new(0),
            is_up: AtomicBool::new(true),
        }
    }

    /// Returns once what is known under `name` is as new as it may be made.
    pub async fn want(&self, name: &str) -> Result<(), Fault> {
        let gave_up = |why: &str| Fault::Failed(why.into());
        let _place = self
            .waiting
            .take(MAX_WAITING)
            .ok_or_else(|| gave_up("too many requests wait for it"))?;
        let (since, mut fetched) = (Instant::now(), self.fetched.subscribe());
        let wait = async {
            loop {
                if let Some(outcome) = self.ledger().ask(name, since, Instant::now()) {
                    return outcome;
                }
                self.wake.notify_one();
                // The sender lives as long as `self`.
                let _ = fetched.changed().await;
            }
        };
        let patience = self.source.load().access.settings.timeout + GRACE;
        timeout(patience, wait).await.unwrap_or_else(|_| Err(gave_up("the server is too slow")))
    }

    pub fn used(&self, name: &str) {
        self.ledger().used(name, Instant::now());
    }

    /// Fetches what is asked for and what is due. Never returns.
    pub async fn run(&self, client: &Client) {
        let mut downloader = Downloader::default();
        loop {
            let source = self.source.load_full();
            let max_age = source.access.settings.max_age;
            let step = self.change(|ledger| ledger.next(max_age, Instant::now()));
            match step {
                Step::Fetch(name) => {
                    let result = downloader.fetch(client, &source, &name, Timestamp::now()).await;
                    self.count(&source, result.as_ref().map(drop));
                    self.change(|ledger| ledger.record(&name, result, max_age, Instant::now()));
                    self.fetched.send_replace(());
                }
                Step::Sleep(until) => tokio::select! {
                    () = self.wake.notified() => {}
                    () = async { if let Some(until) = until { sleep_until(until).await } else { pending().await } } => {}
                },
            }
        }
    }

    /// Has the task look at a `source` that has changed.
    pub fn wake(&self) {
        self.wake.notify_one();
    }

    pub fn report(&self) -> KeySourceReport {
        KeySourceReport {
            source: self.source.load().label(),
            age: self.ledger().age(Instant::now()),
            keys: self.published.load().len(),
            is_up: self.is_up.load(Relaxed),
            fetches: self.fetches.load(Relaxed),
            failures: self.failures.load(Relaxed),
        }
    }

    /// Publishes under the lock, so that whoever reads an outcome finds its keys.
    fn change<T>(&self, change: impl FnOnce(&mut Ledger) -> T) -> T {
        let mut ledger = self.ledger();
        let result = change(&mut ledger);
        if !ledger.keys().eq(self.published.load().iter()) {
            let keys: Vec<_> = ledger.keys().cloned().collect();
            info!(source = self.source.load().label(), keys = keys.len(), "fetched keys changed");
            self.published.store(keys.into());
        }
        result
    }

    /// The name is left out of the log, since a stranger may have chosen it.
    fn count(&self, source: &KeySource, outcome: Result<(), &Fault>) {
        let error = match outcome {
            Ok(()) | Err(Fault::Unknown) => None,
            Err(Fault::Untrusted(refusal)) => Some(&*refusal.message),
            Err(Fault::Failed(why)) => Some(why.as_str()),
        };
        self.fetches.fetch_add(1, Relaxed);
        self.failures.fetch_add(error.is_some().into(), Relaxed);
        self.is_up.store(error.is_none(), Relaxed);
        match error {
            Some(error) => warn!(source = source.label(), error, "keys could not be fetched"),
            None => debug!(source = source.label(), "keys fetched"),
        }
    }

    fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.ledger.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
