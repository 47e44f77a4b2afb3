use proptest::{
    collection::vec,
    prelude::*,
    sample::select,
    test_runner::{Config, RngSeed},
};
use serde_json::{Value, json};

use super::{Card, Offer, card, offer, skill_ids};
use crate::wire::card::{Signer, Verifier, serve};

const HOST: &str = "inner.test";
const NAMES: &str = "name description version url base_url supportedInterfaces supported_interfaces protocolVersion \
    additionalInterfaces transport protocolBinding tenant provider organization iconUrl documentation_url skills \
    capabilities extensions params tags examples inputModes defaultInputModes parameters securitySchemes security \
    signatures protected signature http://inner.test/key";

fn text() -> impl Strategy<Value = String> {
    prop_oneof![
        select(&["", "1.0", "0.1", "GRPC", "HTTP+JSON"][..]).prop_map(String::from),
        "(see |é|://)?(https?|grpc)://(u:p@)?(inner\\.test|INNER\\.test\\.)(:80)?([/?#) ,][ -~]{0,6})?",
        "\\PC{0,8}",
    ]
}

fn members(value: impl Strategy<Value = Value>) -> impl Strategy<Value = Value> {
    vec((select(NAMES.split(' ').collect::<Vec<_>>()), value), 0..10).prop_map(Value::from_iter)
}

fn value() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![4 => text().prop_map(Value::from), 1 => select(vec![json!(null), json!(true), json!(1.5)])];
    leaf.prop_recursive(3, 24, 4, |inner| {
        prop_oneof![vec(inner.clone(), 0..4).prop_map(Value::from), members(inner)]
    })
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(7), failure_persistence: None, cases: 128, ..Config::default() })]

    #[test]
    fn a_served_card_verifies_and_never_holds_the_agents_host(
        mut json in members(value()), mut skill in members(value()), mut extension in members(value()), uri in text(),
    ) {
        skill["id"] = "a".into();
        extension["uri"] = uri.into();
        json["skills"] = json!([skill]);
        json["capabilities"] = json!({"extensions": [extension]});
        json["supportedInterfaces"] = json!([{"url": format!("http://{HOST}:9/"), "protocolVersion": "1.0"}]);
        let agent = card(json);
        let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
        let signer = Signer::from_pem(key.serialize_pem().as_bytes(), None).unwrap();
        let verifier = Verifier::from_bytes(key.public_key_pem().as_bytes()).unwrap();
        prop_assert!(verifier.verify(&agent).is_err());
        for cards in [&[&agent][..], &[&agent, &agent]] {
            let served = serve(&Offer { signer: Some(&signer), ..offer(cards) });
            prop_assert!(!served.to_string().to_lowercase().contains(HOST), "{served}");
            let served = card(served);
            prop_assert_eq!(skill_ids(&served), ["a"]);
            prop_assert_eq!(verifier.verify(&served), Ok(()));
        }
    }

    #[test]
    fn any_input_is_an_error_or_a_card_with_safe_paths(
        bytes in prop_oneof![
            vec(any::<u8>(), 0..40),
            members(value()).prop_map(|json| json.to_string().into_bytes()),
            "(http://a)?(/|\\.|%2e|\\\\|\\?|\r\n|\\PC){0,12}".prop_map(|url| json!({"url": url}).to_string().into_bytes()),
        ],
    ) {
        if let Ok(card) = Card::parse(&bytes) {
            for path in card.interfaces.iter().map(|interface| &interface.path) {
                prop_assert!(path.starts_with('/') && path.bytes().all(|byte| byte.is_ascii_graphic()), "{path}");
                let mut segments = path.split('?').next().unwrap().split('/');
                prop_assert!(!segments.any(|segment| segment == "." || segment == ".."), "{path}");
            }
            prop_assert!(Card::parse(serve(&offer(&[&card])).to_string().as_bytes()).is_ok());
        }
    }
}
