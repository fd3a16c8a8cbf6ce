//! Where a route's keys are fetched from.

use std::sync::Arc;

use http::Uri;

use super::{
    endpoint::Endpoint,
    fetch::{self, Access, FetchSettings, INSECURE},
    tls,
    upstream::Upstreams,
};
use crate::{
    document::Table,
    scheme::{Call, Fetch, Roots, Scheme},
};

pub(crate) struct KeySource {
    pub fetch: Fetch,
    /// The route's `key_ca`.
    pub roots: Option<Arc<Roots>>,
    pub access: Access,
}

impl KeySource {
    /// `Some(None)` if the route has nothing to fetch.
    pub(super) fn read(
        route: &Table<'_>,
        scheme: &Scheme,
        roots: Option<&Arc<Roots>>,
        settings: &FetchSettings,
        upstreams: &mut Upstreams,
    ) -> Option<Option<Self>> {
        let key_url = route.get("key_url");
        let mut fetch = match (key_url, scheme.fetch.clone()) {
            (None, None) => return Some(None),
            (_, own) => own.unwrap_or_default(),
        };
        if let Some(item) = key_url {
            let url = item.str()?.trim();
            let uri = item.check(parse(url))?;
            if scheme.algorithms().iter().all(|algorithm| algorithm.is_symmetric()) {
                return item.fail(format!(
                    "the scheme `{}` takes `secret`, not a public key",
                    scheme.name
                ));
            }
            if fetch.keeps_path() && uri.path_and_query().is_some_and(|target| target != "/") {
                item.warn("only its origin is used, since each request names the path");
            }
            fetch = fetch.through(url);
        }

        let at = key_url.or(route.get("options")).unwrap_or(route.item);
        for address in fetch.addresses().iter().chain(fetch.login.iter().map(|login| &login.url)) {
            let uri = parse(address).map_err(|why| {
                format!("the address of the scheme's keys {why}; set `key_url`, or give the key")
            });
            at.check(uri)?;
        }
        let tls = match roots {
            Some(roots) => at.check(tls::client_with_roots(roots, fetch.checks_certificates()))?,
            None => upstreams.system_roots(at)?,
        };
        Some(Some(Self { fetch, roots: roots.cloned(), access: Access::new(settings, tls) }))
    }

    /// Whether the keys of one are the keys of the other.
    pub fn is_same(&self, other: &Self) -> bool {
        (&self.fetch, &self.roots) == (&other.fetch, &other.roots)
    }

    /// What it is called in logs and metrics.
    pub fn label(&self) -> String {
        self.labels().into_iter().next().unwrap_or_default()
    }

    /// Its addresses without their queries, which could hold a secret.
    pub fn labels(&self) -> Vec<String> {
        self.fetch.addresses().iter().map(|url| fetch::label(url)).collect()
    }

    /// Where a call to `uri` goes. It must be HTTPS, or HTTP on loopback for a source that is there.
    pub fn endpoint(&self, uri: &Uri) -> Result<Endpoint, &'static str> {
        fetch::check(uri)?;
        let is_local = |own: &String| own.starts_with("http://");
        if uri.scheme_str() == Some("http") && !self.fetch.addresses().iter().any(is_local) {
            return Err(INSECURE);
        }
        self.access.endpoint(uri)
    }
}

fn parse(text: &str) -> Result<Uri, &'static str> {
    fetch::parse(&text.replace(Call::KEY_ID, "*"))
}
