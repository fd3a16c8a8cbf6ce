//! What the router knows of a route, and how two routes stand to each other.

use std::cmp::Reverse;

use http::Method;
use ipnet::IpNet;

use super::{
    pattern::{Pattern, Rewrite},
    query::Query,
};

#[derive(Clone, Debug)]
pub(crate) struct Rule {
    /// In lower case, with a port only if that must match too. A leading `*` is one or more labels.
    pub host: Option<String>,
    /// Empty for every method.
    pub methods: Vec<Method>,
    pub path: Pattern,
    pub query: Query,
    pub rewrite: Rewrite,
    /// Equal for rules that lead to the same application.
    pub upstream: String,
    pub role: Role,
    /// Equal for protected rules that accept the same requests: going round one to the other gains nothing.
    pub standard: Option<String>,
    /// The only sources that may use the rule. That guards its paths, even if it is open.
    pub sources: Option<Vec<IpNet>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// Lets unverified requests through.
    Open,
    /// Lets only verified requests through.
    Protected,
    Outbound,
}

impl Rule {
    /// Whether both match on the same host, path, query and methods.
    pub fn is_same(&self, other: &Self) -> bool {
        (&self.host, &self.path, &self.query, &self.methods)
            == (&other.host, &other.path, &other.query, &other.methods)
    }

    /// Whether other rules must be kept from reaching this one's handler.
    pub(super) fn is_guarded(&self) -> bool {
        self.role == Role::Protected || self.role == Role::Open && self.sources.is_some()
    }

    /// Whether this guarded rule could refuse a request that `other` lets through.
    pub(super) fn asks_more_than(&self, other: &Self) -> bool {
        match self.role {
            Role::Protected => self.standard.is_none() || self.standard != other.standard,
            Role::Open | Role::Outbound => self.sources != other.sources,
        }
    }

    /// Whether this rule takes the paths of `other`, for one host, to another application.
    pub(super) fn is_another_site_than(&self, other: &Self) -> bool {
        self.host.is_some()
            && other.host.is_none()
            && self.path == other.path
            && self.upstream != other.upstream
    }

    /// Whether this rule takes only methods that read, and `other` leaves those to it.
    pub(super) fn only_reads_beside(&self, other: &Self) -> bool {
        // Frameworks answer HEAD with the handler for GET.
        let handler =
            |method: &Method| if method == Method::HEAD { Method::GET } else { method.clone() };
        let is_left = |ours: &Method| match other.methods.as_slice() {
            [] => (&self.host, &self.path) == (&other.host, &other.path),
            theirs => theirs.iter().all(|theirs| handler(theirs) != handler(ours)),
        };
        let reads = |method| [Method::GET, Method::HEAD, Method::OPTIONS].contains(method);
        self.role == Role::Open
            && !self.methods.is_empty()
            && self.methods.iter().all(|method| reads(method) && is_left(method))
    }

    /// Whether both take some request, given that they have one path.
    pub(super) fn conflicts_with(&self, other: &Self) -> bool {
        let both_any = self.methods.is_empty() && other.methods.is_empty();
        (&self.host, &self.query) == (&other.host, &other.query)
            && (both_any || self.methods.iter().any(|m| other.methods.contains(m)))
    }

    /// Among rules with one path, a query comes first, then a port, a host and a method. A name goes
    /// before a wildcard, and a longer wildcard before a shorter.
    pub(super) fn rank(&self) -> impl Ord + use<> {
        let has_port = self.host.as_deref().is_some_and(|host| hostname(host) != host);
        let exactness = |host: &String| if host.starts_with('*') { host.len() } else { usize::MAX };
        let host = Reverse(self.host.as_ref().map(exactness));
        (Reverse(self.query.demands()), !has_port, host, self.methods.is_empty())
    }
}

/// `authority` without its port and its final dot.
pub(crate) fn hostname(authority: &str) -> &str {
    let name = authority.rsplit_once(':').filter(|(_, port)| !port.ends_with(']'));
    name.map_or(authority, |(name, _)| name).trim_end_matches('.')
}

pub(super) fn is_host(host: &str, authority: &str) -> bool {
    let name = hostname(authority);
    let Some(suffix) = host.strip_prefix('*') else {
        return host.eq_ignore_ascii_case(name) || host.eq_ignore_ascii_case(authority);
    };
    let end = name.len().checked_sub(suffix.len()).and_then(|start| name.get(start..));
    end.is_some_and(|end| end.eq_ignore_ascii_case(suffix)) && is_dns_name(name)
}

/// Labels of letters, digits, `-` and `_`, within the lengths of RFC 1035 §2.3.4. An address is none.
pub(crate) fn is_dns_name(name: &str) -> bool {
    let fits = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
    let is_label = |label: &str| (1..=63).contains(&label.len()) && label.bytes().all(fits);
    let last = name.rsplit('.').next().unwrap_or_default();
    name.len() <= 253 && name.split('.').all(is_label) && last.starts_with(char::is_alphabetic)
}
