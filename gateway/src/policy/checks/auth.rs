//! Checks on the ways in which callers prove who they are.

use sha2::{Digest, Sha256};

use super::Checker;
use crate::policy::{ApiKey, HmacKey, Introspection, JwtIssuer, Policy, Secret, Span, Texts};

const STRONG_SECRET_BYTES: usize = 32;
/// A signature is good for five minutes either side of its timestamp.
pub const SIGNATURE_LIFE: Span = Span::seconds(600);

pub(super) fn check(checker: &mut Checker<'_>, Policy { auth, listeners, dedup, .. }: &mut Policy) {
    let has_client_ca = listeners.iter().filter_map(|it| it.tls.as_ref()).any(|tls| tls.client_ca.is_some());
    let has_keys = auth.takes_tokens() || !auth.hmac.is_empty() || !auth.api_keys.is_empty();
    checker.require(
        auth.anonymous || has_keys || has_client_ca || checker.tree.is_damaged("listeners"),
        "auth",
        "no caller can authenticate; under `auth` add `jwt`, `hmac`, `api_keys` or `anonymous: true`, \
         or give a listener `tls.client_ca`",
    );

    issuers(checker, &mut auth.jwt);
    auth.introspection.iter_mut().for_each(|it| introspection(checker, it, &auth.jwt));
    hmac_keys(checker, &mut auth.hmac);
    api_keys(checker, &mut auth.api_keys);

    let signs = !auth.hmac.is_empty();
    checker.require(
        !signs || dedup.window >= SIGNATURE_LIFE,
        "dedup.window",
        "with `hmac` keys `dedup.window` must be at least 10m, or a signed message could be replayed",
    );
    checker.warn_if(
        signs && !dedup.enabled,
        "dedup.enabled",
        "with dedup off, signed messages can be replayed",
    );

    for (index, name) in auth.mtls.iter().enumerate() {
        checker.filled(&format!("auth.mtls.{index}.san"), &name.san);
        caller_name(checker, &format!("auth.mtls.{index}.caller"), &name.caller);
    }
    checker.unique_by("auth.mtls", "san", &auth.mtls, |name| &name.san);
    let unused = "`mtls` has no effect until a listener has `tls.client_ca`";
    checker.warn_if(!auth.mtls.is_empty() && !has_client_ca, "auth.mtls", unused);
}

fn issuers(checker: &mut Checker<'_>, issuers: &mut [JwtIssuer]) {
    for (index, jwt) in issuers.iter_mut().enumerate() {
        let entry = format!("auth.jwt.{index}");
        let at = |key| format!("{entry}.{key}");
        let claims = [&jwt.audience_claim, &jwt.subject_claim];
        token_source(checker, &entry, &jwt.name, [&jwt.issuer, &jwt.audience, &jwt.scope_claim], claims);
        checker.require(!jwt.audience.0.is_empty(), &at("audience"), "`jwt` needs the key `audience`");
        let nameless = "with no `issuer`, only tokens that have no `iss` are accepted";
        checker.warn_if(jwt.issuer.0.is_empty(), &entry, nameless);
        checker.readable(&at("jwks_file"), jwt.jwks_file.as_ref());
        checker.readable(&at("ca"), jwt.ca.as_ref());
        let secret_at = checker.secret(&at("secret"), &mut jwt.secret, jwt.secret_file.as_ref());
        strong(checker, &secret_at, jwt.secret.as_ref());

        let has_secret = jwt.secret.is_some() || jwt.secret_file.is_some();
        match [jwt.jwks_url.is_some(), jwt.jwks_file.is_some(), has_secret].iter().filter(|it| **it).count() {
            0 => checker.require(
                jwt.issuer.first_url().is_some(),
                &entry,
                "`issuer` is not an http(s) URL to discover keys at; add `jwks_url`, `jwks_file` or `secret`",
            ),
            1 => {}
            _ => checker.error(&entry, "give only one of `jwks_url`, `jwks_file` and `secret`"),
        }
    }
    checker.unique_by("auth.jwt", "name", issuers, |jwt| &jwt.name);
    let mut pairs = Vec::new();
    for (index, jwt) in issuers.iter().enumerate() {
        for (issuer, audience) in
            jwt.issuer.0.iter().flat_map(|it| std::iter::repeat(it).zip(&jwt.audience.0))
        {
            let what = format!("the issuer `{issuer}` with the audience `{audience}`");
            pairs.push((format!("auth.jwt.{index}.issuer"), (issuer, audience, &jwt.audience_claim), what));
        }
    }
    checker.unique(pairs);
}

