//! Checks on the credentials that the gateway presents.

use super::Checker;
use crate::policy::{Credential, FilePath, Oauth2, Policy, Secret, StoreKind};

/// What a credential is presented with.
#[derive(PartialEq)]
enum Purpose {
    Audit,
    OwnRequests,
    Calls,
}

pub(super) fn check(checker: &mut Checker<'_>, policy: &mut Policy) {
    let has_key = policy.cards.signing_key.is_some() || policy.push.signing_key.is_some();
    let audit = policy.telemetry.audit.as_mut().and_then(|it| it.credential.as_mut());
    let authorizer = policy.authorizer.as_mut().and_then(|it| it.credential.as_mut());
    let mut all = vec![
        ("telemetry.audit.credential".to_owned(), audit, Purpose::Audit),
        ("authorizer.credential".to_owned(), authorizer, Purpose::OwnRequests),
    ];
    for (name, agent) in &mut policy.agents {
        all.push((format!("agents.{name}.credential"), agent.credential.as_mut(), Purpose::Calls));
        all.push((
            format!("agents.{name}.card.credential"),
            agent.card.credential.as_mut(),
            Purpose::OwnRequests,
        ));
    }
    for (entry, credential, purpose) in all {
        let Some(credential) = credential else { continue };
        one_kind(checker, &entry, credential, &purpose);
        if let Some(oauth2) = &mut credential.oauth2 {
            self::oauth2(checker, &format!("{entry}.oauth2"), oauth2, &purpose, policy.auth.takes_tokens());
        }
        if let Some(jwt) = &credential.jwt {
            let at = format!("{entry}.jwt");
            checker.filled(&format!("{at}.audience"), &jwt.audience);
            checker.readable(&format!("{at}.signing_key"), jwt.signing_key.as_ref());
            let (lacks_key, is_shared) =
                (!has_key && jwt.signing_key.is_none(), policy.store.kind == StoreKind::Redis);
            checker.require(
                !lacks_key || !is_shared,
                &at,
                "all nodes must sign with one key; give a `signing_key`",
            );
            checker.warn_if(lacks_key, &at, "with no `signing_key`, the key changes at each restart");
        }
    }
}

fn one_kind(checker: &mut Checker<'_>, entry: &str, credential: &mut Credential, purpose: &Purpose) {
    checker.require(
        credential.header.parse::<http::HeaderName>().is_ok(),
        &format!("{entry}.header"),
        "`header` must be a header's name alone, such as `X-API-Key`",
    );
    let has_value = credential.value.is_some() || credential.value_file.is_some();
    match [has_value, credential.oauth2.is_some(), credential.jwt.is_some()].iter().filter(|it| **it).count()
    {
        _ if *purpose == Purpose::Audit && !has_value => {
            checker.error(entry, "this `credential` needs `value` or `value_file`");
        }
        0 => checker.error(entry, "a `credential` needs `value` or `value_file`, or else `oauth2` or `jwt`"),
        1 => {}
        _ => checker.error(entry, "give only one of `value`, `oauth2` and `jwt`"),
    }
    let at = checker.secret(&format!("{entry}.value"), &mut credential.value, credential.value_file.as_ref());
    checker.fits_header(&at, credential.value.as_ref());
}

fn oauth2(
    checker: &mut Checker<'_>,
    entry: &str,
    oauth2: &mut Oauth2,
    purpose: &Purpose,
    takes_tokens: bool,
) {
    let Oauth2 { client_id, client_secret, client_secret_file, ca, exchange, .. } = oauth2;
    client(checker, entry, client_id, (client_secret, client_secret_file.as_ref()), ca.as_ref());
    let at = format!("{entry}.exchange");
    let no_caller = "only an agent's own `credential` can be an `exchange`, since only calls have a caller";
    checker.require(!*exchange || *purpose == Purpose::Calls, &at, no_caller);
    let no_tokens = "`exchange` needs callers with tokens; add `auth.jwt` or `auth.introspection`";
    checker.require(!*exchange || takes_tokens, &at, no_tokens);
}

/// The gateway as a provider's client.
pub(super) fn client(
    checker: &mut Checker<'_>,
    entry: &str,
    id: &str,
    (secret, file): (&mut Option<Secret>, Option<&FilePath>),
    ca: Option<&FilePath>,
) {
    checker.filled(&format!("{entry}.client_id"), id);
    checker.require(
        secret.is_some() || file.is_some(),
        entry,
        "this needs `client_secret` or `client_secret_file`",
    );
    checker.secret(&format!("{entry}.client_secret"), secret, file);
    checker.readable(&format!("{entry}.ca"), ca);
}
