//! The other end of a connection.

use std::net::IpAddr;

use http::HeaderValue;
use rustls::pki_types::CertificateDer;

use crate::config::Networks;

pub(crate) struct Peer {
    pub ip: IpAddr,
    pub tls: bool,
    /// `ip`, ready for `X-Forwarded-For`.
    pub text: HeaderValue,
    /// Set for a balancer whose PROXY header names no client. What follows that header may be anyone's.
    pub hides_client: bool,
    /// The chain that it has presented, if it was asked for one.
    pub certificates: Vec<CertificateDer<'static>>,
}

impl Peer {
    pub fn new(ip: IpAddr, tls: bool) -> Self {
        let ip = ip.to_canonical();
        let text = ip.to_string().try_into().unwrap_or(HeaderValue::from_static("unknown"));
        Self { ip, tls, text, hides_client: false, certificates: Vec::new() }
    }

    /// Whether its `X-Forwarded-*` headers are believed.
    pub fn is_among(&self, trusted_proxies: &Networks) -> bool {
        !self.hides_client && trusted_proxies.contains(self.ip)
    }
}
