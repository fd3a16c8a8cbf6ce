//! Where events wait: in one SQLite [`file`], or in [`redis`] for replicas to share.
//!
//! Both keep one contract, which `tests/contract.rs` checks. Each method is atomic. A store belongs
//! to one thread, and **the file's methods block that thread**, so it must not be a worker's.

mod file;
mod redis;
mod terms;

use std::time::Duration;

use bytes::Bytes;
use jiff::Timestamp;

#[cfg(test)]
pub(super) use self::terms::Bound;
pub(crate) use self::terms::{
    Admission, Arrival, Bounds, Claim, Claimed, Error, Event, Fate, First, Intent, Lease,
    MAX_GIVEN_UP, Tally, Turn,
};
use self::{file::File, redis::Redis};
use crate::{
    config::{QueueLocation, QueueSettings},
    replay::{Fingerprint, Fingerprints},
};

pub(crate) enum Store {
    File(Box<File>),
    Redis(Box<Redis>),
}

impl Store {
    /// For a gateway. A file is created or checked, and is then this gateway's alone. Redis is not
    /// contacted yet.
    pub(super) fn open(settings: &QueueSettings) -> Result<Self, Error> {
        Ok(match &settings.location {
            QueueLocation::File(path) => Self::File(File::own(path, settings.timeout)?.into()),
            QueueLocation::Redis(redis) => Self::Redis(Redis::new(redis)?.into()),
        })
    }

    /// For a command, whether or not a gateway runs. `None` if there is no file yet.
    pub fn visit(settings: &QueueSettings) -> Result<Option<Self>, Error> {
        Ok(match &settings.location {
            QueueLocation::File(path) => {
                File::visit(path, settings.timeout)?.map(|file| Self::File(file.into()))
            }
            QueueLocation::Redis(redis) => Some(Self::Redis(Redis::new(redis)?.into())),
        })
    }

    /// Whether events may have been left there under an earlier config.
    pub(super) fn may_hold_events(settings: &QueueSettings) -> bool {
        match &settings.location {
            QueueLocation::File(path) => File::is_at(path),
            QueueLocation::Redis(_) => true,
        }
    }

    /// Stores those that are new and fit. Every answer is durable once this returns. Even with no
    /// arrivals it writes, and so tells whether the store works.
    pub(super) async fn push(
        &self,
        arrivals: &[Arrival],
        bounds: Bounds,
    ) -> Result<Vec<Admission>, Error> {
        match self {
            Self::File(file) => file.push(arrivals, bounds),
            Self::Redis(redis) => redis.push(arrivals, bounds).await,
        }
    }

    /// A power cut or a failover may undo a turn, which only makes an attempt happen again.
    pub(super) async fn turn(&self, turn: &Turn<'_>) -> Result<Claimed, Error> {
        match self {
            Self::File(file) => file.turn(turn),
            Self::Redis(redis) => redis.turn(turn).await,
        }
    }

    /// Makes up to [`MAX_GIVEN_UP`] of a route's waiting events dead, if they are `age` old. Says how many.
    pub(super) async fn give_up(
        &self,
        route: &str,
        age: Duration,
        why: &str,
    ) -> Result<usize, Error> {
        match self {
            Self::File(file) => file.give_up(route, age, why),
            Self::Redis(redis) => redis.give_up(route, age, why).await,
        }
    }

    /// Forgets some of the fingerprints whose time is up.
    pub(super) async fn sweep(&self) -> Result<(), Error> {
        match self {
            Self::File(file) => file.sweep(),
            Self::Redis(redis) => redis.sweep().await,
        }
    }

    /// The server's policy, if that lets it evict the queue.
    pub(super) async fn eviction_policy(&self) -> Option<String> {
        match self {
            Self::File(_) => None,
            Self::Redis(redis) => redis.eviction_policy().await,
        }
    }

    /// By the clock that [`Event::since`] and [`Event::due`] are on.
    pub async fn now(&self) -> Result<Timestamp, Error> {
        match self {
            Self::File(_) => Ok(Timestamp::now()),
            Self::Redis(redis) => redis.now().await,
        }
    }

    /// In the order of the routes' names.
    pub async fn tally(&self) -> Result<Vec<Tally>, Error> {
        let mut tallies = match self {
            Self::File(file) => file.tally(),
            Self::Redis(redis) => redis.tally().await,
        }?;
        tallies.sort_by(|a, b| a.route.cmp(&b.route));
        Ok(tallies)
    }

    /// A page of a route's dead events, or of its others, from the earliest [`Event::since`].
    pub async fn list(
        &self,
        route: &str,
        dead: bool,
        after: Option<&Event>,
        limit: usize,
    ) -> Result<Vec<Event>, Error> {
        match self {
            Self::File(file) => file.list(route, dead, after, limit),
            Self::Redis(redis) => redis.list(route, dead, after, limit).await,
        }
    }

    pub async fn find(&self, id: &str) -> Result<Option<Event>, Error> {
        match self {
            Self::File(file) => file.find(id),
            Self::Redis(redis) => redis.find(id).await,
        }
    }

    /// Whether a copy of the event is stored, dead or not, or is remembered as delivered.
    pub async fn has_copy(&self, route: &str, event: Fingerprint) -> Result<bool, Error> {
        match self {
            Self::File(file) => file.has_copy(event.into()),
            Self::Redis(redis) => {
                let question = Arrival {
                    id: String::new(),
                    route: route.to_owned(),
                    arrived: Timestamp::now(),
                    request: Vec::new(),
                    fingerprints: Some(Fingerprints { event: Some(event), ..Default::default() }),
                    intent: Intent::Ask,
                };
                let no_room = Bounds { events: 0, bytes: 0, fingerprints: 0 };
                Ok(redis.push(&[question], no_room).await? != [Admission::Unknown])
            }
        }
    }

    /// For [`StoredRequest::decode`](super::StoredRequest::decode). `None` if the event is gone.
    pub async fn request(&self, event: &Event) -> Result<Option<Bytes>, Error> {
        match self {
            Self::File(file) => file.request(event),
            Self::Redis(redis) => redis.request(event).await,
        }
    }

    /// Makes events due now, dead or not, with a new [`Event::since`]. Says how many were there.
    /// Gateways wait meanwhile, so hand in no more than a thousand.
    pub async fn revive(&self, events: &[Event]) -> Result<usize, Error> {
        match self {
            Self::File(file) => file.revive(events),
            Self::Redis(redis) => redis.revive(events).await,
        }
    }

    /// Deletes events, as if they had been delivered. Otherwise like [`Self::revive`].
    pub async fn remove(&self, events: &[Event]) -> Result<usize, Error> {
        match self {
            Self::File(file) => file.remove(events),
            Self::Redis(redis) => redis.remove(events).await,
        }
    }
}
