//! One request on a listener: its body, its line in the log, and the way to its upstream.

use std::{
    cell::{OnceCell, RefCell},
    rc::Rc,
    sync::Arc,
};

use bytes::Bytes;
use http::{Request, Response, request::Parts};
use jiff::Timestamp;

use super::{
    access_log::{LogEntry, Outcome},
    caller::Caller,
    capture::{Circumstances, Tap},
    decide::Source,
    failure::Failure,
    forward::forward,
    headers,
    live::Live,
    searched::Searched,
    shared::Shared,
    streamed::{Filter, Streamed},
};
use crate::{
    config::{Protection, Route, Upstream},
    credentials::{self, RouteKeys},
    net::{
        Buffered, Observer, Share,
        downstream::{BodyMemory, Content, Upload},
        upstream::{Call, Outgoing, RequestBody},
    },
    refusal::{Reason, Refusal},
    scheme::{Direction, Fault, Key, KeySet, Reply, Visit},
};

/// A verification service answers in a few lines.
const MAX_CALLOUT_ANSWER: usize = 64 << 10;

pub(super) struct Exchange<'a> {
    pub caller: &'a Rc<Caller>,
    pub live: &'a Arc<Live>,
    pub log: LogEntry<'a>,
    pub upload: Upload,
    /// What the body has to go through on its way to the application.
    pub searched: Option<Box<Searched>>,
    /// The body, once it has been read whole.
    pub buffered: Option<Buffered>,
    tap: Option<Box<Tap>>,
    observer: OnceCell<Observer>,
}

pub(super) type Answered = Result<Response<Content>, Failure>;

impl<'a> Exchange<'a> {
    pub fn new(caller: &'a Rc<Caller>, live: &'a Arc<Live>, head: &Parts, upload: Upload) -> Self {
        let captures = live.config.capture.is_some() && caller.direction == Direction::Inbound;
        Self {
            log: LogEntry::new(caller, live),
            tap: captures.then(|| Tap::new(head, upload.length())),
            searched: None,
            buffered: None,
            observer: OnceCell::new(),
            caller,
            live,
            upload,
        }
    }

    pub fn shared(&self) -> &'a Shared {
        &self.caller.worker.shared
    }

    /// Logs what goes wrong after the head of the answer.
    pub fn observer(&self) -> &Observer {
        self.observer.get_or_init(|| self.log.observer(self.caller.clone()))
    }

    /// The body as it arrives.
    pub fn stream(&mut self, route: &Route) -> Result<RequestBody, Refusal> {
        let search = self.searched.take().map(Filter::Search);
        self.stream_through(route, route.max_streamed_body(), search)
    }

    /// The same, with a limit and a filter other than the route's own.
    pub fn stream_through(
        &mut self,
        route: &Route,
        max_body: u64,
        mut filter: Option<Filter>,
    ) -> Result<RequestBody, Refusal> {
        let is_whole = self.upload.has_arrived();
        let (body, rest) = self.upload.stream(max_body, |first| match &mut filter {
            Some(filter) => filter.pass(first, is_whole),
            None => Ok(first),
        })?;
        Ok(match rest {
            Some(rest) => body.followed_by(Streamed::new(rest, filter, route)),
            None => body,
        })
    }

    pub fn forward(&self, route: &Route, request: Outgoing) -> impl Future<Output = Answered> {
        self.forward_to(route, &route.upstream, request)
    }

    pub fn forward_to(
        &self,
        route: &Route,
        upstream: &Upstream,
        request: Outgoing,
    ) -> impl Future<Output = Answered> {
        forward(self.caller, &self.live.config, (route, upstream), self.observer(), request)
    }

    /// Answers in the application's place.
    pub fn reply(&mut self, outcome: Outcome, mut reply: Reply) -> Answered {
        self.log.outcome = outcome;
        reply.headers_mut().insert(headers::REQUEST_ID, self.log.id.clone());
        Ok(reply.map(Content::Own))
    }

    /// Calls the address that a provider's signed set-up call has named.
    pub async fn visit(
        &self,
        protection: &Protection,
        Visit(address): &Visit,
    ) -> Result<(), Failure> {
        let provider = protection.provider.as_deref().ok_or(Reason::VerifierUnavailable)?;
        let _place = self.callout_place()?;
        let visited = credentials::visit(&self.caller.worker.client, provider, address).await;
        visited.map_err(|fault| match fault {
            Fault::Failed(cause) => Failure::caused_by(Reason::VerifierUnavailable, cause),
            Fault::Unknown | Fault::Untrusted(_) => {
                Reason::HandshakeRefused.because("the address to call is not the provider's").into()
            }
        })
    }

    fn callout_place(&self) -> Result<Share, Refusal> {
        let place = self.shared().callouts.take(self.live.config.limits.callouts);
        place.ok_or_else(|| {
            Reason::Overloaded.because("too many requests are waiting to be verified")
        })
    }

    fn route_keys(&self) -> Option<&RouteKeys> {
        self.live.fetched_keys(self.log.route_index()?)
    }

    /// Captures a request that is being refused, with its body if that is still quick to get.
    pub async fn capture_refused(&mut self, refusal: &Refusal) {
        if let Some(tap) = &mut self.tap
            && refusal.reason.status().is_client_error()
            && let Some(body) = self.upload.salvage().await
        {
            tap.body = Some(body);
        }
        self.capture(Outcome::of(refusal), Some(refusal));
    }

    /// Captures the request as far as it has been read: if it is at fault, or if its route wants all.
    pub fn capture(&mut self, outcome: Outcome, refusal: Option<&Refusal>) {
        let is_wanted = refusal.is_some_and(|refusal| refusal.reason.status().is_client_error())
            || self.log.route().is_some_and(|route| route.captures_all);
        let Some(tap) = self.tap.take_if(|_| is_wanted) else { return };
        let (id, peer) = (self.log.id.to_str().unwrap_or_default(), &self.caller.peer);
        let circumstances = Circumstances {
            hides_client: peer.hides_client,
            had_certificate: self.caller.accepted_by.get().is_some(),
            route: self.log.route().map(|route| route.label.clone()),
            refusal: refusal.map(Refusal::to_string),
            outcome: Some(outcome.name().into()),
            answer: self.log.status.map(|status| status.as_u16()),
            ..Circumstances::new(id.to_owned(), tap.time, peer.ip, peer.tls)
        };
        let Shared { captures, metrics, .. } = self.shared();
        captures.add(*tap, circumstances, self.live.clone(), self.log.route_index(), metrics);
    }
}

