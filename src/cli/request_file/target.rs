//! From the URL that a sender called to the request that a listener gets.

use std::ptr;

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Request, Uri, header, request::Parts, uri::Scheme};

use super::Loaded;
use crate::{
    config::{Config, Listener, Route, Url, is_loopback_name},
    pipeline::offline,
    routing::hostname,
    scheme::{Direction, Origin, Spot},
};

/// It collects requests at paths of its own, which say nothing about the route.
const COLLECTOR: &str = "webhook.site";

/// Sets the request's target. The URL's [`Scheme`] goes among its extensions.
pub(super) fn resolve(
    loaded: &mut Loaded,
    config: &Config,
    listener: &Listener,
) -> Result<(), String> {
    let (mut head, body) = std::mem::take(&mut loaded.request).into_parts();
    let router = Router { config, listener };
    if let Some(scheme) = head.uri.scheme().cloned() {
        head.extensions.insert::<Scheme>(scheme);
    }
    let head = match listener.direction {
        Direction::Inbound => router.inbound(head, &mut loaded.notes)?,
        Direction::Outbound => router.outbound(head)?,
    };
    loaded.request = Request::from_parts(head, body);
    Ok(())
}

/// Whether a route with a scheme takes the request.
pub(super) fn is_protected(request: Request<Bytes>, config: &Config, listener: &Listener) -> bool {
    let mut loaded = Loaded::from(request);
    resolve(&mut loaded, config, listener).is_ok()
        && Router { config, listener }.protects(&loaded.request.into_parts().0)
}

struct Router<'c> {
    config: &'c Config,
    listener: &'c Listener,
}

impl<'c> Router<'c> {
    fn inbound(&self, head: Parts, notes: &mut Vec<String>) -> Result<Parts, String> {
        let Some(host) = head.uri.host() else {
            return self.only_route(&head, notes).ok_or_else(|| {
                "there is no URL, and the headers do not tell which route is meant; begin with a \
                 line such as `Request URL: https://example.com/path`"
                    .into()
            });
        };
        // An outer proxy strips the path of a `public_url`.
        let behind_proxy = self.listener.routes.iter().find_map(|route| {
            let public = route.public_url.as_ref().filter(|url| !url.path.is_empty())?;
            self.aimed_at(route, &head, below(public, &head.uri)?)
        });
        let direct = with_target(&head, head.uri.path()).ok_or("the URL is not valid")?;
        if host == COLLECTOR && behind_proxy.is_none() && !self.protects(&direct) {
            return Ok(self.only_route(&head, notes).unwrap_or(direct));
        }
        Ok(behind_proxy.unwrap_or(direct))
    }

