//! The part of a body that streams, as the upstream may have it: filtered, and with safe trailers.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use hyper::body::{Body, Frame, SizeHint};

use super::{headers, misleading::Sender, searched::Searched};
use crate::{config::Route, net::downstream::UploadStream, refusal::Refusal, scheme::StreamSigner};

pub(super) struct Streamed {
    rest: UploadStream,
    filter: Option<Filter>,
    /// No signature covers trailers, and no search reads them.
    drops_trailers: bool,
    has_ended: bool,
}

/// What a body goes through. It may hold bytes back, and leaves their number as it is.
pub(super) enum Filter {
    Search(Box<Searched>),
    Sign(Box<dyn StreamSigner>),
}

impl Streamed {
    pub fn new(rest: UploadStream, filter: Option<Filter>, route: &Route) -> Self {
        let drops_trailers = route.protection.is_some() || filter.is_some();
        Self { rest, filter, drops_trailers, has_ended: false }
    }

    fn held(&self) -> usize {
        match &self.filter {
            Some(Filter::Search(searched)) => searched.held(),
            Some(Filter::Sign(signer)) => signer.held(),
            None => 0,
        }
    }
}

impl Filter {
    /// Takes in the next `piece`, and gives the bytes that may now be forwarded.
    pub fn pass(&mut self, piece: Bytes, is_last: bool) -> Result<Bytes, Refusal> {
        match self {
            Self::Search(searched) => searched.pass(piece, is_last),
            Self::Sign(signer) => signer.pass(piece, is_last),
        }
    }
}

impl Body for Streamed {
    type Data = Bytes;
    type Error = Refusal;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Refusal>>> {
        if self.has_ended {
            return Poll::Ready(None);
        }
        let mut frame = ready!(Pin::new(&mut self.rest).poll_frame(cx)).transpose()?;
        frame.take_if(|frame| frame.is_trailers() && self.drops_trailers);
        // Some servers merge trailers into the headers.
        if let Some(trailers) = frame.as_mut().and_then(Frame::trailers_mut) {
            headers::clean_request(trailers, Sender::Stranger);
        }
        let is_last = frame.is_none() || self.rest.is_end_stream();
        self.has_ended = is_last;
        let Some(filter) = &mut self.filter else { return Poll::Ready(frame.map(Ok)) };
        // The frame is empty while the filter holds everything back, and still counts as progress.
        let chunk = frame.and_then(|frame| frame.into_data().ok()).unwrap_or_default();
        Poll::Ready(Some(filter.pass(chunk, is_last).map(Frame::data)))
    }

    fn is_end_stream(&self) -> bool {
        (self.has_ended || self.rest.is_end_stream()) && self.held() == 0
    }

    fn size_hint(&self) -> SizeHint {
        let length =
            self.rest.size_hint().exact().and_then(|rest| rest.checked_add(self.held() as u64));
        length.map(SizeHint::with_exact).unwrap_or_default()
    }
}
