//! Keeps inbound requests as files that `countersign verify` reads: the refused ones, and all those of
//! a route that asks for it.
//!
//! A request only hands a copy of itself to a bounded queue. One thread masks the copies, writes
//! them and removes the oldest. When it falls behind, captures are dropped and counted, and no
//! request waits.

mod file;
mod folder;
mod journal;
mod mask;

use std::{
    sync::{
        Arc, OnceLock,
        mpsc::{Receiver, SyncSender, sync_channel},
    },
    thread,
};

use bytes::Bytes;
use http::request::Parts;
use jiff::Timestamp;
use prometheus_client::metrics::counter::Counter;
use tracing::warn;

use self::folder::Folder;
pub(crate) use self::{
    file::{Circumstances, Masked},
    journal::{Attempt, AttemptState, Journal},
    mask::{MARK, apply as mask_credentials, is_credential_header},
};
use super::live::Live;
use crate::{
    config::Secrets,
    net::{Quota, Share},
    scheme::Direction,
    telemetry::metrics::Metrics,
};

const QUEUE_LENGTH: usize = 256;
const QUEUE_BYTES: usize = 64 << 20;

/// A copy of a request as it arrived. None is made unless capturing is on.
pub(super) struct Tap {
    head: Parts,
    pub body: Option<Bytes>,
    pub time: Timestamp,
}

/// The way to the writing thread, which starts with the first capture.
#[derive(Default)]
pub(super) struct Captures {
    queue: OnceLock<SyncSender<Job>>,
    queued_bytes: Quota,
    /// Those that were not refused get half the queue, so that refusals still find room.
    queued_accepted: Quota,
}

struct Job {
    tap: Tap,
    circumstances: Circumstances,
    /// The config that judged the request, which knows its secrets and the folder.
    live: Arc<Live>,
    route: Option<usize>,
    _charges: [Option<Share>; 2],
}

impl Tap {
    pub fn new(head: &Parts, length: Option<u64>) -> Box<Self> {
        let body = (length == Some(0)).then(Bytes::new);
        Box::new(Self { head: head.clone(), body, time: Timestamp::now() })
    }

    /// A request has arrived once its body has, and that is the time by which it is judged.
    pub fn complete(&mut self, body: &Bytes) {
        (self.body, self.time) = (Some(body.clone()), Timestamp::now());
    }
}

impl Captures {
    /// Queues a request, without its body if the queue has no room for that. `route` is an index.
    pub fn add(
        &self,
        mut tap: Tap,
        mut circumstances: Circumstances,
        live: Arc<Live>,
        route: Option<usize>,
        metrics: &Metrics,
    ) {
        let is_refusal = circumstances.is_at_fault();
        let place = (!is_refusal).then(|| self.queued_accepted.take(QUEUE_LENGTH / 2)).flatten();
        let has_place = is_refusal || place.is_some();
        let (mut charge, room) = (
            self.queued_bytes.empty_share(),
            if is_refusal { QUEUE_BYTES } else { QUEUE_BYTES / 2 },
        );
        tap.body.take_if(|body| !charge.grow_to(body.len(), room));
        circumstances.has_body = tap.body.is_some();
        let dropped = &metrics.captures_dropped;
        let queue = self.queue.get_or_init(|| start(dropped.clone()));
        let job = Job { tap, circumstances, live, route, _charges: [Some(charge), place] };
        // A flood that drops many is told ever more seldom: at the 1st, 2nd, 4th, 8th.
        if !(has_place && queue.try_send(job).is_ok())
            && let total = dropped.inc() + 1
            && total.is_power_of_two()
        {
            warn!(
                total,
                "captures are being dropped, because they come faster than they are written"
            );
        }
    }
}

fn start(dropped: Counter) -> SyncSender<Job> {
    let (queue, jobs) = sync_channel(QUEUE_LENGTH);
    if let Err(error) =
        thread::Builder::new().name("capture".into()).spawn(move || write_all(jobs, &dropped))
    {
        warn!(%error, "cannot start capturing");
    }
    queue
}

fn write_all(jobs: Receiver<Job>, dropped: &Counter) {
    let (mut refused, mut accepted, mut failing) = (Folder::default(), Folder::default(), false);
    for Job { tap: Tap { mut head, mut body, .. }, mut circumstances, live, route, _charges } in
        jobs
    {
        let config = &live.config;
        let Some(settings) = &config.capture else { continue };
        let route = route.and_then(|index| live.route(Direction::Inbound, index));
        let scheme = route.and_then(|route| Some(&*route.protection.as_ref()?.scheme));
        let secrets = Secrets::of(config, &live.held_credentials());
        circumstances.masked = mask::apply(&mut head, &mut body, scheme, &secrets);

        let mut contents = file::write(&mut circumstances, &head, body.as_deref());
        if contents.len() > settings.max_bytes {
            contents = file::write(&mut circumstances, &head, None);
        }
        let (folder, path) = match circumstances.is_at_fault() {
            true => (&mut refused, settings.folder.clone()),
            false => (&mut accepted, settings.accepted_folder()),
        };
        let result = folder.keep(&path, settings, &circumstances.id, &contents);
        if let (Err(error), false) = (&result, failing) {
            warn!(%error, folder = %path.display(), "cannot write a capture");
        }
        failing = result.is_err();
        dropped.inc_by(failing.into());
    }
}
