//! Tells the memory store which events an operator has delivered from their captures, so that the
//! provider's own retry of one counts as a duplicate. Redis is told by whoever delivers.

use std::{path::PathBuf, sync::Arc, time::Duration};

use jiff::Timestamp;
use tokio::{task::spawn_blocking, time::sleep};
use tracing::warn;

use crate::{
    pipeline::{Journal, Shared},
    replay::Standing,
};

const POLL_INTERVAL: Duration = Duration::from_secs(1);

pub(super) struct JournalWatch {
    shared: Arc<Shared>,
    /// The journal and its length when it was last read.
    seen: Option<(PathBuf, u64)>,
}

impl JournalWatch {
    /// Reads what there is already.
    pub async fn start(shared: Arc<Shared>) -> Self {
        let mut watch = Self { shared, seen: None };
        watch.look().await;
        watch
    }

    pub async fn run(mut self) {
        loop {
            sleep(POLL_INTERVAL).await;
            self.look().await;
        }
    }

    async fn look(&mut self) {
        let (store, config) = (&self.shared.store, self.shared.live.load().config.clone());
        let Some(capture) = config.capture.clone().filter(|_| !store.is_shared()) else { return };
        let seen = self.seen.clone();
        let read = spawn_blocking(move || {
            let path = Journal::path(&capture);
            let present = path.metadata().ok().map(|metadata| (path, metadata.len()));
            (present != seen).then(|| (present, Journal::open(&capture)))
        });
        let Ok(Some((present, journal))) = read.await else { return };
        self.seen = present;
        let journal =
            journal.inspect_err(|error| warn!(error, "recovered events may be delivered again"));
        for (event, time) in journal.iter().flat_map(Journal::delivered_events) {
            let age = Duration::try_from(Timestamp::now().duration_since(time)).unwrap_or_default();
            let Some(keep) = config.replay.retention.checked_sub(age) else { continue };
            // A store that is full refuses the retry as well.
            if let Ok(Standing::Fresh(held)) = store.reserve(event, config.replay.lease, keep).await
            {
                let _ = store.commit(&held).await;
            }
        }
    }
}
