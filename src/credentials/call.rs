//! One call of the gateway's own, on a connection of its own.

use std::time::Duration;

use bytes::Bytes;
use http::{HeaderValue, Method, Request, Response, Uri, header};
use tokio::time::Instant;

use crate::{
    config::{Endpoint, Limits},
    net::upstream::{Call, Client},
};

const AGENT: &str = concat!("countersign/", env!("CARGO_PKG_VERSION"));

/// `request` is in absolute form. No redirect is followed.
pub(super) async fn once(
    client: &Client,
    endpoint: &Endpoint,
    mut request: Request<Bytes>,
    patience: Duration,
    max_answer: usize,
) -> Result<Response<Bytes>, String> {
    let uri = request.uri().clone();
    *request.uri_mut() = uri.path_and_query().cloned().map_or_else(Uri::default, Uri::from);
    let host = uri.authority().and_then(|host| HeaderValue::try_from(host.as_str()).ok());
    let length = (request.method() != Method::GET).then(|| request.body().len().into());
    let headers = request.headers_mut();
    headers.extend(host.map(|host| (header::HOST, host)));
    headers.extend(length.map(|length| (header::CONTENT_LENGTH, length)));
    headers.entry(header::USER_AGENT).or_insert(HeaderValue::from_static(AGENT));
    headers.insert(header::CONNECTION, HeaderValue::from_static("close"));

    let limits = Limits { connect_timeout: patience, ..Limits::default() };
    let answer = client.fetch(&Call::new(endpoint, &limits, patience), request, max_answer).await;
    // No later call has this endpoint, so a connection that the server has left open is of no use.
    client.sweep(Instant::now() + Duration::from_mins(1));
    answer.map_err(|error| error.to_string())
}
