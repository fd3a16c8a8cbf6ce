//! When to fetch credentials. It reads no clock, and is handed the time.

use std::time::Duration;

use tokio::time::Instant;

/// Credentials are renewed at half their life, or this long before their end if that is later.
const LEAD: Duration = Duration::from_mins(15);
/// They are not sent this close to their end, or in the last quarter of a shorter life.
const MARGIN: Duration = Duration::from_secs(2);
/// A longer life counts as this one.
const LONGEST_LIFE: Duration = Duration::from_hours(24);
/// No two fetches are closer, whatever a server or a caller does.
const SHORTEST_PAUSE: Duration = Duration::from_millis(250);

/// After a failure, the pause doubles from the first of these to the second.
const RETRY_PAUSES: (Duration, Duration) = (Duration::from_secs(1), Duration::from_mins(1));
/// A call that has no credentials cuts such a pause to this, unless the server has asked for more.
const PAUSE_WITH_CALLERS: Duration = Duration::from_secs(5);

/// Likewise between drops, for as long as a vendor goes on refusing new tokens.
const DROP_PAUSES: (Duration, Duration) = (Duration::from_secs(1), Duration::from_mins(5));

pub(super) struct Schedule {
    /// `None` while a fetch is under way.
    due: Option<Instant>,
    /// No fetch begins before this.
    earliest: Instant,
    failure: Option<Failure>,
    /// When the last drop was, and how long the next has to wait.
    last_drop: Option<(Instant, Duration)>,
}

struct Failure {
    why: String,
    pause: Duration,
}

/// The times of one set of credentials, counted from when they were asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Term {
    pub renew_after: Duration,
    pub usable_for: Duration,
}

impl Term {
    pub fn of(lifetime: Duration) -> Self {
        let life = lifetime.min(LONGEST_LIFE);
        Self { renew_after: life - LEAD.min(life / 2), usable_for: life - MARGIN.min(life / 4) }
    }

    /// For credentials whose issuer names no end.
    pub fn open(check_after: Duration, max_age: Duration) -> Self {
        let term = Self::of(max_age);
        Self { renew_after: term.renew_after.min(check_after), ..term }
    }
}

impl Schedule {
    pub fn new(now: Instant) -> Self {
        Self { due: Some(now), earliest: now, failure: None, last_drop: None }
    }

    /// Begins a fetch if one is due. Otherwise says when to ask again.
    pub fn begin(&mut self, now: Instant) -> Result<(), Instant> {
        match self.due.map(|due| due.max(self.earliest)) {
            Some(due) if due > now => Err(due),
            _ => {
                self.due = None;
                Ok(())
            }
        }
    }

    pub fn succeeded(&mut self, renew_at: Instant, now: Instant) {
        (self.due, self.earliest, self.failure) = (Some(renew_at), now + SHORTEST_PAUSE, None);
    }

    /// `usable_until` is the end of the credentials that are still held.
    pub fn failed(
        &mut self,
        why: String,
        retry_after: Duration,
        usable_until: Option<Instant>,
        now: Instant,
    ) {
        let pause = doubled(self.failure.as_ref().map(|failure| failure.pause), RETRY_PAUSES);
        // Credentials near their end get several more tries.
        let left = usable_until.and_then(|end| end.checked_duration_since(now));
        let wait = left.map_or(pause, |left| pause.min(left / 2));
        let least = retry_after.clamp(SHORTEST_PAUSE, RETRY_PAUSES.1);
        (self.due, self.earliest) =
            (Some(now + wait), now + wait.min(PAUSE_WITH_CALLERS).max(least));
        self.failure = Some(Failure { why, pause });
    }

    /// For a call that has no credentials: `Ok` if it should wait for the next fetch to end.
    pub fn want(&mut self, now: Instant) -> Result<(), String> {
        match (&self.failure, &mut self.due) {
            (_, None) => {}
            (Some(failure), _) if now < self.earliest => return Err(failure.why.clone()),
            (_, Some(due)) => *due = now.min(*due),
        }
        Ok(())
    }

