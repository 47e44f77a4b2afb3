//! `certs`: a development CA, the gateway's certificate and named client certificates.

use std::{
    fs::{self, OpenOptions},
    io::{self, Write},
    net::IpAddr,
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer,
    KeyPair, KeyUsagePurpose, SanType,
};
use time::{Duration, OffsetDateTime};
use x509_parser::{certificate::X509Certificate, extensions::GeneralName, pem::parse_x509_pem};

use super::{Fallible, Outcome};

const LOCAL_HOSTS: [&str; 3] = ["localhost", "127.0.0.1", "::1"];
const CA_DAYS: i64 = 3650;
/// Apple's systems refuse server certificates that last over 825 days.
const LEAF_DAYS: i64 = 820;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  a2a-gateway certs --client alice bob --host gateway.example.com
  a2a-gateway certs --dir a2a-policy/certs --client carol")]
pub struct Args {
    /// Where to write. Files that are there already are kept
    #[arg(long, default_value = "certs")]
    dir: PathBuf,
    /// Makes NAME.pem and NAME.key, for the identity spiffe://a2a.local/NAME
    #[arg(long = "client", value_name = "NAME", num_args = 1..)]
    clients: Vec<String>,
    /// A host name or IP address for the gateway's certificate, besides localhost
    #[arg(long = "host", value_name = "HOST", num_args = 1..)]
    hosts: Vec<String>,
}

pub fn run(args: Args) -> Outcome {
    generate(&args.dir, &args.clients, &args.hosts)
}

/// Writes whichever of the CA, the gateway's certificate and the clients' are not in `dir` yet.
pub fn generate(dir: &Path, clients: &[String], hosts: &[String]) -> Outcome {
    let mut leaves = vec![(Pair::new(dir, "gateway"), gateway(hosts)?)];
    for name in clients {
        leaves.push((Pair::new(dir, name), client(name)?));
    }
    fs::create_dir_all(dir).map_err(|error| format!("cannot create {}: {error}", dir.display()))?;

    let ca = Pair::new(dir, "ca");
    if !ca.cert.exists() {
        if let Some((Pair { cert, .. }, _)) = leaves.iter().find(|(pair, _)| pair.cert.exists()) {
            let (cert, ca) = (cert.display(), ca.cert.display());
            return Err(format!("{cert} is there without {ca}; restore the CA, or use an empty --dir").into());
        }
        ca.write(|key| authority().self_signed(key))?;
    }
    for (pair, params) in leaves {
        if pair.cert.exists() {
            pair.keep(&params)?;
        } else {
            let issuer = ca.issuer()?;
            pair.write(|key| params.signed_by(key, &issuer))?;
        }
    }
    Ok(())
}

fn authority() -> CertificateParams {
    let mut params = named("a2a-gateway development CA", CA_DAYS);
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    params
}

fn gateway(hosts: &[String]) -> Fallible<CertificateParams> {
    let mut params = leaf("gateway");
    params.extended_key_usages.push(ExtendedKeyUsagePurpose::ServerAuth);
    for host in LOCAL_HOSTS.into_iter().chain(hosts.iter().map(String::as_str)) {
        let name = match host.trim_matches(['[', ']']).parse() {
            Ok(address) => SanType::IpAddress(address),
            Err(_) if is_plain(host.strip_prefix("*.").unwrap_or(host)) => {
                SanType::DnsName(host.to_ascii_lowercase().try_into()?)
            }
            Err(_) => {
                Err(format!("--host `{host}` must be a host name or IP address, with no scheme or port"))?
            }
        };
        if !params.subject_alt_names.contains(&name) {
            params.subject_alt_names.push(name);
        }
    }
    Ok(params)
}

fn client(name: &str) -> Fallible<CertificateParams> {
    if !is_plain(name) || name.len() > 64 {
        return Err(
            format!("--client `{name}` must be 1 to 64 letters, digits, `_`, `-` or inner dots").into()
        );
    }
    if ["ca", "gateway"].iter().any(|own| name.eq_ignore_ascii_case(own)) {
        return Err(
            format!("--client `{name}` would share its files with the {name}; choose another name").into()
        );
    }
    let mut params = leaf(name);
    params.subject_alt_names.push(SanType::URI(identity(name).try_into()?));
    Ok(params)
}

pub fn identity(client: &str) -> String {
    format!("spiffe://a2a.local/{client}")
}

/// Safe as a file name, in a URI and as a host name.
fn is_plain(name: &str) -> bool {
    name.split('.').all(|part| {
        let allowed = part.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c));
        allowed && !part.is_empty() && !part.starts_with('-')
    })
}

fn leaf(name: &str) -> CertificateParams {
    let mut params = named(name, LEAF_DAYS);
    // Strict verifiers, such as Python's, want both key identifiers and the key usage.
    params.is_ca = IsCa::ExplicitNoCa;
    params.use_authority_key_identifier_extension = true;
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth];
    params
}

fn named(common_name: &str, days: i64) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, common_name);
    // Backdated for machines whose clocks run behind.
    params.not_before = OffsetDateTime::now_utc() - Duration::days(1);
    params.not_after = params.not_before + Duration::days(days);
    params
}

/// The files of one certificate and its key.
struct Pair {
    cert: PathBuf,
    key: PathBuf,
}

