//! How many fetches unproven callers may cause.

use std::{
    collections::HashSet,
    hash::{BuildHasher, RandomState},
    mem,
    time::Duration,
};

use tokio::time::Instant;

/// Requests earn one fetch in this time, so a new key is found within it.
pub(super) const PAUSE: Duration = Duration::from_secs(8);
/// At least so many of the names that were turned away are remembered, and at most twice as many.
const REMEMBERED: usize = 14_000;

/// A flood of invented names uses up the common ration. A genuine name differs in that it comes again,
/// so one that has been turned away before has a second ration to draw on.
pub(super) struct Rations {
    common: Ration,
    for_repeats: Ration,
    hasher: RandomState,
    /// The hashes of the latest names, and of those before them.
    turned_away: [HashSet<u64>; 2],
}

struct Ration {
    /// The fetches that can be saved up.
    burst: u32,
    /// When those that have been taken will have been earned back.
    earned_at: Instant,
}

impl Rations {
    pub fn new(is_whole: bool, now: Instant) -> Self {
        // A whole set has one name, which tells nothing.
        let (common, for_repeats) = if is_whole { (2, 0) } else { (4, 1) };
        let ration = |burst| Ration { burst, earned_at: now };
        Self {
            common: ration(common),
            for_repeats: ration(for_repeats),
            hasher: RandomState::new(),
            turned_away: Default::default(),
        }
    }

    pub fn take(&mut self, name: &str, now: Instant) -> bool {
        if self.common.take(now) {
            return true;
        }
        let (hash, [latest, older]) = (self.hasher.hash_one(name), &mut self.turned_away);
        let is_repeat = !latest.insert(hash) || older.contains(&hash);
        if latest.len() >= REMEMBERED {
            *older = mem::take(latest);
        }
        is_repeat && self.for_repeats.take(now)
    }
}

impl Ration {
    fn take(&mut self, now: Instant) -> bool {
        let earned_at = self.earned_at.max(now) + PAUSE;
        let is_earned = earned_at <= now + PAUSE * self.burst;
        if is_earned {
            self.earned_at = earned_at;
        }
        is_earned
    }
}
