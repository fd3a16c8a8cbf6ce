//! The page's HTTP server. Its one thread only moves bytes: all that reads a file, a store or a
//! signature runs on the blocking pool.

use std::{convert::Infallible, rc::Rc, sync::Arc, time::Duration};

use bytes::Bytes;
use http::{HeaderValue, Method, Request, Response, StatusCode, header, request::Parts};
use http_body_util::{BodyExt, Full, Limited};
use hyper::{
    body::{Body, Incoming},
    server::conn::http1,
    service::service_fn,
};
use hyper_util::rt::{TokioIo, TokioTimer};
use percent_encoding::percent_decode_str;
use serde_json::{Value, json};
use tokio::{
    net::TcpStream,
    sync::{Mutex, OwnedMutexGuard},
    task::{spawn_blocking, spawn_local},
    time::timeout,
};

use super::{
    detail::Judge,
    guard::{self, Guard},
    list::{Filter, Overview},
    routes,
};
use crate::{
    cli::{Unusable, unix_time},
    net::{Quota, downstream::ListeningSocket},
    server::Stop,
    text,
};

const MAX_CONNECTIONS: usize = 64;
const HEAD_TIMEOUT: Duration = Duration::from_secs(10);
const BODY_TIMEOUT: Duration = Duration::from_secs(60);
/// For a whole connection. Work that it has begun goes on.
const TIMEOUT: Duration = Duration::from_mins(10);

