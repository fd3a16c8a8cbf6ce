//! HTTP/2 on a caller's connection. Each stream has a task, an [`Activity`] and a timer of its own.

use std::{convert::Infallible, pin::pin, rc::Rc, time::Duration};

use http::{Request, Response, header::CONNECTION};
use hyper::{body::Incoming, rt::Executor, server::conn::http2, service::service_fn};
use hyper_util::rt::TokioIo;
use tokio::{
    sync::{Notify, watch},
    task::spawn_local,
    time::sleep,
};

use super::{
    activity::Activity,
    answer::AnswerBody,
    handler::{Handler, Settings, handle},
};
use crate::{
    config::Limits,
    net::{
        interruption::Interruption,
        transport::{BUFFER_SIZE, Transport},
    },
};

tokio::task_local! {
    /// The activity of the stream that this task serves.
    static STREAM: Rc<Activity>;
}

pub(super) async fn serve<H: Handler>(
    transport: Box<dyn Transport>,
    handler: Rc<H>,
    activity: Rc<Activity>,
    Settings { limits, mut draining, .. }: Settings,
) {
    let count = |limit: usize| u32::try_from(limit).unwrap_or(u32::MAX);
    let streams = Streams {
        connection: activity.clone(),
        limits: Rc::new(limits),
        draining: draining.clone(),
    };
    let close = Rc::new(Notify::new());
    let closing = close.clone();
    let service = service_fn(move |request| answer(handler.clone(), request, closing.clone()));
    let mut connection = pin!(
        http2::Builder::new(streams)
            .max_concurrent_streams(count(limits.http2_streams))
            .max_pending_accept_reset_streams(limits.http2_resets)
            // Twice the limit, so that a head just over it gets a refusal with a reason.
            .max_header_list_size(count(2 * limits.header_size))
            .initial_stream_window_size(count(BUFFER_SIZE))
            .initial_connection_window_size(count(8 * BUFFER_SIZE))
            .max_send_buf_size(BUFFER_SIZE)
            .serve_connection(TokioIo::new(transport), service)
    );
    let mut drain = draining.clone();
    tokio::select! {
        _ = connection.as_mut() => return,
        _ = activity.expiry(&limits, &mut draining) => {}
        _ = drain.wait_for(|draining| *draining) => {}
        () = close.notified() => {}
    }
    connection.as_mut().graceful_shutdown();
    let gave_up = async {
        sleep(Duration::from_secs(1)).await;
        activity.expiry(&limits, &mut draining).await
    };
    tokio::select! {
        _ = connection => {}
        _ = gave_up => {}
    }
}

/// An answer with `Connection: close` ends the connection, as it would over HTTP/1.1.
async fn answer<H: Handler>(
    handler: Rc<H>,
    request: Request<Incoming>,
    close: Rc<Notify>,
) -> Result<Response<AnswerBody>, Infallible> {
    // Hyper polls this only inside a future that it has given to `Streams`.
    let activity = STREAM.try_with(Rc::clone).unwrap_or_else(|_| Activity::of_connection());
    let _waiting = activity.begin_request();
    let mut response = handle(handler, request, activity.clone()).await;
    if response.headers_mut().remove(CONNECTION).is_some_and(|value| value == "close") {
        close.notify_one();
    }
    Ok(response.map(|answer| AnswerBody::new(answer, &activity).0))
}

/// Runs the streams of one connection. Dropping a stream's future resets that stream alone.
#[derive(Clone)]
struct Streams {
    connection: Rc<Activity>,
    limits: Rc<Limits>,
    draining: watch::Receiver<bool>,
}

impl<F: Future + 'static> Executor<F> for Streams {
    fn execute(&self, stream: F) {
        let (activity, limits) = (Activity::of_stream(&self.connection), self.limits.clone());
        let (stream, mut draining) = (Box::pin(stream), self.draining.clone());
        spawn_local(async move {
            tokio::select! {
                biased;
                _ = STREAM.scope(activity.clone(), stream) => if !activity.answer_is_taken.get() {
                    activity.report(Interruption::CallerLeft, None);
                },
                _ = activity.expiry(&limits, &mut draining) => {
                    activity.report(Interruption::StreamTimeout, None);
                }
            }
        });
    }
}
