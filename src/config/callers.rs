//! `client_ca` and `client_names`: the certificates with which a listener may be called.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering},
};

use rustls::{
    RootCertStore,
    crypto::CryptoProvider,
    pki_types::{CertificateDer, UnixTime},
    server::{WebPkiClientVerifier, danger::ClientCertVerifier},
};
use webpki::EndEntityCert;

use crate::{document::Item, routing::is_dns_name};

pub(crate) struct Callers {
    /// No later config has it, so a connection that outlives a reload is judged again.
    pub id: u64,
    verifier: Arc<dyn ClientCertVerifier>,
    /// Empty for any name.
    names: Vec<String>,
}

impl Callers {
    pub(super) fn read(
        ca: Item<'_>,
        certificates: Vec<CertificateDer<'static>>,
        names: Option<Item<'_>>,
        provider: Arc<CryptoProvider>,
    ) -> Option<Self> {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let mut roots = RootCertStore::empty();
        ca.check(certificates.into_iter().try_for_each(|root| roots.add(root)))?;
        let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), provider).build();
        if let Some(names) = names.filter(|names| names.list().next().is_none()) {
            return names.fail("cannot be empty; leave it out to accept any name");
        }
        let names = names.into_iter().flat_map(Item::list).filter_map(|item| item.parse(name));
        Some(Self {
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            verifier: ca.check(verifier)?,
            names: names.collect(),
        })
    }

    /// For the handshake, which knows the roots and not the names.
    pub(super) fn verifier(&self) -> Arc<dyn ClientCertVerifier> {
        self.verifier.clone()
    }

    /// Judges the chain whose key a caller has proved in its handshake. The error says what is wrong.
    pub fn check(&self, chain: &[CertificateDer<'_>]) -> Result<(), &'static str> {
        let (leaf, intermediates) = chain
            .split_first()
            .ok_or("this connection has no client certificate; connect again with one")?;
        let untrusted = "the client certificate has expired, or its issuer is not in `client_ca`";
        self.verifier
            .verify_client_cert(leaf, intermediates, UnixTime::now())
            .or(Err(untrusted))?;
        let leaf = EndEntityCert::try_from(leaf).or(Err(untrusted))?;
        let has = |name: &String| {
            leaf.valid_dns_names().any(|own| own.eq_ignore_ascii_case(name))
                || leaf.valid_uri_names().any(|own| own == name)
        };
        if self.names.is_empty() || self.names.iter().any(has) {
            return Ok(());
        }
        Err("the client certificate has none of the names in `client_names`")
    }
}

fn name(text: &str) -> Result<String, &'static str> {
    if is_dns_name(text) || text.contains("://") {
        return Ok(text.to_owned());
    }
    Err(r#"must list DNS names or URIs, such as "client.example.com" or "spiffe://example/app""#)
}
