//! The hosts of a route: those that it matches, and the one that an outbound request is signed for.

use http::{HeaderValue, uri::Authority};

use super::upstream::{Url, port_of};
use crate::{
    routing::is_dns_name,
    scheme::{Direction, Origin},
};

/// Stands for the name that the caller asked for.
pub(super) const CALLED: &str = "{host}";

/// The `Host` of an outbound request.
#[derive(Clone, Default)]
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
}
