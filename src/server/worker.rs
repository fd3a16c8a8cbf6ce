//! The threads that accept connections and serve them. They run until the process ends.

use std::{io, rc::Rc, sync::Arc, thread};

use tokio::{net::TcpStream, sync::mpsc, task::spawn_local};
use tracing::warn;

use super::{
    accept::{Admission, Arrival, Inbox},
    state::State,
};
use crate::{
    net::{
        self, Quota, Share, WriteBatch,
        downstream::{self, ListeningSocket, Settings},
    },
    pipeline::{Caller, Worker},
    scheme::Direction,
};

/// A new connection wakes every idle worker that watches its port, so only this many do.
const MAX_ACCEPTING: usize = 4;

/// Returns once every worker is serving. The quota counts the tasks that are still accepting.
pub(super) fn start_all(
    state: &Arc<State>,
    listeners: &[(Direction, ListeningSocket)],
) -> io::Result<Quota> {
    let threads = state.shared.live.load().config.threads;
    let (inboxes, queues): (Vec<_>, Vec<_>) = (0..threads)
        .map(|_| mpsc::unbounded_channel())
        .map(|(arrivals, queue)| (Inbox { connections: Quota::default(), arrivals }, queue))
        .unzip();
    let (inboxes, accepting) = (Arc::<[Inbox]>::from(inboxes), Quota::default());
    for (own, queue) in queues.into_iter().enumerate() {
        let mut watched = Vec::new();
        for (direction, socket) in listeners.iter().filter(|_| own < MAX_ACCEPTING) {
            let (state, inboxes) = (state.clone(), inboxes.clone());
            let admission = Admission { state, direction: *direction, inboxes, own };
            watched.push((admission, socket.try_clone()?, accepting.take(usize::MAX)));
        }
        let plan = Plan { state: state.clone(), watched, queue };
        let (report, started) = std::sync::mpsc::sync_channel(1);
        thread::Builder::new().name(format!("worker-{own}")).spawn(move || {
            let ran = net::runtime()
                .and_then(|runtime| runtime.block_on(plan.run(|| drop(report.send(Ok(()))))));
            let _ = report.send(ran);
        })?;
        started.recv().map_err(io::Error::other)??;
    }
    Ok(accepting)
}

/// What a worker starts with.
struct Plan {
    state: Arc<State>,
    watched: Vec<(Admission, ListeningSocket, Option<Share>)>,
    /// The connections that other workers hand over.
    queue: mpsc::UnboundedReceiver<Arrival>,
}

impl Plan {
    async fn run(mut self, on_ready: impl FnOnce()) -> io::Result<()> {
        let batch = WriteBatch::start();
        let worker = Rc::new(Worker::new(self.state.shared.clone(), batch.clone())?);
        let maintained = worker.clone();
        let serve = move |arrival| serve(arrival, &self.state, &worker, &batch);
        for (admission, socket, accepting) in self.watched {
            let accept = admission.run(socket.into_acceptor()?, serve.clone());
            spawn_local(async move {
                accept.await;
                drop(accepting);
            });
        }
        spawn_local(async move {
            while let Some(arrival) = self.queue.recv().await {
                serve(arrival);
            }
        });
        on_ready();
        maintained.maintain().await;
        Ok(())
    }
}

fn serve(arrival: Arrival, state: &State, worker: &Rc<Worker>, batch: &Rc<WriteBatch>) {
    let Arrival { stream, peer, direction, over_limit, places } = arrival;
    let stream = match TcpStream::from_std(stream) {
        Ok(stream) => stream,
        Err(error) => {
            state.shared.metrics.accept_errors.inc();
            return warn!(%error, "cannot accept a connection");
        }
    };
    let config = &state.shared.live.load().config;
    let Some(listener) = config.listener(direction) else { return };
    let settings = Settings {
        limits: config.limits,
        tls: listener.tls.as_ref().map(|tls| tls.server.clone()),
        expects_proxy_header: listener.expects_proxy_header(peer.ip()),
        preserve_header_case: listener.preserve_header_case,
        keep_alive: !over_limit,
        draining: state.draining.subscribe(),
    };
    let worker = worker.clone();
    let caller = move |peer| {
        Rc::new(Caller {
            worker,
            direction,
            peer,
            over_limit,
            _places: places,
            accepted_by: None.into(),
        })
    };
    spawn_local(downstream::serve(stream, peer, settings, batch.clone(), caller));
}
