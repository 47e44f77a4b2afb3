//! Tokens as providers issue them, and how a client learns where to get one.

use base64::prelude::*;
use e2e::Version::V1;
use e2e::{Algorithm, Authority, JwtKey, MockServer, Policy, Reply, Value, json, now, with};
use sha2::{Digest, Sha256};

use super::form;
use crate::shop_with;

fn trusting(policy: Policy, key: &JwtKey, entry: Value, purpose: &str) -> Policy {
    let keys = json!({"keys": [with(key.jwk(), "use", purpose)]}).to_string();
    policy.add("auth.jwt", with(entry, "name", "idp")).file("auth.jwt.0.jwks_file", "keys.json", keys)
}

fn token(key: &JwtKey, claims: Value) -> String {
    key.sign(&with(with(claims, "exp", now() + 600), "sub", "carol"))
}

#[tokio::test]
async fn each_providers_claims_name_the_caller_and_its_scopes() {
    let key = JwtKey::generate("k", Algorithm::ES256);
    for (provider, entry, claims) in [
        (
            "Cognito",
            json!({"issuer": "i", "audience": "app", "audience_claim": "client_id"}),
            json!({"iss": "i", "client_id": "app", "scope": "a buy"}),
        ),
        (
            "Entra",
            json!({"issuer": ["v2", "v1"], "audience": ["id", "api://id"], "scope_claim": ["scp", "roles"]}),
            json!({"iss": "v1", "aud": "api://id", "roles": ["buy"]}),
        ),
        (
            "Keycloak",
            json!({"issuer": "i", "audience": "a", "scope_claim": "realm_access.roles"}),
            json!({"iss": "i", "aud": ["account", "a"], "realm_access": {"roles": ["buy"]}}),
        ),
        (
            "Auth0",
            json!({"issuer": "i/", "audience": "a", "scope_claim": "https://a.example/roles"}),
            json!({"iss": "i/", "aud": "a", "https://a.example/roles": ["buy"]}),
        ),
        ("Okta", json!({"issuer": "i", "audience": "a"}), json!({"iss": "i", "aud": "a", "scp": ["buy"]})),
        ("SPIFFE", json!({"audience": "a"}), json!({"aud": ["a"], "scope": "buy"})),
    ] {
        let rule = json!({"name": "buyers", "effect": "allow", "callers": ["idp:carol"], "scopes": ["buy"]});
        let purpose = if provider == "SPIFFE" { "jwt-svid" } else { "sig" };
        let (_agent, gateway, _) =
            shop_with(|policy| trusting(policy, &key, entry, purpose).add("access", rule)).await;
        let send =
            async |claims| gateway.client().bearer(&token(&key, claims)).call("/", &V1.send("m1")).await;
        assert_eq!(send(claims.clone()).await.status, 200, "{provider}");
        send(with(claims.clone(), "iss", "other")).await.refused(401, "invalid_token");
        send(with(with(claims, "aud", "other"), "client_id", "other")).await.refused(401, "invalid_token");
    }
}

#[tokio::test]
async fn a_token_that_is_bound_to_a_certificate_needs_it() {
    let (key, authority) = (JwtKey::generate("k", Algorithm::ES256), Authority::default());
    let entry = json!({"issuer": "i", "audience": "a"});
    let (_agent, gateway, _) = shop_with(|policy| {
        trusting(policy, &key, entry, "sig").mtls(&authority).set("listeners.0.tls.client_auth", "optional")
    })
    .await;
    let [own, other] = ["spiffe://a/carol"; 2].map(|name| authority.client(name));
    let der = BASE64_STANDARD
        .decode(String::from_iter(own.cert.lines().filter(|line| !line.starts_with('-'))))
        .unwrap();
    let bound = |to: Value| token(&key, json!({"iss": "i", "aud": "a", "cnf": to}));
    let token = bound(json!({"x5t#S256": BASE64_URL_SAFE_NO_PAD.encode(Sha256::digest(der))}));
    gateway.certified(&own).bearer(&token).call("/", &V1.send("m1")).await.result();
    let by_dpop = gateway.certified(&own).bearer(&bound(json!({"jkt": "k"})));
    for client in [gateway.certified(&other).bearer(&token), gateway.client().bearer(&token), by_dpop] {
        client.call("/", &V1.send("m1")).await.refused(401, "invalid_token").naming("bound");
    }
}

