//! Chooses a route by host, path, query and method, and refuses what could be read as another's.
//!
//! A route matches a request as it is spelt. Applications are looser, so the [guard] then asks
//! whether any of them could take the path for a protected one, and a [`Search`] asks the same of
//! the parameters.

mod fence;
mod guard;
mod method;
mod parameter;
mod pattern;
mod query;
mod reading;
mod review;
mod rule;
#[cfg(test)]
mod tests;
mod trie;

use std::{collections::HashMap, ops::ControlFlow, sync::Arc};

use http::{Method, Uri};

pub(crate) use self::{
    fence::Kind,
    guard::{Breach, Start},
    method::refuse_override,
    parameter::Search,
    pattern::{Pattern, Rewrite},
    query::Query,
    review::Fault,
    rule::{Role, Rule, hostname, is_dns_name},
};
use self::{
    guard::{Guard, Guarded},
    parameter::Watch,
    rule::is_host,
    trie::Trie,
};

pub(crate) struct Router {
    entries: Vec<Entry>,
    paths: Trie<usize>,
    /// Over the paths that callers send.
    public: Guard,
    /// Over the paths that each upstream gets, whatever the host and the prefix were.
    upstreams: Vec<Guard>,
    /// Whether a protected path is guarded under any prefix.
    strict: bool,
    /// The guarded rules that have a query.
    by_query: Vec<usize>,
}

/// A request's rule, and what is still to be checked before the request may leave by it.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Found {
    pub index: usize,
    /// Another method would reach a protected handler.
    pub method_is_fixed: bool,
    /// So could a body.
    pub takes_no_body: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Miss {
    NoRoute,
    /// Holds the methods that would match.
    Method(Vec<Method>),
    /// `None` if the path could lead anywhere, as one with a dot segment can.
    UnsafePath(Option<Breach>),
}

struct Entry {
    rule: Rule,
    public: Guarded,
    forwarded: Guarded,
    /// An index into [`Router::upstreams`].
    upstream: usize,
    /// Whether the guard can be skipped: no path of this rule can be read as another rule's.
    safe: bool,
    /// The breaches that every request for this rule would commit, and that are let pass.
    excused: Vec<Breach>,
    /// The stricter rules that have this one's path for other methods.
    siblings: Vec<usize>,
    /// The parameters that would lead from this rule to a stricter one's handler.
    watch: Option<Arc<Watch>>,
}

impl Router {
    pub fn new(rules: Vec<Rule>, strict: bool) -> (Self, Vec<Fault>) {
        let (entries, paths, public, by_query) = Default::default();
        let mut router = Self { entries, paths, public, upstreams: Vec::new(), strict, by_query };
        let mut upstreams = HashMap::new();
        let mut faults = Vec::new();
        for rule in rules {
            let count = upstreams.len();
            let upstream = *upstreams.entry(rule.upstream.clone()).or_insert(count);
            faults.extend(router.add(rule, upstream));
        }
        for rule in 0..router.entries.len() {
            faults.extend(router.review(rule));
        }
        (router, faults)
    }

    /// The rule for a request. `eligible` can rule out those that name no host.
    pub fn find(
        &self,
        authority: &str,
        method: &Method,
        target: &Uri,
        eligible: impl Fn(usize) -> bool,
    ) -> Result<Found, Miss> {
        let (path, query) = (target.path(), target.query().unwrap_or_default());
        let fits = |index: usize, rule: &Rule| {
            rule.host.as_ref().map_or(eligible(index), |host| is_host(host, authority))
                && rule.query.matches(query)
        };
        let mut index = self.choose(method, path, fits)?;
        // A parameter that is protected on a wider path takes the request from an open route.
        let entry = &self.entries[index];
        if entry.watch.is_some() && !entry.rule.is_guarded() && entry.rule.query.is_empty() {
            let by_query = |index, rule: &Rule| self.by_query.contains(&index) && fits(index, rule);
            index = self.choose(method, path, by_query).unwrap_or(index);
        }

        let entry = &self.entries[index];
        let method_is_fixed = !entry.siblings.is_empty();
        let takes_no_body = method_is_fixed && entry.rule.role == Role::Open;
        let found = Found { index, method_is_fixed, takes_no_body };
        if entry.safe {
            return Ok(found);
        }
        let mut breaches = self.breaches_on(index, authority, path)?;
        if breaches.is_empty() {
            return Ok(found);
        }
        // A file that exists does not fall back to the index. Should it not exist, such a request
        // brings the index nothing to act on.
        if !self.strict && fetches_file(method, path, query) {
            breaches.retain(|breach| (breach.kind, breach.start) != (Kind::Fallback, Start::First));
        }
        match breaches.first() {
            Some(breach) => Err(Miss::UnsafePath(Some(*breach))),
            None => Ok(Found { index, method_is_fixed: true, takes_no_body: true }),
        }
    }

    /// Whether `path` could reach a protected handler if it left by this rule, and the application
    /// then cut off a mount point `prefix`, before or after it decoded the path.
    pub fn is_unsafe_without(&self, index: usize, path: &str, prefix: &str) -> bool {
        let Entry { rule, forwarded, upstream, .. } = &self.entries[index];
        let is_unsafe = |rest: &str| {
            let rest = format!("/{}", rest.trim_start_matches('/'));
            let Some(readings) = reading::readings(&rest) else { return true };
            let mut breached = false;
            self.upstreams[*upstream].breaches(forwarded, &rest, &readings, false, |breach| {
                breached |= self.is_fenced(index, breach);
            });
            breached
        };
        let (path, prefix) = (rule.rewrite.apply(path), prefix.trim_end_matches('/'));
        let decoded = reading::decode_fully(&path);
        let mut rests = [&path, &decoded].into_iter().filter_map(|path| path.strip_prefix(prefix));
        !prefix.is_empty() && rests.any(is_unsafe)
    }