    /// Whether credentials that a vendor has refused may be dropped now. If so, a fetch is due.
    pub fn allows_drop(&mut self, now: Instant) -> bool {
        if self.last_drop.is_some_and(|(at, pause)| now < at + pause) {
            return false;
        }
        let is_recent = |&(at, pause): &(Instant, Duration)| now < at + pause + DROP_PAUSES.1;
        let last_pause = self.last_drop.filter(is_recent).map(|(_, pause)| pause);
        self.last_drop = Some((now, doubled(last_pause, DROP_PAUSES)));
        self.hurry(now);
        true
    }

    /// Makes a fetch due as soon as it may be.
    pub fn hurry(&mut self, now: Instant) {
        self.due = self.due.map(|due| due.min(now));
    }

    pub fn has_failed(&self) -> bool {
        self.failure.is_some()
    }
}

fn doubled(last: Option<Duration>, (first, longest): (Duration, Duration)) -> Duration {
    last.map_or(first, |pause| longest.min(pause * 2))
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    /// The seconds at which fetches begin in `minutes` of failures, with `each` called ten times a second.
    fn failing(
        minutes: u32,
        held: Duration,
        asked: Duration,
        each: fn(&mut Schedule, Instant),
    ) -> Vec<f32> {
        let start = Instant::now();
        let (mut schedule, mut begun) = (Schedule::new(start), Vec::new());
        for now in (0..minutes * 600).map(|tick| start + SECOND * tick / 10) {
            each(&mut schedule, now);
            if schedule.begin(now).is_ok() {
                begun.push((now - start).as_secs_f32());
                schedule.failed(
                    "down".into(),
                    asked,
                    Some(start + held).filter(|end| *end > now),
                    now,
                );
            }
        }
        begun
    }

    fn idle(_: &mut Schedule, _: Instant) {}

    fn busy(schedule: &mut Schedule, now: Instant) {
        let _ = schedule.want(now);
    }

    #[test]
    fn credentials_are_renewed_well_before_they_go_out_of_use() {
        for (life, renew, usable) in
            [(4, 2, 3), (300, 150, 298), (3600, 2700, 3598), (u64::MAX, 85_500, 86_398)]
        {
            let term = Term::of(Duration::from_secs(life));
            assert_eq!((term.renew_after.as_secs(), term.usable_for.as_secs()), (renew, usable));
        }
    }

    #[test]
    fn the_pause_after_a_failure_grows_and_callers_shorten_it_only_so_far() {
        let none = Duration::ZERO;
        assert_eq!(failing(4, none, none, idle), [0., 1., 3., 7., 15., 31., 63., 123., 183.]);
        assert_eq!(failing(1, none, none, busy)[..7], [0., 1., 3., 7., 12., 17., 22.]);
        assert_eq!(failing(1, none, SECOND * 25, busy), [0., 25., 50.]);
        assert_eq!(failing(3, none, Duration::MAX, busy), [0., 60., 120.]);
    }

    #[test]
    fn credentials_near_their_end_get_more_tries() {
        assert_eq!(
            failing(1, SECOND * 23, Duration::ZERO, idle)[..8],
            [0., 1., 3., 7., 15., 19., 21., 22.]
        );
    }

    #[test]
    fn a_call_waits_for_a_fetch_and_not_through_the_pause_after_a_failure() {
        let now = Instant::now();
        let mut schedule = Schedule::new(now);
        assert_eq!((schedule.begin(now), schedule.want(now)), (Ok(()), Ok(())));
        schedule.failed("down".into(), Duration::ZERO, None, now);
        assert_eq!(schedule.want(now), Err("down".into()));
        assert_eq!(schedule.want(now + SECOND), Ok(()));
    }

    #[test]
    fn a_vendor_that_refuses_every_token_causes_ever_fewer_drops() {
        let start = Instant::now();
        let mut schedule = Schedule::new(start);
        let mut drops = |seconds: std::ops::Range<u32>| {
            Vec::from_iter(seconds.filter(|second| schedule.allows_drop(start + SECOND * *second)))
        };
        assert_eq!(drops(0..1200), [0, 1, 3, 7, 15, 31, 63, 127, 255, 511, 811, 1111]);
        assert_eq!(drops(2000..2004), [2000, 2001, 2003]);
    }
}