#[tokio::test]
async fn an_opaque_token_is_asked_about_once_and_only_an_active_access_token_for_us_passes() {
    let provider = MockServer::start(|request| {
        let good = json!({"active": true, "aud": "a2a", "client_id": "app"});
        Reply::json(&match &*form(request)["token"] {
            "good" => good,
            "refresh" => with(good, "token_type", "refresh_token"),
            "foreign" => with(good, "aud", "other"),
            "expired" => with(good, "exp", 1),
            "text" => with(good, "active", "true"),
            _ => with(good, "active", false),
        })
    });
    let entry = json!({"name": "idp", "url": provider.url(), "client_id": "a", "client_secret": "b", "audience": "a2a"});
    let (agent, gateway, _) = shop_with(|policy| policy.set("auth.introspection", entry)).await;
    let send = async |token, id| gateway.client().bearer(token).call("/", &V1.send(id)).await;
    for id in ["m1", "m2"] {
        send("good", id).await.result();
    }
    assert_eq!((agent.last_call().header("x-a2a-caller"), provider.received().len()), (Some("idp:app"), 1));
    for token in ["refresh", "foreign", "expired", "revoked"] {
        send(token, "m3").await.refused(401, "invalid_token");
    }
    send("text", "m3").await.refused(503, "keys_unavailable");
}

#[tokio::test]
async fn cards_metadata_and_challenges_lead_to_the_issuer() {
    let key = JwtKey::generate("k", Algorithm::ES256);
    let keys = json!({"keys": [key.jwk()]});
    let provider = MockServer::start(move |_| Reply::json(&keys));
    let entry = json!({"name": "idp", "issuer": provider.url(), "audience": "a", "jwks_url": provider.url()});
    let rule = json!({"name": "buyers", "effect": "allow", "scopes": ["buy"]});
    let (_agent, gateway, _) = shop_with(|policy| policy.add("auth.jwt", entry).add("access", rule)).await;
    let (client, base) = (gateway.client(), gateway.url().trim_end_matches('/'));

    let scheme = &client.card("/a2a/shop").await["securitySchemes"]["openid"];
    let discovery = json!(format!("{}/.well-known/openid-configuration", provider.url()));
    assert_eq!(
        [&scheme["openIdConnectUrl"], &scheme["openIdConnectSecurityScheme"]["openIdConnectUrl"]],
        [&discovery; 2]
    );
    let path = "/.well-known/oauth-protected-resource/a2a/shop";
    let metadata = client.get(path).await.json();
    assert_eq!(
        (&metadata["resource"], &metadata["authorization_servers"]),
        (&json!(format!("{base}/a2a/shop")), &json!([provider.url()]))
    );

    let scopeless = client.bearer(&token(&key, json!({"iss": provider.url(), "aud": "a"})));
    for (client, status, error) in [
        (client.clone(), 401, ""),
        (
            client.bearer("bad"),
            401,
            r#"error="invalid_token", error_description="the bearer token is not a well-formed JWT", "#,
        ),
        (scopeless, 403, r#"error="insufficient_scope", scope="buy", "#),
    ] {
        let answer = client.call("/a2a/shop", &V1.send("m1")).await;
        let expected = format!(r#"Bearer realm="a2a-gateway", {error}resource_metadata="{base}{path}""#);
        assert!(
            answer.status == status && answer.header("www-authenticate").unwrap().starts_with(&expected),
            "{answer:?}"
        );
    }
}
