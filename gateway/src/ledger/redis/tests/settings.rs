//! The policy's `store` section.

use super::*;
use crate::ledger::redis::validate;

fn load(store: &str) -> Result<policy::Store, String> {
    let rest = "listeners: [{address: '127.0.0.1:0'}]\nauth: {anonymous: true}";
    let agents = "agents: {shop: {endpoints: ['http://127.0.0.1:1']}}";
    let loaded = policy::from_text("p.yaml", &format!("version: 1\n{rest}\n{agents}\nstore: {{{store}}}"));
    loaded.map(|loaded| loaded.policy.store).map_err(|problems| problems.to_string())
}

#[test]
fn each_way_to_name_redis_is_accepted() {
    for place in [
        "url: 'rediss://ann:hunter2@localhost:1/2', when_down: allow",
        "cluster: ['redis://localhost:1', 'redis://localhost:2'], password: hunter2, replicas: 1",
        "sentinel: {master: main, urls: ['redis://localhost:1'], password: hunter2}",
    ] {
        let store = load(&format!("kind: redis, {place}")).unwrap();
        validate(&store).unwrap();
        assert!(!format!("{store:?}").contains("hunter2"));
    }
}

#[test]
fn mistakes_are_named_without_the_password() {
    for (store, expected) in [
        ("kind: disk", "needs `path`"),
        ("url: 'redis://:hunter2@localhost'", "`url` belongs to `kind: redis`"),
        ("kind: disk, path: state, timeout: 1s", "`timeout` belongs to `kind: redis`"),
        ("kind: redis, url: 'redis://localhost', fsync: false", "`fsync` belongs to `kind: disk`"),
        ("kind: disk, path: state, replicas: 1", "`replicas` belongs to `kind: redis`"),
        ("kind: redis, url: 'redis://localhost', replicas: 1, when_down: allow", "no replica has"),
        ("kind: redis", "exactly one of"),
        ("kind: redis, url: 'http://:hunter2@localhost'", "not a Redis URL"),
        ("kind: redis, url: 'rediss://:hunter2@localhost/#insecure'", "not a Redis URL"),
        ("kind: redis, cluster: []", "at least one URL"),
        ("kind: redis, cluster: ['redis://:hunter2@localhost', 'rediss://localhost']", "must all start"),
        ("kind: redis, sentinel: 'redis://:hunter2@localhost'", "sentinel"),
        ("kind: redis, cluster: ['redis://:hunter2@localhost/1']", "may name a database"),
        ("kind: redis, url: 'redis://localhost', prefix: '{a}'", "`prefix` may not hold"),
        ("kind: redis, url: 'redis://localhost', username: ann", "`username` needs `password`"),
    ] {
        let message = load(store).unwrap_err();
        assert!(message.contains(expected) && !message.contains("hunter2"), "{store}: {message}");
    }
}
