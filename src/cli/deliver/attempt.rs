//! One attempt to hand a capture to the application, under the journal's lock.

use std::{rc::Rc, time::Duration};

use jiff::Timestamp;
use tokio::sync::mpsc;

use super::plan::Recovery;
use crate::{
    cli::{Unusable, captures::Entry, queue::Visit},
    config::Config,
    net::{
        self, Observer, WriteBatch,
        upstream::{Call, Client, RequestBody},
    },
    pipeline::{Attempt, AttemptState, Recovered},
    replay::{Fingerprints, Reservation, Standing, Store},
};

/// Why no attempt was made.
pub(in crate::cli) enum Withheld {
    /// This capture is not to be delivered.
    Ruled(String),
    /// The journal or a store has failed, and would for any capture.
    Trouble(String),
}

impl Recovery<'_> {
    /// Gives the journal's record of how the attempt has ended.
    pub fn deliver(&mut self, entry: &Entry) -> Result<Attempt, Withheld> {
        let mut lock = self.journal.lock().map_err(Withheld::Trouble)?;
        let recovered = self.plan(entry).map_err(Withheld::Ruled)?.recovered;
        let (config, fingerprints) = (self.config, recovered.fingerprints);
        if is_in_queue(config, &recovered).map_err(trouble)? {
            return Err(Withheld::Ruled("the queue has a copy of it, or has delivered one".into()));
        }
        let mut attempt = Attempt {
            time: format!("{:.0}", Timestamp::now()),
            id: entry.about.id.clone(),
            route: recovered.route.label.clone(),
            state: AttemptState::Unknown,
            result: None,
            event: fingerprints.event,
            binding: fingerprints.binding,
        };
        net::runtime().map_err(trouble)?.block_on(async {
            let longest = config.limits.connect_timeout + recovered.route.timeout;
            let reserved = reserve(config, fingerprints, longest + config.replay.lease).await?;
            self.journal.write(&mut lock, &attempt).map_err(Withheld::Trouble)?;
            let (state, result) = send(config, recovered).await;
            (attempt.state, attempt.result) = (state, Some(result));
            let noted = self.journal.write(&mut lock, &attempt);
            // A reservation that cannot be settled lapses, and the journal still knows.
            let _ = match &reserved {
                Some((store, held)) if state == AttemptState::Delivered => store.commit(held).await,
                Some((store, held)) => store.release(held).await,
                None => Ok(()),
            };
            noted.map_err(|why| {
                trouble(format!("its outcome, {}, is not recorded: {why}", state.name()))
            })
        })?;
        Ok(attempt)
    }
}

fn is_in_queue(config: &Config, recovered: &Recovered<'_>) -> Result<bool, Unusable> {
    let route = recovered.route;
    let event = recovered.fingerprints.event.filter(|_| route.delivery.is_queued);
    let Some(event) = event else { return Ok(false) };
    Visit::with(config, async |visit| match &visit.store {
        Some(store) => store.has_copy(&route.label, event).await.map_err(|e| visit.failed(e)),
        None => Ok(false),
    })
}

/// Takes the request through the gateways' own store, where that is within reach. An event is then
/// remembered for `retention`, since the provider may still be retrying it.
async fn reserve(
    config: &Config,
    Fingerprints { event, binding, keep }: Fingerprints,
    lease: Duration,
) -> Result<Option<(Store, Reservation)>, Withheld> {
    let Some(redis) = &config.replay.store.redis else { return Ok(None) };
    let (store, keep) = (Store::redis(redis).map_err(trouble)?, keep.max(config.replay.retention));
    let ruled = |why: &str| Err(Withheld::Ruled(why.into()));
    if let Some((message, body)) = binding
        && !store.bind(message, body, keep).await.map_err(trouble)?
    {
        return ruled("its signature had come with another body before");
    }
    let Some(event) = event else { return Ok(None) };
    match store.reserve(event, lease, keep).await.map_err(trouble)? {
        Standing::Fresh(reservation) => Ok(Some((store, reservation))),
        Standing::InFlight => ruled("a gateway is delivering a copy of it"),
        Standing::Delivered => ruled("a gateway has delivered a copy of it"),
    }
}

/// An application may answer first and read afterwards. The client then holds the observer until
/// the rest has gone, and this waits for that.
async fn send(config: &Config, recovered: Recovered<'_>) -> (AttemptState, String) {
    let (report, mut interruptions) = mpsc::channel(1);
    let observer: Observer = Rc::new(move |interruption, _| _ = report.try_send(interruption));
    let (route, client) = (recovered.route, Client::new(WriteBatch::start()));
    let call = Call::new(&route.upstream.endpoint, &config.limits, route.timeout);
    let request = recovered.into_request().map(|body| RequestBody::new(body, None));
    let answer = client.send(&Call { observer: Some(&observer), ..call }, request.into()).await;
    let status = match answer.map(|answer| answer.status()) {
        Ok(status) if status.is_success() => status,
        Ok(status) => return (AttemptState::Failed, status.to_string()),
        Err(error) => {
            let state = if error.never_left { AttemptState::Failed } else { AttemptState::Unknown };
            return (state, format!("{}: {error}", error.refusal.reason.code()));
        }
    };
    drop(observer);
    match interruptions.recv().await {
        None => (AttemptState::Delivered, status.to_string()),
        Some(_) => {
            (AttemptState::Unknown, format!("{status}, but it did not read the whole request"))
        }
    }
}

fn trouble(error: impl ToString) -> Withheld {
    Withheld::Trouble(error.to_string())
}
