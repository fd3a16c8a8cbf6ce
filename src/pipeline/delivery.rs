//! Delivers a verified request once: reserve, forward, then commit or release.

use std::{
    convert::Infallible,
    pin::{Pin, pin},
    rc::Rc,
    sync::Arc,
    time::Duration,
};

use http::{Response, StatusCode};
use jiff::Timestamp;
use tokio::{task::spawn_local, time::sleep};
use tracing::warn;

use super::{
    caller::Caller, exchange::Exchange, failure::Failure, forward::forward, live::Live,
    shared::Worker,
};
use crate::{
    config::{Replay, Route},
    net::{Observer, downstream::Content, upstream::Outgoing},
    refusal::Reason,
    replay::{Fingerprint, Fingerprints, Reservation, Standing, StoreError},
    scheme::{Direction, Duplicates, Verified},
};

/// Entries outlive their timestamps by this much, for replicas whose clocks differ.
const SLACK: Duration = Duration::from_secs(5);

/// How often a failed settlement is tried again, over the length of a lease.
const RETRIES: u32 = 5;

pub(super) enum Delivery {
    Made(Response<Content>),
    /// The upstream has accepted a copy before.
    Duplicate,
}

/// `None` if no store has a say.
pub(super) fn fingerprints(
    verified: &Verified,
    route: &Route,
    exchange: &Exchange<'_>,
    now: Timestamp,
) -> Option<Fingerprints> {
    // A body that streams is bound to nothing.
    let body = exchange.buffered.as_ref().map(|body| &*body.bytes);
    fingerprints_of(verified, route, body, &exchange.live.config.replay, now)
}

pub(super) fn fingerprints_of(
    verified: &Verified,
    route: &Route,
    body: Option<&[u8]>,
    replay: &Replay,
    now: Timestamp,
) -> Option<Fingerprints> {
    let (identity, protection) = verified.identity.as_ref().zip(route.protection.as_ref())?;
    let of_route = |digest: &[u8]| Fingerprint::of(&[route.label.as_bytes(), digest]);
    let event = (protection.duplicates_of(verified) != Duplicates::Forward)
        .then(|| of_route(identity.event.as_ref()));
    let bound_to = identity.bound_to.as_deref().map(AsRef::as_ref).or(body);
    let binding = identity.unbound_message.as_ref().zip(bound_to);
    let binding =
        binding.map(|(message, body)| (of_route(message.as_ref()), Fingerprint::of(&[body])));
    let keep = verified.valid_until.map_or(replay.retention, |end| {
        Duration::try_from(end.duration_since(now)).unwrap_or_default()
            + SLACK
            + replay.store.timeout
    });
    (event.is_some() || binding.is_some()).then_some(Fingerprints { event, binding, keep })
}

/// Once the event is reserved, a task of its own forwards and settles it. That task runs to its end
/// even if this future is dropped, so a caller who hangs up cannot leave a reservation open.
pub(super) async fn deliver_once(
    exchange: &Exchange<'_>,
    route: usize,
    Fingerprints { event, binding, keep }: Fingerprints,
    request: Outgoing,
) -> Result<Delivery, Failure> {
    let caller = exchange.caller.clone();
    bind(&caller, binding, keep).await?;
    let courier = Courier {
        caller,
        live: exchange.live.clone(),
        route,
        observer: exchange.observer().clone(),
    };
    match event {
        Some(event) => spawn_local(courier.deliver(event, keep, request))
            .await
            .map_err(|_| Reason::Internal)?,
        None => Box::pin(courier.forward(request)).await.map(Delivery::Made),
    }
}

/// Refuses a signature that has come with another body before.
pub(super) async fn bind(
    caller: &Caller,
    binding: Option<(Fingerprint, Fingerprint)>,
    keep: Duration,
) -> Result<(), Failure> {
    match binding {
        Some((message, body))
            if !Box::pin(caller.worker.store.bind(message, body, keep)).await? =>
        {
            Err(Reason::SignatureReused.into())
        }
        _ => Ok(()),
    }
}

/// Does `work` under a reservation of the event, which it commits if the result `is_final` and
/// releases otherwise. `None` if a copy has been committed. The future must run to its end.
pub(super) async fn once<T>(
    caller: &Rc<Caller>,
    (event, keep): (Fingerprint, Duration),
    lease: Duration,
    work: Pin<&mut impl Future<Output = Result<T, Failure>>>,
    is_final: impl FnOnce(&T) -> bool,
) -> Result<Option<T>, Failure> {
    let worker = &caller.worker;
    let reservation = match worker.store.reserve(event, lease, keep).await? {
        Standing::Fresh(reservation) => reservation,
        Standing::InFlight => return Err(Reason::DuplicateInFlight.into()),
        Standing::Delivered => return Ok(None),
    };
    let result = tokio::select! {
        biased;
        result = work => result,
        never = keep_renewing(worker, &reservation, lease) => match never {},
    };
    let accepted = result.as_ref().is_ok_and(is_final);
    if settle(worker, &reservation, accepted).await.is_err() {
        spawn_local(settle_later(caller.clone(), reservation, accepted, lease));
    }
    result.map(Some)
}

/// All that a delivery needs, owned. Holding `caller` makes a shutdown wait for it.
struct Courier {
    caller: Rc<Caller>,
    live: Arc<Live>,
    route: usize,
    observer: Observer,
}

impl Courier {
    async fn deliver(
        self,
        event: Fingerprint,
        keep: Duration,
        request: Outgoing,
    ) -> Result<Delivery, Failure> {
        let accepts = |answer: &Response<Content>| {
            answer.status().is_success() || answer.status() == StatusCode::SWITCHING_PROTOCOLS
        };
        let (forward, lease) = (pin!(self.forward(request)), self.live.config.replay.lease);
        let answer = once(&self.caller, (event, keep), lease, forward, accepts).await?;
        Ok(answer.map_or(Delivery::Duplicate, Delivery::Made))
    }

    async fn forward(&self, request: Outgoing) -> Result<Response<Content>, Failure> {
        let route = self.live.route(Direction::Inbound, self.route).ok_or(Reason::Internal)?;
        forward(&self.caller, &self.live.config, (route, &route.upstream), &self.observer, request)
            .await
    }
}

/// A lease lasts three rounds, so one renewal that fails does not lose it.
async fn keep_renewing(worker: &Worker, reservation: &Reservation, lease: Duration) -> Infallible {
    loop {
        sleep(lease / 3).await;
        if let Err(error) = Box::pin(worker.store.renew(reservation, lease)).await {
            worker.shared.metrics.renewal_failures.inc();
            warn!(%error, "a reservation was not renewed; if it lapses, a copy may be delivered too");
        }
    }
}

async fn settle(
    worker: &Worker,
    reservation: &Reservation,
    accepted: bool,
) -> Result<(), StoreError> {
    match accepted {
        true => worker.store.commit(reservation).await,
        false => worker.store.release(reservation).await,
    }
}

/// The caller has its answer already.
async fn settle_later(
    caller: Rc<Caller>,
    reservation: Reservation,
    accepted: bool,
    lease: Duration,
) {
    for attempt in 1..=RETRIES {
        sleep(lease / (RETRIES + 1)).await;
        match settle(&caller.worker, &reservation, accepted).await {
            Ok(()) => return,
            Err(error) if attempt == RETRIES => {
                caller.worker.shared.metrics.settle_failures.inc();
                warn!(%error, delivered = accepted, "a reservation was not settled, and lapses with its lease");
            }
            Err(_) => {}
        }
    }
}
