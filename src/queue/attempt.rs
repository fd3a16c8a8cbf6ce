//! One attempt to hand a stored event to the application.

use std::{rc::Rc, time::Duration};

use bytes::Bytes;
use http::{HeaderName, HeaderValue, Request, Response, StatusCode, Uri};
use http_body_util::{BodyExt, Limited};
use jiff::Timestamp;
use tokio::time::{Instant, timeout};
use tracing::{Level, warn};

use super::{context::Context, request::StoredRequest, retry, store::Claim};
use crate::{
    config::{Config, Route},
    net::{
        Observer, header_case,
        upstream::{Call, CallError, RequestBody, ResponseBody, describe},
    },
    scheme::Direction,
    telemetry::metrics::AttemptResult,
};

const ATTEMPT: HeaderName = HeaderName::from_static("countersign-attempt");
pub(crate) const RECEIVED_AT: HeaderName = HeaderName::from_static("countersign-received-at");

/// An answer is read only so that its connection can be used again.
const MAX_ANSWER: usize = 1 << 20;

/// How an attempt has ended.
pub(super) struct Attempt {
    /// `None` if the event is damaged, and was not sent.
    pub result: Option<AttemptResult>,
    /// The status, or why there was none.
    pub detail: String,
    pub retry_after: Option<Duration>,
    /// The event's, for `give_up_after`.
    pub age: Duration,
}

pub(super) async fn make(cx: &Context, config: &Config, route: &Route, claim: Claim) -> Attempt {
    let (claimed, lease) = (Instant::now(), &claim.lease);
    let Some(request) = request(config, route, &claim).await else {
        let detail = "the stored request is damaged".into();
        return Attempt { result: None, detail, retry_after: None, age: claim.age };
    };
    let _slot = route.delivery.slot().await;
    let (started, observer) = (Instant::now(), observer(cx, route, &lease.id));
    let call = Call {
        preserve_header_case: config.preserves_header_case(Direction::Inbound),
        observer: Some(&observer),
        ..Call::new(&route.upstream.endpoint, &config.limits, route.timeout)
    };
    let answer = cx.client.send(&call, request.into()).await;
    let (result, status) = (judge(&answer), answer.as_ref().map(Response::status).ok());
    let (detail, retry_after) = match answer {
        Ok(answer) => {
            let (head, mut body) = answer.map(|body| Limited::new(body, MAX_ANSWER)).into_parts();
            let read = async { while let Some(Ok(_)) = body.frame().await {} };
            let _ = timeout(route.timeout, read).await;
            (head.status.as_u16().to_string(), retry::asked_for(&head.headers, Timestamp::now()))
        }
        Err(error) => (format!("{}: {error}", error.refusal.reason.code()), None),
    };

    cx.metrics.queue(|report| report.route(&route.label).attempts[result as usize] += 1);
    macro_rules! log {
        ($level:expr) => {
            tracing::event!(
                $level,
                route = route.label,
                result = result.name(),
                attempt = lease.attempt,
                status = status.map(|status| status.as_u16()),
                duration_us = u64::try_from(started.elapsed().as_micros()).ok(),
                request_id = lease.id,
                detail = status.is_none().then_some(&detail),
                "delivery"
            )
        };
    }
    if result == AttemptResult::Delivered {
        log!(Level::INFO)
    } else {
        log!(Level::WARN)
    }
    Attempt { result: Some(result), detail, retry_after, age: claim.age + claimed.elapsed() }
}

async fn request(config: &Config, route: &Route, claim: &Claim) -> Option<Request<RequestBody>> {
    let StoredRequest { mut head, body, received_path, spellings } =
        StoredRequest::decode(claim.request.clone())?;
    if let Some(target) = rewritten(route, &received_path, &head.uri) {
        head.uri = target;
    }
    if config.preserves_header_case(Direction::Inbound) {
        Box::pin(header_case::restore(&mut head, &spellings)).await;
    }
    head.headers.insert(ATTEMPT, claim.lease.attempt.into());
    head.headers.insert(RECEIVED_AT, received_at(claim.arrived)?);
    Some(Request::from_parts(head, RequestBody::new(body, None)))
}

pub(crate) fn received_at(arrived: Timestamp) -> Option<HeaderValue> {
    format!("{arrived:.3}").try_into().ok()
}

/// The target under today's `strip_prefix` and `upstream`, if those have changed it. An event whose
/// path the route no longer matches keeps the target that it was given on arrival.
fn rewritten(route: &Route, received_path: &Bytes, stored: &Uri) -> Option<Uri> {
    let received =
        str::from_utf8(received_path).ok().filter(|path| route.rule.path.matches(path))?;
    let path = Some(route.rule.rewrite.apply(received)).filter(|path| path != stored.path())?;
    match stored.query() {
        Some(query) => format!("{path}?{query}").try_into().ok(),
        None => path.try_into().ok(),
    }
}

fn judge(answer: &Result<Response<ResponseBody>, CallError>) -> AttemptResult {
    match answer.as_ref().map(Response::status) {
        Ok(status) if status.is_success() => AttemptResult::Delivered,
        Err(error) if error.never_left => AttemptResult::Unreachable,
        Ok(
            StatusCode::TOO_MANY_REQUESTS
            | StatusCode::BAD_GATEWAY
            | StatusCode::SERVICE_UNAVAILABLE
            | StatusCode::GATEWAY_TIMEOUT,
        )
        | Err(_) => AttemptResult::Unavailable,
        Ok(_) => AttemptResult::Refused,
    }
}

/// Hears of an application that answers with a success and does not read the whole event.
fn observer(cx: &Context, route: &Route, id: &str) -> Observer {
    let (metrics, route, id) = (cx.metrics.clone(), route.label.clone(), id.to_owned());
    Rc::new(move |interruption, error| {
        let (listener, cause) = (Direction::Inbound.name(), interruption.name());
        metrics.route(listener, &route, []).transfers().failed(cause);
        let detail = error.map(describe);
        warn!(listener, route, cause, request_id = id, detail, "transfer failed");
    })
}
