//! TLS settings from the policy's files.

use std::{
    fs::File,
    io::Read,
    path::Path,
    sync::{Arc, LazyLock},
};

use rustls::{
    ClientConfig, ConfigBuilder, ConfigSide, RootCertStore, ServerConfig, WantsVerifier, WantsVersions,
    crypto::{CryptoProvider, aws_lc_rs},
    pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer, pem::PemObject},
    server::{WebPkiClientVerifier, danger::ClientCertVerifier},
    sign::{CertifiedKey, SingleCertAndKey},
};

use crate::policy::{AgentTls, ClientAuth, ListenerTls};

const MAX_FILE_MEBIBYTES: usize = 64;

static PROVIDER: LazyLock<Arc<CryptoProvider>> = LazyLock::new(|| Arc::new(aws_lc_rs::default_provider()));

static SYSTEM_ROOTS: LazyLock<Arc<RootCertStore>> = LazyLock::new(|| {
    let found = rustls_native_certs::load_native_certs();
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(found.certs);
    if roots.is_empty() {
        tracing::warn!(errors = ?found.errors, "this system has no root certificates, so https needs a `ca`");
    }
    Arc::new(roots)
});

/// The policy key that is at fault, and the cause.
type Fault = (&'static str, String);

pub struct Server {
    pub config: Arc<ServerConfig>,
    /// When the leaf certificate expires, in Unix seconds.
    pub expires: i64,
    /// For checking open connections again after a reload.
    pub clients: Option<Arc<dyn ClientCertVerifier>>,
}

pub fn server(tls: &ListenerTls) -> Result<Server, Fault> {
    let (own, expires) = own_certificate(&tls.cert, &tls.key)?;
    let clients = client_verifier(tls)?;
    let mut config = versions(ServerConfig::builder_with_provider(PROVIDER.clone()))
        .with_client_cert_verifier(clients.clone().unwrap_or_else(WebPkiClientVerifier::no_client_auth))
        .with_cert_resolver(own);
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(Server { config: Arc::new(config), expires, clients })
}

pub fn client(tls: &AgentTls) -> Result<Arc<ClientConfig>, Fault> {
    let roots = match &tls.ca {
        Some(path) => authorities(path).map_err(|cause| ("ca", cause))?,
        None => SYSTEM_ROOTS.clone(),
    };
    let builder = trusting(roots);
    let mut config = match (&tls.cert, &tls.key) {
        (Some(cert), Some(key)) => builder.with_client_cert_resolver(own_certificate(cert, key)?.0),
        (None, None) => builder.with_no_client_auth(),
        _ => return Err(("cert", "`cert` and `key` come together; give both or neither".into())),
    };
    config.alpn_protocols = vec![b"http/1.1".to_vec()];
    Ok(Arc::new(config))
}

#[expect(clippy::expect_used, reason = "no input can make it fail")]
fn versions<S: ConfigSide>(builder: ConfigBuilder<S, WantsVersions>) -> ConfigBuilder<S, WantsVerifier> {
    builder.with_safe_default_protocol_versions().expect("aws-lc has cipher suites for TLS 1.2 and 1.3")
}

pub fn trusting(roots: Arc<RootCertStore>) -> ConfigBuilder<ClientConfig, rustls::client::WantsClientCert> {
    versions(ClientConfig::builder_with_provider(PROVIDER.clone())).with_root_certificates(roots)
}

fn client_verifier(tls: &ListenerTls) -> Result<Option<Arc<dyn ClientCertVerifier>>, Fault> {
    let Some(ca) = &tls.client_ca else {
        return match &tls.crl {
            Some(crl) => Err(("crl", about(crl, "has no effect without `client_ca`"))),
            None => Ok(None),
        };
    };
    let roots = authorities(ca).map_err(|cause| ("client_ca", cause))?;
    let mut builder = WebPkiClientVerifier::builder_with_provider(roots, PROVIDER.clone());
    if tls.client_auth == Some(ClientAuth::Optional) {
        builder = builder.allow_unauthenticated();
    }
    if let Some(path) = &tls.crl {
        let lists = revocation_lists(path).map_err(|cause| ("crl", cause))?;
        builder = builder.with_crls(lists).allow_unknown_revocation_status();
    }
    builder.build().map(Some).map_err(|error| match &tls.crl {
        Some(crl) => ("crl", about(crl, &format!("is not a usable version 2 revocation list: {error}"))),
        None => ("client_ca", about(ca, &format!("cannot be used: {error}"))),
    })
}

/// Newest first: rustls reads only the first list of each authority, and people append to these files.
fn revocation_lists(path: &Path) -> Result<Vec<CertificateRevocationListDer<'static>>, String> {
    let mut lists: Vec<CertificateRevocationListDer> = sections(path, "revocation list")?;
    lists.sort_by_cached_key(|der| {
        let list = x509_parser::parse_x509_crl(der).ok();
        list.map(|(_, list)| (list.last_update().timestamp(), list.crl_number().cloned()))
    });
    lists.reverse();
    Ok(lists)
}

