//! How a served card tells clients to authenticate to the gateway.

use serde_json::{Value, json};

use super::Object;

const MTLS: &str = "mtls";
const SIGNED: &str = "Hex HMAC-SHA256 of the timestamp, method, path with query, and body, joined by line feeds. \
                      Send X-A2A-Key-Id and X-A2A-Timestamp (Unix seconds) with it.";

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Security {
    pub bearer: bool,
    pub api_key: bool,
    pub signed: bool,
    /// A certificate alone is enough.
    pub mtls: bool,
    pub mtls_required: bool,
    pub anonymous: bool,
}

impl Security {
    /// Writes the schemes and requirements in both generations' shapes.
    pub(super) fn describe(&self, issuers: &[String], card: &mut Value) {
        let credentials = [
            self.bearer.then(|| ("bearer", bearer())),
            self.api_key.then(|| ("apiKey", header("X-API-Key", "An API key."))),
            self.signed.then(|| ("signedRequest", header("X-A2A-Signature", SIGNED))),
        ];
        let mut schemes = Object::new();
        let mut choices = Vec::new();
        let names = Vec::from_iter(
            (1..=issuers.len()).map(|at| if at == 1 { "openid".into() } else { format!("openid-{at}") }),
        );
        let providers = names.iter().zip(issuers).map(|(name, issuer)| (name.as_str(), openid(issuer)));
        for (name, scheme) in credentials.into_iter().flatten().chain(providers) {
            schemes.insert(name.into(), scheme);
            choices.push(if self.mtls_required { vec![name, MTLS] } else { vec![name] });
        }
        if self.mtls || self.mtls_required {
            schemes.insert(MTLS.into(), certificate());
        }
        if schemes.is_empty() {
            return;
        }
        if self.mtls || (self.mtls_required && (self.anonymous || choices.is_empty())) {
            choices.push(vec![MTLS]);
        }
        if self.anonymous && !self.mtls_required {
            choices.push(Vec::new());
        }
        let all_of = |names: &[&str], scopes: Value| {
            names.iter().map(|&name| (name, scopes.clone())).collect::<Value>()
        };
        card["securitySchemes"] = schemes.into();
        card["securityRequirements"] =
            choices.iter().map(|names| json!({"schemes": all_of(names, json!({"list": []}))})).collect();
        card["security"] = choices.iter().map(|names| all_of(names, json!([]))).collect();
    }

    /// A2A 0.1 has only a list of names.
    pub(super) fn scheme_names(&self) -> Vec<&'static str> {
        let names = [
            (self.bearer, "Bearer"),
            (self.api_key, "ApiKey"),
            (self.signed, "SignedRequest"),
            (self.mtls || self.mtls_required, "mutualTLS"),
        ];
        names.into_iter().filter_map(|(is_on, name)| is_on.then_some(name)).collect()
    }
}

fn bearer() -> Value {
    json!({
        "type": "http", "scheme": "bearer", "bearerFormat": "JWT",
        "httpAuthSecurityScheme": {"scheme": "bearer", "bearerFormat": "JWT"},
    })
}

fn openid(issuer: &str) -> Value {
    let url = format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/'));
    json!({"type": "openIdConnect", "openIdConnectUrl": url, "openIdConnectSecurityScheme": {"openIdConnectUrl": url}})
}

fn header(name: &str, description: &str) -> Value {
    json!({
        "type": "apiKey", "in": "header", "name": name, "description": description,
        "apiKeySecurityScheme": {"location": "header", "name": name, "description": description},
    })
}

/// A 0.2 client refuses a whole card over `"type": "mutualTLS"`. With no type, 1.0 clients read the scheme
/// rightly and the older Python ones as an HTTP scheme of that name.
fn certificate() -> Value {
    let description = "A TLS client certificate.";
    json!({"scheme": "mutualTLS", "description": description, "mtlsSecurityScheme": {"description": description}})
}