impl Pair {
    fn new(dir: &Path, name: &str) -> Self {
        Self { cert: dir.join(format!("{name}.pem")), key: dir.join(format!("{name}.key")) }
    }

    /// Certifies the key that is there, or else a new one.
    fn write(&self, sign: impl FnOnce(&KeyPair) -> Result<rcgen::Certificate, rcgen::Error>) -> Outcome {
        if !self.key.exists() {
            create(&self.key, 0o600, &KeyPair::generate()?.serialize_pem())?;
        }
        create(&self.cert, 0o644, &sign(&self.read_key()?)?.pem())?;
        Ok(writeln!(io::stdout(), "wrote {} and {}", self.cert.display(), self.key.display())?)
    }

    /// Leaves the files alone, and fails if they cannot do what was asked for.
    fn keep(&self, wanted: &CertificateParams) -> Outcome {
        let fault = self.inspect(|cert| {
            if !self.key.exists() {
                Some("has no key beside it")
            } else if !cert.validity().is_valid() {
                Some("has expired")
            } else if !wanted.subject_alt_names.iter().all(|name| covers(cert, name)) {
                Some("does not cover every name asked for")
            } else {
                None
            }
        })?;
        let cert = self.cert.display();
        match fault {
            Some(fault) => Err(format!("{cert} {fault}; remove it to have a new one made").into()),
            None => Ok(writeln!(io::stdout(), "kept {cert} and {}", self.key.display())?),
        }
    }

    fn issuer(&self) -> Fallible<Issuer<'static, KeyPair>> {
        let key = self.read_key()?;
        if !self.inspect(|cert| *cert.public_key().subject_public_key.data == *key.public_key_raw())? {
            return Err(format!("{} is not the key of {}", self.key.display(), self.cert.display()).into());
        }
        Ok(Issuer::from_ca_cert_pem(&read(&self.cert)?, key)?)
    }

    fn inspect<T>(&self, look: impl FnOnce(&X509Certificate<'_>) -> T) -> Fallible<T> {
        let malformed = || format!("{} is not a PEM certificate", self.cert.display());
        let text = read(&self.cert)?;
        let (_, pem) = parse_x509_pem(text.as_bytes()).map_err(|_| malformed())?;
        Ok(look(&pem.parse_x509().map_err(|_| malformed())?))
    }

    fn read_key(&self) -> Fallible<KeyPair> {
        let key = KeyPair::from_pem(&read(&self.key)?);
        Ok(key.map_err(|error| format!("{} is not a PEM private key: {error}", self.key.display()))?)
    }
}

fn covers(cert: &X509Certificate<'_>, wanted: &SanType) -> bool {
    let Ok(Some(names)) = cert.subject_alternative_name() else { return false };
    names.value.general_names.iter().any(|name| match (name, wanted) {
        (GeneralName::DNSName(name), SanType::DnsName(host)) => name.eq_ignore_ascii_case(host.as_str()),
        (GeneralName::URI(name), SanType::URI(uri)) => *name == uri.as_str(),
        (GeneralName::IPAddress(octets), SanType::IpAddress(IpAddr::V4(ip))) => *octets == ip.octets(),
        (GeneralName::IPAddress(octets), SanType::IpAddress(IpAddr::V6(ip))) => *octets == ip.octets(),
        _ => false,
    })
}

fn read(path: &Path) -> Result<String, String> {
    fs::read_to_string(path).map_err(|error| format!("cannot read {}: {error}", path.display()))
}

/// Fails if the file is there already.
pub fn create(path: &Path, mode: u32, text: &str) -> Result<(), String> {
    let file = OpenOptions::new().write(true).create_new(true).mode(mode).open(path);
    file.and_then(|mut file| file.write_all(text.as_bytes()))
        .map_err(|error| format!("cannot write {}: {error}", path.display()))
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn a_later_run_keeps_the_files_and_adds_clients_under_the_same_ca() {
        let folder = tempfile::tempdir().unwrap();
        let dir = folder.path();
        generate(dir, &[], &["gw.example.com".into()]).unwrap();
        let contents = || ["ca.pem", "ca.key", "gateway.pem"].map(|name| read(&dir.join(name)).unwrap());
        let before = contents();
        generate(dir, &["bob".into()], &["gw.example.com".into()]).unwrap();
        assert_eq!(contents(), before);

        let (ca, bob) = (Pair::new(dir, "ca"), Pair::new(dir, "bob"));
        let signed = ca.inspect(|ca| bob.inspect(|bob| bob.verify_signature(Some(ca.public_key())).is_ok()));
        assert!(signed.unwrap().unwrap());
        assert_eq!(fs::metadata(bob.key).unwrap().permissions().mode() & 0o777, 0o600);
        let error = generate(dir, &[], &["10.0.0.1".into()]).unwrap_err();
        assert!(error.to_string().contains("gateway.pem does not cover"), "{error}");
    }

    #[test]
    fn unsafe_names_are_refused_before_anything_is_written() {
        let folder = tempfile::tempdir().unwrap();
        for name in ["../up", "a/b", "", ".hidden", "ca", "Gateway", "two words"] {
            assert!(generate(folder.path(), &[name.into()], &[]).is_err(), "{name}");
        }
        assert!(generate(folder.path(), &[], &["localhost:8443".into()]).is_err());
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
    }
}
