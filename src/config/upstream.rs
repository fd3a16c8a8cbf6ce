//! Where requests go, and the URLs that a config holds.

use std::{
    collections::HashMap,
    fmt,
    net::IpAddr,
    sync::{Arc, Mutex, PoisonError},
};

use http::{HeaderValue, Uri, uri::Authority};
use rustls::{ClientConfig, pki_types::ServerName};

use super::{
    endpoint::{Address, Endpoint},
    fetch,
    sources::Sources,
    tls::{self, ClientTls},
};
use crate::{document::Item, routing, scheme::Origin};

/// Stands for the name that the caller asked for.
pub(super) const CALLED: &str = "{host}";

/// Takes the place of `{host}` while a URL is parsed. It can never resolve (RFC 6761 §6.4).
const STAND_IN: &str = "host.invalid";

/// The hosts behind one wildcard whose idle connections are kept for reuse.
const MAX_HOSTS: usize = 1024;

pub(crate) struct Upstream {
    pub endpoint: Endpoint,
    pub url: Url,
    /// The `Host` of an outbound request.
    pub host: HeaderValue,
    /// For a URL with `{host}`, which is never called itself: the upstreams made from it.
    by_host: Option<Mutex<HashMap<String, Arc<Upstream>>>>,
}

/// An `http` or `https` URL without credentials, query or trailing slash.
#[derive(Clone, Debug)]
pub(crate) struct Url {
    pub https: bool,
    pub authority: String,
    pub path: String,
    port: u16,
}

/// Lets routes share an upstream, and with it connections and trusted roots.
#[derive(Default)]
pub(super) struct Upstreams {
    known: HashMap<(String, [Option<String>; 3]), Arc<Upstream>>,
    system_roots: Option<Arc<ClientConfig>>,
}

impl Upstreams {
    /// The upstream at `text`, whose faults are reported against `item`.
    pub fn get(
        &mut self,
        text: &str,
        item: Item<'_>,
        settings: ClientTls<'_>,
        sources: &Sources,
    ) -> Option<Arc<Upstream>> {
        let key = (text.to_owned(), settings.names());
        if let Some(known) = self.known.get(&key) {
            return Some(known.clone());
        }
        let (address, url) = item.check(locate(text, sources))?;
        let tls = match &address {
            Address::Tcp { host, .. } if url.https => {
                let client = match settings.ca {
                    Some(ca) => tls::client_with_ca(ca, sources)?,
                    None => self.system_roots(item)?,
                };
                let (client, _) = settings.with_certificate(client, sources)?;
                Some((client, item.check(ServerName::try_from(host.clone()))?))
            }
            _ => None,
        };
        let host = item.check(HeaderValue::try_from(&url.authority))?;
        let by_host =
            text.contains(CALLED).then(Mutex::default).filter(|_| !text.starts_with("unix:"));
        let proxy = match settings.proxy.filter(|_| tls.is_some()) {
            Some(item) => Some(item.check(fetch::proxy(&sources.secret_text(item)?))?),
            None => None,
        };
        let endpoint = Endpoint { proxy, ..Endpoint::new(address, tls) };
        let upstream = Upstream { endpoint, url, host, by_host };
        Some(self.known.entry(key).or_insert(upstream.into()).clone())
    }

    /// They are read once, when `item` is the first to need them.
    pub fn system_roots(&mut self, item: Item<'_>) -> Option<Arc<ClientConfig>> {
        self.system_roots =
            self.system_roots.take().or_else(|| tls::client_with_system_roots(item));
        self.system_roots.clone()
    }
}

/// Completes a port, or a host and a port, where only plain HTTP to an application nearby can be meant.
/// A public host or a port of HTTPS is left as it is, and so is refused for lack of a scheme.
pub(crate) fn upstream_url(text: &str) -> String {
    let text = text.trim();
    if text.parse::<u16>().is_ok() {
        return upstream_url(&format!("127.0.0.1:{text}"));
    }
    let is_near = |host: &str| match host.parse() {
        Ok(IpAddr::V4(ip)) if ip.is_private() => true,
        _ if is_loopback_name(host) => true,
        _ => !host.contains(['.', '[']) && host != "unix" || host.ends_with(".internal"),
    };
    let authority = text.split('/').next().and_then(|start| start.parse::<Authority>().ok());
    match authority.as_ref().and_then(|found| Some((found.host(), found.port_u16()?))) {
        Some((host, port)) if is_near(host) && ![443, 8443].contains(&port) => {
            format!("http://{text}")
        }
        _ => text.to_owned(),
    }
}

