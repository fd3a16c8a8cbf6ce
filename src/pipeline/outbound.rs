//! The outbound pipeline: read, find the keys, sign, forward.

use std::sync::Arc;

use bytes::Bytes;
use http::{Request, StatusCode, request::Parts};
use jiff::Timestamp;
use tokio::task::spawn_blocking;

use super::{
    access_log::Outcome,
    admit::Admitted,
    decide::Source,
    exchange::{Answered, Exchange},
    failure::Failure,
    headers,
    sign::{Plan, Signed, sign},
    streamed::Filter,
};
use crate::{
    config::Protection,
    net::upstream::RequestBody,
    refusal::{Reason, Refusal},
    scheme::{Direction, KeySet},
};

/// Slow signatures that may wait for a thread. At RSA-2048's speed that is about a second's work.
const MAX_WAITING: usize = 2048;

pub(super) async fn sign_and_send(
    exchange: &mut Exchange<'_>,
    request: Box<Admitted<'_>>,
    protection: &Protection,
) -> Answered {
    let (route, index, live) = (request.route, request.index, exchange.live);
    let upgrades = request.websocket && exchange.upload.length() == Some(0);
    let (head, upstream) = request.into_outbound()?;
    let plan = Plan::new(route, &protection.scheme, &head, exchange.upload.length())?;
    if plan.holds_body() {
        exchange.read(route).await?;
    }
    let (body, charge) = exchange.buffered.take().map(|body| (body.bytes, body.charge)).unzip();

    let credentials = live.credentials(index);
    let keys = match credentials {
        Some(credentials) => (credentials.keys().await)
            .map_err(|why| Failure::caused_by(Reason::CredentialsUnavailable, why))?,
        None => protection.keys(),
    };
    let mut signed = match protection.slow_to_sign {
        true => sign_elsewhere(exchange, index, keys, head, plan, body).await?,
        false => sign(&live.config, route, &keys, head, plan, body, Timestamp::now())?,
    };
    exchange.log.used_key(&signed.key, Timestamp::now());
    exchange.log.outcome = Outcome::Signed;
    if upgrades {
        headers::add_websocket_upgrade(&mut signed.head.headers);
    }

    let body = match signed.body {
        Some(bytes) => RequestBody::new(bytes, charge),
        None => exchange.stream_through(route, plan.max_body, signed.signer.map(Filter::Sign))?,
    };
    let request = Request::from_parts(signed.head, body).into();
    let response = exchange.forward_to(route, &upstream, request).await?;
    if let Some(credentials) = credentials.filter(|_| response.status() == StatusCode::UNAUTHORIZED)
    {
        credentials.rejected(&signed.key);
    }
    Ok(response)
}

/// Signs on another thread, so that this one's other requests do not wait.
async fn sign_elsewhere(
    exchange: &Exchange<'_>,
    route: usize,
    keys: Arc<KeySet>,
    head: Parts,
    plan: Plan,
    body: Option<Bytes>,
) -> Result<Signed, Refusal> {
    let (shared, live) = (exchange.shared(), exchange.live.clone());
    let _place = (shared.signing.take(MAX_WAITING))
        .ok_or_else(|| Reason::Overloaded.because("too many requests are waiting to be signed"))?;
    let turn = shared.signers.clone().acquire_owned().await.map_err(|_| Reason::Internal)?;
    let work = move || {
        let _turn = turn;
        let route = live.route(Direction::Outbound, route).ok_or(Reason::Internal)?;
        sign(&live.config, route, &keys, head, plan, body, Timestamp::now())
    };
    spawn_blocking(work).await.map_err(|_| Reason::Internal)?
}
