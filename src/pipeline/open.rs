//! A route without signatures, which streams both ways.

use http::Request;

use super::{
    admit::Admitted,
    exchange::{Answered, Exchange},
    headers,
};
use crate::scheme::Direction;

pub(super) async fn pass_through(
    exchange: &mut Exchange<'_>,
    request: Box<Admitted<'_>>,
) -> Answered {
    let (route, websocket) = (request.route, request.websocket);
    let fits = exchange.upload.length().is_none_or(|length| length <= route.max_streamed_body());
    if exchange.searched.is_some() && fits {
        exchange.upload.read_ahead(&exchange.live.config.limits, &exchange.shared().bodies).await?;
    }
    let body = exchange.stream(route)?;
    let (mut head, upstream) = match exchange.caller.direction {
        Direction::Inbound => {
            (request.into_inbound(&exchange.caller.peer, &exchange.log.id, None)?, None)
        }
        Direction::Outbound => request.into_outbound().map(|(head, to)| (head, Some(to)))?,
    };
    if websocket {
        headers::add_websocket_upgrade(&mut head.headers);
    }
    let upstream = upstream.as_ref().unwrap_or(&route.upstream);
    exchange.forward_to(route, upstream, Request::from_parts(head, body).into()).await
}
