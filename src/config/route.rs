//! A route: what it matches, and where that goes.

use std::{sync::Arc, time::Duration};

use http::{HeaderValue, Method};

use super::{
    Delivery, Loader, Protection, Upstream,
    header_edits::HeaderEdits,
    host::{self, SignHost},
    listener::{Listener, Networks},
    refuse_keys,
    tls::ClientTls,
    upstream::{Url, locate, upstream_url},
};
use crate::{
    document::{Item, Place, Table},
    routing::{Pattern, Query, Rewrite, Role, Rule},
    scheme::{Direction, Usage},
};

const DEFAULT_MAX_BODY: usize = 32 << 20;
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);

const INBOUND_ONLY: &[&str] = &[
    "public_url",
    "tolerance",
    "duplicates",
    "mode",
    "key_url",
    "key_ca",
    "forward_claims",
    "capture",
];
const OUTBOUND_ONLY: &[&str] =
    &["sign_host", "copy_headers", "strip_headers", "set_headers", "credentials", "token_ca"];

pub(crate) struct Route {
    /// `name`, or else methods, host, path and query. It names the route in logs, metrics and the replay store.
    pub label: String,
    pub is_named: bool,
    pub place: Place,
    /// `path` as it was written.
    pub path: String,
    pub rule: Rule,
    /// An outbound request goes to [`Self::destination`].
    pub upstream: Arc<Upstream>,
    sign_host: SignHost,
    pub header_edits: HeaderEdits,
    pub timeout: Duration,
    pub public_url: Option<Url>,
    pub allow_from: Option<Networks>,
    /// `None` for `scheme = "none"`.
    pub protection: Option<Protection>,
    pub delivery: Delivery,
    /// Whether requests that are not refused are captured too.
    pub captures_all: bool,
    max_body: Option<usize>,
}

impl Route {
    pub const KEYS: &[&str] = &[
        "name",
        "host",
        "path",
        "query",
        "methods",
        "upstream",
        "upstream_ca",
        "client_cert",
        "upstream_proxy",
        "sign_host",
        "copy_headers",
        "strip_headers",
        "set_headers",
        "strip_prefix",
        "timeout",
        "public_url",
        "max_body",
        "allow_from",
        "scheme",
        "options",
        "secret",
        "public_key",
        "private_key",
        "key_id",
        "keys",
        "credentials",
        "token_ca",
        "key_url",
        "key_ca",
        "forward_claims",
        "tolerance",
        "duplicates",
        "mode",
        "capture",
        "delivery",
        "retry",
        "give_up_after",
        "concurrency",
        "concurrency_wait",
    ];

    pub(super) fn read(
        item: Item<'_>,
        listener: &Table<'_>,
        direction: Direction,
        loader: &mut Loader<'_>,
    ) -> Option<Self> {
        let table = item.table(Self::KEYS)?;
        let listener = Table::unchecked(listener.item, Listener::KEYS);
        let inherited = |key| table.get(key).or_else(|| listener.get(key));
        match direction {
            Direction::Outbound => {
                refuse_keys(
                    &table,
                    &[INBOUND_ONLY, Delivery::KEYS].concat(),
                    "belongs to inbound routes",
                );
            }
            Direction::Inbound => refuse_keys(&table, OUTBOUND_ONLY, "belongs to outbound routes"),
        }

        // Everything is read before anything is required, so that every fault is reported.
        let sources = loader.sources;
        let tls = ClientTls {
            ca: inherited("upstream_ca"),
            certificate: inherited("client_cert"),
            proxy: inherited("upstream_proxy"),
        };
        let upstream = inherited("upstream")
            .or_else(|| item.fail("`upstream` is missing, here and on the listener"))
            .and_then(|url| {
                loader.upstreams.get(&upstream_url(&sources.address(url)?), url, tls, sources)
            });
        let url = upstream.as_ref().map(|upstream| &upstream.url);
        let sign_host =
            table.read("sign_host", |item| sources.parse(item, |text| SignHost::parse(text, url)));
        let header_edits = HeaderEdits::read(&table, sources);
        let path = table
            .require("path")
            .and_then(|item| item.parse(|text| Pattern::parse(text).map(|p| (text, p))));
        let host = |item: Item<'_>| item.parse(|text| host::pattern(text, direction));
        let host = item.problems.unless_failed(|| Some(table.read("host", host)));
        let methods = item
            .problems
            .unless_failed(|| Some(table.read("methods", methods).unwrap_or_default()));
        let query =
            item.problems.unless_failed(|| Some(table.read("query", query).unwrap_or_default()));
        let name = table.read("name", |item| item.parse(name));
        let timeout = inherited("timeout").and_then(Item::duration).unwrap_or(DEFAULT_TIMEOUT);
        let public_url = inherited("public_url").and_then(|item| sources.parse(item, Url::parse));
        let max_body = inherited("max_body").and_then(Item::size);
        let allow_from = inherited("allow_from").and_then(networks);
        let captures_all =
            table.read("capture", |item| item.choice(&[("refused", false), ("all", true)]));
        let protection = Protection::read(&table, tls, direction, loader);
        let delivery = match direction {
            Direction::Inbound => Delivery::read(&table, protection.as_ref()),
            Direction::Outbound => Delivery::default(),
        };

        let (written, path) = path?;
        let base = upstream.as_ref().map_or("", |upstream| &upstream.url.path);
        let strip_prefix = table.get("strip_prefix");
        let prefix = strip_prefix.and_then(Item::str).unwrap_or_default();
        let rewrite = strip_prefix.unwrap_or(item).check(Rewrite::new(&path, prefix, base))?;
        let (upstream, protection) = (upstream?, protection?);
        if upstream.endpoint.tls.is_none()
            && protection.as_ref().is_none_or(|p| p.verifier.is_none() && p.credentials.is_none())
        {
            refuse_keys(
                &table,
                &["upstream_ca", "client_cert"],
                "means nothing unless `upstream` is https",
            );
        }
        if upstream.endpoint.tls.is_none() {
            refuse_keys(&table, &["upstream_proxy"], "means nothing unless `upstream` is https");
        }
        if max_body.is_some_and(|max| max > loader.limits.buffered / 4 * 3) && protection.is_some()
        {
            item.warn("a body of `max_body` does not fit in three quarters of `limits.buffered`, and would get 503");
        }
        let role = match &protection {
            _ if direction == Direction::Outbound => Role::Outbound,
            Some(protection) if !protection.monitor => Role::Protected,
            _ => Role::Open,
        };
        let rule = Rule {
            host: host?,
            methods: methods?,
            path,
            query: query?,
            rewrite,
            upstream: upstream.identity(),
            role,
            standard: protection
                .as_ref()
                .filter(|_| role == Role::Protected && allow_from.is_none())
                .and_then(Protection::standard),
            sources: allow_from.clone().map(|networks| networks.0),
        };
        let route = Self {
            is_named: name.is_some(),
            label: name.unwrap_or_else(|| label(&rule)),
            place: item.place().clone(),
            path: written.to_owned(),
            rule,
            upstream,
            sign_host: sign_host.unwrap_or_default(),
            header_edits,
            timeout,
            public_url,
            allow_from,
            protection,
            delivery,
            captures_all: captures_all.unwrap_or(false),
            max_body,
        };
        host::check_wildcard(&table, route.rule.host.as_deref(), &route.upstream, &route.sign_host);
        route.check_usage(&table, direction);
        Some(route)
    }

