//! Masks a stored request as a capture is masked, although its route may have changed or gone.
//!
//! A stored request has passed, so a token in it is a real one. Once its route has gone, so has the
//! secret that would be searched for, and only the scheme can say where the token is.

use bytes::Bytes;
use http::{HeaderName, HeaderValue, request::Parts};

use crate::{
    config::{Config, Secrets},
    document::Problems,
    pipeline::{MARK, Masked, mask_credentials},
    queue::StoredRequest,
    scheme::Scheme,
};

pub(in crate::cli) struct SafeRequest {
    pub head: Parts,
    pub body: Bytes,
    pub masked: Vec<Masked>,
    /// More is masked than in a capture, because a token could be anywhere.
    pub is_masked_widely: bool,
}

impl SafeRequest {
    pub fn new(
        StoredRequest { head, body, .. }: StoredRequest,
        route: &str,
        config: &Config,
    ) -> Self {
        let name = head.headers.get("countersign-verified").and_then(|name| name.to_str().ok());
        let name = name.unwrap_or_default().to_owned();
        let protection = config.inbound_route(route).and_then(|route| route.protection.as_ref());
        let of_route = protection.map(|p| &*p.scheme).filter(|scheme| scheme.name == name);
        let of_catalogue = stand_in(&name, config);
        let scheme = of_route.or(of_catalogue.as_ref());

        let (mut head, mut body) = (head, Some(body));
        let masked = mask_credentials(&mut head, &mut body, scheme, &Secrets::of(config, &[]));
        let (body, is_masked_widely) = (body.unwrap_or_default(), scheme.is_none());
        let mut request = Self { head, body, masked, is_masked_widely };
        if is_masked_widely {
            request.mask_head();
            // No option of a built-in scheme moves a token into the body.
            if config.catalogue.is_own(&name) || config.catalogue.names().all(|n| n != name) {
                request.mask_body();
            }
        }
        request
    }

    fn mask_head(&mut self) {
        if self.head.uri.query().is_some() {
            let target = format!("{}?{MARK}", self.head.uri.path());
            self.head.uri = target.try_into().unwrap_or_default();
            self.masked.push(Masked::Target);
        }
        for (name, value) in self.head.headers.iter_mut().filter(|(name, _)| !is_plain(name)) {
            *value = HeaderValue::from_static(MARK);
            self.masked.push(Masked::Header(name.clone()));
        }
        self.list_each_once();
    }

    fn mask_body(&mut self) {
        if !self.body.is_empty() {
            self.body = MARK.into();
            self.masked.push(Masked::Body);
            self.list_each_once();
        }
    }

    fn list_each_once(&mut self) {
        self.masked.sort_by_cached_key(ToString::to_string);
        self.masked.dedup();
    }
}

/// The scheme of this name, if it reads any token where it did under the options that are lost.
fn stand_in(name: &str, config: &Config) -> Option<Scheme> {
    let definition = config.catalogue.find(name, &Problems::default()).ok()??;
    let scheme = definition.with_defaults()?;
    let may_have_token =
        config.catalogue.is_own(name) || scheme.carriers().iter().any(|carrier| carrier.is_token);
    (definition.options.is_empty() || !may_have_token).then_some(scheme)
}

/// Whether HTTP or the gateway gives the header its meaning.
fn is_plain(name: &HeaderName) -> bool {
    let name = name.as_str();
    ["host", "content-type", "content-length", "content-encoding"].contains(&name)
        || ["x-forwarded-for", "x-forwarded-host", "x-forwarded-proto"].contains(&name)
        || name.starts_with("countersign-")
}
