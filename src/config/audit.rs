//! Checks that look at several parts of a config together, and warnings about settings that work
//! but may not do what the operator thinks.

use std::{collections::HashMap, net::SocketAddr};

use jiff::Timestamp;

use super::{Address, Config, Listener, Protection, Route};
use crate::{
    document::{Place, Problems, Table},
    scheme::{Direction, Duplicates},
};

pub(super) fn run(config: &Config, root: &Table<'_>) {
    let problems = root.item.problems;
    let addresses = [
        ("inbound", config.inbound.as_ref().map(|listener| listener.listen)),
        ("outbound", config.outbound.as_ref().map(|listener| listener.listen)),
        ("admin", config.admin),
    ];
    for (index, (name, address)) in addresses.iter().enumerate() {
        let same = |(_, other): &&(_, _)| address.zip(*other).is_some_and(|(a, b)| overlap(a, b));
        if let Some(((other, _), item)) = addresses[..index].iter().find(same).zip(root.get(name)) {
            item.error(format!("listens on the same address as `{other}`"));
        }
    }
    if root.get("inbound").or(root.get("outbound")).is_none() {
        let whole_file = Place { line: 0, ..root.item.place().clone() };
        let why =
            "there is no listener, so nothing is verified or signed; add [inbound] or [outbound]";
        problems.warn(&whole_file, why);
    }
    for listener in config.listeners() {
        names(listener, problems);
        for route in listener.routes.iter().filter(|route| leads_to(route, listener.listen)) {
            let why = "`upstream` is this listener's own address, so requests would go in a circle";
            problems.warn(&route.place, why);
        }
        listener.routes.iter().for_each(|route| doubled_paths(route, problems));
        for (route, protection) in protected(listener) {
            let warn = |message: &str| problems.warn(&route.place, message);
            warnings(route, protection, listener.direction).for_each(warn);
        }
    }
    for route in config.inbound_routes().filter(|r| r.captures_all && root.get("capture").is_none())
    {
        problems.error(&route.place, r#"capture = "all" needs a `folder` under [capture]"#);
    }
    config.inbound.iter().for_each(|listener| shared_keys(listener, problems));
}

/// Whether one connection could be meant for both. `[::]` takes IPv4 as well.
fn overlap(a: SocketAddr, b: SocketAddr) -> bool {
    let covers = |wide: SocketAddr, other: SocketAddr| {
        wide.ip().is_unspecified() && (wide.is_ipv6() || other.is_ipv4())
    };
    a.port() == b.port() && a.port() != 0 && (a.ip() == b.ip() || covers(a, b) || covers(b, a))
}

fn leads_to(route: &Route, listen: SocketAddr) -> bool {
    let Address::Tcp { host, port } = &route.upstream.endpoint.address else { return false };
    let ip = host.replace("localhost", "127.0.0.1").parse();
    route.upstream.is_local() && ip.is_ok_and(|ip| overlap(SocketAddr::new(ip, *port), listen))
}

fn protected(listener: &Listener) -> impl Iterator<Item = (&Route, &Protection)> {
    listener.routes.iter().filter_map(|route| Some((route, route.protection.as_ref()?)))
}

/// Routes with one name would share their replay entries.
fn names(listener: &Listener, problems: &Problems) {
    let mut seen = HashMap::new();
    for route in &listener.routes {
        // Unnamed twins are reported as a conflict.
        if let Some(first) =
            seen.insert(&route.label, route).filter(|first| !first.rule.is_same(&route.rule))
        {
            problems.error(
                &route.place,
                format!("the route on line {} has the same name", first.place.line),
            );
        }
    }
}

/// A route's path is added to `upstream` and to `public_url`, which people give in full.
fn doubled_paths(route: &Route, problems: &Problems) {
    let (rule, base) = (&route.rule, &route.upstream.url.path);
    let path = rule.path.sample("{}");
    let forwarded = rule.rewrite.apply(&path);
    if let Some(twice) = overlap_of(base, forwarded.strip_prefix(base).unwrap_or_default()) {
        let message = format!(
            "the route's path is added to `upstream`, so requests go to {forwarded}; take {twice} off `upstream`"
        );
        problems.warn(&route.place, message);
    }
    if let Some(url) = route.public_url.as_ref().filter(|_| route.protection.is_some())
        && let Some(twice) = overlap_of(&url.path, &path)
    {
        let message = format!(
            "the route's path is added to `public_url`, so senders are taken to call {}{path}; \
             take {twice} off `public_url`",
            url.path
        );
        problems.warn(&route.place, message);
    }
}

/// The whole segments with which `base` ends and `path` begins.
fn overlap_of<'a>(base: &'a str, path: &str) -> Option<&'a str> {
    let mut ends = base.match_indices('/').map(|(at, _)| &base[at..]);
    ends.find(|end| {
        path.strip_prefix(end).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    })
}

fn warnings(
    route: &Route,
    protection: &Protection,
    direction: Direction,
) -> impl Iterator<Item = &'static str> {
    let (now, coverage) = (Timestamp::now(), protection.scheme.coverage);
    let inbound = direction == Direction::Inbound;
    let keys = protection.keys();
    let unusable = keys.iter().all(|key| key.validity.check(now).is_err());
    let all = [
        (
            protection.monitor,
            r#"mode = "monitor": requests that fail verification are forwarded; remove it to enforce"#,
        ),
        (unusable && !keys.is_empty(), "no key of this route is usable at present"),
        (
            inbound && coverage.host && route.public_url.is_none(),
            "the scheme signs the URL, so set `public_url`; without it the `Host` header is believed",
        ),
        (
            inbound && !coverage.time && protection.tolerance.is_some(),
            "`tolerance` may have no effect, because the scheme does not always sign a time",
        ),
        (
            coverage.reused && protection.duplicates != Duplicates::Forward,
            "the provider gives different requests one signature, so some would be taken for \
             duplicates; set duplicates = \"forward\"",
        ),
        (
            !inbound && route.upstream.endpoint.tls.is_none() && !route.upstream.is_local(),
            "signed requests go to this upstream without TLS",
        ),
    ];
    all.into_iter().filter_map(|(applies, message)| applies.then_some(message))
}

/// A request captured for one route would pass on the other.
fn shared_keys(listener: &Listener, problems: &Problems) {
    let mut seen = HashMap::new();
    for (route, protection) in protected(listener).filter(|(_, p)| !p.scheme.coverage.path) {
        for fingerprint in protection.keys().iter().filter_map(|key| key.fingerprint()) {
            let first: &Route = seen.entry(fingerprint).or_insert(route);
            if !std::ptr::eq(first, route) {
                let both = match first.place.line {
                    0 => format!("{} shares a key with {}", route.label, first.label),
                    line => format!("this route shares a key with the one on line {line}"),
                };
                let message = format!(
                    "{both}, and the scheme does not sign the path: a request for one is valid for \
                     the other; give each its own key"
                );
                problems.warn(&route.place, message);
            }
        }
    }
}