    /// Asks the scheme whether its options are enough for this route.
    fn check_usage(&self, table: &Table<'_>, direction: Direction) {
        let Some(protection) = &self.protection else { return };
        let usage = match direction {
            Direction::Inbound => Usage::Verify,
            Direction::Outbound => Usage::Sign(self.sign_host.fixed(&self.upstream)),
        };
        let at = table.get("options").or(table.get("scheme")).unwrap_or(table.item);
        at.check(protection.scheme.check_usage(usage));
    }

    /// Where an outbound request for the host `name` goes, and the `Host` that it is signed for.
    pub fn destination(&self, name: &str) -> Option<(Arc<Upstream>, HeaderValue)> {
        let upstream = self.upstream.for_host(name)?;
        let host = self.sign_host.of_request(name, &upstream)?;
        Some((upstream, host))
    }

    /// Reports the faults in a listener's defaults, which every route may have replaced.
    pub(super) fn check_defaults(listener: &Table<'_>, loader: &Loader<'_>) {
        let sources = loader.sources;
        listener.read("upstream", |item| {
            item.check(locate(&upstream_url(&sources.address(item)?), sources))
        });
        listener.read("timeout", Item::duration);
        listener.read("public_url", |item| sources.parse(item, Url::parse));
        listener.read("max_body", Item::size);
        listener.read("allow_from", networks);
    }

    /// The limit on a body that is held in memory.
    pub fn max_body(&self) -> usize {
        self.max_body.unwrap_or(DEFAULT_MAX_BODY)
    }

    /// The limit on a body that streams through, which costs no memory and so has no default.
    pub fn max_streamed_body(&self) -> u64 {
        self.max_body.map_or(u64::MAX, |max| max as u64)
    }
}

fn label(rule: &Rule) -> String {
    let methods: Vec<_> = rule.methods.iter().map(Method::as_str).collect();
    let host = rule.host.as_deref().unwrap_or_default();
    format!("{} {host}{}{}", methods.join(","), rule.path, rule.query).trim_start().to_owned()
}

fn name(text: &str) -> Result<String, &'static str> {
    if text.is_empty() || text.contains(|c: char| c.is_control() || "\"\\".contains(c)) {
        return Err("must be text without quotes, backslashes or control characters");
    }
    Ok(text.to_owned())
}

fn query(item: Item<'_>) -> Option<Query> {
    if !item.is_table() || item.entries().next().is_none() {
        return item.fail(r#"must be a table of parameters, as in query = { wc-api = "pay" }"#);
    }
    let mut query = Query::default();
    for parameter in item.entries() {
        parameter.parse(|value| query.add(parameter.key, value));
    }
    Some(query)
}

fn networks(item: Item<'_>) -> Option<Networks> {
    if item.list().next().is_none() {
        return item.fail("cannot be empty, which would refuse every caller");
    }
    Networks::read(item)
}

fn methods(item: Item<'_>) -> Option<Vec<Method>> {
    let method = |text: &str| {
        text.to_ascii_uppercase().parse().map_err(|_| r#"must list methods, as in ["GET", "POST"]"#)
    };
    if item.list().next().is_none() {
        return item.fail("cannot be empty; leave it out to match every method");
    }
    let mut methods: Vec<Method> = item.list().filter_map(|entry| entry.parse(method)).collect();
    methods.sort_by(|a, b| a.as_str().cmp(b.as_str()));
    methods.dedup();
    Some(methods)
}
