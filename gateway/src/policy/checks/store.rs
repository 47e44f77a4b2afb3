//! Checks on the store. A Redis URL may hold a password, so no message repeats one.

use url::Url;

use super::Checker;
use crate::policy::{Policy, Secret, Store, StoreKind, WhenDown};

const DISK_KEYS: &[&str] = &["path", "fsync"];
const REDIS_KEYS: &[&str] = &[
    "url",
    "url_file",
    "cluster",
    "sentinel",
    "username",
    "password",
    "password_file",
    "tls",
    "prefix",
    "timeout",
    "replicas",
    "when_down",
];

pub(super) fn check(checker: &mut Checker<'_>, Policy { store, .. }: &mut Policy) {
    if checker.tree.is_damaged("store.kind") {
        return;
    }
    for (kind, name, keys) in [(StoreKind::Disk, "disk", DISK_KEYS), (StoreKind::Redis, "redis", REDIS_KEYS)]
    {
        for key in keys.iter().filter(|_| kind != store.kind) {
            let at = format!("store.{key}");
            let is_absent = std::ptr::eq(checker.tree.nearest(&at), checker.tree.nearest("store"));
            checker.require(
                is_absent,
                &at,
                format!("`{key}` belongs to `kind: {name}`; set that, or remove it"),
            );
        }
    }
    match store.kind {
        StoreKind::Memory => {}
        StoreKind::Disk => {
            let needed = "a `disk` store needs `path`, its folder, such as `path: state`";
            checker.require(store.path.is_some(), "store.path", needed);
        }
        StoreKind::Redis => redis(checker, store),
    }
}

fn redis(checker: &mut Checker<'_>, store: &mut Store) {
    let forms =
        [store.url.is_some() || store.url_file.is_some(), store.cluster.is_some(), store.sentinel.is_some()];
    let one_form = forms.iter().filter(|is_given| **is_given).count() == 1;
    checker.require(
        one_form,
        "store",
        "a `redis` store needs exactly one of `url`, `cluster` and `sentinel`",
    );

    let url_at = checker.secret("store.url", &mut store.url, store.url_file.as_ref());
    let mut urls = Vec::from_iter(store.url.as_ref().and_then(|text| url(checker, &url_at, text)));
    if let Some(nodes) = &store.cluster {
        urls.extend(url_list(checker, "store.cluster", nodes));
    }
    if let Some(sentinel) = &mut store.sentinel {
        checker.filled("store.sentinel.master", &sentinel.master);
        checker.secret("store.sentinel.password", &mut sentinel.password, sentinel.password_file.as_ref());
        urls.extend(url_list(checker, "store.sentinel.urls", &sentinel.urls));
    }

    checker.secret("store.password", &mut store.password, store.password_file.as_ref());
    if let Some(username) = &store.username {
        checker.filled("store.username", username);
        let in_url = store.sentinel.is_none() && urls.iter().any(|url| url.password().is_some());
        let has_password = in_url || store.password.is_some() || store.password_file.is_some();
        checker.require(has_password, "store.username", "`username` needs `password` or `password_file`");
    }
    let braces = "`prefix` may not hold `{` or `}`, with which Redis Cluster picks a key's slot";
    checker.require(!store.prefix.contains(['{', '}']), "store.prefix", braces);
    checker.nonzero("store.timeout", store.timeout.0.is_zero());
    let voided = "`when_down: allow` would run messages that no replica has, as in a failover; remove it or `replicas`";
    checker.require(store.replicas == 0 || store.when_down == WhenDown::Refuse, "store.replicas", voided);

    let tls = &store.tls;
    checker.readable("store.tls.ca", tls.ca.as_ref());
    checker.readable("store.tls.cert", tls.cert.as_ref());
    checker.readable("store.tls.key", tls.key.as_ref());
    let paired = tls.cert.is_some() == tls.key.is_some();
    checker.require(paired, "store.tls", "`tls.cert` and `tls.key` come together; give both or neither");
    let is_unused =
        (tls.ca.is_some() || tls.cert.is_some()) && urls.iter().any(|url| url.scheme() == "redis");
    checker.require(!is_unused, "store.tls", "`tls` needs URLs that start with rediss://");
}

fn url_list(checker: &mut Checker<'_>, list: &str, texts: &[Secret]) -> Vec<Url> {
    checker.require(!texts.is_empty(), list, "give at least one URL, such as `[\"redis://127.0.0.1:6379\"]`");
    let parsed =
        texts.iter().enumerate().filter_map(|(index, text)| url(checker, &format!("{list}.{index}"), text));
    let urls: Vec<_> = parsed.collect();
    let alike = urls.iter().all(|url| url.scheme() == urls[0].scheme());
    checker.require(alike, list, "the URLs must all start with redis://, or all with rediss://");
    let no_database = urls.iter().all(|url| matches!(url.path(), "" | "/" | "/0"));
    checker.require(no_database, list, "only `url` may name a database; use `prefix` to keep gateways apart");
    urls
}

fn url(checker: &mut Checker<'_>, at: &str, text: &Secret) -> Option<Url> {
    let is_database = |path: &str| path.is_empty() || path.parse::<u32>().is_ok();
    let url = Url::parse(text.expose()).ok().filter(|url| {
        matches!(url.scheme(), "redis" | "rediss")
            && url.has_host()
            && is_database(url.path().trim_start_matches('/'))
            && url.query().or(url.fragment()).is_none()
    });
    let malformed = "not a Redis URL; write `redis://` or `rediss://`, then \
                     `[user:password@]host[:port][/database]`, with the password percent-encoded";
    checker.require(url.is_some(), at, malformed);
    url
}
