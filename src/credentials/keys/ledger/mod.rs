//! What a cache holds, and what it will fetch next. This does no I/O and reads no clock.
//!
//! Callers are unproven when they ask for a key, so the fetches that they cause are rationed, and a
//! key that has verified a request is never evicted for one that has not.

mod ration;

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use tokio::time::Instant;

use self::ration::{PAUSE, Rations};
use super::download::Download;
use crate::scheme::{Fault, Published};

const MAX_NAMES: usize = 64;
/// A key that has its own address is renewed for as long as it has been used within this time.
const IDLE: Duration = Duration::from_hours(7 * 24);
const MAX_BACKOFF: Duration = Duration::from_mins(1);

pub(super) struct Ledger {
    /// Whether one answer, under the empty name, holds all the keys.
    is_whole: bool,
    entries: BTreeMap<String, Entry>,
    /// The names that requests wait for. The first may be being fetched.
    queue: VecDeque<String>,
    /// How the latest fetches ended.
    outcomes: BTreeMap<String, (Instant, Result<(), Fault>)>,
    rations: Rations,
}

struct Entry {
    /// Empty while there has been no good answer, or once it is too old.
    keys: Vec<Published>,
    fetched: Instant,
    due: Instant,
    failures: u32,
    used: Option<Instant>,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Step {
    Fetch(String),
    /// Nothing is due before this time, if ever.
    Sleep(Option<Instant>),
}

impl Ledger {
    pub fn new(is_whole: bool, now: Instant) -> Self {
        let entries = is_whole.then(|| (String::new(), Entry::empty(now))).into_iter().collect();
        let queue = is_whole.then(String::new).into_iter().collect();
        Self {
            is_whole,
            entries,
            queue,
            outcomes: BTreeMap::new(),
            rations: Rations::new(is_whole, now),
        }
    }

    /// For a request that has lacked a key `since` that time. `None` means that it should wait.
    pub fn ask(&mut self, name: &str, since: Instant, now: Instant) -> Option<Result<(), Fault>> {
        let latest = self.outcomes.get(name);
        let is_news = |at: Instant| at > since || !self.is_whole && now < at + PAUSE;
        if let Some((_, outcome)) = latest.filter(|(at, _)| is_news(*at)) {
            return Some(outcome.clone());
        }
        if self.queue.iter().any(|queued| queued == name) {
            return None;
        }
        if !self.rations.take(name, now) {
            let rationed =
                || Err(Fault::Failed("too many unknown keys have been asked for".into()));
            let known = latest.filter(|_| self.is_whole);
            return Some(known.map_or_else(rationed, |(_, outcome)| outcome.clone()));
        }
        self.queue.push_back(name.into());
        None
    }

    /// Requests that wait go first. They are rationed, so renewals get their turn.
    pub fn next(&mut self, max_age: Duration, now: Instant) -> Step {
        let is_whole = self.is_whole;
        self.entries.retain(|_, entry| {
            if now >= entry.fetched + max_age {
                entry.keys.clear();
            }
            is_whole || now < entry.due || entry.used.is_some_and(|used| now < used + IDLE)
        });
        // A success is no answer once its key has gone.
        let has_key = |name: &str| self.entries.get(name).is_some_and(|e| !e.keys.is_empty());
        self.outcomes.retain(|name, (at, outcome)| {
            is_whole || now < *at + PAUSE * 2 && (outcome.is_err() || has_key(name))
        });
        let due = self.entries.iter().find(|(_, entry)| entry.due <= now).map(|(name, _)| name);
        if let Some(name) = self.queue.front().or(due).cloned() {
            if !self.queue.contains(&name) {
                self.queue.push_front(name.clone());
            }
            return Step::Fetch(name);
        }
        let wake = |entry: &Entry| match entry.keys.is_empty() {
            true => entry.due,
            false => entry.due.min(entry.fetched + max_age),
        };
        Step::Sleep(self.entries.values().map(wake).min())
    }

    pub fn record(
        &mut self,
        name: &str,
        result: Result<Download, Fault>,
        max_age: Duration,
        now: Instant,
    ) {
        self.queue.retain(|queued| queued != name);
        self.outcomes.insert(name.into(), (now, result.as_ref().map(drop).map_err(Clone::clone)));
        match (result, self.entries.get_mut(name)) {
            (Ok(Download { keys, lifetime }), old) => {
                let used = old.and_then(|old| old.used);
                let due = now + lifetime.min(max_age / 2);
                self.make_room_for(name);
                self.entries.insert(name.into(), Entry { keys, due, used, ..Entry::empty(now) });
            }
            (Err(Fault::Unknown | Fault::Untrusted(_)), _) if !self.is_whole => {
                self.entries.remove(name);
            }
            (Err(_), Some(entry)) => {
                entry.due = now + Duration::from_secs(1 << entry.failures.min(6)).min(MAX_BACKOFF);
                entry.failures = entry.failures.saturating_add(1);
            }
            (Err(_), None) => {}
        }
    }

    /// Notes that the key with this name has verified a request.
    pub fn used(&mut self, name: &str, now: Instant) {
        if let Some(entry) = self.entries.get_mut(name) {
            entry.used = Some(now);
        }
    }

    pub fn keys(&self) -> impl Iterator<Item = &Published> {
        self.entries.values().flat_map(|entry| &entry.keys)
    }

    /// The time since the oldest answer in use was fetched, or since one was first wanted.
    pub fn age(&self, now: Instant) -> Duration {
        self.entries.values().map(|entry| now - entry.fetched).max().unwrap_or_default()
    }

    fn make_room_for(&mut self, name: &str) {
        if self.entries.len() >= MAX_NAMES && !self.entries.contains_key(name) {
            let least = self.entries.iter().min_by_key(|(_, entry)| (entry.used, entry.fetched));
            least.map(|(name, _)| name.clone()).and_then(|name| self.entries.remove(&name));
        }
    }
}

impl Entry {
    fn empty(now: Instant) -> Self {
        Self { keys: Vec::new(), fetched: now, due: now, failures: 0, used: None }
    }
}

#[cfg(test)]
mod tests;
