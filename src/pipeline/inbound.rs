//! The inbound pipeline, after [admission](super::admit): decide, then deliver.

use http::{Request, header};
use jiff::Timestamp;

use super::{
    access_log::Outcome,
    admit::Admitted,
    decide::{Decision, Source, decide},
    delivery::{Delivery, Fingerprints, deliver_once},
    exchange::{Answered, Exchange},
    headers,
};
use crate::{
    config::Protection,
    net::upstream::Outgoing,
    refusal::{Reason, Refusal},
    scheme::{Duplicates, Verified},
};

pub(super) async fn enforce(
    exchange: &mut Exchange<'_>,
    request: Box<Admitted<'_>>,
    protection: &Protection,
) -> Answered {
    let decision = decide(&request, protection, exchange, None).await?;
    note_key(exchange, &decision);
    let (verified, now) = match decision {
        Decision::Deliver(verified, now) => (verified, now),
        Decision::Reply(reply, _) => {
            if let Some(visit) = reply.extensions().get() {
                Box::pin(exchange.visit(protection, visit)).await?;
            }
            return exchange.reply(Outcome::Handshake, reply);
        }
    };

    let (route, index) = (request.route, request.index);
    let fingerprints = Fingerprints::of(&verified, route, exchange, now);
    let outgoing = outgoing(exchange, *request, Some(&verified))?;
    // No acknowledgement can stand in for a tunnel.
    let rejects = protection.duplicates_of(&verified) == Duplicates::Reject
        || outgoing.headers().contains_key(header::UPGRADE);
    exchange.log.outcome = Outcome::Verified;
    let Some(fingerprints) = fingerprints else { return exchange.forward(route, outgoing).await };
    match deliver_once(exchange, index, fingerprints, outgoing).await? {
        Delivery::Made(response) => Ok(response),
        Delivery::Duplicate if rejects => Err(Reason::Replayed.into()),
        Delivery::Duplicate => {
            exchange.reply(Outcome::Duplicate, protection.scheme.acknowledgement())
        }
    }
}

/// Decides for the log alone, and forwards every request without the gateway's mark.
pub(super) async fn monitor(
    exchange: &mut Exchange<'_>,
    request: Box<Admitted<'_>>,
    protection: &Protection,
) -> Answered {
    let route = request.route;
    // A body that cannot be read cannot be forwarded either.
    if !request.streams() {
        exchange.read(route).await?;
    }
    match decide(&request, protection, exchange, None).await {
        Ok(decision) => note_key(exchange, &decision),
        Err(failure) => {
            exchange.capture(&failure.refusal);
            exchange.log.failed(failure);
        }
    }
    exchange.log.outcome = Outcome::Monitored;
    let outgoing = outgoing(exchange, *request, None)?;
    exchange.forward(route, outgoing).await
}

fn note_key(exchange: &mut Exchange<'_>, decision: &Decision) {
    match decision {
        Decision::Deliver(verified, now) => exchange.log.used_key(&verified.key, *now),
        Decision::Reply(_, Some(key)) => exchange.log.used_key(key, Timestamp::now()),
        Decision::Reply(_, None) => {}
    }
}

/// The request that the application gets.
fn outgoing(
    exchange: &mut Exchange<'_>,
    request: Admitted<'_>,
    verified: Option<&Verified>,
) -> Result<Outgoing, Refusal> {
    let (route, body) = (request.route, exchange.buffered.take());
    // A signature over nothing but an empty body would be a key to the tunnel for good.
    let proves_nothing = |protection: &Protection| protection.scheme.coverage.is_only_the_body();
    let upgrades = request.websocket
        && body.as_ref().map_or(exchange.upload.length() == Some(0), |body| body.bytes.is_empty())
        && (verified.is_none() || !route.protection.as_ref().is_some_and(proves_nothing));
    let mut head = request.into_inbound(&exchange.caller.peer, &exchange.log.id, verified)?;
    if upgrades {
        headers::add_websocket_upgrade(&mut head.headers);
    }
    let Some(body) = body else {
        return Ok(Request::from_parts(head, exchange.stream(route)?).into());
    };
    headers::set_length(&mut head.headers, &head.method, body.bytes.len());
    Ok(Request::from_parts(head, body.into()).into())
}
