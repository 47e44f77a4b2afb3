//! The credentials that callers present.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::policy::{ClientSecretIn, ExactUrl, FilePath, Moment, Secret, Span, Texts};

section!(
    /// The ways in which callers prove who they are.
    Auth {
        /// Admits requests with no credential, as the caller `anonymous`. Default: `false`.
        anonymous: bool = false,
        jwt: Vec<JwtIssuer> = Vec::new(),
        introspection: Option<Introspection> = None,
        hmac: Vec<HmacKey> = Vec::new(),
        api_keys: Vec<ApiKey> = Vec::new(),
        /// Names for client certificates. One that is not listed is the caller `cert:<SAN>`.
        mtls: Vec<CertificateName> = Vec::new(),
    }
);

impl Auth {
    pub fn takes_tokens(&self) -> bool {
        !self.jwt.is_empty() || self.introspection.is_some()
    }

    /// The names that start those of callers with a token.
    pub fn token_names(&self) -> impl Iterator<Item = &str> {
        self.jwt.iter().map(|jwt| &*jwt.name).chain(self.introspection.iter().map(|it| &*it.name))
    }

    /// The issuers at which a client may get a token.
    pub fn issuer_urls(&self) -> Vec<&str> {
        let signing = self
            .jwt
            .iter()
            .filter(|jwt| jwt.secret.is_none() && jwt.jwks_file.is_none())
            .map(|jwt| &jwt.issuer);
        let mut urls = Vec::new();
        for url in signing.chain(self.introspection.iter().map(|it| &it.issuer)).filter_map(Texts::first_url)
        {
            urls.extend(Some(url).filter(|url| !urls.contains(url)));
        }
        urls
    }
}

/// Which claims say what. A name may be a dotted path, such as `realm_access.roles`.
#[derive(Clone, PartialEq)]
pub struct ClaimNames {
    pub audience: String,
    pub subject: Option<String>,
    pub scopes: Texts,
}

/// Declares a source of tokens: the keys that all have, then its own.
macro_rules! token_source {
    ($(#[$about:meta])* $name:ident { $($own:tt)* }) => {
        $(#[$about])*
        #[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
        #[serde(deny_unknown_fields)]
        pub struct $name {
            pub name: String,
            /// A token's `iss`, or each way in which it is spelled.
            #[serde(default)]
            pub issuer: Texts,
            /// A token must have one of these.
            #[serde(default)]
            pub audience: Texts,
            /// Default: `aud`.
            pub audience_claim: Option<String>,
            /// Default: `sub`.
            pub subject_claim: Option<String>,
            /// One claim or several. Default: `scope`, or else `scp`.
            #[serde(default)]
            pub scope_claim: Texts,
            $($own)*
        }

        impl $name {
            pub fn claim_names(&self) -> ClaimNames {
                ClaimNames {
                    audience: self.audience_claim.clone().unwrap_or_else(|| "aud".into()),
                    subject: self.subject_claim.clone(),
                    scopes: self.scope_claim.clone(),
                }
            }
        }
    };
}

token_source!(
    /// A provider that is asked about each token which is no listed issuer's JWT, as in RFC 7662.
    Introspection {
        pub url: ExactUrl,
        pub client_id: String,
        pub client_secret: Option<Secret>,
        pub client_secret_file: Option<FilePath>,
        #[serde(default)]
        pub client_auth: ClientSecretIn,
        /// The PEM authorities to trust for `url`. Default: the system's.
        pub ca: Option<FilePath>,
        /// How long a good answer is believed, and so a revoked token still works. Default: `60s`.
        pub cache: Option<Span>,
    }
);

token_source!(
    /// Bearer tokens from one issuer. Its callers are `<name>:<sub>`.
    JwtIssuer {
        pub jwks_url: Option<ExactUrl>,
        pub jwks_file: Option<FilePath>,
        /// The PEM authorities to trust for `jwks_url`. Default: the system's.
        pub ca: Option<FilePath>,
        /// For HS256.
        pub secret: Option<Secret>,
        pub secret_file: Option<FilePath>,
    }
);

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
