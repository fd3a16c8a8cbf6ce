//! Judges a request by its head: is it well formed, which route is it for, and may its caller use it?

use std::{net::IpAddr, sync::Arc};

use base64::{Engine, prelude::BASE64_STANDARD};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Uri, Version, header, request::Parts};
use jiff::Timestamp;

use super::{
    failure::Failure,
    head::{check_framing, is_host, take_host, target},
    headers,
    misleading::{MOUNT_POINTS, Sender},
    searched::Searched,
};
use crate::{
    config::{Limits, Listener, Protection, Route, Upstream, is_loopback_name},
    crypto::{Hash, constant_time_eq},
    net::downstream::Peer,
    refusal::{Reason, Refusal},
    routing::{self, Found, hostname},
    scheme::{self, Context, Direction, Key, KeySet, Origin, Reply, Request, Verified},
};

/// More proxies than any real chain has, and a bound on the work that their headers cause.
const MAX_MOUNTS: usize = 8;

/// A request with a route, and without the headers that stop at the gateway.
pub(crate) struct Admitted<'c> {
    pub route: &'c Route,
    /// Its `uri` is a path and a query.
    pub head: Parts,
    pub(super) index: usize,
    /// The caller's address, as far as trusted proxies tell it.
    pub(super) source: Option<IpAddr>,
    pub(super) websocket: bool,
    /// What the body has to go through, where a parameter selects a protected route.
    pub(super) searched: Option<Box<Searched>>,
    /// The route's keys when the request came. None for an open route.
    keys: Option<Arc<KeySet>>,
    takes_no_body: bool,
    /// What the scheme reads, where that is more than the application gets.
    signable_headers: Option<Box<HeaderMap>>,
    listener: &'c Listener,
    limits: &'c Limits,
    host: HeaderValue,
    /// What the caller called, which differs from `host` behind a trusted proxy.
    public_host: Option<HeaderValue>,
    https: bool,
}

impl<'c> Admitted<'c> {
    pub(super) fn new(
        mut head: Parts,
        peer: &Peer,
        listener: &'c Listener,
        limits: &'c Limits,
    ) -> Result<Self, Failure> {
        check_framing(&mut head, limits)?;
        if listener.token.as_ref().is_some_and(|token| !presents(&head.headers, token)) {
            return Err(Reason::CallerUnknown.into());
        }
        // An application that uses us as `http_proxy` sends every host's requests, not only a vendor's.
        let proxied = listener.direction == Direction::Outbound
            && head.version != Version::HTTP_2
            && names_another_server(&head.uri, listener);
        let host = take_host(&mut head)?;
        let authority = host.to_str().unwrap_or_default();
        let found = listener.router.find(authority, &head.method, &head.uri, |index| {
            let upstream = || hostname(&listener.routes[index].upstream.url.authority);
            !proxied || upstream().eq_ignore_ascii_case(hostname(authority))
        })?;

        let Found { index, takes_no_body, .. } = found;
        let route = &listener.routes[index];

        let websocket =
            head.version == Version::HTTP_11 && headers::upgrades_to_websocket(&head.headers);
        let trusted = peer.is_among(&listener.trusted_proxies);
        let (mut source, mut public_host, mut https) = (Some(peer.ip), None, peer.tls);
        if trusted {
            let last = |name| headers::tokens(&head.headers, &name).next_back();
            source = headers::forwarded_source(&head.headers, peer.ip, &listener.trusted_proxies);
            public_host = last(headers::FORWARDED_HOST)
                .filter(|host| is_host(host))
                .and_then(|host| host.try_into().ok());
            https = last(headers::FORWARDED_PROTO)
                .map_or(https, |proto| proto.eq_ignore_ascii_case(b"https"));
        }
        let sender = match listener.direction {
            Direction::Outbound => Sender::Application,
            Direction::Inbound if trusted => Sender::TrustedProxy,
            Direction::Inbound => Sender::Stranger,
        };
        let signable_headers = clean(&mut head.headers, route, sender);
        let searched = guard(listener, &found, &head, sender)?;
        Ok(Self {
            route,
            head,
            index,
            source,
            websocket,
            searched,
            keys: route.protection.as_ref().map(Protection::keys),
            takes_no_body,
            signable_headers,
            listener,
            limits,
            host,
            public_host,
            https,
        })
    }

