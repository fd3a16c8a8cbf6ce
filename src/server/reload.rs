//! Reloads the config on SIGHUP, and when it or a file that it names changes.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use jiff::Timestamp;
use tokio::{signal::unix::Signal, task::spawn_blocking, time::sleep};
use tracing::{error, info, warn};

use crate::{
    config::{Config, ConfigSource, Inputs, QueueLocation, StoreSettings},
    credentials::FetchClient,
    pipeline::{Live, Shared},
    scheme::Direction,
    telemetry::log,
};

const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// Where the config comes from, and what its files held when they were last loaded.
pub(crate) struct Watch {
    pub source: ConfigSource,
    pub inputs: Inputs,
}

/// The settings that take effect only at start-up.
struct Fixed {
    threads: usize,
    addresses: [Option<SocketAddr>; 3],
    store: StoreSettings,
    /// `None` until a queue is open.
    queue: Option<QueueLocation>,
}

impl Watch {
    pub(super) async fn run(
        mut self,
        shared: Arc<Shared>,
        mut hangup: Signal,
        client: FetchClient,
    ) {
        let mut running = Fixed::of(&shared.live.load().config, &shared);
        loop {
            let settled = tokio::select! {
                _ = hangup.recv() => None,
                settled = changed(&self.inputs) => Some(settled),
            };
            let source = self.source.clone();
            let Ok((loaded, inputs)) = spawn_blocking(move || source.load_watched()).await else {
                continue;
            };
            // The next change has begun, and may be half done.
            if settled.is_some_and(|settled| !settled.agrees_with(&inputs)) {
                continue;
            }
            self.inputs = inputs;
            shared.metrics.reloads.inc();
            let errors = match loaded {
                Ok(config) => {
                    apply(config, &mut running, &shared).await.err().into_iter().collect()
                }
                Err(invalid) => invalid.0.iter().map(ToString::to_string).collect::<Vec<_>>(),
            };
            shared.credentials.start(&client);
            if !errors.is_empty() {
                shared.metrics.reload_failures.inc();
                shared.metrics.reload_ok.set(0);
            }
            for error in errors {
                error!(error, "reload failed; the last good config stays in force");
            }
        }
    }
}

/// Gives the files once they differ from `loaded` and have stopped changing. Half a config can be a
/// valid one that lacks a protected route, and a new key id does not go with the old secret.
async fn changed(loaded: &Inputs) -> Inputs {
    let mut previous = loaded.clone();
    loop {
        sleep(POLL_INTERVAL).await;
        let files = previous.clone();
        let Ok(current) = spawn_blocking(move || files.reread()).await else { continue };
        if current != *loaded && current == previous {
            return current;
        }
        previous = current;
    }
}

async fn apply(
    mut config: Config,
    running: &mut Fixed,
    shared: &Arc<Shared>,
) -> Result<(), String> {
    for direction in [Direction::Inbound, Direction::Outbound] {
        if running.addresses[direction as usize].is_some() && config.listener(direction).is_none() {
            shared.metrics.restart_needed.set(1);
            return Err(format!(
                "`{}` is gone, and removing a listener needs a restart",
                direction.name()
            ));
        }
    }
    config.continue_from(&shared.live.load().config);
    let config = Arc::new(config);
    let (of_process, for_queue) = (shared.clone(), config.clone());
    let prepared = spawn_blocking(move || of_process.prepare_queue(&for_queue)).await;
    prepared.unwrap_or_else(|error| Err(error.into())).map_err(|error| error.to_string())?;

    let wanted = Fixed::of(&config, shared);
    running.queue = running.queue.take().or_else(|| wanted.queue.clone());
    let waiting = running.differences(&wanted);
    log::configure(config.log.level, config.log.format);
    shared.live.store(Arc::new(Live::new(config, &shared.metrics, &shared.credentials)));
    shared.metrics.restart_needed.set(i64::from(!waiting.is_empty()));
    announce(shared);
    for setting in waiting {
        warn!(setting, "this change needs a restart to take effect");
    }
    info!("config reloaded");
    Ok(())
}

/// Reports on a config that has just come into force.
pub(super) fn announce(shared: &Shared) {
    shared.metrics.reload_ok.set(1);
    shared.metrics.reload_time.set(Timestamp::now().as_second());
    for problem in &shared.live.load().config.warnings {
        warn!(warning = %problem, "config");
    }
}

impl Fixed {
    fn of(config: &Config, shared: &Shared) -> Self {
        let listen = |direction| config.listener(direction).map(|listener| listener.listen);
        let addresses = [listen(Direction::Inbound), listen(Direction::Outbound), config.admin];
        let queue = shared.queue.get().map(|_| config.queue.location.clone());
        Self { threads: config.threads, addresses, store: config.replay.store.clone(), queue }
    }

    fn differences(&self, other: &Self) -> Vec<&'static str> {
        let moved = |listener: usize| self.addresses[listener] != other.addresses[listener];
        let all = [
            ("threads", self.threads != other.threads),
            ("inbound.listen", moved(0)),
            ("outbound.listen", moved(1)),
            ("admin.listen", moved(2)),
            ("replay", self.store != other.store),
            ("queue", self.queue != other.queue),
        ];
        all.into_iter().filter_map(|(setting, differs)| differs.then_some(setting)).collect()
    }
}
