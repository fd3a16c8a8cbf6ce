//! Certificates made for one test.

use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::{
    ClientConfig, ConfigBuilder, RootCertStore, ServerConfig,
    client::WantsClientCert,
    crypto::aws_lc_rs::default_provider,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::{WebPkiClientVerifier, danger::ClientCertVerifier},
};

/// A server's certificate and key, and the authority that signed it, all in PEM.
#[derive(Clone)]
pub struct Identity {
    pub ca: String,
    pub cert: String,
    pub key: String,
}

impl Identity {
    pub fn localhost() -> Self {
        Self::new(&["localhost", "127.0.0.1"], |_| {})
    }

    pub fn new(names: &[&str], adjust: impl FnOnce(&mut CertificateParams)) -> Self {
        let mut ca = CertificateParams::default();
        ca.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        ca.distinguished_name.push(DnType::CommonName, "Test authority");
        let ca = CertifiedIssuer::self_signed(ca, KeyPair::generate().unwrap()).unwrap();
        let names: Vec<_> = names.iter().map(|name| name.to_string()).collect();
        let (mut leaf, key) =
            (CertificateParams::new(names).unwrap(), KeyPair::generate().unwrap());
        adjust(&mut leaf);
        let cert = leaf.signed_by(&key, &ca).unwrap();
        Self { ca: ca.pem(), cert: cert.pem(), key: key.serialize_pem() }
    }

    /// A client that trusts this identity and offers the protocols in `alpn`.
    pub fn client(&self, alpn: &[&str]) -> Arc<ClientConfig> {
        let mut client = self.client_builder().with_no_client_auth();
        client.alpn_protocols = alpn.iter().map(|name| name.as_bytes().into()).collect();
        Arc::new(client)
    }

    /// A client that trusts this identity and presents `own`.
    pub fn client_as(&self, own: &Self) -> Arc<ClientConfig> {
        let (chain, key) = own.pair();
        Arc::new(self.client_builder().with_client_auth_cert(chain, key).unwrap())
    }

    pub fn server(&self) -> Arc<ServerConfig> {
        self.server_with(WebPkiClientVerifier::no_client_auth())
    }

    /// A server that requires a certificate from the authority of `client`.
    pub fn server_for(&self, client: &Self) -> Arc<ServerConfig> {
        let (roots, provider) = (client.roots().into(), default_provider().into());
        self.server_with(
            WebPkiClientVerifier::builder_with_provider(roots, provider).build().unwrap(),
        )
    }

    fn client_builder(&self) -> ConfigBuilder<ClientConfig, WantsClientCert> {
        ClientConfig::builder_with_provider(default_provider().into())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(self.roots())
    }

    fn server_with(&self, clients: Arc<dyn ClientCertVerifier>) -> Arc<ServerConfig> {
        let (chain, key) = self.pair();
        let server = ServerConfig::builder_with_provider(default_provider().into())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_client_cert_verifier(clients);
        Arc::new(server.with_single_cert(chain, key).unwrap())
    }

    fn roots(&self) -> RootCertStore {
        let mut roots = RootCertStore::empty();
        roots.add(CertificateDer::from_pem_slice(self.ca.as_bytes()).unwrap()).unwrap();
        roots
    }

    fn pair(&self) -> (Vec<CertificateDer<'static>>, PrivateKeyDer<'static>) {
        let cert = CertificateDer::from_pem_slice(self.cert.as_bytes()).unwrap();
        (vec![cert], PrivateKeyDer::from_pem_slice(self.key.as_bytes()).unwrap())
    }
}