/// A chain with its key, and when its leaf expires.
fn own_certificate(cert: &Path, key: &Path) -> Result<(Arc<SingleCertAndKey>, i64), Fault> {
    let chain: Vec<CertificateDer> = sections(cert, "certificate").map_err(|cause| ("cert", cause))?;
    let unusable = |error: &dyn std::error::Error| {
        ("cert", about(cert, &format!("has an unusable certificate: {error}")))
    };
    let (_, leaf) = x509_parser::parse_x509_certificate(&chain[0]).map_err(|error| unusable(&error))?;
    let expires = leaf.validity().not_after.timestamp();

    let mut keys: Vec<PrivateKeyDer> = sections(key, "private key").map_err(|cause| ("key", cause))?;
    let signer = PROVIDER.key_provider.load_private_key(keys.swap_remove(0));
    let signer = signer.map_err(|error| ("key", about(key, &format!("has an unusable key: {error}"))))?;
    let pair = CertifiedKey::new(chain, signer);
    match pair.keys_match() {
        Ok(()) => Ok((Arc::new(pair.into()), expires)),
        Err(rustls::Error::InconsistentKeys(_)) => {
            Err(("key", about(key, &format!("does not match the first certificate in {}", cert.display()))))
        }
        Err(error) => Err(unusable(&error)),
    }
}

fn authorities(path: &Path) -> Result<Arc<RootCertStore>, String> {
    let mut roots = RootCertStore::empty();
    for certificate in sections(path, "certificate")? {
        roots
            .add(certificate)
            .map_err(|error| about(path, &format!("has an unusable certificate: {error}")))?;
    }
    Ok(Arc::new(roots))
}

/// The PEM sections of one kind. Never empty.
fn sections<T: PemObject>(path: &Path, kind: &str) -> Result<Vec<T>, String> {
    let bytes = read_file(path, MAX_FILE_MEBIBYTES)?;
    let text = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes);
    let has = |mark: &str| memchr::memmem::find(text, mark.as_bytes()).is_some();
    let cause = match T::pem_slice_iter(text).collect::<Result<Vec<_>, _>>() {
        Ok(found) if !found.is_empty() => return Ok(found),
        _ if text.trim_ascii().is_empty() => "is empty".into(),
        _ if has("BEGIN ENCRYPTED") || has("Proc-Type: 4,ENCRYPTED") => {
            "is encrypted; remove the passphrase with `openssl pkey`".into()
        }
        _ if !has("-----BEGIN ") => "is not PEM: it has no `-----BEGIN` line".into(),
        Ok(_) => format!("holds no {kind}"),
        // The parser's own words could quote a line of a private key.
        Err(_) => "is not valid PEM: a section is damaged or cut short".into(),
    };
    Err(about(path, &cause))
}

/// Reads a file of keys or certificates. The error names the file.
pub fn read_file(path: &Path, most_mebibytes: usize) -> Result<Vec<u8>, String> {
    let most = most_mebibytes << 20;
    let mut bytes = Vec::new();
    match File::open(path).and_then(|file| file.take(most as u64 + 1).read_to_end(&mut bytes)) {
        Ok(length) if length <= most => Ok(bytes),
        Ok(_) => Err(about(path, &format!("is larger than {most_mebibytes} MiB"))),
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Err(about(path, "is missing")),
        Err(error) => Err(about(path, &format!("cannot be read: {error}"))),
    }
}

fn about(path: &Path, cause: &str) -> String {
    format!("{} {cause}", path.display())
}
