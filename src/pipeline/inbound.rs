//! The inbound pipeline, after [admission](super::admit): decide, then deliver or store.

use http::{Request, header};
use jiff::Timestamp;

use super::{
    access_log::Outcome,
    admit::Admitted,
    decide::{Decision, Source, decide},
    delivery::{Delivery, deliver_once, fingerprints},
    enqueue::{enqueue, refuse_copy},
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
    if route.delivery.is_queued && can_wait(exchange, &request, protection, now) {
        return Box::pin(acknowledge(exchange, request, protection, (&verified, now))).await;
    }
    let fingerprints = fingerprints(&verified, route, exchange, now);
    // What a scheme sends directly it tells by signed material, but anyone can add `Upgrade`.
    if let Some(fingerprints) = fingerprints
        && route.delivery.is_queued
        && opens_tunnel(exchange, &request, true)
    {
        Box::pin(refuse_copy(exchange, route, fingerprints)).await?;
    }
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

/// Whether the sender of a verified request can do without the application's own answer.
fn can_wait(
    exchange: &Exchange<'_>,
    request: &Admitted<'_>,
    protection: &Protection,
    now: Timestamp,
) -> bool {
    !opens_tunnel(exchange, request, true)
        && !protection.scheme.needs_answer(&request.request(exchange.body()), &request.context(now))
}

/// Stores the event, and answers in the application's place.
async fn acknowledge(
    exchange: &mut Exchange<'_>,
    request: Box<Admitted<'_>>,
    protection: &Protection,
    (verified, now): (&Verified, Timestamp),
) -> Answered {
    // A body that the scheme leaves out has not been read yet.
    exchange.read(request.route).await?;
    let fingerprints = fingerprints(verified, request.route, exchange, now);
    match enqueue(exchange, *request, (verified, now), fingerprints).await? {
        Outcome::Duplicate if protection.duplicates_of(verified) == Duplicates::Reject => {
            Err(Reason::Replayed.into())
        }
        Outcome::Duplicate => {
            exchange.reply(Outcome::Duplicate, protection.scheme.acknowledgement())
        }
        outcome => exchange.reply(outcome, protection.scheme.acknowledgement_of_queued()),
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
            exchange.capture(Outcome::Monitored, Some(&failure.refusal));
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
    let (route, upgrades) = (request.route, opens_tunnel(exchange, &request, verified.is_some()));
    let body = exchange.buffered.take();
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

fn opens_tunnel(exchange: &Exchange<'_>, request: &Admitted<'_>, is_verified: bool) -> bool {
    let body = exchange.buffered.as_ref();
    // A signature over nothing but an empty body would be a key to the tunnel for good.
    let proves_nothing = |protection: &Protection| protection.scheme.coverage.is_only_the_body();
    request.websocket
        && body.map_or(exchange.upload.length() == Some(0), |body| body.bytes.is_empty())
        && !(is_verified && request.route.protection.as_ref().is_some_and(proves_nothing))
}