pub(super) fn locate(text: &str, sources: &Sources) -> Result<(Address, Url), &'static str> {
    if let Some(path) = text.strip_prefix("unix:") {
        return match path.strip_prefix("//").unwrap_or(path) {
            "" => Err("needs a socket's path, as in unix:/run/app.sock"),
            path => Ok((Address::Unix(sources.path(path)), Url::parse("http://localhost")?)),
        };
    }
    let mut url = Url::parse(&text.replacen(CALLED, STAND_IN, 1))?;
    let is_whole = routing::hostname(&url.authority) == STAND_IN && !url.path.contains(CALLED);
    if text.contains(CALLED) && !is_whole {
        return Err(r#"can have {host} only as its whole host, as in "https://{host}""#);
    }
    // Signed hosts are compared as text, and servers drop a default port before they compare.
    url.authority = url.origin().host().into_owned();
    let host = routing::hostname(&url.authority).trim_matches(['[', ']']).to_owned();
    Ok((Address::Tcp { host, port: url.port }, url))
}

impl Upstream {
    /// Whether each request says where it goes.
    pub fn follows_host(&self) -> bool {
        self.by_host.is_some()
    }

    /// Where a request for `name` goes. The route's wildcard must have matched that name.
    pub(super) fn for_host(self: &Arc<Self>, name: &str) -> Option<Arc<Self>> {
        let Some(known) = &self.by_host else { return Some(self.clone()) };
        let name = name.to_ascii_lowercase();
        let mut known = known.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(upstream) = known.get(&name) {
            return Some(upstream.clone());
        }
        let tls = match &self.endpoint.tls {
            Some((client, _)) => Some((client.clone(), name.clone().try_into().ok()?)),
            None => None,
        };
        let authority = self.url.authority.replacen(STAND_IN, &name, 1);
        // RFC 6761 §6.3. Not every resolver knows this, and the others would ask DNS.
        let is_local = name.ends_with(".localhost") && self.endpoint.proxy.is_none();
        let host = if is_local { "localhost".into() } else { name.clone() };
        let address = Address::Tcp { host, port: self.url.port };
        let upstream = Self {
            endpoint: Endpoint {
                proxy: self.endpoint.proxy.clone(),
                ..Endpoint::new(address, tls)
            },
            host: authority.as_str().try_into().ok()?,
            url: Url { authority, ..self.url.clone() },
            by_host: None,
        };
        if known.len() == MAX_HOSTS {
            known.clear();
        }
        Some(known.entry(name).or_insert(upstream.into()).clone())
    }

    /// The same for two upstreams that are known to be one application.
    pub(super) fn identity(&self) -> String {
        match &self.endpoint.address {
            Address::Tcp { port, .. } if self.is_local() => format!("localhost:{port}"),
            Address::Tcp { host, port } => format!("{host}:{port}"),
            Address::Unix(path) => path.display().to_string(),
        }
    }

    pub fn is_local(&self) -> bool {
        match &self.endpoint.address {
            Address::Tcp { host, .. } => is_loopback_name(host),
            Address::Unix(_) => true,
        }
    }
}

pub(crate) fn is_loopback_name(host: &str) -> bool {
    let local = |ip: IpAddr| ip.to_canonical().is_loopback() || ip.is_unspecified();
    host.eq_ignore_ascii_case("localhost") || host.trim_matches(['[', ']']).parse().is_ok_and(local)
}

/// The default only if no port is written. `port_u16` alone gives `None` for a mistyped one too.
pub(super) fn port_of(authority: &Authority, https: bool) -> Result<u16, &'static str> {
    if authority.as_str().rsplit('@').next() == Some(authority.host()) {
        return Ok(if https { 443 } else { 80 });
    }
    authority.port_u16().filter(|port| *port > 0).ok_or("has no valid port")
}

impl Url {
    /// No error repeats `text`, which could hold a password.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let expected = "must be a URL that starts with http:// or https://";
        let uri: Uri = text.trim().parse().map_err(|_| expected)?;
        let (https, authority) = match (uri.scheme_str(), uri.authority()) {
            (Some(scheme @ ("http" | "https")), Some(authority)) => (scheme == "https", authority),
            _ => return Err(expected),
        };
        if authority.as_str().contains('@') || uri.query().is_some() || text.contains('#') {
            return Err("cannot have a user name, a password, a query or a fragment");
        }
        if authority.host().is_empty() {
            return Err(expected);
        }
        let port = port_of(authority, https)?;
        let path = uri.path().trim_end_matches('/').to_owned();
        Ok(Self { https, authority: authority.to_string(), path, port })
    }

    pub fn origin(&self) -> Origin<'_> {
        Origin { https: self.https, authority: &self.authority, prefix: &self.path }
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}{}", self.origin().scheme(), self.authority, self.path)
    }
}

impl fmt::Display for Upstream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.endpoint.address {
            _ if self.follows_host() => self.url.to_string().replacen(STAND_IN, CALLED, 1).fmt(f),
            Address::Tcp { .. } => self.url.fmt(f),
            socket => socket.fmt(f),
        }
    }
}
