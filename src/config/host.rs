//! The hosts of a route: those that it matches, and the one that an outbound request is signed for.

use http::{HeaderValue, uri::Authority};

use super::upstream::{CALLED, Upstream, Url, port_of};
use crate::{
    document::Table,
    routing::is_dns_name,
    scheme::{Direction, Origin},
};

/// The `Host` of an outbound request.
#[derive(Default)]
pub(super) enum SignHost {
    #[default]
    Upstream,
    Fixed(HeaderValue),
    Called,
}

/// A route's `host`, as a [rule](crate::routing::Rule) has it.
pub(super) fn pattern(text: &str, direction: Direction) -> Result<String, &'static str> {
    let host = text.trim_end_matches('.').to_ascii_lowercase();
    let is_name = text.parse::<Authority>().is_ok() && !text.contains(['@', '*']);
    match direction {
        _ if is_name => Ok(host),
        Direction::Outbound if host.strip_prefix("*.").is_some_and(is_dns_name) => Ok(host),
        Direction::Outbound => {
            Err(r#"must be a host name, or a wildcard without a port, such as "*.amazonaws.com""#)
        }
        Direction::Inbound => Err(
            r#"must be one host name, such as "hooks.example.com", without a scheme or a wildcard"#,
        ),
    }
}

/// Checks that `{host}` stands only beside a wildcard, and that a wildcard is not too wide.
pub(super) fn check_wildcard(
    route: &Table<'_>,
    host: Option<&str>,
    upstream: &Upstream,
    sign_host: &SignHost,
) {
    let item = |key| route.get(key).unwrap_or(route.item);
    let why = r#"{host} needs an outbound route with a wildcard, as in host = "*.amazonaws.com""#;
    match (host.and_then(|host| host.strip_prefix("*.")), upstream.follows_host()) {
        (None, true) => item("upstream").error(why),
        (None, false) if matches!(sign_host, SignHost::Called) => item("sign_host").error(why),
        (Some(domain), true) if is_top_level(domain) => item("host")
            .warn("covers a whole top-level domain, where anyone may own a name; narrow it"),
        _ => {}
    }
}

/// Other than those that are set aside for private use.
fn is_top_level(domain: &str) -> bool {
    !domain.contains('.') && !["internal", "local", "localhost", "test"].contains(&domain)
}

impl SignHost {
    /// `upstream` tells which port is the default one, which a signed host leaves out.
    pub fn parse(text: &str, upstream: Option<&Url>) -> Result<Self, &'static str> {
        if text == CALLED {
            return Ok(Self::Called);
        }
        let expected = r#"must be a host name without a scheme or a path, or "{host}""#;
        let authority = text.parse().ok().filter(|_| !text.contains(['@', '*']));
        let authority: Authority = authority.ok_or(expected)?;
        let https = upstream.is_none_or(|url| url.https);
        port_of(&authority, https)?;
        let origin = Origin { https, authority: text, prefix: "" };
        origin.host().as_ref().try_into().map(Self::Fixed).map_err(|_| expected)
    }

    /// `None` if each request has its own.
    pub fn fixed<'a>(&'a self, upstream: &'a Upstream) -> Option<&'a str> {
        match self {
            Self::Upstream => (!upstream.follows_host()).then_some(&upstream.url.authority),
            Self::Fixed(host) => host.to_str().ok(),
            Self::Called => None,
        }
    }

    /// For a request that names the host `name`, and goes to `upstream`.
    pub fn of_request(&self, name: &str, upstream: &Upstream) -> Option<HeaderValue> {
        match self {
            Self::Upstream => Some(upstream.host.clone()),
            Self::Fixed(host) => Some(host.clone()),
            Self::Called => name.to_ascii_lowercase().try_into().ok(),
        }
    }
}
