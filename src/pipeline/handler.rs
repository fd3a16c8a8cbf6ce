//! Takes a request from a connection, sends it the right way, and turns a failure into an answer.

use std::rc::Rc;

use bytes::Bytes;
use http::{Response, request::Parts};

use super::{
    access_log::{LogEntry, Outcome},
    admit::Admitted,
    caller::Caller,
    exchange::{Answered, Exchange},
    failure::Failure,
    inbound, open, outbound,
};
use crate::{
    config::Route,
    net::{
        downstream::{Answer, Content, Handler, Upload},
        let_others_go_first,
    },
    refusal::{Reason, Refusal},
    scheme::Direction,
};

impl Handler for Caller {
    async fn answer(self: Rc<Self>, head: Parts, upload: Upload) -> Response<Answer> {
        // All the requests that are ready are read first, and verified afterwards.
        if upload.has_arrived() {
            let_others_go_first().await;
        }
        let live = self.worker.shared.live.load_full();
        let mut exchange = Exchange::new(&self, &live, &head, upload);
        let answered = match admit(&mut exchange, head) {
            Ok(request) => dispatch(&mut exchange, request).await,
            Err(failure) => Err(failure),
        };
        let response = match answered {
            Ok(response) => response,
            Err(failure) => {
                if live.config.capture.is_some() {
                    Box::pin(exchange.capture_refused(&failure.refusal)).await;
                }
                refuse(&mut exchange.log, failure).map(Content::Own)
            }
        };
        if let Content::Own(_) = response.body() {
            exchange.upload.discard().await;
        }
        exchange.log.status = Some(response.status());
        if live.config.capture.is_some() {
            exchange.capture(exchange.log.outcome, None);
        }
        response.map(|content| Answer { content, observer: exchange.observer().clone() })
    }

    fn refuse(&self, refusal: Refusal) -> Response<Bytes> {
        let live = self.worker.shared.live.load_full();
        let mut log = LogEntry::new(self, &live);
        let response = refuse(&mut log, refusal.into());
        log.status = Some(response.status());
        response
    }
}

/// Boxed, because every `async fn` that it passes through would otherwise keep two copies of it.
fn admit<'a>(exchange: &mut Exchange<'a>, head: Parts) -> Result<Box<Admitted<'a>>, Failure> {
    let (caller, config) = (exchange.caller, &exchange.live.config);
    if caller.over_limit {
        return Err(Reason::Overloaded.because("the gateway has too many connections").into());
    }
    let listener = config.listener(caller.direction).ok_or(Reason::NoRoute)?;
    if let Some(callers) = listener.tls.as_ref().and_then(|tls| tls.callers.as_ref()) {
        caller.check_certificate(callers)?;
    }
    let mut request = Box::new(Admitted::new(head, &caller.peer, listener, &config.limits)?);
    exchange.log.routed(request.index, request.route);
    exchange.log.source = request.source;
    request.check_caller()?;
    request.check_body(exchange.upload.length())?;
    exchange.searched = request.searched.take();
    Ok(request)
}

async fn dispatch(exchange: &mut Exchange<'_>, request: Box<Admitted<'_>>) -> Answered {
    if let Some(reply) = request.answer_as_last_hop()? {
        return exchange.reply(Outcome::Answered, reply);
    }
    match (&request.route.protection, exchange.caller.direction) {
        (None, _) => Box::pin(open::pass_through(exchange, request)).await,
        (Some(protection), Direction::Inbound) if protection.monitor => {
            Box::pin(inbound::monitor(exchange, request, protection)).await
        }
        (Some(protection), Direction::Inbound) => {
            inbound::enforce(exchange, request, protection).await
        }
        (Some(protection), Direction::Outbound) => {
            Box::pin(outbound::sign_and_send(exchange, request, protection)).await
        }
    }
}

fn refuse(log: &mut LogEntry<'_>, failure: Failure) -> Response<Bytes> {
    let (refusal, id) = (&failure.refusal, log.id.to_str().unwrap_or_default());
    let vendors = |route: &Route| route.protection.as_ref()?.scheme.vendor_refusal(refusal, id);
    let own = match (log.route(), log.direction) {
        (Some(route), Direction::Inbound) => {
            route.protection.as_ref().and_then(|protection| protection.scheme.refusal(refusal, id))
        }
        (Some(route), Direction::Outbound) => vendors(route),
        // With no route, the caller's kind is known only if all routes serve that kind.
        (None, _) => {
            log.all_routes().iter().try_fold(None, |_, route| vendors(route).map(Some)).flatten()
        }
    };
    let response = failure.response(own, &log.id);
    log.failed(failure);
    response
}