    /// The one protected route that can be meant: the only one that takes the method, or of those
    /// the only one whose headers are there, or of those the only one whose scheme a header names.
    fn only_route(&self, head: &Parts, notes: &mut Vec<String>) -> Option<Parts> {
        let sample = |route: &'c Route| {
            let coverage = route.protection.as_ref()?.scheme.coverage;
            let (mut head, rule) = (head.clone(), &route.rule);
            if !rule.query.is_empty() {
                head.uri = format!("/?{}", rule.query.sample("1")).parse().ok()?;
            }
            head.headers.entry(header::HOST).or_insert(HeaderValue::from_static("localhost"));
            // A signature over the URL cannot match one that is made up.
            let is_free = !coverage.host && !coverage.path;
            Some((route, self.aimed_at(route, &head, &rule.path.sample("1")).filter(|_| is_free)?))
        };
        let mut found: Vec<_> = self.listener.routes.iter().filter_map(sample).collect();
        for fits in [has_signature, is_named] {
            if found.len() > 1 {
                found.retain(|(route, _)| fits(route, &head.headers));
            }
        }
        let [(route, head)] = <[_; 1]>::try_from(found).ok()?;
        let label = &route.label;
        notes.push(format!("the file has no URL of the gateway; only the route {label} fits"));
        Some(head)
    }

    /// The vendor's own URL stands for the call to the listener that would end there.
    fn outbound(&self, head: Parts) -> Result<Parts, String> {
        let authority = head.uri.authority().ok_or("there is no URL")?.as_str();
        let routes = self.listener.routes.iter();
        let mut calls: Vec<_> = routes.filter_map(|route| self.leading_to(route, &head)).collect();
        if calls.len() > 1 {
            let why = "several routes lead to this URL; call the outbound listener, with the path \
                       of the one that is meant";
            calls.retain(|call| call.uri.path() == head.uri.path());
            return calls.into_iter().next().ok_or(why.into());
        }
        let is_for_listener = is_loopback_name(hostname(authority))
            || head.uri.port_u16() == Some(self.listener.listen.port())
            || head.headers.get(header::HOST).is_some_and(|host| host != authority);
        let direct = || with_target(&head, head.uri.path()).filter(|_| is_for_listener);
        // A whole URL is how a client asks its `http_proxy`. Only that host's routes take it.
        Ok(calls.pop().or_else(direct).unwrap_or(head))
    }

    /// The call that `route` would send on to the URL of `head`. It has the part of the route's
    /// path that `strip_prefix` removes, and lacks the upstream's own path.
    fn leading_to(&self, route: &Route, head: &Parts) -> Option<Parts> {
        let (rest, own) = (below(&route.upstream.url, &head.uri)?, route.rule.path.sample("1"));
        let ends = own.match_indices('/').map(|(at, _)| at).chain([own.len()]);
        let mut paths = ends.map(|end| format!("{}{rest}", &own[..end]));
        let path = paths.find(|path| route.rule.rewrite.apply(path) == head.uri.path())?;
        self.aimed_at(route, head, &path)
    }

    /// `head` with this `path` and the route's host, if `route` then takes it.
    fn aimed_at(&self, route: &Route, head: &Parts, path: &str) -> Option<Parts> {
        let mut head = with_target(head, path)?;
        if let Some(host) = &route.rule.host
            && !self.route(&head).is_some_and(|taken| ptr::eq(taken, route))
        {
            head.headers.insert(header::HOST, host.replacen('*', "www", 1).try_into().ok()?);
        }
        ptr::eq(self.route(&head)?, route).then_some(head)
    }

    fn protects(&self, head: &Parts) -> bool {
        self.route(head).is_some_and(|route| route.protection.is_some())
    }

    fn route(&self, head: &Parts) -> Option<&'c Route> {
        offline::admit(self.config, self.listener, head.clone()).ok().map(|request| request.route)
    }
}

/// `head` with only `path` and its own query for a target.
fn with_target(head: &Parts, path: &str) -> Option<Parts> {
    let path = if path.is_empty() { "/" } else { path };
    let query = head.uri.query().map(|query| format!("?{query}")).unwrap_or_default();
    let mut head = head.clone();
    head.uri = format!("{path}{query}").parse().ok()?;
    Some(head)
}

/// The rest of the path of `uri`, if it begins with `base`.
fn below<'u>(base: &Url, uri: &'u Uri) -> Option<&'u str> {
    let https = uri.scheme() == Some(&Scheme::HTTPS);
    let origin = Origin { https, authority: uri.authority()?.as_str(), prefix: "" };
    let rest = uri.path().strip_prefix(&base.path)?;
    let is_same = https == base.https && origin.host() == base.origin().host();
    (is_same && (rest.is_empty() || rest.starts_with('/'))).then_some(rest)
}

fn has_signature(route: &Route, headers: &HeaderMap) -> bool {
    let mut carriers = route.protection.iter().flat_map(|route| route.scheme.carriers());
    carriers
        .any(|carrier| matches!(carrier.spot, Spot::Header(name) if headers.contains_key(&name)))
}

fn is_named(route: &Route, headers: &HeaderMap) -> bool {
    let mut names = route.protection.iter().map(|route| &route.scheme.name);
    names.any(|name| headers.keys().any(|header| header.as_str().contains(name.as_str())))
}