    /// A search for the parameters that a request for this rule must not have, if there are any.
    pub fn search(&self, index: usize) -> Option<Search> {
        self.entries[index].watch.clone().map(Search::new)
    }

    /// The most specific of the rules that `fit`.
    fn choose(
        &self,
        method: &Method,
        path: &str,
        fits: impl Fn(usize, &Rule) -> bool,
    ) -> Result<usize, Miss> {
        let mut allowed = Vec::new();
        let found = self.paths.search(path, |group| {
            let mut protected = false;
            for (index, rule) in group.iter().map(|&index| (index, &self.entries[index].rule)) {
                if fits(index, rule) {
                    if rule.methods.is_empty() || rule.methods.contains(method) {
                        return ControlFlow::Break(Some(index));
                    }
                    allowed.extend(rule.methods.iter().cloned());
                    protected |= rule.role == Role::Protected;
                }
            }
            if protected { ControlFlow::Break(None) } else { ControlFlow::Continue(()) }
        });
        found.flatten().ok_or(if allowed.is_empty() {
            Miss::NoRoute
        } else {
            Miss::Method(allowed)
        })
    }

    fn add(&mut self, rule: Rule, upstream: usize) -> Option<Fault> {
        let (index, protected) = (self.entries.len(), rule.role == Role::Protected);
        let public = Guarded::new(rule.path.clone(), protected);
        let forwarded = Guarded::new(rule.rewrite.image(&rule.path), protected);
        self.upstreams.resize_with(self.upstreams.len().max(upstream + 1), Guard::default);
        if rule.is_guarded() {
            self.public.protect(index, &public);
            self.upstreams[upstream].protect(index, &forwarded);
            self.by_query.extend((!rule.query.is_empty()).then_some(index));
        }
        let group = self.paths.group(&rule.path);
        let other =
            group.iter().copied().find(|&other| self.entries[other].rule.conflicts_with(&rule));
        let at = group.partition_point(|&other| self.entries[other].rule.rank() <= rule.rank());
        group.insert(at, index);
        let (safe, excused, siblings, watch) = Default::default();
        let entry = Entry { rule, public, forwarded, upstream, safe, excused, siblings, watch };
        self.entries.push(entry);
        other.map(|other| Fault::Conflict { rule: index, other })
    }

    fn breaches_on(&self, index: usize, authority: &str, path: &str) -> Result<Vec<Breach>, Miss> {
        self.breaches(index, path, |rule| {
            rule.host.as_ref().is_none_or(|host| is_host(hostname(host), authority))
        })
    }

    /// Runs the guard, on the path as the caller sends it and as the upstream gets it.
    fn breaches(
        &self,
        index: usize,
        path: &str,
        shares_host: impl Fn(&Rule) -> bool,
    ) -> Result<Vec<Breach>, Miss> {
        let Entry { rule, public, forwarded, upstream, .. } = &self.entries[index];
        let readings = reading::readings(path).ok_or(Miss::UnsafePath(None))?;
        let has_dots = readings.iter().flatten().any(|segment| reading::is_dot_segment(segment));
        if has_dots || reading::rewrites_itself(path) {
            return Err(Miss::UnsafePath(None));
        }
        let mut found = Vec::new();
        self.public.breaches(public, path, &readings, self.strict, |breach| {
            let guarded = &self.entries[breach.rule].rule;
            let is_same_site = shares_host(guarded) && !rule.is_another_site_than(guarded);
            // What a server makes of a path concerns only the requests that go to that server.
            let applies = breach.is_spelling() || guarded.upstream == rule.upstream;
            found.extend(
                (is_same_site && applies && self.is_fenced(index, breach)).then_some(breach),
            );
        });
        let mut in_upstream = |path: &str, readings: &[_]| {
            self.upstreams[*upstream].breaches(forwarded, path, readings, self.strict, |breach| {
                found.extend(self.is_fenced(index, breach).then_some(breach));
            });
        };
        if rule.rewrite.changes_nothing() {
            in_upstream(path, &readings);
        } else {
            let path = rule.rewrite.apply(path);
            in_upstream(&path, &reading::readings(&path).unwrap_or_default());
        }
        Ok(found)
    }

    /// Whether `breach` counts against the rule at `index`.
    fn is_fenced(&self, index: usize, breach: Breach) -> bool {
        let Entry { rule, excused, siblings, .. } = &self.entries[index];
        let guarded = &self.entries[breach.rule].rule;
        breach.rule != index
            && guarded.asks_more_than(rule)
            // A rule with a query claims its paths only where that query is.
            && (guarded.query.is_empty() || guarded.query == rule.query)
            && !excused.contains(&breach)
            && !(rule.role == Role::Open && siblings.contains(&breach.rule))
    }
}

/// Whether this asks for a file, with no query but one that tells its versions apart.
fn fetches_file(method: &Method, path: &str, query: &str) -> bool {
    let version = query.strip_prefix("v=").or(query.strip_prefix("ver=")).unwrap_or(query);
    [Method::GET, Method::HEAD].contains(method)
        && reading::names_file(path)
        && version.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte))
}