impl Source for Exchange<'_> {
    fn now(&self) -> Timestamp {
        Timestamp::now()
    }

    fn length(&self) -> Option<u64> {
        self.upload.length()
    }

    fn has_arrived(&self) -> bool {
        self.upload.has_arrived()
    }

    async fn read(&mut self, route: &Route) -> Result<(), Refusal> {
        if self.buffered.is_some() {
            return Ok(());
        }
        let (limits, memory) = (&self.live.config.limits, &self.shared().bodies);
        let body = self.upload.read(route.max_body(), limits, memory).await?;
        if let Some(tap) = &mut self.tap {
            tap.complete(&body.bytes);
        }
        if let Some(mut searched) = self.searched.take() {
            searched.pass(body.bytes.clone(), true)?;
        }
        self.buffered = Some(body);
        Ok(())
    }

    fn body(&self) -> &[u8] {
        self.buffered.as_ref().map_or(b"", |body| &body.bytes)
    }

    fn scratch_memory(&self) -> impl Fn(usize) -> bool {
        let (share, limits) = (RefCell::new(None), &self.live.config.limits);
        move |bytes| {
            let mut share = share.borrow_mut();
            let share = share.get_or_insert_with(|| self.shared().bodies.budget.empty_share());
            share.grow_to(bytes, BodyMemory::limit_for(bytes, limits))
        }
    }

    fn fetched_keys(&self, _: &Protection) -> Arc<KeySet> {
        self.route_keys().map(RouteKeys::current).unwrap_or_default()
    }

    async fn fetch_key(&self, name: &str) -> Result<(), Fault> {
        self.route_keys().ok_or(Fault::Unknown)?.want(name).await
    }

    fn used_key(&self, key: &Key) {
        self.route_keys().inspect(|keys| keys.used(key));
    }

    async fn ask(
        &self,
        route: &Route,
        protection: &Protection,
        question: Request<Bytes>,
    ) -> Result<Response<Bytes>, Failure> {
        let limits = &self.live.config.limits;
        let verifier = protection.verifier.as_deref().ok_or(Reason::VerifierUnavailable)?;
        let _place = self.callout_place()?;
        let call = Call::new(&verifier.endpoint, limits, route.timeout);
        let answer = self.caller.worker.client.fetch(&call, question, MAX_CALLOUT_ANSWER).await;
        answer.map_err(|error| Failure::from(error).blaming(Reason::VerifierUnavailable))
    }
}
