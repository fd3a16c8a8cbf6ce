//! The credentials of one source, shared between the workers and the task that fetches them.
//!
//! Only [`Cache::run`] fetches. A worker that finds nothing usable tells the schedule, wakes that
//! task, and waits for the end of a fetch. It may be dropped at any point: the fetch goes on for the
//! others. `held` changes only under the schedule's lock, which is never held across an `await`.

use std::{
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, SystemTime},
};

use arc_swap::{ArcSwap, ArcSwapOption};
use tokio::{
    sync::{Notify, watch},
    time::{Instant, timeout, timeout_at},
};
use tracing::{debug, info, warn};

use super::{
    fetch::{FetchError, Fetcher},
    schedule::{Schedule, Term},
};
use crate::{
    config::{CredentialSource, Issuer},
    net::{Quota, upstream::Client},
    scheme::Issued,
    telemetry::metrics::CredentialsReport,
};

/// The requests that may wait for one source. Others are refused at once.
const MAX_WAITING: usize = 10_000;
/// How much longer than a fetch a request waits, so that it learns how the fetch has ended.
const GRACE: Duration = Duration::from_millis(500);

/// How often AWS credentials without an end are read again. Something else may be renewing a file.
const REREAD: Duration = Duration::from_mins(1);
/// How often a token without an end is replaced.
const REPLACE: Duration = Duration::from_mins(10);

/// How long after a token has gone out of use its server may still repeat it.
const HANDOVER: Duration = Duration::from_secs(5);

pub(super) struct Cache {
    /// A reload may change how it is reached, and a secret that is itself a passing token.
    pub source: ArcSwap<CredentialSource>,
    held: ArcSwapOption<Held>,
    schedule: Mutex<Schedule>,
    wake: Notify,
    /// Sent when a fetch has ended and its outcome can be read.
    fetched: watch::Sender<()>,
    waiting: Quota,
    fetches: AtomicU64,
    failures: AtomicU64,
    drops: AtomicU64,
}

pub(super) struct Held {
    pub issued: Issued,
    usable_until: Instant,
    /// The same by the clock, which goes on while a machine is suspended.
    usable_until_time: SystemTime,
}

impl Cache {
    pub fn new(source: Arc<CredentialSource>) -> Self {
        Self {
            source: source.into(),
            held: ArcSwapOption::empty(),
            schedule: Mutex::new(Schedule::new(Instant::now())),
            wake: Notify::new(),
            fetched: watch::Sender::new(()),
            waiting: Quota::default(),
            fetches: AtomicU64::new(0),
            failures: AtomicU64::new(0),
            drops: AtomicU64::new(0),
        }
    }

    pub fn usable(&self) -> Option<Arc<Held>> {
        let is_usable = |held: &Arc<Held>| {
            Instant::now() < held.usable_until && SystemTime::now() < held.usable_until_time
        };
        self.held.load_full().filter(is_usable)
    }

    /// Waits for usable credentials, for as long as one call to their server may take.
    pub async fn want(&self) -> Result<Arc<Held>, String> {
        let _place = self.waiting.take(MAX_WAITING).ok_or("too many requests wait for them")?;
        let mut fetched = self.fetched.subscribe();
        let wait = async {
            loop {
                {
                    let mut schedule = self.schedule();
                    if let Some(held) = self.usable() {
                        return Ok(held);
                    }
                    schedule.want(Instant::now())?;
                }
                self.wake.notify_one();
                // The sender lives as long as `self`.
                let _ = fetched.changed().await;
            }
        };
        let patience = self.source.load().access.settings.timeout + GRACE;
        timeout(patience, wait).await.unwrap_or_else(|_| Err("their source is too slow".into()))
    }

    /// Drops credentials that a vendor has refused, unless they are gone or that happens too often.
    pub fn rejected(&self, refused: &Arc<Held>) {
        let mut schedule = self.schedule();
        let is_held = self.held.load().as_ref().is_some_and(|held| Arc::ptr_eq(held, refused));
        if is_held && schedule.allows_drop(Instant::now()) {
            self.held.store(None);
            self.drops.fetch_add(1, Relaxed);
            self.wake.notify_one();
            info!(source = self.source.load().label, "token dropped after a 401");
        }
    }

