//! rustls configs for the listeners and the upstreams. Certificates are always verified.

use std::sync::Arc;

use rustls::{
    ClientConfig, RootCertStore, ServerConfig,
    client::Resumption,
    crypto::{CryptoProvider, aws_lc_rs},
    pki_types::CertificateDer,
    sign::{CertifiedKey, SingleCertAndKey},
};

use super::{callers::Callers, files::Secret, refuse_keys, sources::Sources};
use crate::{
    crypto,
    document::{Item, Table, Value},
};

pub(crate) struct Tls {
    pub server: Arc<ServerConfig>,
    pub chain: Vec<CertificateDer<'static>>,
    /// Of the first certificate, in Unix seconds.
    pub expiry: Option<i64>,
    /// Set if a caller must have a certificate.
    pub callers: Option<Callers>,
}

/// A route's `upstream_ca`, `client_cert` and `upstream_proxy`, which are read for each upstream that has TLS.
#[derive(Clone, Copy)]
pub(super) struct ClientTls<'a> {
    pub ca: Option<Item<'a>>,
    pub certificate: Option<Item<'a>>,
    pub proxy: Option<Item<'a>>,
}

impl Tls {
    pub const KEYS: &[&str] = &["cert", "key", "client_ca", "client_names"];

    pub(super) fn read(item: Item<'_>, sources: &Sources) -> Option<Self> {
        let table = item.table(Self::KEYS)?;
        let own = certified_key(&table, sources, Side::Server);
        let callers = match table.get("client_ca") {
            Some(ca) => Some(Callers::read(
                ca,
                certificates(ca, sources)?,
                table.get("client_names"),
                provider(),
            )?),
            None => {
                refuse_keys(&table, &["client_names"], "means nothing without `client_ca`");
                None
            }
        };
        let own = own?;
        let (chain, expiry) = (own.cert.clone(), expiry(&own));
        let builder =
            ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
        let builder = match &callers {
            Some(callers) => item.check(builder)?.with_client_cert_verifier(callers.verifier()),
            None => item.check(builder)?.with_no_client_auth(),
        };
        let mut server = builder.with_cert_resolver(Arc::new(SingleCertAndKey::from(own)));
        server.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        Some(Self { server: Arc::new(server), chain, expiry, callers })
    }
}

impl ClientTls<'_> {
    /// Equal for routes that may share connections.
    pub fn names(&self) -> [Option<String>; 3] {
        [self.ca, self.certificate, self.proxy].map(|item| Some(describe(&item?.node.value)))
    }

    /// `client`, made to present the route's certificate to a server that asks; and that certificate.
    pub fn with_certificate(
        &self,
        client: Arc<ClientConfig>,
        sources: &Sources,
    ) -> Option<(Arc<ClientConfig>, Option<CertificateDer<'static>>)> {
        let Some(item) = self.certificate else { return Some((client, None)) };
        let own = certified_key(&item.table(&["cert", "key"])?, sources, Side::Client)?;
        let leaf = own.cert.first().cloned();
        let mut client = Arc::unwrap_or_clone(client);
        client.client_auth_cert_resolver = Arc::new(SingleCertAndKey::from(own));
        // A resumed session keeps the identity that it began with.
        client.resumption = Resumption::default();
        Some((client.into(), leaf))
    }
}

/// The paths and variables that `value` names.
fn describe(value: &Value) -> String {
    match value {
        Value::String(text) => format!("{text:?}"),
        Value::Table(entries) => {
            entries.iter().map(|(key, node)| format!("{key}({})", describe(&node.value))).collect()
        }
        _ => String::new(),
    }
}

#[derive(PartialEq, Eq)]
enum Side {
    Server,
    Client,
}

/// A table's `cert` and `key`.
fn certified_key(table: &Table<'_>, sources: &Sources, side: Side) -> Option<CertifiedKey> {
    let chain = table.require("cert").and_then(|cert| certificates(cert, sources));
    let key = table
        .require("key")
        .and_then(|key| key.check(crypto::tls_private_key(&pem(key, sources)?)));
    let (chain, key) = chain.zip(key)?;
    let own =
        CertifiedKey::new(chain, table.item.check(provider().key_provider.load_private_key(key))?);
    match own.keys_match() {
        Ok(()) => {}
        Err(rustls::Error::InconsistentKeys(_)) => {
            return table.item.fail("the key does not belong to the first certificate");
        }
        // rustls reads only X.509 v3, and `openssl x509 -req` issues v1. The server will judge it.
        Err(_) if side == Side::Client => {}
        Err(other) => return table.item.fail(other),
    }
    if expiry(&own).is_some_and(|expiry| expiry < jiff::Timestamp::now().as_second()) {
        table.item.warn("the certificate has expired");
    }
    Some(own)
}

fn expiry(own: &CertifiedKey) -> Option<i64> {
    own.cert.first().and_then(|leaf| crypto::certificate_expiry(leaf))
}

/// Trusts the certificates in the file that `ca` names, and no others.
pub(super) fn client_with_ca(ca: Item<'_>, sources: &Sources) -> Option<Arc<ClientConfig>> {
    ca.check(client_with_roots(&certificates(ca, sources)?, false))
}

/// The certificates in the file that `item` names.
pub(super) fn certificates(
    item: Item<'_>,
    sources: &Sources,
) -> Option<Vec<CertificateDer<'static>>> {
    item.check(crypto::certificates(&pem(item, sources)?))
}

pub(super) fn client_with_roots(
    own: &[CertificateDer<'static>],
    and_the_systems: bool,
) -> Result<Arc<ClientConfig>, rustls::Error> {
    let mut roots = if and_the_systems { system_roots() } else { RootCertStore::empty() };
    own.iter().try_for_each(|certificate| roots.add(certificate.clone()))?;
    client(roots)
}

pub(super) fn client_with_system_roots(upstream: Item<'_>) -> Option<Arc<ClientConfig>> {
    let roots = system_roots();
    if roots.is_empty() {
        upstream.warn(
            "the system trusts no certificates; install ca-certificates or set `upstream_ca`",
        );
    }
    upstream.check(client(roots))
}

fn system_roots() -> RootCertStore {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots
}

fn client(roots: RootCertStore) -> Result<Arc<ClientConfig>, rustls::Error> {
    let builder =
        ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    let mut client = builder.with_root_certificates(roots).with_no_client_auth();
    client.alpn_protocols = vec![b"http/1.1".to_vec()];
    Ok(Arc::new(client))
}

fn provider() -> Arc<CryptoProvider> {
    Arc::new(aws_lc_rs::default_provider())
}

/// Here a bare string is a path.
fn pem(item: Item<'_>, sources: &Sources) -> Option<Secret> {
    if item.is_table() { sources.bytes(item) } else { sources.file(item) }
}