    pub(super) fn check_caller(&self) -> Result<(), Refusal> {
        let outbound = self.listener.direction == Direction::Outbound;
        let allowed = match &self.route.allow_from {
            Some(networks) => self.source.is_some_and(|source| networks.contains(source)),
            // A reload can drop `allow_from` while the socket stays on a public address.
            None => !outbound || self.source.is_some_and(|source| source.is_loopback()),
        };
        if !allowed {
            return Err(Reason::SourceNotAllowed.into());
        }
        if outbound && self.head.method == Method::TRACE {
            return Err(Reason::MethodNotAllowed.because("TRACE would echo the signature"));
        }
        Ok(())
    }

    /// `length` is the declared one.
    pub(super) fn check_body(&self, length: Option<u64>) -> Result<(), Refusal> {
        if self.takes_no_body && (length != Some(0) || self.websocket) {
            return Err(Reason::UnsafeMethod.because(
                "a body or an upgrade could reach the protected handler on this path; \
                 send the request without one, or sign it",
            ));
        }
        Ok(())
    }

    /// The gateway's own answer, if `Max-Forwards` lets the request go no further.
    pub(super) fn answer_as_last_hop(&self) -> Result<Option<Reply>, Refusal> {
        match headers::max_forwards(&self.head) {
            Some(0) if self.head.method == Method::TRACE => {
                Err(Reason::MethodNotAllowed.because("the gateway does not echo requests"))
            }
            hops => Ok((hops == Some(0)).then(Reply::default)),
        }
    }

    /// The request as the sender made it.
    pub fn request<'a>(&'a self, body: &'a [u8]) -> Request<'a> {
        let origin = self.route.public_url.as_ref().map(|url| url.origin()).unwrap_or_else(|| {
            let host = self.public_host.as_ref().unwrap_or(&self.host);
            Origin { https: self.https, authority: host.to_str().unwrap_or_default(), prefix: "" }
        });
        Request {
            method: &self.head.method,
            origin,
            uri: &self.head.uri,
            headers: self.signable_headers.as_deref().unwrap_or(&self.head.headers),
            is_websocket: self.websocket,
            body,
        }
    }

    /// Whether an inbound body goes through unread: the route is open, or its scheme leaves it out.
    pub(super) fn streams(&self) -> bool {
        let protection = self.route.protection.as_ref();
        protection.is_none_or(|p| p.scheme.ignores_body(&self.request(b""), Direction::Inbound))
    }

    pub fn keys(&self) -> &[Arc<Key>] {
        self.keys.as_deref().map_or(&[], |keys| keys)
    }

    pub fn context(&self, now: Timestamp) -> Context<'_> {
        context(self.route, self.keys(), self.limits, now)
    }

    /// The head for the application. Only `verified` can put the gateway's mark on it.
    pub(super) fn into_inbound(
        self,
        peer: &Peer,
        id: &HeaderValue,
        verified: Option<&Verified>,
    ) -> Result<Parts, Refusal> {
        let limits = self.context(Timestamp::UNIX_EPOCH).limits;
        let Self { route, mut head, host, .. } = self;
        let map = &mut head.headers;
        map.reserve(7);
        if peer.is_among(&self.listener.trusted_proxies) {
            headers::join(map, headers::FORWARDED_FOR, ", ", Some(&peer.text));
        } else {
            map.insert(headers::FORWARDED_FOR, peer.text.clone());
        }
        let proto = if self.https {
            const { HeaderValue::from_static("https") }
        } else {
            const { HeaderValue::from_static("http") }
        };
        map.insert(headers::FORWARDED_PROTO, proto);
        if host.is_empty() {
            map.insert(header::HOST, route.upstream.host.clone());
        } else {
            map.insert(headers::FORWARDED_HOST, self.public_host.unwrap_or(host));
        }
        map.insert(headers::REQUEST_ID, id.clone());
        if let Some((verified, protection)) = verified.zip(route.protection.as_ref()) {
            map.insert(headers::VERIFIED, protection.mark.clone());
            map.insert(headers::KEY, verified.key.label.clone());
            for (name, text) in verified.claims(&protection.forwarded_claims, limits) {
                map.extend(headers::as_text(&text).map(|value| (name.clone(), value)));
            }
        }
        rewrite(head, route)
    }

    /// The head for the vendor, ready to be signed, and where it goes.
    pub(super) fn into_outbound(self) -> Result<(Parts, Arc<Upstream>), Refusal> {
        let name = hostname(self.host.to_str().unwrap_or_default());
        let (upstream, host) = self.route.destination(name).ok_or(Reason::NoRoute)?;
        let mut head = rewrite(self.head, self.route)?;
        self.route.header_edits.apply(&mut head.headers);
        head.headers.insert(header::HOST, host);
        Ok((head, upstream))
    }
}

