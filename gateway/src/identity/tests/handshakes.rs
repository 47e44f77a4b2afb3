//! Certificate files, through a TLS handshake in memory, to the client's names.

use rcgen::{CertificateParams, CertifiedIssuer, DnType, KeyPair, SanType, date_time_ymd};
use tempfile::TempDir;
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::{
    identity::Certificate,
    net::tls,
    policy::{AgentTls, ClientAuth, FilePath, ListenerTls},
};

/// `gateway`, `good` and `revoked` from one authority, and `guest` from another that has no revocation list.
struct Files(TempDir);

impl Files {
    fn new() -> Self {
        let files = Self(TempDir::new().unwrap());
        let [ca, other] = ["ca", "other"].map(|name| {
            let mut params = CertificateParams::default();
            params.distinguished_name.push(DnType::CommonName, name);
            params.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
            CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
        });
        files.write("ca.pem", &(ca.pem() + &other.pem()));
        for (serial, name, issuer) in
            [(1, "gateway", &ca), (26, "good", &ca), (3, "revoked", &ca), (3, "guest", &other)]
        {
            let (mut params, key) =
                (CertificateParams::new(["localhost".into()]).unwrap(), KeyPair::generate().unwrap());
            params.subject_alt_names.push(SanType::URI(format!("urn:{name}").try_into().unwrap()));
            params.serial_number = Some(u64::into(serial));
            files.write(&format!("{name}.pem"), &params.signed_by(&key, issuer).unwrap().pem());
            files.write(&format!("{name}.key"), &key.serialize_pem());
        }
        let list = |number: u64, serial: u64| {
            let params = rcgen::CertificateRevocationListParams {
                this_update: date_time_ymd(2020, 1, 1),
                next_update: date_time_ymd(2020, 2, 1),
                crl_number: number.into(),
                issuing_distribution_point: None,
                revoked_certs: vec![rcgen::RevokedCertParams {
                    serial_number: serial.into(),
                    revocation_time: date_time_ymd(2020, 1, 1),
                    reason_code: None,
                    invalidity_date: None,
                }],
                key_identifier_method: rcgen::KeyIdMethod::Sha256,
            };
            params.signed_by(&ca).unwrap().pem().unwrap()
        };
        files.write("crl.pem", &[list(1, 99), list(3, 3), list(2, 99)].concat());
        files
    }

    fn path(&self, name: &str) -> FilePath {
        FilePath(self.0.path().join(name))
    }

    fn write(&self, name: &str, text: &str) {
        std::fs::write(self.path(name), text).unwrap();
    }

    fn listener(&self) -> ListenerTls {
        ListenerTls {
            cert: self.path("gateway.pem"),
            key: self.path("gateway.key"),
            client_ca: Some(self.path("ca.pem")),
            client_auth: None,
            crl: Some(self.path("crl.pem")),
        }
    }

    async fn connect(
        &self,
        listener: &ListenerTls,
        name: Option<&str>,
    ) -> Result<Option<Certificate>, String> {
        let file = |ending| name.map(|name| self.path(&format!("{name}.{ending}")));
        let client = AgentTls {
            ca: Some(self.path("ca.pem")),
            cert: file("pem"),
            key: file("key"),
            server_name: None,
        };
        let (near, far) = tokio::io::duplex(1 << 16);
        let (_client, server) = tokio::join!(
            TlsConnector::from(tls::client(&client).unwrap()).connect("localhost".try_into().unwrap(), near),
            TlsAcceptor::from(tls::server(listener).unwrap().config).accept(far),
        );
        let (_, session) = server.map_err(|error| crate::net::http_client::describe(&error))?.into_inner();
        assert_eq!(session.alpn_protocol(), Some(&b"http/1.1"[..]));
        Ok(session.peer_certificates().and_then(|chain| Certificate::parse(&chain[0])))
    }
}

#[tokio::test]
async fn only_what_the_newest_list_revokes_is_refused() {
    let files = Files::new();
    let good = files.connect(&files.listener(), Some("good")).await.unwrap().unwrap();
    assert_eq!(good.sans, ["urn:good", "localhost"]);
    assert_eq!((good.serial.as_str(), good.issuer.as_str()), ("1a", "CN=ca"));
    assert!(files.connect(&files.listener(), Some("guest")).await.unwrap().is_some());
    let cause = files.connect(&files.listener(), Some("revoked")).await.unwrap_err();
    assert!(cause.to_lowercase().contains("revoked"), "{cause}");
}

#[tokio::test]
async fn a_certificate_is_required_unless_it_is_optional() {
    let files = Files::new();
    assert!(files.connect(&files.listener(), None).await.is_err());
    let optional = ListenerTls { client_auth: Some(ClientAuth::Optional), ..files.listener() };
    assert_eq!(files.connect(&optional, None).await, Ok(None));
    assert!(files.connect(&optional, Some("revoked")).await.is_err());
}

#[test]
fn a_bad_file_is_named_with_its_cause() {
    let pem =
        |label: &str, body: &str| Some(format!("-----BEGIN {label}-----\n{body}\n-----END {label}-----\n"));
    for (key, file, text, words) in [
        ("cert", "gateway.pem", None, "is missing"),
        ("cert", "gateway.pem", Some("\n".into()), "is empty"),
        ("cert", "gateway.pem", pem("CERTIFICATE", "AAAA"), "unusable certificate"),
        ("key", "gateway.key", Some("hello".into()), "is not PEM"),
        ("key", "gateway.key", pem("CERTIFICATE", "AAAA"), "holds no private key"),
        ("key", "gateway.key", pem("PRIVATE KEY", "AAAA"), "unusable key"),
        ("key", "gateway.key", pem("ENCRYPTED PRIVATE KEY", "AAAA"), "is encrypted"),
        ("key", "gateway.key", pem("RSA PRIVATE KEY", "Proc-Type: 4,ENCRYPTED\n\nAAAA"), "is encrypted"),
        ("key", "gateway.key", Some(KeyPair::generate().unwrap().serialize_pem()), "does not match"),
        ("client_ca", "ca.pem", pem("CERTIFICATE", "!"), "damaged"),
        ("crl", "crl.pem", pem("X509 CRL", "AAAA"), "revocation list"),
    ] {
        let files = Files::new();
        match text {
            Some(text) => files.write(file, &text),
            None => std::fs::remove_file(files.path(file)).unwrap(),
        }
        let (at, cause) = tls::server(&files.listener()).err().unwrap();
        assert!(at == key && cause.contains(file) && cause.contains(words), "{at}: {cause}, not {words}");
    }
}
