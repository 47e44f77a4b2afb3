use serde_json::json;

use super::{
    Card, Dialect::*, GATEWAY, Offer, Security, card, dialects, offer, recorded_cards, skill_ids, skills,
};
use crate::wire::card::serve;

#[test]
fn every_recorded_card_is_offered_in_both_versions_at_the_gateway() {
    for original in recorded_cards() {
        let served = serve(&offer(&[&original]));
        assert!(!served.to_string().contains("127.0.0.1"), "{served}");
        assert_eq!((&served["url"], &served["name"]), (&json!(GATEWAY), &original.json["name"]));
        let served = card(served);
        assert_eq!(dialects(&served), [Rpc1, Rest1, Rpc03, Rest03]);
        assert!(served.interfaces.iter().all(|each| each.path == "/a2a/shop/" && each.tenant.is_none()));
        assert_eq!((skill_ids(&served), served.extended), (skill_ids(&original), original.extended));
    }
}

#[test]
fn the_agents_host_credentials_and_signatures_are_gone() {
    let agent = card(json!({
        "url": "http://Inner:9/", "additional_interfaces": [{"url": "inner-grpc:5", "transport": "GRPC"}],
        "description": "See http://inner:9/docs, (https://INNER-grpc.) or http://winner/.",
        "documentation_url": "https://inner/docs", "iconUrl": "https://cdn.example/i.png",
        "provider": {"organization": "Shop", "url": "http://inner"}, "endpoints": {"send": "http://stale/"},
        "security_schemes": {"stale": {}}, "security": [{"stale": []}], "signatures": [{"protected": "stale"}],
        "skills": [{"id": "a", "security": [{"stale": []}], "parameters": {"type": "object"}}],
    }));
    let served = serve(&offer(&[&agent]));
    assert_eq!(
        served["description"],
        "See https://gateway.example/a2a/shop/docs, (https://gateway.example/a2a/shop.) or http://winner/."
    );
    assert!(!served.to_string().contains("stale") && !served.to_string().contains("/inner"), "{served}");
    assert_eq!(served["iconUrl"], "https://cdn.example/i.png");
    assert_eq!(served["skills"][0]["parameters"], json!({"type": "object"}));
}

#[test]
fn a_merged_card_offers_what_any_agent_can_do() {
    let able = card(json!({"url": "/", "skills": skills(&["a", "hidden"]), "capabilities": {
        "streaming": true, "pushNotifications": true, "extendedAgentCard": true,
        "extensions": [{"uri": "urn:must", "required": true}, {"uri": "urn:may"}],
    }}));
    let envelope = Card::without_source("old", &[Envelope], "/", &["a".into(), "quote".into()]);
    let tools = Card::without_source("mcp", &[PlainRpc, Bus], "/", &["tool".into()]);
    let early = card(json!({"base_url": "/", "skills": skills(&["early"])}));
    let shows = &|index, skill: &crate::wire::card::Skill| (index, &*skill.id) != (1, "hidden");
    let merged = serve(&Offer { shows, name: Some("All"), ..offer(&[&tools, &able, &early, &envelope]) });
    let extensions = json!([{"uri": "urn:must", "required": true}]);
    assert_eq!(
        merged["capabilities"],
        json!({"streaming": true, "pushNotifications": true, "extendedAgentCard": false, "extensions": extensions})
    );
    assert_eq!(merged["name"], "All");
    assert_eq!(merged["skills"][2]["inputModes"], json!(["application/json"]));
    assert_eq!(skill_ids(&card(merged)), ["a", "early", "quote"]);

    assert!(card(serve(&offer(&[&able]))).push);
    assert!(!card(serve(&Offer { push: false, ..offer(&[&able]) })).push);
    assert_eq!(dialects(&card(serve(&offer(&[&early])))), [Rpc1, Rest1, Rpc03, Rest03]);
    assert_eq!(dialects(&card(serve(&offer(&[])))), [Rpc1, Rest1, Rpc03, Rest03]);
    let outside = serve(&offer(&[&tools]));
    assert_eq!((&outside["supportedInterfaces"], outside.get("url")), (&json!([]), None));
}

#[test]
fn requirements_list_each_way_in() {
    let none = Security::default();
    for (security, expected) in [
        (Security { anonymous: true, ..none }, json!(null)),
        (Security { api_key: true, anonymous: true, ..none }, json!([{"apiKey": []}, {}])),
        (Security { signed: true, mtls: true, ..none }, json!([{"signedRequest": []}, {"mtls": []}])),
        (Security { bearer: true, mtls_required: true, ..none }, json!([{"bearer": [], "mtls": []}])),
        (Security { anonymous: true, mtls_required: true, ..none }, json!([{"mtls": []}])),
    ] {
        assert_eq!(serve(&Offer { security: &security, ..offer(&[]) })["security"], expected, "{security:?}");
    }
}