/// Leaves the headers that go on. Gives the scheme's own set, if it may read some of the others.
fn clean(headers: &mut HeaderMap, route: &Route, sender: Sender) -> Option<Box<HeaderMap>> {
    let protection = route.protection.as_ref().filter(|_| sender != Sender::Application);
    let chosen = protection.filter(|protection| protection.scheme.lets_sender_choose_headers());
    let signable = chosen.map(|_| headers::signable(headers));
    let readable = headers::clean_request(headers, sender);
    let restored = || {
        let kept = headers.iter().map(|(name, value)| (name.clone(), value.clone()));
        (protection.is_some() && !readable.is_empty()).then(|| kept.chain(readable).collect())
    };
    signable.or_else(restored).map(Box::new)
}

/// The part of the guard that reads more than the path. `head` is what the application would get.
fn guard(
    listener: &Listener,
    found: &Found,
    head: &Parts,
    sender: Sender,
) -> Result<Option<Box<Searched>>, Refusal> {
    let router = &listener.router;
    if found.method_is_fixed {
        routing::refuse_override(head)?;
    }
    if sender == Sender::TrustedProxy {
        let names = MOUNT_POINTS.map(HeaderName::from_static);
        let mounts = names.iter().flat_map(|name| headers::tokens(&head.headers, name));
        let mut mounts = mounts.map(String::from_utf8_lossy).enumerate();
        let path = head.uri.path();
        if mounts.any(|(n, at)| n == MAX_MOUNTS || router.is_unsafe_without(found.index, path, &at))
        {
            return Err(Reason::UnsafePath.because(
                "without the prefix that a header names, this is a protected path; \
                 have the proxy in front set that header itself, or protect the whole path",
            ));
        }
    }
    let Some(mut search) = router.search(found.index) else { return Ok(None) };
    search.head(head)?;
    Ok(search.reads_body().then(|| Searched::new(search)))
}

pub(super) fn context<'k>(
    route: &'k Route,
    keys: &'k [Arc<Key>],
    limits: &Limits,
    now: Timestamp,
) -> Context<'k> {
    Context {
        keys,
        roots: route.protection.as_ref().and_then(|protection| protection.roots.as_deref()),
        tolerance: route.protection.as_ref().and_then(|protection| protection.tolerance),
        limits: scheme::Limits {
            parameters: limits.parameters,
            json_depth: limits.json_depth,
            body: route.max_body(),
        },
        now,
        identify: false,
        has_room: None,
        trace: None,
    }
}

fn rewrite(mut head: Parts, route: &Route) -> Result<Parts, Refusal> {
    if !route.rule.rewrite.changes_nothing() {
        head.uri = target(&route.rule.rewrite.apply(head.uri.path()), head.uri.query())?;
    }
    headers::add_via(&mut head);
    if let Some(hops) = headers::max_forwards(&head) {
        head.headers.insert(header::MAX_FORWARDS, hops.saturating_sub(1).into());
    }
    // We have answered it ourselves.
    head.headers.remove(header::EXPECT);
    head.version = Version::HTTP_11;
    Ok(head)
}

/// Whether `target` is a URL, and not one of `listener` itself. Port 0 may have become any port.
fn names_another_server(target: &Uri, listener: &Listener) -> bool {
    let is_our_port = || [0, target.port_u16().unwrap_or(80)].contains(&listener.listen.port());
    target.host().is_some_and(|host| !(is_loopback_name(hostname(host)) && is_our_port()))
}

/// Whether the caller has `token`: in our own header, or as the password that `http_proxy` sends.
fn presents(headers: &HeaderMap, token: &[u8]) -> bool {
    let password = || {
        let (kind, value) =
            headers.get(header::PROXY_AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
        if kind.eq_ignore_ascii_case("bearer") {
            return Some(value.trim().into());
        }
        let pair = BASE64_STANDARD
            .decode(value.trim())
            .ok()
            .filter(|_| kind.eq_ignore_ascii_case("basic"))?;
        pair.splitn(2, |byte| *byte == b':').nth(1).map(<[u8]>::to_vec)
    };
    let offered =
        headers.get(headers::TOKEN).map(|value| value.as_bytes().to_vec()).or_else(password);
    // Digests have one length, so the time taken does not tell the token's.
    let digest = |bytes: &[u8]| Hash::Sha256.digest(&[bytes]);
    offered
        .is_some_and(|offered| constant_time_eq(digest(&offered).as_ref(), digest(token).as_ref()))
}