fn introspection(checker: &mut Checker<'_>, provider: &mut Introspection, issuers: &[JwtIssuer]) {
    const ENTRY: &str = "auth.introspection";
    let Introspection { name, issuer, audience, client_id, client_secret, client_secret_file, ca, .. } =
        provider;
    let claims = [&provider.audience_claim, &provider.subject_claim];
    token_source(checker, ENTRY, name, [issuer, audience, &provider.scope_claim], claims);
    super::credentials::client(
        checker,
        ENTRY,
        client_id,
        (client_secret, client_secret_file.as_ref()),
        ca.as_ref(),
    );
    // One provider may issue both kinds of token, and its callers are then the same.
    let is_other = |jwt: &JwtIssuer| jwt.name == *name && !jwt.issuer.0.iter().any(|it| issuer.contains(it));
    let taken =
        format!("`{name}` is also a name under `jwt`; choose another, or give both the same `issuer`");
    checker.require(!issuers.iter().any(is_other), &format!("{ENTRY}.name"), taken);
    let any = "with no `audience`, the provider's tokens for any other service are accepted too";
    checker.warn_if(audience.0.is_empty(), ENTRY, any);
}

fn token_source(
    checker: &mut Checker<'_>,
    entry: &str,
    name: &str,
    lists: [&Texts; 3],
    claims: [&Option<String>; 2],
) {
    let at = |key: &str| format!("{entry}.{key}");
    plain_name(checker, &at("name"), name);
    let reserved = "the name `cert` is kept for client certificates; choose another";
    checker.require(name != "cert", &at("name"), reserved);
    for (key, texts) in ["issuer", "audience", "scope_claim"].into_iter().zip(lists) {
        texts.0.iter().for_each(|text| checker.filled(&at(key), text));
    }
    for (key, claim) in ["audience_claim", "subject_claim"].into_iter().zip(claims) {
        claim.iter().for_each(|claim| checker.filled(&at(key), claim));
    }
}

fn hmac_keys(checker: &mut Checker<'_>, keys: &mut [HmacKey]) {
    for (index, hmac) in keys.iter_mut().enumerate() {
        let entry = format!("auth.hmac.{index}");
        let at = |key| format!("{entry}.{key}");
        checker.require(is_visible(&hmac.key_id), &at("key_id"), "`key_id` must be ASCII with no spaces");
        caller_name(checker, &at("caller"), &hmac.caller);
        if let Some(sender) = &hmac.sender {
            checker.filled(&at("sender"), sender);
        }
        let has_secret = hmac.secret.is_some() || hmac.secret_file.is_some();
        checker.require(has_secret, &entry, "an `hmac` key needs `secret` or `secret_file`");
        let secret_at = checker.secret(&at("secret"), &mut hmac.secret, hmac.secret_file.as_ref());
        strong(checker, &secret_at, hmac.secret.as_ref());
    }
    checker.unique_by("auth.hmac", "key_id", keys, |hmac| &hmac.key_id);
}

fn api_keys(checker: &mut Checker<'_>, keys: &mut [ApiKey]) {
    let mut digests = Vec::new();
    for (index, api) in keys.iter_mut().enumerate() {
        let entry = format!("auth.api_keys.{index}");
        let at = |key| format!("{entry}.{key}");
        caller_name(checker, &at("caller"), &api.caller);
        let one_form = (api.key.is_some() || api.key_file.is_some()) != api.sha256.is_some();
        checker.require(one_form, &entry, "an API key needs exactly one of `key`, `key_file` and `sha256`");
        let key_at = checker.secret(&at("key"), &mut api.key, api.key_file.as_ref());
        checker.fits_header(&key_at, api.key.as_ref());
        strong(checker, &key_at, api.key.as_ref());

        let given = api.sha256.as_ref().map(|text| hex::decode(text).ok().filter(|bytes| bytes.len() == 32));
        let malformed = "`sha256` must be 64 hex digits, as from `printf %s \"$KEY\" | sha256sum`";
        checker.require(given != Some(None), &at("sha256"), malformed);
        let digest = given.flatten().or_else(|| Some(Sha256::digest(api.key.as_ref()?.expose()).to_vec()));
        digests.extend(digest.map(|digest| (entry, digest, "this API key".to_owned())));
    }
    checker.unique(digests);
}

pub(super) fn strong(checker: &mut Checker<'_>, at: &str, secret: Option<&Secret>) {
    checker.warn_if(
        secret.is_some_and(|secret| secret.expose().len() < STRONG_SECRET_BYTES),
        at,
        format!("this secret is under {STRONG_SECRET_BYTES} bytes; make one with `openssl rand -hex 32`"),
    );
}

fn caller_name(checker: &mut Checker<'_>, at: &str, name: &str) {
    plain_name(checker, at, name);
    let reserved = "the caller `anonymous` is kept for requests with no credential; choose another name";
    checker.require(name != "anonymous", at, reserved);
}

/// With a colon, a name could pose as a caller from a token or a certificate.
fn plain_name(checker: &mut Checker<'_>, at: &str, name: &str) {
    let message = format!("the name `{name}` must be ASCII with no spaces and no `:`, and not empty");
    checker.require(is_visible(name) && !name.contains(':'), at, message);
}

fn is_visible(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic())
}
