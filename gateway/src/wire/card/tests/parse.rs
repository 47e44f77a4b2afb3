use serde_json::json;

use super::{Card, Dialect::*, card, dialects, recorded_cards, skill_ids, skills};

#[test]
fn reads_the_cards_of_the_official_sdks() {
    let cards = recorded_cards();
    let all = vec![Rpc1, Rest1, Rpc03, Rest03];
    let expected = [
        vec![Rpc1, Rest1],
        vec![Rpc1, Rest1],
        vec![Rpc03, Rest03],
        vec![Rpc03],
        all.clone(),
        all.clone(),
        all,
    ];
    assert_eq!(cards.iter().map(dialects).collect::<Vec<_>>(), expected);
    for card in &cards {
        assert!(card.streaming && card.push);
        assert_eq!(card.skills[0].description(), "Skill echo");
        assert!(
            card.interfaces
                .iter()
                .all(|each| each.path == if each.dialect.is_rest() { "/rest" } else { "/" })
        );
    }
    assert!(cards[0].extended && !cards[1].extended);
    assert_eq!(cards[1].interfaces[0].tenant, None);
    assert_eq!(cards[4].interfaces[0].tenant.as_deref(), Some("acme"));
}

#[test]
fn reads_early_cards_and_snake_case() {
    assert_eq!(dialects(&card(json!({"url": "http://a/"}))), [Rpc03, Rpc01]);
    assert_eq!(dialects(&card(json!({"url": "http://a/", "protocolVersion": "0.1.0"}))), [Rpc01]);
    let based = card(json!({"base_url": "http://a/x"}));
    assert_eq!(
        (dialects(&based), based.interfaces[0].layout),
        (vec![Rpc01], crate::wire::card::Layout::Methods)
    );
    let snake = card(json!({
        "supported_interfaces": [
            {"url": "a:50051", "protocol_binding": "GRPC", "protocol_version": "1.0"},
            {"url": "http://a/", "protocol_binding": "HTTP+JSON", "protocol_version": "1.0.1"},
        ],
        "capabilities": {"push_notifications": true},
    }));
    assert_eq!((dialects(&snake), snake.push), (vec![Rest1], true));
}

#[test]
fn a_grpc_interface_has_the_dialect_of_its_json_form() {
    let entry =
        |version| json!({"url": "a:1", "protocolBinding": "GRPC", "protocolVersion": version, "tenant": "t"});
    let mut both = card(json!({"supportedInterfaces": [entry("1.0"), entry("0.3"), entry("0.1")]}));
    assert_eq!(dialects(&both), []);
    both.use_grpc();
    assert_eq!(dialects(&both), [Rpc1, Rest03]);
    assert_eq!(Vec::from_iter(both.interfaces.iter().map(|it| it.tenant.as_deref())), [Some("t"), None]);
}

#[test]
fn takes_only_a_safe_path_from_a_url() {
    for (url, path) in [
        ("https://user:secret@a:8443", "/"),
        ("a:80/rpc", "/rpc"),
        ("/rpc?v=1#top", "/rpc?v=1"),
        ("http://a/x/../%2e%2E/y/./z", "/y/z"),
        ("http://a//other/x", "/other/x"),
        ("http://a/é x\r\nHost: b", "/%C3%A9%20xHost:%20b"),
    ] {
        assert_eq!(card(json!({"url": url})).interfaces[0].path, path, "{url}");
    }
}

#[test]
fn an_error_names_its_cause() {
    for (text, cause) in [
        ("<html>", "JSON"),
        ("[]", "not a JSON object"),
        ("{}", "gives no URL"),
        (&"[".repeat(1000), "deeper"),
        (r#"{"url": "/", "\u0075rl": "/x"}"#, r#"repeats the key "url""#),
        (r#"{"url": "a:1", "preferredTransport": "SOAP"}"#, "SOAP"),
        (r#"{"url": "/", "protocolVersion": "2.0"}"#, "2.0"),
        (r#"{"url": "file:///x"}"#, "not a usable HTTP URL"),
        (r#"{"url": "http://a/x/..%2fadmin"}"#, "not a usable HTTP URL"),
        (r#"{"url": "http://a/..;/admin"}"#, "not a usable HTTP URL"),
        (r#"{"supportedInterfaces": [{"url": "/", "tenant": ".."}]}"#, "tenant"),
        (r#"{"url": "/", "skills": {}}"#, "`skills`"),
    ] {
        let error = Card::parse(text.as_bytes()).unwrap_err();
        assert!(error.contains(cause), "{text}: {error}");
    }
}

#[test]
fn leaves_out_unusable_skill_ids() {
    let longest = "x".repeat(256);
    let card = card(json!({"url": "/", "skills": skills(&["a", "", "a", &longest, &"x".repeat(257)])}));
    assert_eq!(skill_ids(&card), ["a", &longest]);
}

#[test]
fn pinning_keeps_listed_skills_and_adds_missing_ones() {
    let mut card =
        card(json!({"url": "/", "skills": [{"id": "pay"}, {"id": "shop.a"}, {"id": "quote", "name": "Q"}]}));
    card.pin_skills(&["shop.*", "quote", "reserve", "reserve", "other*"].map(String::from));
    assert_eq!(skill_ids(&card), ["shop.a", "quote", "reserve"]);
    assert_eq!(card.skills[1].name(), "Q");
}

#[test]
fn parameters_count_only_as_a_schema() {
    for (parameters, is_schema) in [
        (json!({"type": "object"}), true),
        (json!({"properties": {"sku": {"type": "string"}}}), true),
        (json!({"sku": "string", "type": "kind of shoe"}), false),
        (json!([{"name": "sku"}]), false),
    ] {
        let card = card(json!({"url": "/", "skills": [{"id": "a", "parameters": parameters}]}));
        assert_eq!(card.skills[0].parameters().is_some(), is_schema, "{parameters}");
    }
}
