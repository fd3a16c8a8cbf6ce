//! The gateway's own calls for keys and credentials: the `[fetch]` table, and their addresses.

use std::{sync::Arc, time::Duration};

use base64::{Engine, prelude::BASE64_STANDARD};
use http::{HeaderValue, Uri};
use percent_encoding::percent_decode_str;
use rustls::{ClientConfig, pki_types::ServerName};

use super::{
    endpoint::{Address, Endpoint, Proxy},
    refuse_keys,
    sources::Sources,
    upstream::{is_loopback_name, port_of},
};
use crate::document::Item;

pub(super) const INSECURE: &str =
    "must be a URL that starts with https://, or with http:// on loopback";

#[derive(Clone)]
pub(crate) struct FetchSettings {
    /// For all the calls of one fetch.
    pub timeout: Duration,
    /// How long what has no end of its own is still used, if it cannot be fetched again.
    pub max_age: Duration,
    proxy: Option<Proxy>,
    no_proxy: Vec<String>,
}

/// How one source's servers are reached.
#[derive(Clone)]
pub(crate) struct Access {
    pub settings: FetchSettings,
    tls: Arc<ClientConfig>,
}

impl Access {
    pub(super) fn new(settings: &FetchSettings, tls: Arc<ClientConfig>) -> Self {
        Self { settings: settings.clone(), tls }
    }

    /// Where a call to `uri` goes. Plain HTTP never takes the proxy, and the caller must allow it.
    pub fn endpoint(&self, uri: &Uri) -> Result<Endpoint, &'static str> {
        let (host, port) = locate(uri)?;
        let host = host.trim_matches(['[', ']']);
        let address = Address::Tcp { host: host.into(), port };
        if uri.scheme_str() == Some("http") {
            return Ok(Endpoint::new(address, None));
        }
        let name = ServerName::try_from(host.to_owned()).map_err(|_| "has no valid host")?;
        let mut endpoint = Endpoint::new(address, Some((self.tls.clone(), name)));
        let is_direct = self.settings.no_proxy.iter().any(|name| name.eq_ignore_ascii_case(host));
        endpoint.proxy = self.settings.proxy.clone().filter(|_| !is_direct);
        Ok(endpoint)
    }
}

/// No error repeats `text`, which could hold a password.
pub(super) fn parse(text: &str) -> Result<Uri, &'static str> {
    let uri = text.parse().map_err(|_| INSECURE)?;
    check(&uri)?;
    if text.contains('#') { Err("cannot have a fragment") } else { Ok(uri) }
}

/// Requires HTTPS, or HTTP on loopback.
pub(super) fn check(uri: &Uri) -> Result<(), &'static str> {
    let (host, _) = locate(uri)?;
    if uri.scheme_str() == Some("https") || is_loopback_name(host) { Ok(()) } else { Err(INSECURE) }
}

/// What an address is called in logs and metrics. Its query could hold a secret.
pub(super) fn label(url: &str) -> String {
    url.split('?').next().unwrap_or_default().replace(['"', '\\'], "")
}

/// Gives the host and the port.
fn locate(uri: &Uri) -> Result<(&str, u16), &'static str> {
    let authority = uri.authority().ok_or(INSECURE)?;
    let host = authority.host();
    match uri.scheme_str() {
        _ if authority.as_str().contains('@') => Err("cannot have a user name or a password"),
        _ if host.is_empty() || host.contains('*') => Err("has no valid host"),
        Some(scheme @ ("http" | "https")) => Ok((host, port_of(authority, scheme == "https")?)),
        _ => Err(INSECURE),
    }
}

impl FetchSettings {
    pub(super) fn read(item: Item<'_>, sources: &Sources) -> Option<Self> {
        let table = item.table(&["timeout", "max_age", "proxy", "no_proxy"])?;
        let default = Self::default();
        if table.get("proxy").is_none() {
            refuse_keys(&table, &["no_proxy"], "means nothing without `proxy`");
        }
        Some(Self {
            timeout: table.read("timeout", Item::duration).unwrap_or(default.timeout),
            max_age: table.read("max_age", Item::duration).unwrap_or(default.max_age),
            proxy: table.read("proxy", |item| item.check(proxy(&sources.secret_text(item)?))),
            no_proxy: table.strings("no_proxy"),
        })
    }
}

impl Default for FetchSettings {
    fn default() -> Self {
        let (timeout, max_age) = (Duration::from_secs(5), Duration::from_hours(24));
        Self { timeout, max_age, proxy: None, no_proxy: Vec::new() }
    }
}

pub(super) fn proxy(url: &str) -> Result<Proxy, &'static str> {
    let expected = "must be a URL such as http://proxy:3128 or http://user:password@proxy:3128";
    let uri: Uri = url.trim().parse().map_err(|_| expected)?;
    let is_bare = uri.scheme_str() == Some("http") && uri.path() == "/" && uri.query().is_none();
    let authority =
        uri.authority().filter(|at| is_bare && !at.host().is_empty()).ok_or(expected)?;
    let authorization = authority.as_str().rsplit_once('@').map(|(user, _)| {
        let pair = BASE64_STANDARD.encode(percent_decode_str(user).collect::<Vec<_>>());
        HeaderValue::try_from(format!("Basic {pair}")).map_err(|_| expected)
    });
    Ok(Proxy {
        host: authority.host().trim_matches(['[', ']']).into(),
        port: port_of(authority, false)?,
        authorization: authorization.transpose()?,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mistyped_port_is_refused_and_never_becomes_the_default() {
        for port in ["", "0", "65536", "3128x"] {
            for user in ["", "ann:1234@"] {
                let url = format!("http://{user}proxy:{port}");
                assert_eq!(proxy(&url).err(), Some("has no valid port"), "{url}");
            }
            let url = format!("https://keys.example:{port}/set");
            assert_eq!(parse(&url).err(), Some("has no valid port"), "{url}");
        }
    }

    #[test]
    fn a_proxy_needs_a_host_and_may_leave_its_port_out() {
        for (url, host, port) in [
            ("http://proxy", "proxy", 80),
            ("http://ann:1234@proxy", "proxy", 80),
            ("http://ann:1234@proxy:3128", "proxy", 3128),
            ("http://[::1]", "::1", 80),
            ("http://[::1]:3128", "::1", 3128),
        ] {
            let proxy = proxy(url).unwrap();
            assert_eq!((&*proxy.host, proxy.port), (host, port), "{url}");
        }
        assert!(proxy("http://:3128").is_err());
    }
}
