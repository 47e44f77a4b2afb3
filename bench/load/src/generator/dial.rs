use std::net::Ipv4Addr;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use rustls::client::Resumption;
use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use crate::http::Connection;

#[derive(Clone)]
pub struct Dialer {
    port: u16,
    tls: Option<TlsConnector>,
}

impl Dialer {
    pub fn new(port: u16, certs: Option<&Path>) -> Result<Self> {
        Ok(Self { port, tls: certs.map(connector).transpose()? })
    }

    pub async fn dial(&self) -> Result<Connection> {
        let stream = TcpStream::connect((Ipv4Addr::LOCALHOST, self.port))
            .await
            .with_context(|| format!("cannot connect to port {}", self.port))?;
        stream.set_nodelay(true)?;
        let Some(tls) = &self.tls else { return Ok(Connection::new(stream)) };
        Ok(Connection::new(tls.connect("localhost".try_into()?, stream).await.context("TLS handshake")?))
    }
}

/// Offers one suite and one group, and never resumes, so that every proxy does the same cryptography.
fn connector(certs: &Path) -> Result<TlsConnector> {
    let provider = CryptoProvider {
        cipher_suites: vec![aws_lc_rs::cipher_suite::TLS13_AES_128_GCM_SHA256],
        kx_groups: vec![aws_lc_rs::kx_group::X25519],
        ..aws_lc_rs::default_provider()
    };
    let mut roots = RootCertStore::empty();
    roots.add(read_pem(&certs.join("ca.pem"))?)?;
    let certificate: CertificateDer<'_> = read_pem(&certs.join("client.pem"))?;
    let key: PrivateKeyDer<'_> = read_pem(&certs.join("client.key"))?;
    let mut config = ClientConfig::builder_with_provider(Arc::new(provider))
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .with_root_certificates(roots)
        .with_client_auth_cert(vec![certificate], key)?;
    config.resumption = Resumption::disabled();
    config.alpn_protocols = vec![b"http/1.1".to_vec()];
    Ok(TlsConnector::from(Arc::new(config)))
}

fn read_pem<T: PemObject>(path: &Path) -> Result<T> {
    T::from_pem_file(path).with_context(|| format!("cannot read {}", path.display()))
}
