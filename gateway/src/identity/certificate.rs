//! Client certificates that the TLS handshake has already verified.

use std::sync::Arc;

use base64::prelude::*;
use foldhash::HashMap;
use serde::Serialize;
use sha2::{Digest, Sha256};
use x509_parser::extensions::GeneralName;

use super::{Caller, MAX_NAME, fits_a_name};
use crate::{
    base::refusal::{Reason, Refusal},
    policy::CertificateName,
};

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Certificate {
    /// URI, DNS and email names, in that order.
    pub sans: Vec<String>,
    pub subject: String,
    pub issuer: String,
    /// In lower-case hex, with no separators or leading zeros.
    pub serial: String,
    /// Unix seconds.
    pub expires: i64,
    /// Its SHA-256, as a token that is bound to it has that.
    #[serde(skip)]
    pub thumbprint: String,
}

impl Certificate {
    pub fn parse(der: &[u8]) -> Option<Self> {
        let (_, parsed) = x509_parser::parse_x509_certificate(der).ok()?;
        let (mut uris, mut hosts, mut emails) = (Vec::new(), Vec::new(), Vec::new());
        for name in parsed.subject_alternative_name().ok()?.iter().flat_map(|it| &it.value.general_names) {
            match *name {
                GeneralName::URI(uri) => uris.push(uri.to_owned()),
                GeneralName::DNSName(host) => hosts.push(host.to_owned()),
                GeneralName::RFC822Name(email) => emails.push(email.to_owned()),
                _ => {}
            }
        }
        Some(Self {
            sans: [uris, hosts, emails].concat(),
            subject: parsed.subject().to_string(),
            issuer: parsed.issuer().to_string(),
            serial: parsed.serial.to_str_radix(16),
            expires: parsed.validity().not_after.timestamp(),
            thumbprint: BASE64_URL_SAFE_NO_PAD.encode(Sha256::digest(der)),
        })
    }

    /// A connection can outlive the certificate that opened it.
    pub(super) fn has_expired(&self, now: u64) -> bool {
        i128::from(now) > i128::from(self.expires)
    }
}

/// The callers that the policy names by SAN.
pub(super) struct CertificateNames(HashMap<String, Arc<Caller>>);

impl CertificateNames {
    pub fn new(names: &[CertificateName]) -> Self {
        Self(names.iter().map(|name| (name.san.clone(), Caller::named(&name.caller))).collect())
    }

    pub fn can_name(&self, certificate: &Certificate) -> bool {
        first_san(certificate).is_some() || self.listed(certificate).is_some()
    }

    /// The caller of the first SAN that is listed, or else `cert:` and the first SAN.
    pub fn caller(&self, certificate: &Certificate) -> Result<Arc<Caller>, Refusal> {
        let unlisted = || Some(Caller::named(&["cert:", first_san(certificate)?].concat()));
        self.listed(certificate).cloned().or_else(unlisted).ok_or_else(|| {
            let cause = format!("the client certificate's SAN must be 1 to {MAX_NAME} bytes long");
            Reason::MissingCredentials.because(cause)
        })
    }

    fn listed(&self, certificate: &Certificate) -> Option<&Arc<Caller>> {
        certificate.sans.iter().find_map(|san| self.0.get(san))
    }
}

fn first_san(certificate: &Certificate) -> Option<&str> {
    certificate.sans.first().map(String::as_str).filter(|san| fits_a_name(san))
}
