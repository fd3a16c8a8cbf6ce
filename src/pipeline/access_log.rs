//! The log line and the counts for one request. They are written however the request ends.

use std::{net::IpAddr, rc::Rc, sync::Arc, time::Instant};

use http::{HeaderValue, StatusCode};
use jiff::Timestamp;
use tracing::Level;

use super::{caller::Caller, failure::Failure, live::Live};
use crate::{
    config::Route,
    net::{Interruption, Observer, upstream::describe},
    refusal::Refusal,
    scheme::{Direction, Key},
};

pub(super) struct LogEntry<'a> {
    pub id: HeaderValue,
    pub source: Option<IpAddr>,
    pub outcome: Outcome,
    /// Unset if the caller went away first.
    pub status: Option<StatusCode>,
    pub direction: Direction,
    live: &'a Live,
    started: Instant,
    route: Option<(usize, &'a Route)>,
    key: Option<Arc<Key>>,
    refusal: Option<Refusal>,
    cause: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    Verified,
    Queued,
    Signed,
    Open,
    Monitored,
    Duplicate,
    Handshake,
    /// As the last hop that `Max-Forwards` allows.
    Answered,
    Refused,
    Failed,
}

impl<'a> LogEntry<'a> {
    pub fn new(caller: &Caller, live: &'a Live) -> Self {
        Self {
            id: caller.worker.request_id(),
            source: Some(caller.peer.ip),
            outcome: Outcome::Open,
            status: None,
            live,
            direction: caller.direction,
            started: Instant::now(),
            route: None,
            key: None,
            refusal: None,
            cause: None,
        }
    }

    pub fn routed(&mut self, index: usize, route: &'a Route) {
        self.route = Some((index, route));
    }

    pub fn route(&self) -> Option<&'a Route> {
        self.route.map(|(_, route)| route)
    }

    /// Those of the listener that the request came to.
    pub fn all_routes(&self) -> &'a [Route] {
        self.live.config.listener(self.direction).map_or(&[], |listener| &listener.routes)
    }

    pub fn route_index(&self) -> Option<usize> {
        self.route.map(|(index, _)| index)
    }

    pub fn used_key(&mut self, key: &Arc<Key>, now: Timestamp) {
        self.key = Some(key.clone());
        let series = self.live.series(self.direction, self.route_index());
        series.key_used(key.name(), now.as_second());
    }

    /// This entry is written with the head of the answer. What goes wrong later gets a line of its own.
    pub fn observer(&self, caller: Rc<Caller>) -> Observer {
        let series = self.live.series(self.direction, self.route_index()).transfers();
        let id = self.id.clone();
        Rc::new(move |interruption, error| {
            series.failed(interruption.name());
            macro_rules! log {
                ($level:expr) => {
                    tracing::event!(
                        $level,
                        listener = caller.direction.name(),
                        route = series.route(),
                        cause = interruption.name(),
                        request_id = id.to_str().ok(),
                        detail = error.map(describe),
                        "transfer failed"
                    )
                };
            }
            // Browsers leave all the time.
            match interruption {
                Interruption::CallerLeft | Interruption::TunnelBroken => log!(Level::INFO),
                _ => log!(Level::WARN),
            }
        })
    }

    pub fn failed(&mut self, failure: Failure) {
        self.outcome = Outcome::of(&failure.refusal);
        (self.refusal, self.cause) = (Some(failure.refusal), failure.cause);
    }
}

impl Drop for LogEntry<'_> {
    fn drop(&mut self) {
        let elapsed = self.started.elapsed();
        let outcome = if self.status.is_some() { self.outcome.name() } else { "abandoned" };
        let reason = self.refusal.as_ref().map(|refusal| refusal.reason.code());
        let series = self.live.series(self.direction, self.route_index());
        series.record(outcome, reason.unwrap_or("none"), elapsed);

        // The path and the query are left out, because either can hold a secret.
        macro_rules! log {
            ($level:expr) => {
                tracing::event!(
                    $level,
                    listener = self.direction.name(),
                    route = self.route().map(|route| route.label.as_str()),
                    outcome,
                    reason,
                    key = self.key.as_deref().map(Key::name),
                    status = self.status.map(|status| status.as_u16()),
                    duration_us = u64::try_from(elapsed.as_micros()).ok(),
                    source = self.source.map(display),
                    request_id = self.id.to_str().ok(),
                    detail = self
                        .cause
                        .as_deref()
                        .or(self.refusal.as_ref().map(|refusal| &*refusal.message)),
                    "request"
                )
            };
        }
        if self.outcome == Outcome::Failed { log!(Level::WARN) } else { log!(Level::INFO) }
    }
}

impl Outcome {
    pub fn of(refusal: &Refusal) -> Self {
        if refusal.reason.status().is_server_error() { Self::Failed } else { Self::Refused }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Verified => "verified",
            Self::Queued => "queued",
            Self::Signed => "signed",
            Self::Open => "open",
            Self::Monitored => "monitored",
            Self::Duplicate => "duplicate",
            Self::Handshake => "handshake",
            Self::Answered => "answered",
            Self::Refused => "refused",
            Self::Failed => "failed",
        }
    }
}