/// Each file's path, type and contents.
const FILES: [(&str, &str, &str); 8] = [
    ("", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("style.css", "text/css; charset=utf-8", include_str!("page/style.css")),
    ("icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
    ("main.js", SCRIPT, include_str!("page/main.js")),
    ("common.js", SCRIPT, include_str!("page/common.js")),
    ("list.js", SCRIPT, include_str!("page/list.js")),
    ("detail.js", SCRIPT, include_str!("page/detail.js")),
    ("routes.js", SCRIPT, include_str!("page/routes.js")),
];
const SCRIPT: &str = "text/javascript; charset=utf-8";

type Answer = Response<Full<Bytes>>;

pub(super) struct Server {
    guard: Guard,
    overview: Arc<Mutex<Overview>>,
    /// One request is judged at a time, which bounds the memory. The list does not wait for that.
    judge: Arc<Mutex<Judge>>,
}

impl Server {
    pub fn new(guard: Guard, overview: Overview, judge: Judge) -> Rc<Self> {
        Rc::new(Self { guard, overview: Arc::new(overview.into()), judge: Arc::new(judge.into()) })
    }

    /// Serves until SIGTERM or SIGINT. A delivery that is under way then has until the next signal.
    pub async fn run(
        self: Rc<Self>,
        socket: ListeningSocket,
        announce: impl FnOnce() -> Result<(), Unusable>,
    ) -> Result<(), Unusable> {
        let mut stop = Stop::new().map_err(Unusable::new)?;
        let (acceptor, connections) =
            (socket.into_acceptor().map_err(Unusable::new)?, Quota::default());
        announce()?;
        loop {
            let (stream, _) = tokio::select! {
                accepted = acceptor.next(|| ()) => accepted,
                () = stop.next() => break,
            };
            let Ok(stream) = TcpStream::from_std(stream) else { continue };
            let Some(place) = connections.take(MAX_CONNECTIONS) else { continue };
            let server = self.clone();
            spawn_local(async move {
                let service = service_fn(|r| async { Ok::<_, Infallible>(server.answer(r).await) });
                let mut builder = http1::Builder::new();
                builder.timer(TokioTimer::new()).header_read_timeout(HEAD_TIMEOUT);
                builder.keep_alive(false).max_header_size(64 << 10);
                let _ =
                    timeout(TIMEOUT, builder.serve_connection(TokioIo::new(stream), service)).await;
                drop(place);
            });
        }
        tokio::select! {
            _ = self.judge.lock() => {}
            () = stop.next() => {}
        }
        Ok(())
    }

    async fn answer(&self, request: Request<Incoming>) -> Answer {
        let (head, body) = request.into_parts();
        let plain = |status, text: &str| answer(status, "text/plain", format!("{text}\n"));
        let path = match self.guard.admit(&head) {
            Ok(path) => path,
            Err(why) => return plain(StatusCode::FORBIDDEN, why),
        };
        let file = FILES.iter().find(|(name, ..)| *name == path && head.method == Method::GET);
        if let Some((_, kind, contents)) = file {
            return answer(StatusCode::OK, kind, *contents);
        }
        let (status, json) = match self.call(path, &head, body).await {
            None => return plain(StatusCode::NOT_FOUND, "there is no such page"),
            Some(Ok(json)) => (StatusCode::OK, json),
            Some(Err(error)) => (StatusCode::UNPROCESSABLE_ENTITY, json!({ "error": error })),
        };
        answer(status, "application/json", json.to_string())
    }

    async fn call(
        &self,
        path: &str,
        head: &Parts,
        body: Incoming,
    ) -> Option<Result<Value, String>> {
        let segments = Vec::from_iter(path.strip_prefix("api/")?.split('/'));
        let id = segments.get(1).map(|id| (*id).to_owned()).unwrap_or_default();
        let (overview, judge) =
            (self.overview.clone().lock_owned(), self.judge.clone().lock_owned());
        Some(match (head.method.as_str(), &segments[..]) {
            ("GET", ["requests"]) => {
                let [kind, route, text] =
                    ["kind", "route", "text"].map(|name| parameter(head, name));
                work(overview.await, move |it| Ok(it.list(&Filter { kind, route, text }))).await
            }
            ("GET", ["routes"]) => work(overview.await, |it| Ok(routes::json(it.config()))).await,
            ("GET", ["captures", _]) => work(judge.await, move |it| it.capture(&id)).await,
            ("GET", ["events", _]) => work(judge.await, move |it| it.event(&id)).await,
            ("POST", ["captures", _, "deliver"]) => {
                work(judge.await, move |it| it.deliver(&id)).await
            }
            ("POST", ["events", _, "retry"]) => work(judge.await, move |it| it.retry(&id)).await,
            ("POST", ["judge"]) => {
                let limit = overview.await.max_paste();
                judge_pasted(judge.await, head, body, limit).await
            }
            _ => return None,
        })
    }
}

async fn judge_pasted(
    judge: OwnedMutexGuard<Judge>,
    head: &Parts,
    body: Incoming,
    limit: u64,
) -> Result<Value, String> {
    let time = parameter(head, "now").map(|text| unix_time(&text)).transpose()?;
    let entry = parameter(head, "entry").map(|text| text.parse()).transpose();
    let entry = entry.or(Err("the entry must be a number"))?;
    let too_large = || format!("it is larger than {}", text::show_size(limit));
    if body.size_hint().lower() > limit {
        return Err(too_large());
    }
    let read = timeout(BODY_TIMEOUT, Limited::new(body, limit as usize).collect()).await;
    let pasted = read.or(Err("it did not arrive in time"))?.map_err(|_| too_large())?.to_bytes();
    work(judge, move |it| it.pasted(pasted, time, entry)).await
}

/// The lock is held until `job` has ended, also if the browser has left.
async fn work<T: Send + 'static>(
    mut worker: OwnedMutexGuard<T>,
    job: impl FnOnce(&mut T) -> Result<Value, String> + Send + 'static,
) -> Result<Value, String> {
    spawn_blocking(move || job(&mut worker)).await.or(Err("the work was cut short"))?
}

/// `None` for an empty one too.
fn parameter(head: &Parts, name: &str) -> Option<String> {
    let mut pairs = head.uri.query()?.split('&').filter_map(|pair| pair.split_once('='));
    let value = pairs.find(|(key, _)| *key == name)?.1.replace('+', " ");
    let value = percent_decode_str(&value).decode_utf8_lossy().trim().to_owned();
    Some(value).filter(|value| !value.is_empty())
}

fn answer(status: StatusCode, kind: &'static str, body: impl Into<Bytes>) -> Answer {
    let mut answer = Response::new(Full::new(body.into()));
    *answer.status_mut() = status;
    answer.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(kind));
    guard::protect(answer.headers_mut());
    answer
}