    /// Takes the source from a new config, which may have mended what made the last fetch fail.
    pub fn reconfigure(&self, source: Arc<CredentialSource>) {
        self.source.store(source);
        let mut schedule = self.schedule();
        if schedule.has_failed() {
            schedule.hurry(Instant::now());
            self.wake.notify_one();
        }
    }

    /// Fetches whenever that is due. Never returns.
    pub async fn run(&self, client: &Client) {
        let fetcher = Fetcher::default();
        loop {
            let began = Instant::now();
            let turn = self.schedule().begin(began);
            if let Err(due) = turn {
                let _ = timeout_at(due, self.wake.notified()).await;
                continue;
            }
            let source = self.source.load_full();
            match fetcher.fetch(client, &source).await {
                Ok(issued) if self.is_spent(&issued) => self.await_successor(&source),
                Ok(issued) => self.keep(&source, issued, began),
                Err(error) => self.fail(&source, error),
            }
            self.fetches.fetch_add(1, Relaxed);
            self.fetched.send_replace(());
        }
    }

    pub fn report(&self) -> CredentialsReport {
        CredentialsReport {
            source: self.source.load().label.clone(),
            usable_for: self.usable_for(),
            is_up: !self.schedule().has_failed(),
            fetches: self.fetches.load(Relaxed),
            failures: self.failures.load(Relaxed),
            drops: self.drops.load(Relaxed),
        }
    }

    fn keep(&self, source: &CredentialSource, issued: Issued, began: Instant) {
        let (now, max_age) = (Instant::now(), source.access.settings.max_age);
        let (start, check_after) = match source.issuer {
            // The SDK gives a time, which has just been held against the clock.
            Issuer::Aws(_) => (now, REREAD),
            Issuer::Login(..) => (began, REPLACE),
        };
        let term = issued.lifetime.map_or_else(|| Term::open(check_after, max_age), Term::of);
        let lifetime_s = issued.lifetime.map(|lifetime| lifetime.as_secs());
        let usable_until = start + term.usable_for;
        let usable_until_time = SystemTime::now() + (usable_until - now);
        let held = Held { issued, usable_until, usable_until_time };

        let mut schedule = self.schedule();
        let before = self.held.swap(Some(held.into()));
        let is_news = before.is_none() || schedule.has_failed();
        schedule.succeeded(start + term.renew_after, now);
        match is_news {
            true => info!(source = source.label, lifetime_s, "credentials fetched"),
            false => debug!(source = source.label, lifetime_s, "credentials renewed"),
        }
    }

    /// Some servers repeat a token until its last moment, with the life that it has left. When that
    /// has run down to 0, it must not be taken for a token without an end.
    fn is_spent(&self, issued: &Issued) -> bool {
        let had_end = |held: &Arc<Held>| {
            held.issued.secret == issued.secret && held.issued.lifetime.is_some()
        };
        issued
            .lifetime
            .map_or_else(|| self.held.load().as_ref().is_some_and(had_end), |life| life.is_zero())
    }

    /// Around a token's end, calls wait for the next. Any later, the server is at fault.
    fn await_successor(&self, source: &CredentialSource) {
        let now = Instant::now();
        match self.held.load().as_ref().map(|held| held.usable_until) {
            Some(end) if now < end + HANDOVER => {
                self.schedule().succeeded(now + (end - now) / 2, now)
            }
            _ => self.fail(source, "the server gave a token that has expired".into()),
        }
    }

    fn fail(&self, source: &CredentialSource, FetchError { why, retry_after }: FetchError) {
        let usable_for_s = self.usable_for().as_secs();
        warn!(source = source.label, error = why, usable_for_s, "credentials could not be fetched");
        self.failures.fetch_add(1, Relaxed);
        let usable_until = self.usable().map(|held| held.usable_until);
        self.schedule().failed(why, retry_after, usable_until, Instant::now());
    }

    fn usable_for(&self) -> Duration {
        self.usable().map(|held| held.usable_until - Instant::now()).unwrap_or_default()
    }

    fn schedule(&self) -> MutexGuard<'_, Schedule> {
        self.schedule.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
