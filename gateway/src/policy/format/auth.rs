//! The credentials that callers present.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::policy::{ExactUrl, FilePath, Moment, Secret};

section!(
    /// The ways in which callers prove who they are.
    Auth {
        /// Admits requests with no credential, as the caller `anonymous`. Default: `false`.
        anonymous: bool = false,
        jwt: Vec<JwtIssuer> = Vec::new(),
        hmac: Vec<HmacKey> = Vec::new(),
        api_keys: Vec<ApiKey> = Vec::new(),
        /// Names for client certificates. One that is not listed is the caller `cert:<SAN>`.
        mtls: Vec<CertificateName> = Vec::new(),
    }
);

/// Bearer tokens from one issuer. Its callers are `<name>:<sub>`.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct JwtIssuer {
    pub name: String,
    pub issuer: String,
    pub audience: String,
    pub jwks_url: Option<ExactUrl>,
    pub jwks_file: Option<FilePath>,
    /// The PEM authorities to trust for `jwks_url`. Default: the system's.
    pub ca: Option<FilePath>,
    /// For HS256.
    pub secret: Option<Secret>,
    pub secret_file: Option<FilePath>,
}

/// A key for signed requests and signed envelopes.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct HmacKey {
    pub key_id: String,
    pub secret: Option<Secret>,
    pub secret_file: Option<FilePath>,
    pub caller: String,
    /// The `sender` that this key's envelopes must carry. Default: `caller`.
    pub sender: Option<String>,
    /// When the key stops working, such as `2027-01-31T00:00:00Z`.
    pub expires: Option<Moment>,
}

/// A key sent as `X-API-Key`.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ApiKey {
    pub key: Option<Secret>,
    pub key_file: Option<FilePath>,
    /// The key's SHA-256 in hex, in place of the key.
    pub sha256: Option<String>,
    pub caller: String,
    /// When the key stops working, such as `2027-01-31T00:00:00Z`.
    pub expires: Option<Moment>,
}

#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct CertificateName {
    /// A URI, DNS or email subject alternative name.
    pub san: String,
    pub caller: String,
}
