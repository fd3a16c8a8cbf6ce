//! The control thread: binds, starts the workers, and shuts down in order.

use std::{
    io,
    net::SocketAddr,
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::{
    signal::unix::{SignalKind, signal},
    task::spawn_local,
    time::{sleep, timeout},
};
use tracing::{info, warn};

use super::{
    admin,
    recovered::JournalWatch,
    reload::{self, Watch},
    state::State,
    stop::Stop,
    worker,
};
use crate::{
    config::Config,
    credentials::FetchClient,
    net::{self, downstream::ListeningSocket},
    pipeline::Shared,
    replay::Store,
    scheme::Direction,
};

/// A gateway whose ports are open, and which serves once [`Server::run`] is called.
pub(crate) struct Server {
    state: Arc<State>,
    listeners: Vec<(Direction, ListeningSocket)>,
    admin: Option<ListeningSocket>,
}

impl Server {
    pub fn bind(config: Config) -> io::Result<Self> {
        let listeners =
            config.listeners().map(|l| Ok((l.direction, listen(l.direction.name(), l.listen)?)));
        let listeners = listeners.collect::<io::Result<_>>()?;
        let admin = config.admin.map(|address| listen("admin", address)).transpose()?;
        let store = Store::open(&config.replay.store).map_err(io::Error::other)?;
        let config = Arc::new(config);
        let shared = Shared::new(config.clone(), store);
        shared.prepare_queue(&config)?;
        Ok(Self { state: Arc::new(State::new(shared)), listeners, admin })
    }

    /// Where a listener is, with the port that the system chose if the config said 0.
    pub fn address(&self, direction: Direction) -> Option<SocketAddr> {
        Some(self.listeners.iter().find(|(other, _)| *other == direction)?.1.address)
    }

    /// Serves until SIGTERM or SIGINT, then drains.
    pub fn run(self, watch: Option<Watch>) -> io::Result<()> {
        raise_descriptor_limit();
        let runtime = net::runtime()?;
        let result = runtime.block_on(self.serve(watch));
        // A reload may be stuck on a file system.
        runtime.shutdown_background();
        result
    }

    async fn serve(self, watch: Option<Watch>) -> io::Result<()> {
        let Self { state, listeners, admin } = self;
        let mut stop = Stop::new()?;
        let (shared, hangup) = (state.shared.clone(), signal(SignalKind::hangup())?);

        reload::announce(&shared);
        spawn_local(JournalWatch::start(shared.clone()).await.run());
        let accepting = worker::start_all(&state, &listeners)?;
        let client = FetchClient::default();
        shared.credentials.start(&client);
        if let Some(watch) = watch {
            spawn_local(watch.run(shared.clone(), hangup, client));
        }
        spawn_local(async move { shared.store.maintain().await });
        // From here on only the workers hold the ports, which close when they stop accepting.
        for (direction, socket) in listeners {
            info!(listener = direction.name(), address = %socket.address, "listening");
        }
        if let Some(socket) = admin {
            info!(listener = "admin", address = %socket.address, "listening");
            spawn_local(admin::serve(socket.into_acceptor()?, state.clone()));
        }

        stop.next().await;
        let shutdown = state.shared.live.load().config.shutdown;
        info!(connections = state.open_connections(), "shutting down");
        let drain = async {
            state.is_ready.store(false, Ordering::Relaxed);
            sleep(shutdown.delay).await;
            state.draining.send_replace(true);
            state.shared.queue.get().inspect(|queue| queue.drain());
            while accepting.used() > 0 || state.open_connections() > 0 {
                sleep(Duration::from_millis(10)).await;
            }
            if let Some(queue) = state.shared.queue.get() {
                queue.close().await;
            }
        };
        tokio::select! {
            _ = timeout(shutdown.delay + shutdown.timeout, drain) => {}
            () = stop.next() => {}
        }
        match state.open_connections() {
            0 => info!("stopped"),
            connections => warn!(connections, "stopped with connections still open"),
        }
        Ok(())
    }
}

fn listen(name: &str, address: SocketAddr) -> io::Result<ListeningSocket> {
    ListeningSocket::bind(address).map_err(|error| {
        let message = format!("the {name} listener cannot listen on {address}: {error}");
        io::Error::new(error.kind(), message)
    })
}

/// The usual soft limit of 1,024 is far below `limits.connections`.
fn raise_descriptor_limit() {
    let limit = getrlimit(Resource::Nofile);
    // Failing leaves the limit as it was, which accepting copes with.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
}
