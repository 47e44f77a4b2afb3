//! The credentials that the gateway presents.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::policy::{ExactUrl, FilePath, Secret};

section!(
    /// What the gateway presents: a fixed `value` such as `Bearer ${TOKEN}`, or tokens by `oauth2` or `jwt`.
    Credential {
        /// Default: `Authorization`.
        header: String = "Authorization".into(),
        value: Option<Secret> = None,
        value_file: Option<FilePath> = None,
        oauth2: Option<Oauth2> = None,
        jwt: Option<OwnJwt> = None,
    }
);

/// Tokens from an OAuth 2 provider, by the client credentials grant.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Oauth2 {
    pub token_url: ExactUrl,
    pub client_id: String,
    pub client_secret: Option<Secret>,
    pub client_secret_file: Option<FilePath>,
    #[serde(default)]
    pub client_auth: ClientSecretIn,
    /// Separated by spaces.
    pub scope: Option<String>,
    pub audience: Option<String>,
    /// As in RFC 8707.
    pub resource: Option<String>,
    /// Trades the caller's token for one, as in RFC 8693. Default: `false`.
    #[serde(default)]
    pub exchange: bool,
    /// The PEM authorities to trust for `token_url`. Default: the system's.
    pub ca: Option<FilePath>,
}

/// How the client's secret is sent. Default: `basic`.
#[derive(Debug, Default, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ClientSecretIn {
    #[default]
    Basic,
    Post,
}

/// Tokens that the gateway signs, which name the caller.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OwnJwt {
    pub audience: String,
    /// A PEM private key. Default: `cards.signing_key`, or else `push.signing_key`, or else one made at the start.
    pub signing_key: Option<FilePath>,
}
