//! Certificates, made afresh for each test.

use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair, SanType};
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig};
use sha2::{Digest, Sha256};

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

/// A certificate and its private key, in PEM.
pub struct Identity {
    pub cert: String,
    pub key: String,
}

impl Default for Authority {
    fn default() -> Self {
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, "Test authority");
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }
}

impl Authority {
    pub fn pem(&self) -> String {
        self.0.pem()
    }

    pub fn server(&self) -> Identity {
        self.named(&["localhost", "127.0.0.1"])
    }

    /// A certificate for these DNS names and IP addresses.
    pub fn named(&self, hosts: &[&str]) -> Identity {
        let hosts: Vec<_> = hosts.iter().map(ToString::to_string).collect();
        self.issue(&CertificateParams::new(hosts).unwrap())
    }

    pub fn client(&self, uri: &str) -> Identity {
        self.issue(&for_uri(uri))
    }

    pub fn expired_client(&self, uri: &str) -> Identity {
        let mut params = for_uri(uri);
        params.not_after = rcgen::date_time_ymd(2001, 1, 1);
        self.issue(&params)
    }

    /// A revocation list, in PEM.
    pub fn revoking(&self, identities: &[&Identity]) -> String {
        let past = rcgen::date_time_ymd(2020, 1, 1);
        let revoked = identities.iter().map(|identity| rcgen::RevokedCertParams {
            serial_number: serial_number(&identity.key),
            revocation_time: past,
            reason_code: None,
            invalidity_date: None,
        });
        let list = rcgen::CertificateRevocationListParams {
            this_update: past,
            next_update: rcgen::date_time_ymd(2999, 1, 1),
            crl_number: 1.into(),
            issuing_distribution_point: None,
            revoked_certs: revoked.collect(),
            key_identifier_method: rcgen::KeyIdMethod::Sha256,
        };
        list.signed_by(&self.0).unwrap().pem().unwrap()
    }

    fn issue(&self, params: &CertificateParams) -> Identity {
        let (key, mut params) = (KeyPair::generate().unwrap(), params.clone());
        params.serial_number = Some(serial_number(&key.serialize_pem()));
        Identity { cert: params.signed_by(&key, &self.0).unwrap().pem(), key: key.serialize_pem() }
    }
}

impl Identity {
    /// TLS for a mock. Given `clients`, it demands a certificate from that authority.
    pub fn serving(&self, clients: Option<&Authority>) -> Arc<ServerConfig> {
        let provider = Arc::new(default_provider());
        let verifier = clients.map_or_else(WebPkiClientVerifier::no_client_auth, |authority| {
            let mut roots = RootCertStore::empty();
            roots.add(authority.0.der().clone()).unwrap();
            WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone()).build().unwrap()
        });
        let chain = vec![CertificateDer::from_pem_slice(self.cert.as_bytes()).unwrap()];
        let key = PrivateKeyDer::from_pem_slice(self.key.as_bytes()).unwrap();
        let builder = ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
        builder.unwrap().with_client_cert_verifier(verifier).with_single_cert(chain, key).unwrap().into()
    }
}

fn serial_number(key: &str) -> rcgen::SerialNumber {
    Sha256::digest(key)[..16].to_vec().into()
}

fn for_uri(uri: &str) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.subject_alt_names = vec![SanType::URI(uri.try_into().unwrap())];
    params
}
