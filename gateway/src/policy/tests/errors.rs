//! Each mistake gets one message, on its own line, with the likely fix.

use super::{BASE, with};
use crate::policy::from_text;

/// Each line is a policy fragment, then part of the only error that it causes.
const MISTAKES: &str = "\
acess: [] => did you mean `access`?
access: => `access`: has no value
access: [{name: a, effect: allow, callers: }] => `callers`: has no value
access: [{name: a, efect: allow}] => did you mean `effect`?
access: [{name: a, effect: alow}] => did you mean `allow`?
access: [{name: a}] => needs the key `effect`
access: [{name: a, effect: deny, agents: [x*]}] => no agent `x*`
access: [{name: a, effect: deny, skills: 'a, b'}] => write `skills: [a, b]`
access: [{name: a, effect: deny, callers: ['*:a']}] => only once, at the end
access: [{name: a, effect: deny}, {name: a, effect: deny}] => defined twice
access: [{name: a, effect: deny, skills: [buy\u{a0}]}] => invisible character
```yaml => Markdown fence
version: 1 => defined twice, here and at p.yaml:1
dedup: {window: 1h, window: 2h} => `window` is defined twice
dedup: {window: 30} => `30s`
dedup: {window: '${A2A_NEVER_SET}'} => A2A_NEVER_SET is not set
dedup: {window: ${WINDOW}} => put quotes around
dedup: &a [*a] => alias
cards: {name: “shop”} => curly quotes
default_agent: shpo => did you mean `shop`?
routes: [{to: {shop: 1, gone: 1}}] => no agent `gone`
routes: [{to: {shop: 0}}] => above zero
routes: [{to: {shop: half}}] => not a whole number
rate_limits: [{name: a, rate: 1/s, burst: 0}] => more than zero
limits: {max_depth: 101} => 100 at most
limits: {max_body: 0} => more than zero
telemetry: {sample_ratio: NaN} => from 0 to 1
listeners: [{address: 'localhost:80'}] => `127.0.0.1:8443`
listeners: [{address: '127.0.0.1:9464'}] => also the admin port
listeners: [{address: '[::1]:0', tls: {cert: Cargo.toml, key: gone.key}}] => cannot read gone.key
listeners: [{address: '[::1]:0', tls: {cert: Cargo.toml, key: Cargo.toml, client_auth: optional}}] => client_ca
agents: {messages: {endpoints: 'http://a'}} => reserved
agents: {a/b: {endpoints: 'http://a'}} => goes in URLs
agents: {a: {}} => needs `endpoints`
agents: {a: {endpoint: 'http://a'}} => did you mean `endpoints`?
agents: {a: {endpoints: ['a:80']}} => http://
agents: {a: {endpoints: ['http://a/x', 'http://a/x/']}} => an endpoint is defined twice
{agents: {a: 'http://a'}, default_agent: a} => keys such as `endpoints:`
agents: {a: {endpoints: 'http://a', protocol: envelope}} => needs `skills`
agents: {a: {endpoints: 'https://a', tls: {cert: Cargo.toml}}} => both or neither
agents: {a: {endpoints: 'http://a', card: {credential: {header: 'a b', value: hunter2}}}} => header's name
agents: {a: {endpoints: 'http://a', card: {credential: {value: \"hunter2\\nb\"}}}} => on one line
auth: {jwt: [{name: cert, issuer: 'https://i', audience: a}]} => kept for client certificates
auth: {jwt: [{name: i, issuer: i, audience: a}]} => add `jwks_url`
auth: {jwt: [{name: i, issuer: i, audience: a, secret: hunter2, jwks_url: 'http://i'}]} => only one of
auth: {hmac: [{key_id: k, caller: c}]} => needs `secret`
auth: {hmac: [{key_id: k, caller: c, secret: ''}]} => `secret` is empty
auth: {hmac: [{key_id: k, caller: c, secret:hunter2}]} => a colon and a space
auth: {hmac: [{key_id: k, caller: c, secret: a,hunter2}]} => unknown key
auth: {hmac: [{key_id: k, caller: c, secret: *hunter2}]} => quote a value
auth: {hmac: [{key_id: k, caller: c, secret: !hunter2 }]} => quote a value
auth: {hmac: [{key_id: k, caller: c, secret: hunter2, secret_file: Cargo.toml}]} => not both
auth: {hmac: [{key_id: k, caller: c, secret_file: gone}]} => gone: cannot be read
{auth: {hmac: [{key_id: k, caller: c, secret: hunter2}]}, dedup: {window: 9m}} => at least 10m
access: [{name: a, effect: deny, scopes: ['*:write']}] => only once, at the end
rate_limits: [{name: a, rate: 1/s, scopes: ['a, b']}] => read as one name
agents: {a: {endpoints: ['http://a'], hide_skills: ['*_admin']}} => only once, at the end
auth: {api_keys: [hunter2]} => keys such as `key:`
auth: {api_keys: [{caller: c}]} => exactly one
auth: {api_keys: [{caller: c, sha256: hunter2}]} => 64 hex digits
auth: {api_keys: [{caller: a, key: hunter2}, {caller: b, key: hunter2}]} => defined twice
auth: {mtls: [{san: a, caller: 'idp:root'}]} => no `:`
auth: {mtls: [{san: a, caller: anonymous}]} => kept for requests with no credential";

#[test]
fn each_mistake_gets_one_error_with_its_line_and_no_secret() {
    for (yaml, expected) in MISTAKES.lines().map(|line| line.split_once(" => ").unwrap()) {
        let error = with(yaml).expect_err(yaml);
        assert!(error.starts_with("p.yaml:6: ") && error.contains(expected), "{yaml}\n{error}");
        assert!(!error.contains('\n') && !error.contains("hunter2"), "{yaml}\n{error}");
    }
}

#[test]
fn one_run_reports_errors_of_every_kind_in_order() {
    let error = with(
        "default_agent: gone
rate_limits:
  - {name: a, rate: fast}
  - {name: b, rate: 1/s, burst: 0}
workerz: 2
public_url: ${A2A_NEVER_SET}",
    );
    let error = error.unwrap_err();
    let lines: Vec<_> = error.lines().map(|line| line.split(':').nth(1).unwrap()).collect();
    assert_eq!(lines, ["6", "8", "9", "10", "11"], "{error}");
}

#[test]
fn a_policy_needs_its_version_a_listener_an_agent_and_a_way_in() {
    let error = from_text("p.yaml", "version: 2\nlisteners: []\nagents: {}").unwrap_err().to_string();
    for part in ["`version: 1`", "no listener", "no agent", "no caller can authenticate"] {
        assert!(error.contains(part), "{error}");
    }
    assert!(from_text("p.yaml", "").unwrap_err().to_string().contains("`version: 1`"));
}

#[test]
fn a_no_break_space_after_any_key_is_named() {
    for (at, _) in BASE.match_indices(": ") {
        let yaml = format!("# A comment.\n{}:\u{a0}{}", &BASE[..at], &BASE[at + 2..]);
        let error = from_text("p.yaml", &yaml).unwrap_err().to_string();
        assert!(error.contains("no-break space") || error.contains("invisible"), "{yaml}\n{error}");
    }
}

#[test]
fn nesting_and_aliases_are_bounded() {
    assert!(with(&format!("a: {}{}", "[".repeat(100), "]".repeat(100))).unwrap_err().contains("nested"));
    let tenfold = (1..12).map(|n| format!("a{n}: &a{n} [{}]\n", format!("*a{},", n - 1).repeat(10)));
    let error = with(&format!("a0: &a0 x\n{}", tenfold.collect::<String>())).unwrap_err();
    assert!(error.contains("aliases expand"), "{error}");
}

#[test]
fn doubtful_settings_are_warnings() {
    assert_eq!(from_text("p.yaml", BASE).unwrap().warnings, []);
    for (yaml, expected) in [
        ("listeners: [{address: '0.0.0.0:80'}]", "anonymous callers"),
        ("limits: {body_memory: 20MiB}", "three quarters"),
        ("admin: {address: '0.0.0.0:9464'}", "admin port"),
        ("auth: {api_keys: [{key: short, caller: c}]}", "under 32 bytes"),
        ("access: [{name: a, effect: deny, callers: [nobody, 'cert:*', anonymous]}]", "`nobody`"),
    ] {
        let warnings = with(yaml).unwrap().warnings;
        assert!(warnings.len() == 1 && warnings[0].message.contains(expected), "{warnings:?}");
    }
}
